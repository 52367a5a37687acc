"""The disturbances and innovations at given estimates, and samples redrawn from them."""

from functools import cached_property

import numpy as np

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
