"""A GS2SLS fit, for impacts and predictions."""

import numpy as np

from ..._errors import PanelDataError
from ..._reduced_form.bootstrap_samples import resample_rows, signs
from ..._reduced_form.reduced_form import PeriodWeights, ReducedForm
from ..._typing import Array
from .problem import Problem
from .solution import Solution, innovations


class PeriodReducedForm(ReducedForm):
    is_steady = has_effects = False

    def __init__(self, problem: Problem, solution: Solution) -> None:
        super().__init__(problem.panel, solution.params, problem.weights)
        self._problem, self._is_classic = problem, solution.method == "classic"
        self.impact_periods = self.panel.periods if self.panel.has_time else None

    def positions(self, period: int) -> Array:
        if period < 0:
            raise PanelDataError(
                "GS2SLS has coefficients only for the periods it was fitted to. To apply one "
                "period's to other data, give the rows that period's label and use predict()."
            )
        return np.arange(period, len(self.params), len(self.panel.periods))

    def variances(self, weights: PeriodWeights) -> float:
        return float(self.params[self.positions(weights.period)[-1]])

    @property
    def estimated_errors(self) -> Array:
        return innovations(self._problem, self.params)

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        residuals = self.estimated_errors
        if not self._is_classic:
            return residuals * (signs(residuals.shape[1:], rng) - 1)
        return resample_rows(residuals.T, rng).T - residuals
