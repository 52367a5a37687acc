"""What a fixed effects fit adds to the shared results."""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.results import SpatialPanelResults
from .._errors import IdentificationError, count
from .._linalg.filters import multiply
from .._panel.network import Network, as_operators
from .._typing import Array
from .checks import sparse_entity_notes
from .projection import Regression
from .scores import Evaluation, estimate
from .structure import FixedEffectsStructure
from .variance import ScoreVariance

if TYPE_CHECKING:
    from .model import SpatialFixedEffects


class SpatialFixedEffectsResults(SpatialPanelResults):
    """A fitted `SpatialFixedEffects` model."""

    _title = "Spatial Fixed Effects Model"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: the corrected plug-in sandwich, robust to skewness and "
        "kurtosis but not to heteroskedasticity or unmodelled serial correlation.",
        "nonrobust": "Standard errors: the Gaussian information, which assumes normal errors.",
    }

    def __init__(self, model: "SpatialFixedEffects", fit: Fit) -> None:
        super().__init__(model, fit)
        self._problem, self._k = model._problem, len(model._panel.x_names)

    @cached_property
    def _at(self) -> Evaluation:
        return Evaluation(self._problem, self._fit.params[self._k : -1], self.method)

    @cached_property
    def _parts(self) -> Regression:
        return self._at.decompose(self._fit.params)

    @cached_property
    def _innovations(self) -> Array:
        residuals = self._at.residuals(self._fit.params)[:, :, 0]
        return np.where(self._problem.observed, residuals, np.nan).T

    @property
    def df_resid(self) -> int:
        """Observed responses, less the effects and the slopes."""
        return self._at.projection.rank - self._k

    @property
    def skewness(self) -> float:
        """Of the innovations, by equation 2.11; zero where the design cannot reveal it."""
        return self._fit.details["moments"][0]

    @property
    def excess_kurtosis(self) -> float:
        """Of the innovations, by equation 2.12."""
        return self._fit.details["moments"][1]

    @property
    def prsquared(self) -> float:
        """The pseudo R-squared: one less the whitened residuals' sum of squares over that of the
        observed responses about their mean."""
        unexplained = (self._at.residuals(self._fit.params) ** 2).sum()
        return float(1 - unexplained / (self.nobs * np.nanvar(self._panel.y)))

    @property
    def entity_effects(self) -> pd.Series:
        """The entities' effects, which include the intercept. NaN where not identified."""
        if not self._problem.entity_effects:
            raise AttributeError('There are no entity effects. Use effects="entity" or "both".')
        return pd.Series(self._effects[0], index=self._panel.entities, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """The periods' effects; beside entity effects they sum to zero. NaN if not identified."""
        if not self._problem.time_effects:
            raise AttributeError('There are no time effects. Use effects="time" or "both".')
        return pd.Series(self._effects[1], index=self._panel.periods, name="time_effects")

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        problem = self._problem
        entity, time = self._parts.entity[:, 0].copy(), self._parts.time[:, 0].copy()
        empty = ~problem.observed.any(axis=0)
        if problem.entity_effects and problem.time_effects:
            level = time[~empty].mean()
            entity, time = entity + level, time - level
        entity[self._fed_by(problem.never_seen[:, None]).any(axis=1)] = np.nan
        time[empty] = np.nan
        if not self._is_connected:
            entity[:], time[:] = np.nan, np.nan
        return entity, time

    @property
    def _is_connected(self) -> bool:
        """False if the entities fall into sets that are never seen in a common period."""
        problem = self._problem
        if problem.is_complete or not (problem.entity_effects and problem.time_effects):
            return True
        return len(problem.nuisance.periods) >= problem.observed.any(axis=0).sum() - 1

    def _fed_by(self, cells: Array) -> Array:
        """(n, T): the given cells, and those with one of them in their spatial lag."""
        cells = np.broadcast_to(cells, self._problem.observed.shape).astype(float)
        lags = self._problem.dependence.lag.matrices
        return sum((multiply(abs(matrix), cells) for matrix in lags), cells) > 0

    @property
    def missing_predictions(self) -> pd.Series:
        """For each row whose response is NaN, its expectation given the observed responses.

        NaN for an entity or a period whose effect is not identified.
        """
        problem = self._problem
        unknown = problem.never_seen[:, None] | (
            ~problem.observed.any(axis=0) & problem.time_effects
        )
        predicted = np.where(
            unknown | (not self._is_connected), np.nan, -self._parts.shift[:, :, 0]
        )
        series = self._panel.to_series(predicted.T, self._panel.y_name)
        return series[self._panel.to_rows(~problem.observed.T)]

    @cached_property
    def _structure(self) -> FixedEffectsStructure:
        return FixedEffectsStructure(self)

    def _moran(self, network: Network) -> tuple[float, float]:
        problem, fit = self._problem, self._fit
        delta = fit.params[self._k : -1]
        with self.model._threads():
            if self.method != "aqs":
                # The test needs consistent estimates.
                start, rule = problem.dependence.start, fit.details
                found = estimate(problem, "aqs", start, rule["maxiter"], rule["tol"])
                if not found.converged:
                    raise IdentificationError('The test needs a converged fit by method="aqs".')
                delta = found.point
            at = Evaluation(problem.with_probe(as_operators([network])[0]), delta, "aqs")
            return ScoreVariance(at, at.concentrated()).moran()

    def _facts(self) -> dict[str, str]:
        settings = self.model._settings
        return super()._facts() | {
            "Spatial / Effects": f"{settings['spatial']} / {settings['effects']}",
            "Pseudo R-squared": f"{self.prsquared:.4f}",
        }

    def _notes(self) -> list[str]:
        problem, dependence = self._problem, self._problem.dependence
        notes = sparse_entity_notes(problem, self._panel)
        if missing := int((self._panel.present & ~problem.observed.T).sum()):
            notes.append(f"{count(missing, 'missing response')} kept in the network.")
        if self.method == "qml":
            notes.append(
                "QML treats the effects as parameters, which biases it when periods or entities "
                "are few. The log-likelihood is that of the observed responses."
            )
        else:
            notes.append("The log-likelihood is that of contrasts free of the effects.")
        if dependence.lag.exponential and len(dependence.lag) + len(dependence.error):
            notes.append("Matrix exponential form: a negative coefficient is positive dependence.")
        return notes + self.model._spec.range_notes([dependence])
