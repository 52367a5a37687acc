"""A network GMM fit, for impacts and predictions."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.structure import Moment, Structure
from .._inference.prediction import Effects
from .._inference.resampling import signs
from .._linalg.components import entities_first
from .._typing import Array

if TYPE_CHECKING:
    from .results import NetworkGMMResults


class NetworkStructure(Structure):
    def __init__(self, results: "NetworkGMMResults") -> None:
        super().__init__(results._panel, results._fit.params, results.model._spec)
        self._results, self._details = results, results._details
        self.is_steady = not np.ptp(self._details["period_variances"])

    def variances(self, moment: Moment) -> Array:
        by_period = self._details["period_variances"]
        level = by_period[moment.period] if moment.period >= 0 else by_period.mean()
        return level * self._details["entity_variances"][moment.entity_at]

    def effects(self, values: Array) -> Effects:
        problem, (_, rho, factors) = self._results._problem, self._results._parameters
        time, estimated = None, self._details["time_effects"]
        if len(estimated):
            time = values.mean(axis=1)
            time[:, 0] = np.pad(estimated, (0, len(time) - len(estimated)))
            values = values - time[:, None]
        composite = problem.dependence.error.at(rho).apply(entities_first(values))
        weighted = factors / self._details["period_variances"][:, None]
        covariance = np.linalg.inv(factors.T @ weighted)
        noise = np.outer(
            (factors @ covariance * factors).sum(axis=1), self._details["entity_variances"]
        )
        loadings = covariance @ weighted.T @ composite
        return Effects(loadings, noise, time, factors if problem.n_factors else None, filtered=True)

    def shock_changes(self, rng: np.random.Generator) -> Array:
        residuals, factors = self._results._innovations, self._results._parameters.factors
        # Estimating the loadings shrinks a period's residuals by its leverage.
        scaled = factors / np.sqrt(self._details["period_variances"])[:, None]
        kept = np.maximum(1 - (np.linalg.qr(scaled)[0] ** 2).sum(axis=1, keepdims=True), 1e-6)
        return residuals * (signs(residuals.shape, rng) / np.sqrt(kept) - 1)
