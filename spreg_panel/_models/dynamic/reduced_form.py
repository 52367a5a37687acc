"""A dynamic fit, for stability, impacts and predictions."""

from functools import cached_property

import numpy as np

from ..._reduced_form.bootstrap_samples import resample_cells
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import ReducedForm
from ..._reduced_form.stability import largest_root
from ..._typing import Array, Matrix
from .problem import Problem


class DynamicReducedForm(ReducedForm):
    def __init__(self, problem: Problem, params: Array) -> None:
        super().__init__(problem.panel, params, problem.weights, params[-1])
        self._likelihood = problem.likelihood

    @cached_property
    def feedback(self) -> dict[int, Matrix]:
        """By column, the matrix on a response that stays the same over time."""
        weights, _ = self.in_sample[0]
        return {lag.column: lag.over_time.sum() * weights.matrix_of(lag) for lag in self.lags.own}

    @cached_property
    def largest_root(self) -> float:
        weights, equation = self.in_sample[0]
        return largest_root(equation.lag, self.dynamics(weights, equation, "Stability"))

    def effects(self, values: Array) -> Effects:
        time = None
        if self._likelihood.time_effects:
            time = values.mean(axis=1) - values.mean(axis=(0, 1))
        noise = np.full((1, values.shape[1]), self._variance / len(values))
        return Effects(values.mean(axis=0)[:, None], noise, time)

    @property
    def estimated_errors(self) -> Array:
        return self._likelihood.residuals(self.params).T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        residuals = self.estimated_errors
        return resample_cells(residuals, self._variance, residuals.shape, rng) - residuals
