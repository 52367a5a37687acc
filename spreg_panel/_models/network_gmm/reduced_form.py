"""A network GMM fit, for impacts and predictions."""

from functools import cached_property

import numpy as np

from ..._processes.components import entities_first
from ..._reduced_form.bootstrap_samples import signs
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import PeriodWeights, ReducedForm
from ..._typing import Array
from .patterns import period_means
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

    @property
    def response(self) -> Array:
        return self._problem.y[:, :, 0].T

    @cached_property
    def has_loadings(self) -> Array:
        """(n,): whether an entity has as many periods as loadings."""
        return self._problem.used.sum(axis=1) >= self._problem.layout.total

    @cached_property
    def has_residual(self) -> Array:
        """(n, T)."""
        return self._problem.used & self.has_loadings[:, None]

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """By pattern: what takes mu f + u to the loadings (F, T), by generalised least squares;
        and the variance (T,) of the mu f that they give, for an average entity."""
        factors, periods = self.parameters.factors, self._problem.patterns.periods
        is_enough = periods.sum(axis=1, keepdims=True) >= factors.shape[1]
        weighted = factors.T * ((periods | ~is_enough) / self._solution.period_variances)[:, None]
        covariance = np.linalg.inv(weighted @ factors)
        variances = (factors @ covariance * factors).sum(axis=2)
        return covariance @ weighted * is_enough[:, :, None], variances

    @cached_property
    def components(self) -> tuple[Array, Array]:
        """The loadings (n, F), and what is left (n, T); NaN where they are unknown."""
        composite = self._problem.composite(self.parameters)
        loadings = self._problem.patterns.apply(self._least_squares[0], composite[:, :, None])[
            ..., 0
        ]
        rest = np.where(self.has_residual, composite - loadings @ self.parameters.factors.T, np.nan)
        return np.where(self.has_loadings[:, None], loadings, np.nan), rest

    @property
    def kept_share(self) -> Array:
        """(n, T): estimating the loadings shrinks a residual's variance by its leverage."""
        leverage = self._least_squares[1] / self._solution.period_variances
        return np.maximum(1 - leverage, 1e-6)[self._problem.patterns.of]

    def variances(self, weights: PeriodWeights) -> Array:
        by_period = self._solution.period_variances
        level = by_period[weights.period] if weights.period >= 0 else by_period.mean()
        return level * self._solution.entity_variances[weights.entity_positions]

    def effects(self, values: Array) -> Effects:
        """In an unbalanced panel, `cells` hold the u for `UnbalancedPredictor`."""
        problem, (_, rho, factors) = self._problem, self.parameters
        time, estimated = None, self._solution.time_effects
        origins = problem.origins(entities_first(values))
        level = origins[0] * (not len(estimated))
        if len(estimated):
            time = period_means(values.swapaxes(0, 1), problem.present)
            time[:, 0] = origins[:, 0] + np.pad(estimated, (0, len(time) - len(estimated)))
            values = values - time[:, None]
        composite = problem.specification.error.at(rho).apply(entities_first(values - level))
        composite[:, :, 0] -= problem.row_sums @ self._on_row_sums
        operators, variances = self._least_squares
        noise = variances[problem.patterns.of].T * self._solution.entity_variances
        loadings = problem.patterns.apply(operators, composite)
        cells = None if problem.present.all() else (composite - factors @ loadings).swapaxes(0, 1)
        estimated_factors = factors if problem.factors else None
        return Effects(loadings, noise, time, estimated_factors, True, level=level, cells=cells)

    def filtered_intercept(self, weights: PeriodWeights) -> Array:
        matrices, total = weights.error_matrices or weights.matrices, np.zeros(len(weights.present))
        for (name, period), slope in zip(self._problem.row_sum_terms, self._on_row_sums):
            if period in (None, weights.period):
                total += slope * (matrices[name] @ np.ones(len(total)))
        return total

    @property
    def estimated_errors(self) -> Array:
        return np.nan_to_num(self.components[1].T)

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        residuals = self.estimated_errors
        return residuals * (signs(residuals.shape, rng) / np.sqrt(self.kept_share.T) - 1)
