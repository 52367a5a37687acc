"""A fixed effects fit's residuals and effects, for impacts and predictions."""

from functools import cached_property

import numpy as np

from ..._processes.components import entities_first
from ..._processes.filters import multiply
from ..._processes.serial import Patterns
from ..._reduced_form.bootstrap_samples import resample_cells
from ..._reduced_form.persistence import Persistence
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import ReducedForm
from ..._typing import Array
from .problem import Problem
from .scores import Evaluation
from .solution import Solution


class FixedEffectsReducedForm(ReducedForm):
    def __init__(self, problem: Problem, solution: Solution) -> None:
        params = solution.params
        self.evaluation = Evaluation(problem, params[problem.k : -1], solution.method)
        variance = params[-1] * self.evaluation.process.time.covariance(1).item()
        super().__init__(problem.panel, params, problem.weights, variance)
        self._problem, self.exponential = problem, problem.form == "mess"
        self._regression = self.evaluation.decompose(params)

    @cached_property
    def innovations(self) -> Array:
        """(T, n), NaN where the response is missing."""
        residuals = self.evaluation.residuals(self.params)[:, :, 0]
        return np.where(self._problem.observed, residuals, np.nan).T

    @property
    def response(self) -> Array:
        return (self._problem.y - self._regression.shift)[:, :, 0].T

    @cached_property
    def fitted_effects(self) -> tuple[Array, Array]:
        """By entity (n,) and by period (T,); NaN where not identified."""
        problem = self._problem
        entity, time = self._regression.entity[:, 0].copy(), self._regression.time[:, 0].copy()
        empty = ~problem.observed.any(axis=0)
        if problem.entity_effects and problem.time_effects:
            level = time[~empty].mean()
            entity, time = entity + level, time - level
        entity[self._fed_by(problem.never_seen[:, None]).any(axis=1)] = np.nan
        time[empty] = np.nan
        if not self.is_connected:
            entity[:], time[:] = np.nan, np.nan
        return entity, time

    @property
    def is_connected(self) -> bool:
        """False if the entities fall into sets that are never seen in a common period."""
        problem = self._problem
        if problem.is_complete or not (problem.entity_effects and problem.time_effects):
            return True
        return len(problem.nuisance.periods) >= problem.observed.any(axis=0).sum() - 1

    def _fed_by(self, cells: Array) -> Array:
        """(n, T): the given cells, and those with one of them in their spatial lag."""
        cells = np.broadcast_to(cells, self._problem.observed.shape).astype(float)
        lags = self._problem.specification.lag.matrices
        return sum((multiply(abs(matrix), cells) for matrix in lags), cells) > 0

    def effects(self, values: Array) -> Effects:
        problem = self._problem
        regression = self.evaluation.projection.regress(entities_first(values))
        entity, time = regression.entity.copy(), regression.time.copy()
        cells = None
        if self.panel.absorbed:
            shift = self.evaluation.process.lag.apply(regression.shift)
            explained = regression.remainder + shift + entity[:, None] + time
            cells = values - explained.swapaxes(0, 1)
        for estimates, identified in zip((entity, time), self.fitted_effects):
            estimates[np.isnan(identified)] = np.nan
        seen = np.maximum(problem.observed.sum(axis=1), 1)
        noise, persistence = self._variance / seen, None
        if problem.ar:
            process, patterns = self.evaluation.process, Patterns(problem.observed)
            precisions = patterns.precisions(process.time).sum(axis=(1, 2))[patterns.which]
            noise = self.params[-1] / np.where(precisions > 0, precisions, 1)
            errors = process.error.apply(regression.remainder)
            persistence = Persistence(process.time, patterns, self.params[-1], errors)
        noise = noise[None] * problem.entity_effects
        prior = None if problem.entity_effects else 0.0
        by_period = time if problem.time_effects else None
        return Effects(
            entity[:, None], noise, by_period, prior=prior, cells=cells, persistence=persistence
        )

    @property
    def estimated_errors(self) -> Array:
        return self.evaluation.innovations(self.params).T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        process, seen = self.evaluation.process, self.innovations[~np.isnan(self.innovations)]
        loading = process.time.root @ process.time.shocks
        drawn = resample_cells(seen, self.params[-1], (process.n, loading.shape[1]), rng)
        return loading @ drawn.T - self.estimated_errors
