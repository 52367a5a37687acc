"""The disturbances and innovations at given estimates, and samples redrawn from them."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from ..._inference.scores import Scores
from ..._inference.serial_correlation import SerialTest, second_order_test
from ..._processes.components import components
from ..._reduced_form.bootstrap_samples import resample_rows
from ..._typing import Array
from .problem import Problem


class Residuals:
    """At given coefficients and `lam`, which is empty without spatial dependence."""

    def __init__(self, problem: Problem, coefficients: Array, lam: Array) -> None:
        self.problem, self.coefficients, self.lam = problem, coefficients, lam
        self.disturbances = problem.disturbances(coefficients)
        # mu + epsilon, as in equation 3.13.
        self.composite = problem.each_filtered(self.disturbances, lam)
        self.parts = components(self.composite)

    @cached_property
    def variances(self) -> Array:
        """(2, m, m): Omega_epsilon and Omega_1, from the moments of equation 3.16."""
        squares = np.array([np.tensordot(part, part, ((0, 1), (0, 1))) for part in self.parts])
        return squares / self.problem.ranks[:, None, None]

    @cached_property
    def _negative_derivatives(self) -> tuple[list[Array], Array]:
        """Of `composite`: each filter's regressors (n, T, K), and for lambda W u (n, T, m)."""
        problem = self.problem
        regressors = problem.centred(problem.regressors)
        by_group = [problem.filtered(regressors, self.lam, weights) for weights in problem.filters]
        return by_group, problem.spatial_lag(self.disturbances)

    def slopes(self, weights: Array) -> Array:
        """The derivative of sum(weights * composite) in the coefficients, row by row, and `lam`."""
        by_group, lagged = self._negative_derivatives
        groups = self.problem.group
        rows = [np.tensordot(weights[..., a], by_group[g], 2) for a, g in enumerate(groups)]
        return -np.concatenate([*rows, [np.vdot(weights, lagged)][: len(self.lam)]])

    @property
    def scaled(self) -> Array:
        """(n, T, m): the innovations, each variable's of unit variance."""
        return self.parts[0] / np.sqrt(self.variances[0].diagonal())

    def serial_test(self, errors: Callable[[], Scores]) -> SerialTest:
        """Arellano and Bond's, for all equations together, given the estimation `errors`."""
        own = cache(lambda: errors().own_parts()[:, 0])

        def effect(equation: int, gradient: Array) -> Array:
            derivative = self.slopes(gradient[:, :, None] * np.eye(self.problem.m)[equation])
            return own()[:, : len(derivative)] @ derivative

        return second_order_test(
            self.composite, [partial(effect, a) for a in range(self.problem.m)]
        )


def residuals_at(problem: Problem, params: Array) -> Residuals:
    return Residuals(problem, params[problem.positions], problem.unpack(params)[1])


def redrawn_history(residuals: Residuals, rng: np.random.Generator) -> Array:
    """A bootstrap sample of the responses, (n, periods, m).

    Resample whole entities once the filter has made them independent: their first values with their
    effects and innovations. Then undo the filter, and run the VAR forward.
    """
    problem, first = residuals.problem, residuals.problem.first
    presample = problem.centred(problem.history[:, :first])
    observed = np.concatenate([presample, residuals.disturbances], axis=1)
    filtered = problem.each_filtered(observed, residuals.lam)
    drawn = resample_rows(filtered, rng) + filtered.mean(axis=0)
    for weights, own in problem.groups():
        drawn[..., own] = weights.at(residuals.lam).solve(drawn[..., own])
    change, slopes = drawn - observed, residuals.coefficients[:, : problem.m * problem.lags]
    for t in range(first, change.shape[1]):
        change[:, t] += change[:, t - problem.lags : t][:, ::-1].reshape(problem.n, -1) @ slopes.T
    return problem.history + change
