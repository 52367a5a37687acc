"""What a result says about itself: summaries, its column in a table, and warnings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._data.panel import Panel
from .._data.row_sums import level_cautions
from .._errors import EstimationWarning, count, first_few
from .._inference.default_check import LEVEL
from .._inference.serial_correlation import if_possible
from .._numerics.remember import fingerprint
from .._report.estimates import DOUBTS, ROBUST_TO, Column, WaldInference, probe_notes
from .._report.statsmodels_summaries import as_summary, as_summary2
from .._report.tables import Report, Table, coefficient_cells
from .estimation import PanelSolution
from .specification_tests import SpecificationTests

Labels: TypeAlias = Sequence[str] | Mapping[str, str] | None
_ABSORBED = (
    "If the innovations of different entities are correlated, the spatial coefficients absorb that "
    "correlation, which no covariance can mend. Only linear moments stay consistent: see "
    'SpatialIV, GS2SLS with spatial="lag", or NetworkGMM with method="2sls".'
)
_MODEST = "With under 40 clusters the intervals can be a little short: check them by bootstrap."
_FOLLOWS_LEVEL = "the spatial lag depends on the response's origin; see the fit's summary."
_REPAIRED = (
    "The covariance matrix was not positive, and was repaired by changing the sign of its negative "
    "eigenvalues. Treat joint tests with care; one-way clusters and the Bartlett kernel seldom "
    "need it."
)


class Summaries(WaldInference, SpecificationTests):
    """Part of `SpatialPanelResults`, which has the attributes."""

    _title: ClassVar[str]
    # For each of the model's own covariances, what it is robust to: in full, and for a table.
    _cov_notes: ClassVar[dict[str, str]]
    _robust_to: ClassVar[dict[str, str]] = {"robust": "non-normality"}
    _has_wild_bootstrap: ClassVar[bool] = True
    _weak_reason: ClassVar[str] = "a standard error above half the admissible range"
    _problem: Any
    _solution: PanelSolution
    _panel: Panel
    _names: pd.Index

    @property
    def at_bound(self) -> list[Hashable]:
        """The parameters on the edge of their admissible range."""
        return self._names[self._solution.at_bound].tolist()

    @property
    def weakly_identified(self) -> list[str]:
        """The parameters about which the data say almost nothing."""
        return self._names[self._solution.weak].tolist()

    @property
    def nobs(self) -> int:
        """The number of observed responses used."""
        return int((~np.isnan(self._panel.y)).sum())

    @property
    def df_model(self) -> int:
        """The number of estimated parameters."""
        return len(self._names)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood at the estimates."""
        if self._solution.llf is None:
            raise AttributeError(f'method="{self._solution.method}" has no likelihood.')
        return self._solution.llf

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        xname: Labels = None,
        yname: str | None = None,
    ) -> Summary:
        """The fit as tables and notes, to print or to export.

        `xname` has other names for the parameters or the regressors, as a list or as a dict from
        their own. `yname` is another for the response.
        """
        return as_summary(self._labelled_report(alpha, title, xname, yname))

    def summary2(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        xname: Labels = None,
        yname: str | None = None,
    ) -> summary2.Summary:
        """`summary` in statsmodels' second layout."""
        return as_summary2(self._labelled_report(alpha, title, xname, yname))

    def _labelled_report(
        self, alpha: float, title: str | None, xname: Labels, yname: str | None
    ) -> Report:
        report = self._report(alpha, title)
        if yname is not None:
            report = replace(report, facts={**report.facts, "Dep. Variable": str(yname)})
        if xname is None or isinstance(xname, Mapping):
            return report.renamed(xname or {})
        for names in (self._names, self._panel.x_names, report.tables[0][1].index):
            if not isinstance(xname, str) and len(xname) == len(names):
                return report.renamed(dict(zip(names, xname)))
        raise ValueError(
            f"xname needs a name for each of the {len(self._names)} parameters "
            f"({first_few(self._names)}) or {len(self._panel.x_names)} regressors, or is a dict."
        )

    def _facts(self) -> dict[str, str]:
        n_periods, n = self._panel.y.shape
        facts = {
            "Dep. Variable": self._panel.y_name,
            "Model": self._problem.model_name,
            "Method": self._solution.method.upper(),
            "Covariance Type": self._solution.cov_type,
            "Converged": "yes" if self._solution.converged else "NO",
            "No. Observations": str(self.nobs),
            "No. Entities": str(n),
            "No. Periods": str(n_periods),
        }
        if self._solution.llf is not None:
            facts["Log-Likelihood"] = f"{self.llf:.3f}"
            facts["AIC / BIC"] = f"{self.aic:.1f} / {self.bic:.1f}"
        return facts

    def _table_column_(self, name: str) -> Column:
        n_periods, n = self._panel.y.shape
        effects = [self._kind_of_effects.replace("both", "entity, time"), *self._panel.absorbed]
        facts = {"Effects": ", ".join(effects[effects[0] == "none" and len(effects) > 1 :])}
        facts |= {"Entities": str(n), "Periods": str(n_periods), "Observations": str(self.nobs)}
        if self._solution.llf is not None:
            facts |= {"Log-likelihood": f"{self.llf:.1f}", "AIC": f"{self.aic:.1f}"}
        facts[ROBUST_TO] = self._robustness
        facts |= {"Model": self._problem.model_name, "Method": self._solution.method}
        cautions = [f"{name}: the fit did not converge."] * (not self._solution.converged)
        cautions += [f"{name}: {note}" for note in self._covariance_doubts]
        cautions += [f"{name}: {_FOLLOWS_LEVEL}"] * bool(self._level_cautions)
        flagged = ("on the bound", self.at_bound), ("weakly identified", self.weakly_identified)
        cautions += [f"{name}, {flag}: {first_few(which, 3)}." for flag, which in flagged if which]
        return Column(self._headline(), facts, cautions, self._likelihood_basis_)

    @property
    def _likelihood_kind(self) -> tuple[object, ...]:
        """What the likelihood is the density of, given the responses."""
        return ("levels",)

    @property
    def _likelihood_basis_(self) -> Hashable:
        """Equal for fits whose likelihoods can be compared; None without one."""
        if self._solution.llf is None:
            return None
        system = self._panel.system
        responses = self._panel.y if system is None else system.values
        return self._likelihood_kind, fingerprint(np.where(np.isnan(responses), np.inf, responses))

    def _report(self, alpha: float, title: str | None) -> Report:
        notes = [message for message, _ in self._warnings()] + self._notes()
        notes += [
            *self._covariance_notes(),
            *probe_notes(self._solution.probes),
            *self._panel.notes(),
        ]
        report = Report(title or self._title, self._facts(), self._tables(alpha), notes)
        return (
            report
            if self._solution.converged
            else replace(report, title=f"NOT CONVERGED: {report.title}")
        )

    @property
    def _description(self) -> str:
        clustering = self._solution.clustering
        return clustering.description if clustering else self._cov_notes[self._solution.cov_type]

    @property
    def _robustness(self) -> str:
        clustering = self._solution.clustering
        return (
            clustering.robust_to
            if clustering
            else self._robust_to.get(self._solution.cov_type, "nothing")
        )

    @property
    def _covariance_doubts(self) -> list[str]:
        serial = self._solution.serial_test
        flags = self._solution.covariance_warning, serial and serial.inconsistency(LEVEL)
        return [doubt for doubt, flag in zip(DOUBTS, flags) if flag]

    def _covariance_notes(self) -> list[str]:
        solution, notes = self._solution, [self._description]
        if self._df:
            notes.append(f"Tests and intervals use t with {count(self._df, 'degree')} of freedom.")
        notes += [_MODEST] * bool(solution.clustering and solution.clustering.is_modest)
        if solution.clustering and solution.clustering.joins_entities and self._is_spatial:
            notes += [_ABSORBED] * self._has_quadratic_moments
        stored = solution.serial_test
        if self._relies_on_no_serial_correlation and not (stored and stored.inconsistency(LEVEL)):
            test = stored or if_possible(self._serial_test)
            notes += test.inconsistency(0.05) if test else []
        return notes

    @property
    def _relies_on_no_serial_correlation(self) -> bool:
        return self._panel.is_dynamic and self._solution.converged

    @property
    def _is_spatial(self) -> bool:
        return bool(self._names.str.startswith("spatial_").any())

    @property
    def _has_quadratic_moments(self) -> bool:
        return True

    @property
    def _takes_start(self) -> bool:
        """Whether this fit's method accepts ``start_params``."""
        return True

    def _covariance_cautions(self) -> list[str]:
        solution = self._solution
        messages = [solution.covariance_warning] * bool(solution.covariance_warning)
        if solution.clustering:
            messages += solution.clustering.cautions(self._has_wild_bootstrap)
        return messages + [_REPAIRED] * solution.repaired

    def _warnings(self) -> list[tuple[str, type[Warning]]]:
        """What the fit warns of, and the summary repeats."""
        messages = []
        if len(on_bound := self._names[self._solution.at_bound]):
            messages.append(
                f"{count(len(on_bound), 'estimate')} on the bound, treated as fixed and given no "
                f"standard error: {first_few(on_bound)}."
            )
        if weak := self.weakly_identified:
            messages.append(
                f"{count(len(weak), 'parameter')} weakly identified, with {self._weak_reason}: "
                f"{first_few(weak)}."
            )
        start = "try start_params=, " * self._takes_start
        failure = (
            f"The fit did not converge in {count(self._solution.iterations, 'iteration')}: these "
            f"numbers are not estimates. Raise maxiter=, {start}or simplify the model."
        )
        first: list[tuple[str, type[Warning]]] = [(failure, ConvergenceWarning)] * (
            not self._solution.converged
        )
        messages += self._level_cautions + self._cautions() + self._covariance_cautions()
        if self._solution.serial_test:
            messages += self._solution.serial_test.inconsistency(LEVEL)
        return first + [(message, EstimationWarning) for message in messages]

    @cached_property
    def _level_cautions(self) -> list[str]:
        if not self._names.str.startswith("spatial_lag").any():
            return []
        return level_cautions(self._panel, self._kind_of_effects)

    def __repr__(self) -> str:
        n_periods, n = self._panel.y.shape
        return f"<{type(self).__name__}: {self._panel.y_name}, {n} entities, {n_periods} periods>"

    def _repr_html_(self) -> str:
        return self._report(0.05, None).as_html()

    def _tables(self, alpha: float) -> list[Table]:
        return [(None, coefficient_cells(self.params, self.bse, alpha, self._df))]

    def _notes(self) -> list[str]:
        return []

    def _cautions(self) -> list[str]:
        """What else the fit must warn of."""
        return []

    @property
    def _kind_of_effects(self) -> str:
        return str(self._problem.options.get("effects", "none"))

    def _headline(self) -> WaldInference:
        """What a table of several fits shows."""
        return self
