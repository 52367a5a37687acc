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
        self._problem, present = problem, problem.panel.present
        has_few_stayers = present.all(axis=0).sum() < present.sum(axis=1).max() / 2
        self.flips_signs = bool(solution.method != "classic" or has_few_stayers)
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
        if self.flips_signs:
            return residuals * (signs(residuals.shape[1:], rng) - 1)
        # Only an entity that is always present has an error for any other's periods.
        present = self.panel.present
        pool = residuals[:, present.all(axis=0)]
        scale = residuals.std(axis=1, where=present) / pool.std(axis=1)
        return present * (scale * resample_rows(pool.T, rng, present.shape[1])).T - residuals
