"""A random effects fit, for impacts and predictions."""

import numpy as np

from .._base.spatial import SpatialSpec
from .._base.structure import Structure
from .._inference.prediction import Effects
from .._inference.resampling import resample_rows
from .._panel.panel import Panel
from .._typing import Array
from .problem import Problem


class RandomEffectsStructure(Structure):
    def __init__(self, panel: Panel, params: Array, spec: SpatialSpec, problem: Problem) -> None:
        super().__init__(panel, params, spec, params[-2])
        self._problem = problem

    def effects(self, values: Array) -> Effects:
        _, rho, (within, between) = self._problem.unpack(self.params)
        means = self._problem.dependence.error.at(rho).apply(values.mean(axis=0))
        noise = np.full((1, len(means)), self.params[-1] * within / between)
        predicted = (1 - within / between) * means[:, None]
        return Effects(predicted, noise, filtered=True, prior=self.params[-1])

    def shock_changes(self, rng: np.random.Generator) -> Array:
        composite = self._problem.innovations(self._problem.unpack(self.params))
        return (resample_rows(composite, rng) - composite).T
