"""What a GS2SLS fit adds to the shared results."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.results import SpatialPanelResults
from .._base.spatial import unstable_lag_message
from .._errors import EstimationWarning, count, first_few, warn
from .._inference.covariance import selection
from .._linalg.threads import threads_for
from .._panel.network import Network
from .._report.hypothesis import HypothesisTest
from .._typing import Array
from .influence import joint_covariance
from .structure import PeriodStructure

if TYPE_CHECKING:
    from .model import GS2SLS


class GS2SLSResults(SpatialPanelResults):
    """A fitted `GS2SLS` model. With ``time``, ``params`` has names such as ``x[1970]``."""

    _title = "Generalized Spatial Two-Stage Least Squares"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal and "
        "heteroskedastic errors.",
        "nonrobust": "Standard errors assume a constant variance, and for the spatial error and "
        "sigma2 also normality.",
    }
    _weak_reason = "a first-stage F statistic below 10"

    def __init__(self, model: "GS2SLS", fit: Fit) -> None:
        super().__init__(model, fit)
        self._stems, self._sections, self._spec = model._stems, model._sections, model._spec
        # (terms, periods): where each estimate is in params.
        self._positions = np.arange(len(fit.params)).reshape(len(self._stems), -1)
        self._bootstrap_flips_signs = fit.method == "heteroskedastic"
        self._impact_periods = self._panel.periods if self._panel.has_time else None

    def _by_period(self, values: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(values.to_numpy()[self._positions].T, self._panel.periods, self._stems)

    @property
    def period_params(self) -> pd.DataFrame:
        """The estimates with a row per period."""
        return self._by_period(self.params)

    @property
    def period_bse(self) -> pd.DataFrame:
        """The standard errors of `period_params`."""
        return self._by_period(self.bse)

    @property
    def _innovations(self) -> Array:
        rows = []
        for section, params in zip(self._sections, self._fit.params[self._positions].T):
            slopes, rho = np.split(params[:-1], [section.z.shape[1]])
            rows.append(
                section.network.dependence.error.at(rho).apply(section.y - section.z @ slopes)
            )
        return np.array(rows)

    def test_homogeneity(self, terms: str | Sequence[str] | None = None) -> HypothesisTest:
        """Wald test that the coefficients are the same in all periods.

        It allows an entity's errors to be correlated over time.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of `period_params` to test jointly. By default all but ``sigma2``.
        """
        if len(self._sections) < 2:
            raise ValueError("This test compares periods. Fit two or more, with time=.")
        names = self._chosen_terms(terms, self._stems[:-1], self._stems)
        rows = self._positions[[self._stems.index(name) for name in names]]
        later, earlier = (
            selection(part.ravel(), len(self._names)) for part in (rows[:, 1:], rows[:, :-1])
        )
        restrictions, n = later.shape[0], len(self._panel.entities)
        if self.cov_type == "robust" and restrictions > n / 20:
            warn(
                f"A test of {restrictions} restrictions on {n} entities rejects too often. Test "
                "fewer terms or periods.",
                EstimationWarning,
            )
        null = f"all periods have the same {first_few(names, 8)}"
        statistic = self._contrasts().chi2(later - earlier)
        return HypothesisTest("Wald test of equal coefficients", null, statistic, restrictions)

    @cached_property
    def _structure(self) -> PeriodStructure:
        return PeriodStructure(self)

    def _moran(self, network: Network) -> tuple[float, float]:
        rule = self._fit.details
        with threads_for(0):
            periods = self.model._steps(self.method, rule["maxiter"], rule["tol"])
            matrices = (network.matrices[i] for i in network.matrix_of)
            moments, *forms = zip(*(steps.moran(m) for steps, m in zip(periods, matrices)))
            # Equation 56 has no squared errors in it, and so needs no fourth moments.
            robust = self.method != "classic" or bool(self._spec.errors)
            variance, plain = (joint_covariance(list(f), robust).sum() for f in forms)
        if variance <= 0:
            return np.nan, 0.0
        return float(sum(moments) / np.sqrt(variance)), float(variance / plain)

    def _term_positions(self) -> dict[str, Array]:
        terms = self._positions_among(self._stems)
        return {name: self._positions[rows].ravel() for name, rows in terms.items()}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {
            "Method": self.method,
            "Spatial": self.model._settings["spatial"],
        }
        if not self._panel.has_time:
            del facts["No. Periods"], facts["No. Entities"]
        return facts

    def _notes(self) -> list[str]:
        panel, notes = self._panel, []
        if (basis := self._sections[0].basis) is not None:
            sources = ", ".join(["the exogenous regressors", *panel.roles.source_names])
            lags = (
                f" and their spatial lags up to power {self.model._powers}"
                if self._spec.lags
                else ""
            )
            notes.append(f"{count(basis.shape[1], 'independent instrument')}: {sources}{lags}.")
        if panel.roles.endogenous.any():
            notes.append(
                f"Endogenous: {first_few(np.array(panel.x_names)[panel.roles.endogenous], 20)}."
            )
        elif panel.roles.source_names:
            notes.append("No regressor is endogenous: instruments= serves only the spatial lag.")
        if self._spec.errors and self.method == "classic":
            notes.append('spatial_error needs a constant variance; see method="heteroskedastic".')
        dependences = [network.dependence for network in self.model._networks.values()]
        return notes + self._spec.range_notes(dependences)

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        problems, panel = super()._problems(), self._panel
        lags = self._fit.params[self._positions[len(panel.x_names) :][: len(self._spec.lags)]].T
        outside = [not s.network.dependence.lag.admits(c) for s, c in zip(self._sections, lags)]
        if any(outside):
            where = f" in {first_few(panel.periods[outside])}" if panel.has_time else ""
            problems.append((unstable_lag_message(where), EstimationWarning))
        return problems
