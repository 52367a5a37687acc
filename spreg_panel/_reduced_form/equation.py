"""One period of a fitted model, in the form that impacts and predictions share.

A y = X b + effects + u and B u = e, where e is independent across entities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._numerics.routes import solver_for
from .._numerics.solver import Solver
from .._processes.filters import Filter
from .._typing import Array, Matrix

Dynamics: TypeAlias = dict[int, Matrix]  # The matrix on y_(t-k), by lag k.


class FilterDerivative(NamedTuple):
    """Row r of `matrix` is minus the derivative of row `owner[r]` of a filter in parameter
    `positions[r]`."""

    matrix: Matrix
    owner: Array
    positions: Array

    @classmethod
    def common(cls, matrix: Matrix, position: int) -> "FilterDerivative":
        return cls(matrix, np.arange(matrix.shape[0]), np.full(matrix.shape[0], position))


@dataclass(frozen=True)
class Equation:
    """`lag` is A and `error` is B. `slope_positions` (entities or 1, k) holds each slope's place
    in `params`, or -1. `variances` (entities,) are those of e. `filters` are the objects that A and
    B come from, if any, whose solvers a fit may have used already."""

    params: Array
    lag: Matrix
    error: Matrix
    slope_positions: Array
    lag_derivatives: list[FilterDerivative]
    error_derivatives: list[FilterDerivative]
    variances: Array
    filters: tuple[Filter, Filter] | None = None

    @property
    def n(self) -> int:
        return len(self.variances)

    @property
    def is_autoregressive(self) -> bool:
        """Whether A is I less common coefficients times matrices."""
        return self.filters is not None and not self.filters[0].weights.exponential

    @cached_property
    def slopes(self) -> Array:
        return np.where(self.slope_positions >= 0, self.params[self.slope_positions], 0.0)

    @cached_property
    def lag_solver(self) -> Solver:
        return self.filters[0].solver if self.filters else solver_for(self.lag)

    @cached_property
    def error_solver(self) -> Solver:
        return self.filters[1].solver if self.filters else solver_for(self.error)

    def systematic(self, x: Array) -> Array:
        """(n,): X b, for `x` (n, k)."""
        return (x * self.slopes).sum(axis=1)

    def changes(self, x: Array, y: Array, root: Array) -> Array:
        """(n, columns): how X b - A y changes along each column of `root` (parameters, columns)."""
        positions = self.slope_positions
        if len(positions) == 1:
            total = x @ root[positions[0]]
        else:
            total = np.einsum("ik,ikc->ic", x * (positions >= 0), root[positions])
        return total + self.filter_changes(self.lag_derivatives, y, root)

    def filter_changes(self, derivatives: list[FilterDerivative], y: Array, root: Array) -> Array:
        """(n, columns): how -filter @ y changes along each column of `root`."""
        total = np.zeros((self.n, root.shape[1]))
        for derivative in derivatives:
            entries = derivative.matrix @ y, (derivative.owner, derivative.positions)
            total += sparse.csr_array(entries, (self.n, len(root))) @ root
        return total
