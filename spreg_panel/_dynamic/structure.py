"""A dynamic fit, for stability, impacts and predictions."""

from functools import cached_property

import numpy as np

from .._base.spatial import SpatialSpec
from .._base.structure import Moment, Structure
from .._inference.equation import Equation, largest_root
from .._inference.prediction import Effects
from .._inference.resampling import resample_cells
from .._panel.panel import Panel
from .._typing import Array, Matrix
from .likelihood import Likelihood


class DynamicStructure(Structure):
    def __init__(
        self, panel: Panel, params: Array, spec: SpatialSpec, likelihood: Likelihood
    ) -> None:
        super().__init__(panel, params, spec, params[-1])
        self._likelihood = likelihood

    @property
    def _only(self) -> tuple[Moment, Equation]:
        return self.in_sample[0]

    @cached_property
    def feedback(self) -> dict[int, Matrix]:
        """By column, the matrix on a response that stays the same over time."""
        moment = self._only[0]
        return {
            c.column: c.over_time.sum() * c.matrix(moment.matrices, moment.present)
            for c in self.chains.own
        }

    @cached_property
    def largest_root(self) -> float:
        return largest_root(self._only[1].lag, self.dynamics(*self._only, "Stability"))

    def effects(self, values: Array) -> Effects:
        time = (
            values.mean(axis=1) - values.mean(axis=(0, 1))
            if self._likelihood.time_effects
            else None
        )
        noise = np.full((1, values.shape[1]), self._variance / len(values))
        return Effects(values.mean(axis=0)[:, None], noise, time)

    def shock_changes(self, rng: np.random.Generator) -> Array:
        residuals = self._likelihood.residuals(self.params).T
        return resample_cells(residuals, self._variance, residuals.shape, rng) - residuals
