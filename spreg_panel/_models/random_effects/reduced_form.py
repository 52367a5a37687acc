"""A random effects fit, for impacts and predictions."""

import numpy as np

from ..._reduced_form.bootstrap_samples import resample_rows
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import ReducedForm
from ..._typing import Array
from .problem import Problem


class RandomEffectsReducedForm(ReducedForm):
    def __init__(self, problem: Problem, params: Array) -> None:
        super().__init__(problem.panel, params, problem.weights, params[-2])
        self._problem = problem

    def effects(self, values: Array) -> Effects:
        """The best linear predictor of mu: 1 - sigma_v^2 / sigma_1^2 times the filtered means."""
        _, rho, (within, between) = self._problem.unpack(self.params)
        means = self._problem.specification.error.at(rho).apply(values.mean(axis=0))
        noise = np.full((1, len(means)), self.params[-1] * within / between)
        predicted = (1 - within / between) * means[:, None]
        return Effects(predicted, noise, filtered=True, prior=self.params[-1])

    @property
    def estimated_errors(self) -> Array:
        return self._problem.innovations(self._problem.unpack(self.params)).T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        composite = self.estimated_errors.T
        return (resample_rows(composite, rng) - composite).T
