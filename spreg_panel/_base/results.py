"""The statsmodels results that every spatial panel fit returns."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._data.panel import Panel
from .._data.weights.network import Network
from .._errors import EstimationWarning, check_choice, count, first_few, warn
from .._inference.bootstrap import BootstrapResults, Statistic, bootstrap
from .._inference.hypothesis import HypothesisTest
from .._inference.residual_tests import cross_dependence_test, moran_by_period, moran_test
from .._reduced_form.bootstrap_samples import bootstrap_sample
from .._report.estimates import Column, NormalInference
from .._report.tables import Report, Table, coefficient_cells
from .._typing import Array, IdsLike, Standardize, WeightsLike
from .after_fit import AfterFit
from .estimation import P, S
from .linear_tests import LinearTests
from .saving import archive


class SpatialPanelResults(
    NormalInference, LinearTests, AfterFit, LikelihoodModelResults, ResultsWrapper, Generic[P, S]
):
    """Labelled estimates, tests and summaries.

    It is its own statsmodels wrapper: table makers look for a `ResultsWrapper`, but the usual
    separate one would label residuals by position.
    """

    _title: ClassVar[str]
    # For each cov_type, what the standard errors are robust to.
    _cov_notes: ClassVar[dict[str, str]]
    _weak_reason: ClassVar[str] = "a standard error above half the admissible range"
    _problem: P
    _solution: S

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: LikelihoodModel, problem: P, solution: S) -> None:
        self._problem, self._solution, self._panel = problem, solution, problem.panel
        self._names = pd.Index(problem.names(solution.method))
        super().__init__(model, pd.Series(solution.params.copy(), index=self._names))
        self.method, self.cov_type = solution.method, solution.cov_type
        self.converged = solution.converged
        self.cov_kwds = {"description": self._cov_notes[solution.cov_type]}
        self.mle_retvals = {"converged": solution.converged, "iterations": solution.iterations}

    # What each model supplies.

    @property
    def _innovations(self) -> Array:
        """(periods, entities)."""
        raise NotImplementedError

    def _moran(self, network: Network) -> tuple[float, float]:
        """The standardised statistic, and the share of its variance that estimation leaves."""
        raise NotImplementedError

    def _tables(self, alpha: float) -> list[Table]:
        return [(None, coefficient_cells(self.params, self.bse, alpha))]

    def _notes(self) -> list[str]:
        return []

    def _cautions(self) -> list[str]:
        """What else the fit must warn of."""
        return []

    @property
    def _flips_signs(self) -> bool:
        """Whether the bootstrap only changes the innovations' signs."""
        return False

    @property
    def _kind_of_effects(self) -> str:
        return str(self._problem.options.get("effects", "none"))

    def _headline(self) -> NormalInference:
        """What a table of several fits shows."""
        return self

    # Estimates.

    @property
    def _results(self) -> "SpatialPanelResults":
        return self

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for an estimate on its bound."""
        errors = np.sqrt(self._covariance.variances())
        return pd.Series(np.where(self._solution.at_bound, np.nan, errors), index=self._names)

    @property
    def at_bound(self) -> list[Hashable]:
        """The parameters on the edge of their admissible range."""
        return self._names[self._solution.at_bound].tolist()

    @property
    def weakly_identified(self) -> list[str]:
        """The parameters about which the data say almost nothing."""
        return self._names[self._solution.weak].tolist()

    # Fit.

    @property
    def nobs(self) -> int:
        """The number of observed responses used."""
        return int((~np.isnan(self._panel.y)).sum())

    @property
    def df_model(self) -> int:
        """The number of estimated parameters."""
        return len(self._names)

    @property
    def df_resid(self) -> int:
        return self.nobs - self.df_model

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood at the estimates."""
        if self._solution.llf is None:
            raise AttributeError(f'method="{self.method}" has no likelihood.')
        return self._solution.llf

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    @property
    def resid(self) -> pd.Series:
        """The estimated innovations, for the rows used, under the data's own index."""
        return self._panel.to_series(self._innovations, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The response less `resid`."""
        return self._panel.to_series(self._panel.y - self._innovations, "fittedvalues")

    # Tests.

    def test_moran(
        self, w: WeightsLike = None, *, w_ids: IdsLike = None, standardize: Standardize = None
    ) -> HypothesisTest:
        """Moran's I test for spatial correlation left in the innovations, over all periods.

        The statistic's mean and variance allow for the estimated parameters. ``by_period`` holds
        the plain Moran's I of each period's residuals, which describes them but is no test.

        Parameters
        ----------
        w : weights or str, optional
            Another matrix, or the name of one of the model's. By default the model's own; the
            sum, if it has several.
        w_ids, standardize
            As in ``from_formula``, for a matrix given here.
        """
        network = self._problem.test_network(w, w_ids, standardize)
        with self._problem.threads():
            statistic, share = self._moran(network)
        by_period = moran_by_period(self._innovations, network, self._panel.periods)
        return replace(moran_test(statistic, share), by_period=by_period)

    def test_cross_dependence(
        self,
        w: WeightsLike = None,
        *,
        neighbors: bool = False,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
    ) -> HypothesisTest:
        """Pesaran's CD test on the residuals.

        Parameters
        ----------
        neighbors : bool
            Use only the pairs of entities that the model's weights link.
        w, w_ids, standardize
            Other weights to take the pairs from, as in `test_moran`.
        """
        check_choice("neighbors", neighbors, (False, True))
        is_local = neighbors or w is not None
        network = self._problem.test_network(w, w_ids, standardize) if is_local else None
        return self._cd_test(network)

    def _cd_test(self, network: Network | None) -> HypothesisTest:
        return cross_dependence_test(self._innovations, self._panel.entities, "resid", network)

    def bootstrap(
        self,
        replications: int = 999,
        *,
        statistic: Statistic = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> BootstrapResults:
        """Refit to samples rebuilt from redrawn innovations, which keeps the spatial dependence.

        Parameters
        ----------
        replications : int
        statistic : callable, optional
            Takes a fit and returns what to bootstrap instead of its parameters: a number, an array,
            a Series, or estimates, as in ``lambda r: r.impacts()``.
        seed, n_jobs, progress
            As in `monte_carlo`. The draws do not depend on `n_jobs`.
        """
        runs = {"replications": replications, "seed": seed, "n_jobs": n_jobs, "progress": progress}
        return bootstrap(self, self._refit, statistic, self._flips_signs, **runs)

    def _bootstrap_sample(self, rng: np.random.Generator) -> Panel:
        return bootstrap_sample(self._reduced_form, rng)

    def _refit(self, rng: np.random.Generator) -> Callable[[], Self]:
        pose = partial(self.model.__class__, self._bootstrap_sample(rng), None, None)
        return lambda: pose(**self._problem.options).fit(**self._solution.fit_options)

    # Summaries.

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The fit as tables and notes, to print or to export."""
        return self._report(alpha, title).as_summary()

    def summary2(self, alpha: float = 0.05, title: str | None = None) -> summary2.Summary:
        """`summary` in statsmodels' second layout."""
        return self._report(alpha, title).as_summary2()

    def _facts(self) -> dict[str, str]:
        n_periods, n = self._panel.y.shape
        facts = {
            "Dep. Variable": self._panel.y_name,
            "Model": type(self.model).__name__,
            "Method": self.method.upper(),
            "Covariance Type": self.cov_type,
            "Converged": "yes" if self.converged else "NO",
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
        facts = {"Effects": self._kind_of_effects.replace("both", "entity, time")}
        facts |= {"Entities": str(n), "Periods": str(n_periods), "Observations": str(self.nobs)}
        if self._solution.llf is not None:
            facts |= {"Log-likelihood": f"{self.llf:.1f}", "AIC": f"{self.aic:.1f}"}
        cautions = [f"{name}: the fit did not converge."] * (not self.converged)
        flagged = ("on the bound", self.at_bound), ("weakly identified", self.weakly_identified)
        cautions += [f"{name}, {flag}: {first_few(which, 3)}." for flag, which in flagged if which]
        return Column(self._headline(), facts, cautions)

    def _report(self, alpha: float, title: str | None) -> Report:
        notes = [message for message, _ in self._warnings()] + self._notes()
        notes += [self._cov_notes[self.cov_type], *self._panel.notes()]
        report = Report(title or self._title, self._facts(), self._tables(alpha), notes)
        return report if self.converged else replace(report, title=f"NOT CONVERGED: {report.title}")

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
        failure = (
            f"The fit did not converge in {count(self._solution.iterations, 'iteration')}: these "
            "numbers are not estimates. Raise maxiter=, try start_params=, or simplify the model."
        )
        first: list[tuple[str, type[Warning]]] = [(failure, ConvergenceWarning)] * (
            not self.converged
        )
        return first + [(message, EstimationWarning) for message in messages + self._cautions()]

    def __repr__(self) -> str:
        n_periods, n = self._panel.y.shape
        return f"<{type(self).__name__}: {self._panel.y_name}, {n} entities, {n_periods} periods>"

    def _repr_html_(self) -> str:
        return self._report(0.05, None).as_html()

    # Saving.

    def save(self, fname: archive.File, remove_data: bool = False) -> None:
        """Write the result, with the data it used, for `spreg_panel.load`."""
        if remove_data:
            self.remove_data()
        archive.write(self, fname)

    @classmethod
    def load(cls, fname: archive.File) -> Any:
        """The same as `spreg_panel.load`."""
        return archive.load(fname)

    def __reduce__(self) -> tuple[object, ...]:
        return archive.load, (archive.pack(self._problem, self._solution),)

    # statsmodels' versions of these would misread a spatial panel.

    def remove_data(self) -> NoReturn:
        raise NotImplementedError("The tests and summaries need the data, so it cannot be removed.")

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError("Pairwise tests are not available. Use t_test('a = b').")


def announced(results: SpatialPanelResults) -> SpatialPanelResults:
    """After warning of anything wrong with them."""
    results.bse  # noqa: B018  (any failure belongs to the fit, not to a later summary)
    for message, category in results._warnings():  # noqa: SLF001
        warn(message, category)
    return results


def problem_of(results: SpatialPanelResults[P, S]) -> P:
    """The one way in for the package's functions that take a fit, such as plots."""
    return results._problem  # noqa: SLF001
