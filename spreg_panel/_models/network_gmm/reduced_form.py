"""A network GMM fit, for impacts and predictions."""

from functools import cached_property

import numpy as np

from ..._processes.components import entities_first
from ..._reduced_form.bootstrap_samples import signs
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import PeriodWeights, ReducedForm
from ..._typing import Array
from .problem import Problem
from .solution import Solution


class NetworkReducedForm(ReducedForm):
    def __init__(self, problem: Problem, solution: Solution) -> None:
        super().__init__(problem.panel, solution.params, problem.weights)
        self._problem, self._solution = problem, solution
        self.parameters = problem.unpack(solution.theta(problem))
        self._on_row_sums = solution.theta(problem)[problem.n_time_effects : problem.n_hidden]
        is_by_period = any(period is not None for _, period in problem.row_sum_terms)
        self.is_steady = not (np.ptp(solution.period_variances) or is_by_period)

    @cached_property
    def components(self) -> tuple[Array, Array]:
        """The loadings (n, F) by generalised least squares, and what is left (n, T)."""
        factors, composite = self.parameters.factors, self._problem.composite(self.parameters)
        weighted = factors / self._solution.period_variances[:, None]
        loadings = np.linalg.solve(factors.T @ weighted, (composite @ weighted).T).T
        return loadings, composite - loadings @ factors.T

    def variances(self, weights: PeriodWeights) -> Array:
        by_period = self._solution.period_variances
        level = by_period[weights.period] if weights.period >= 0 else by_period.mean()
        return level * self._solution.entity_variances[weights.entity_positions]

    def effects(self, values: Array) -> Effects:
        problem, (_, rho, factors) = self._problem, self.parameters
        time, estimated = None, self._solution.time_effects
        origins = problem.origins(entities_first(values))
        level = origins[0] * (not len(estimated))
        if len(estimated):
            time = values.mean(axis=1)
            time[:, 0] = origins[:, 0] + np.pad(estimated, (0, len(time) - len(estimated)))
            values = values - time[:, None]
        composite = problem.specification.error.at(rho).apply(entities_first(values - level))
        composite[:, :, 0] -= problem.row_sums @ self._on_row_sums
        weighted = factors / self._solution.period_variances[:, None]
        covariance = np.linalg.inv(factors.T @ weighted)
        by_period = (factors @ covariance * factors).sum(axis=1)
        noise = np.outer(by_period, self._solution.entity_variances)
        loadings = covariance @ weighted.T @ composite
        estimated_factors = factors if problem.factors else None
        return Effects(loadings, noise, time, estimated_factors, filtered=True, level=level)

    def filtered_intercept(self, weights: PeriodWeights) -> Array:
        matrices, total = weights.error_matrices or weights.matrices, np.zeros(len(weights.present))
        for (name, period), slope in zip(self._problem.row_sum_terms, self._on_row_sums):
            if period in (None, weights.period):
                total += slope * (matrices[name] @ np.ones(len(total)))
        return total

    @property
    def estimated_errors(self) -> Array:
        return self.components[1].T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        residuals, factors = self.components[1].T, self.parameters.factors
        # Estimating the loadings shrinks a period's residuals by its leverage.
        scaled = factors / np.sqrt(self._solution.period_variances)[:, None]
        kept = np.maximum(1 - (np.linalg.qr(scaled)[0] ** 2).sum(axis=1, keepdims=True), 1e-6)
        return residuals * (signs(residuals.shape, rng) / np.sqrt(kept) - 1)
