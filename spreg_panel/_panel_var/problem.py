"""The data as the estimators see them, and the spatial filter of each equation.

Arrays are (entities, periods, ...). Coefficients are (m, K): a row per equation, with the lags of
all variables, lag by lag, and then the exogenous regressors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._inference.resampling import resample_rows
from .._linalg.components import components
from .._linalg.filters import Weights, multiply
from .._typing import Array, Matrix


@dataclass(frozen=True)
class Problem:
    """`history` (n, periods, m) begins with the periods that only serve as lags, which `x` lacks.

    Equation a has the matrix ``matrices[group[a]]``. Without spatial dependence there is none.
    """

    history: Array
    x: Array
    lags: int
    matrices: tuple[Matrix, ...]
    group: Array
    time_effects: bool

    @property
    def n(self) -> int:
        return len(self.history)

    @property
    def m(self) -> int:
        return self.history.shape[2]

    @property
    def n_periods(self) -> int:
        return self.x.shape[1]

    @property
    def first(self) -> int:
        return self.history.shape[1] - self.n_periods

    @property
    def y(self) -> Array:
        return self.history[:, self.first :]

    @property
    def ranks(self) -> Array:
        """Of the within and the between part."""
        return (self.n - self.time_effects) * np.array([self.n_periods - 1, 1])

    @cached_property
    def regressors(self) -> Array:
        starts = range(self.first - 1, self.first - 1 - self.lags, -1)
        lagged = [self.history[:, start : start + self.n_periods] for start in starts]
        return np.concatenate([*lagged, self.x], axis=2)

    @cached_property
    def units(self) -> Array:
        """(m, K): the scale of each coefficient."""
        y, z = (self.centred(v).std(axis=1).mean(axis=0) for v in (self.y, self.regressors))
        return y[:, None] / z

    @cached_property
    def range(self) -> Weights:
        """One matrix with the eigenvalues of all, and so their common admissible range."""
        joined = [sparse.csr_array(sparse.block_diag(self.matrices))] if self.matrices else []
        return Weights(joined, self.n * max(len(self.matrices), 1))

    @cached_property
    def filters(self) -> list[Weights]:
        if len(self.matrices) <= 1:
            return [self.range]
        return [Weights([matrix], self.n) for matrix in self.matrices]

    def groups(self) -> Iterator[tuple[Weights, Array]]:
        """Each filter, with its equations."""
        for g, weights in enumerate(self.filters):
            yield weights, np.flatnonzero(self.group == g)

    def centred(self, values: Array) -> Array:
        """Less the mean of each period under time effects, or else the overall mean."""
        return values - values.mean(axis=0 if self.time_effects else (0, 1))

    def disturbances(self, coefficients: Array) -> Array:
        return self.centred(self.y) - self.centred(self.regressors) @ coefficients.T

    def effects(self, coefficients: Array) -> tuple[Array, Array]:
        """The residuals' means by entity (n, m), and any by period (T, m) less the overall one."""
        gaps = self.y - self.regressors @ coefficients.T
        return gaps.mean(axis=1), (gaps.mean(axis=0) - gaps.mean(axis=(0, 1))) * self.time_effects

    def spatial_lag(self, values: Array) -> Array:
        """Of (n, ..., m), each variable by its equation's matrix."""
        lagged = np.zeros(values.shape)
        for weights, own in self.groups():
            for matrix in weights.matrices:
                lagged[..., own] = multiply(matrix, values[..., own])
        return lagged

    def filtered(self, values: Array, lam: Array, weights: Weights) -> Array:
        """The Cochrane-Orcutt transformation 3.2, which then also removes any time effects."""
        spatial = weights.at(lam)
        values = spatial.apply(values)
        if self.time_effects:
            b = spatial.apply(np.ones(self.n))
            values = values - np.multiply.outer(b, np.tensordot(b / (b @ b), values, 1))
        return values

    def each_filtered(self, values: Array, lam: Array) -> Array:
        """`filtered` for (n, ..., m), each variable by its equation's filter."""
        result = np.empty(values.shape)
        for weights, own in self.groups():
            result[..., own] = self.filtered(values[..., own], lam, weights)
        return result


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
        """(2, m, m): Omega_epsilon and Omega_1."""
        squares = np.array([np.tensordot(part, part, ((0, 1), (0, 1))) for part in self.parts])
        return squares / self.problem.ranks[:, None, None]

    @cached_property
    def _falls(self) -> tuple[list[Array], Array]:
        problem = self.problem
        regressors = problem.centred(problem.regressors)
        by_group = [problem.filtered(regressors, self.lam, weights) for weights in problem.filters]
        return by_group, problem.spatial_lag(self.disturbances)

    def slopes(self, pull: Array) -> Array:
        """The derivative of sum(pull * composite) in the coefficients, row by row, and `lam`."""
        regressors, lagged = self._falls
        rows = [
            np.tensordot(pull[..., a], regressors[g], 2) for a, g in enumerate(self.problem.group)
        ]
        return -np.concatenate([*rows, [np.vdot(pull, lagged)][: len(self.lam)]])


def redrawn_history(residuals: Residuals, rng: np.random.Generator) -> Array:
    """Resample whole entities once the filter has made them independent: their first values with
    their effects and innovations. Then undo the filter, and run the VAR forward."""
    problem, first = residuals.problem, residuals.problem.first
    observed = np.concatenate(
        [problem.centred(problem.history[:, :first]), residuals.disturbances], axis=1
    )
    filtered = problem.each_filtered(observed, residuals.lam)
    drawn = resample_rows(filtered, rng) + filtered.mean(axis=0)
    for weights, own in problem.groups():
        drawn[..., own] = weights.at(residuals.lam).solve(drawn[..., own])
    change, slopes = drawn - observed, residuals.coefficients[:, : problem.m * problem.lags]
    for t in range(first, change.shape[1]):
        change[:, t] += change[:, t - problem.lags : t][:, ::-1].reshape(problem.n, -1) @ slopes.T
    return problem.history + change
