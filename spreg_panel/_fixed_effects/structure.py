"""A fixed effects fit, for impacts and predictions."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.structure import Structure
from .._inference.prediction import Effects
from .._inference.resampling import resample_cells
from .._linalg.components import entities_first
from .._typing import Array

if TYPE_CHECKING:
    from .results import SpatialFixedEffectsResults


class FixedEffectsStructure(Structure):
    def __init__(self, results: "SpatialFixedEffectsResults") -> None:
        params, dependence = results._fit.params, results._problem.dependence
        taus = params[len(params) - 1 - dependence.ma : -1]
        super().__init__(
            results._panel, params, results.model._spec, params[-1] * (1 + taus @ taus)
        )
        self._results, self.exponential = results, dependence.lag.exponential

    @property
    def response(self) -> Array:
        return (self._results._problem.y - self._results._parts.shift)[:, :, 0].T

    def effects(self, values: Array) -> Effects:
        results, problem = self._results, self._results._problem
        found = results._at.projection.regress(entities_first(values))
        entity, time = found.entity.copy(), found.time.copy()
        for estimates, identified in zip((entity, time), results._effects):
            estimates[np.isnan(identified)] = np.nan
        seen = np.maximum(problem.observed.sum(axis=1), 1)
        noise = self._variance / seen * problem.entity_effects
        prior = None if problem.entity_effects else 0.0
        return Effects(
            entity[:, None], noise[None], time if problem.time_effects else None, prior=prior
        )

    def shock_changes(self, rng: np.random.Generator) -> Array:
        results, transform = self._results, self._results._at.transform
        loading, seen = transform.time.root @ transform.time.shocks, results._innovations
        drawn = resample_cells(
            seen[~np.isnan(seen)], self.params[-1], (transform.n, loading.shape[1]), rng
        )
        return loading @ drawn.T - transform.error.apply(results._parts.remainder)[:, :, 0].T
