"""An instrumental variables fit, for impacts and predictions."""

import numpy as np

from ..._errors import IdentificationError, first_few
from ..._processes.components import entities_first
from ..._reduced_form.bootstrap_samples import signs
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import ReducedForm
from ..._typing import Array
from .factors import defactored
from .problem import Problem
from .solution import Fit, Solution


class InstrumentedReducedForm(ReducedForm):
    def __init__(self, problem: Problem, solution: Solution, fit: Fit) -> None:
        super().__init__(problem.panel, solution.params, problem.weights, solution.params[-1])
        self._problem, self._fit, self._is_pooled = problem, fit, solution.method != "mean_group"

    @property
    def response(self) -> Array:
        return np.nan_to_num(self.panel.y)

    def _require_pooled(self) -> None:
        if not self._is_pooled:
            raise IdentificationError(
                "Mean group estimates are no entity's own equation, so they give no predictions or "
                'bootstrap samples. Use fit("gmm") or fit("2sls").'
            )

    def effects(self, values: Array) -> Effects:
        self._require_pooled()
        problem, present = self._problem, self._problem.present[:, :, None]
        values = entities_first(values) * present
        cells = values - defactored(problem.within(values), self._fit.factors)
        counts, (n, _, width) = np.maximum(present.sum(axis=1), 1), values.shape
        by_entity, time = problem.effects in ("entity", "both"), None
        noise = by_entity * self._variance / counts.T
        if self.panel.absorbed or self._fit.factors.size:
            return Effects(np.zeros((n, 1, width)), noise, cells=cells.swapaxes(0, 1))
        if problem.effects in ("time", "both"):
            # The fitted effects are exactly a sum of the two kinds, so this recovers them.
            shares = by_entity * problem.present / counts
            gram = np.diag(problem.present.sum(axis=0)) - shares.T @ problem.present
            sums = cells.sum(axis=0) - shares.T @ cells.sum(axis=1)
            time = np.linalg.lstsq(gram, sums, rcond=1e-11)[0]
            cells = cells - present * time
        entity = by_entity * cells.sum(axis=1) / counts
        return Effects(entity[:, None], noise, time, prior=None if by_entity else 0.0)

    @property
    def estimated_errors(self) -> Array:
        self._require_pooled()
        if (endogenous := self.panel.roles.endogenous).any():
            raise IdentificationError(
                f"The model does not say how {first_few(np.array(self.panel.x_names)[endogenous])} "
                "would respond to other errors, so no sample can be rebuilt. Use the clustered "
                "standard errors."
            )
        return self._fit.errors.T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        errors = self.estimated_errors
        scale = np.sqrt(self._problem.present.sum() / self._fit.df_resid)
        return errors * (scale * signs(errors.shape, rng) - 1)
