"""Spatial filters I - sum(c_l W_l) and exp(cW), with their admissible coefficients.

Panel arrays here are (entities, periods, ...). A matrix is (n, n) if it is the same in all periods,
and otherwise (nT, nT) with its rows in that same order.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._numerics.accuracy import allowed
from .._numerics.exponential import exponential_times, sparse_exponential
from .._numerics.links import SMALL_ORDER, Links, links_of
from .._numerics.memory import require_memory
from .._numerics.routes import filter_solver, solver_for, suits_dense
from .._numerics.solver import Solver
from .._numerics.sparse_solver import Ordering
from .._numerics.spectrum import is_below, radius_bound, real_extreme
from .._typing import Array, Matrix

# Keeps the filter, and the products of filters, well away from singular.
_MARGIN = 1e-4
_COSTLY_LIMITS = 10_000
# exp(cW) is always invertible, but beyond this c times the radius it loses most of its digits.
_EXPONENTIAL_LIMIT = 6.0


def multiply(matrix: Matrix, values: Array) -> Array:
    """Apply a matrix of either size to a panel array."""
    size = matrix.shape[1]
    return (matrix @ values.reshape(size, values.size // size)).reshape(values.shape)


def stack_periods(by_period: Sequence[Matrix]) -> Matrix:
    """The (nT, nT) matrix that applies each period's own (n, n) matrix."""
    n_periods, links = len(by_period), [sparse.coo_array(matrix) for matrix in by_period]
    rows = np.concatenate([m.row.astype(np.int64) * n_periods + t for t, m in enumerate(links)])
    columns = np.concatenate([m.col.astype(np.int64) * n_periods + t for t, m in enumerate(links)])
    size = links[0].shape[0] * n_periods
    values = np.concatenate([m.data for m in links])
    return sparse.csr_array((values, (rows, columns)), (size, size))


class Weights:
    """The matrices of one filter, all of one size, for a panel of `n` entities. May be none."""

    def __init__(self, matrices: Sequence[Matrix], n: int, exponential: bool = False) -> None:
        self.matrices, self.n, self.exponential = list(matrices), n, exponential
        self.size = matrices[0].shape[0] if matrices else n
        self.ordering = Ordering()
        self._limits: dict[tuple[int, int], float] = {}

    def __len__(self) -> int:
        return len(self.matrices)

    @property
    def is_fixed(self) -> bool:
        return self.size == self.n

    @cached_property
    def identity(self) -> Matrix:
        return sparse.eye_array(self.size, format="csr")

    @cached_property
    def links(self) -> list[Links]:
        return [links_of(matrix) for matrix in self.matrices]

    def times(self, j: int, values: Array, transpose: bool = False) -> Array:
        """Matrix j, or its transpose, times a panel array."""
        flat = values.reshape(self.size, values.size // self.size)
        return self.links[j].times(flat, transpose).reshape(values.shape)

    @cached_property
    def units(self) -> Array:
        """For each matrix, a coefficient up to which it is certainly admissible on its own."""
        return np.array([1 / radius_bound(links.entries) for links in self.links])

    def _limit(self, j: int, sign: int) -> float:
        """One end of a range. Each costs an eigenvalue problem, and is often not needed."""
        if self.exponential:
            return sign * _EXPONENTIAL_LIMIT * self.units[j]
        if (j, sign) not in self._limits:
            # Eigenvalues that are all zero set no limit; the norm then gives a finite one.
            extreme = real_extreme(self.matrices[j], sign)
            self._limits[j, sign] = 1 / extreme if extreme else sign * self.units[j]
        return self._limits[j, sign]

    @property
    def limits(self) -> Array:
        """(matrices, 2): the admissible range of each coefficient, with the others at zero."""
        ends = [self._limit(j, sign) for j in range(len(self)) for sign in (-1, 1)]
        return np.reshape(ends, (-1, 2))

    @property
    def has_costly_limits(self) -> bool:
        """Whether finding them could take many times as long as a fit."""
        return bool(self.matrices) and self.n > _COSTLY_LIMITS and not self.exponential

    @property
    def stated_limits(self) -> Array:
        """For a summary: `limits`, or if they are costly a range within them."""
        return np.outer(self.units, (-1, 1)) if self.has_costly_limits else self.limits

    @property
    def bounds(self) -> Array:
        """`limits`, less a margin."""
        return self.limits * (1 - _MARGIN)

    def admits(self, coefficients: Array) -> bool:
        return bool(np.all(self.constrain(coefficients) == coefficients))

    def constrain(self, coefficients: Array) -> Array | None:
        """The nearest admissible value of one coefficient; None if several are not admissible."""
        if np.abs(coefficients / self.units).sum() < 1 - 2 * _MARGIN:
            return coefficients
        if len(self) == 1:
            bound = self._limit(0, 1 if coefficients[0] > 0 else -1) * (1 - _MARGIN)
            return np.clip(coefficients, -abs(bound), abs(bound))
        return coefficients if is_below(self.combine(coefficients), 1 - _MARGIN) else None

    def combine(self, coefficients: Array) -> Matrix:
        first, *rest = (c * matrix for c, matrix in zip(coefficients, self.matrices))
        return sum(rest, first)

    def at(self, coefficients: Array) -> "Filter":
        if not self.matrices:
            return Filter(self)
        return (_Exponential if self.exponential else _Autoregressive)(self, coefficients)


class Filter:
    """A filter A. This base class is the identity. `slope(j)` is -dA/dc_j."""

    log_det = 0.0

    def __init__(self, weights: Weights, coefficients: Array | None = None) -> None:
        self.weights, self.coefficients = weights, coefficients

    @cached_property
    def matrix(self) -> Matrix:
        return self.weights.identity

    @property
    def main_entries(self) -> Matrix:
        """`matrix`, dense or sparse, closely enough for sums of powers of its entries."""
        return self.matrix

    @cached_property
    def solver(self) -> Solver:
        return solver_for(self.matrix, ordering=self.weights.ordering)

    def apply(self, values: Array, transpose: bool = False) -> Array:
        return values

    def solve(self, values: Array, transpose: bool = False) -> Array:
        return values

    def slope(self, j: int) -> Matrix:
        raise IndexError(j)

    def apply_slope(self, j: int, values: Array) -> Array:
        return self.weights.times(j, values)

    def multiplier(self, j: int, values: Array, transpose: bool = False) -> Array:
        """Apply slope(j) @ inv(A), or its transpose."""
        if transpose:
            return self.solve(self.weights.times(j, values, transpose=True), transpose=True)
        return self.weights.times(j, self.solve(values))

    def trace(self, j: int) -> float:
        """The trace of the multiplier, averaged over the periods, as is `log_det`."""
        return 0.0


class _Autoregressive(Filter):
    def __init__(self, weights: Weights, coefficients: Array) -> None:
        super().__init__(weights, coefficients)
        self._coefficients, self._share = coefficients, weights.n / weights.size
        self._traces: dict[int, float] = {}

    @cached_property
    def matrix(self) -> Matrix:
        return self.weights.identity - self.weights.combine(self._coefficients)

    @cached_property
    def solver(self) -> Solver:
        weights = self.weights
        if len(weights) > 1:
            return solver_for(self.matrix, ordering=weights.ordering)
        return filter_solver(weights.links[0], float(self._coefficients[0]), weights.ordering)

    @property
    def main_entries(self) -> Matrix:
        return self.solver.matrix

    @cached_property
    def log_det(self) -> float:  # type: ignore[override]
        return self.solver.log_det * self._share

    def apply(self, values: Array, transpose: bool = False) -> Array:
        total = values
        for j, coefficient in enumerate(self._coefficients):
            lagged = self.weights.times(j, values, transpose)
            lagged *= -coefficient
            total = np.add(lagged, total, out=lagged)
        return total

    def solve(self, values: Array, transpose: bool = False) -> Array:
        flat = values.reshape(self.weights.size, -1)
        return self.solver.solve(flat, transpose).reshape(values.shape)

    def slope(self, j: int) -> Matrix:
        return self.weights.links[j].matrix

    def trace(self, j: int) -> float:
        if j not in self._traces:
            self._traces[j] = self.solver.trace(self.slope(j)) * self._share
        return self._traces[j]


class _Exponential(Filter):
    """exp(cW). W has no diagonal, so the determinant is one; the multiplier is -W."""

    def __init__(self, weights: Weights, coefficients: Array) -> None:
        super().__init__(weights, coefficients)
        self._exponent, self._w = weights.combine(coefficients), weights.matrices[0]

    @cached_property
    def matrix(self) -> Matrix:
        if (pruned := self._pruned(1e-16)) is not None:
            return pruned
        n, copies = self.weights.n, self.weights.size // self.weights.n
        require_memory(
            12.0 * copies * n**2, f"The matrix exponential of {n:,} entities", 'Use form="sar".'
        )
        by_period = self.apply(np.repeat(np.eye(n)[:, None], copies, axis=1))
        return by_period[:, 0] if copies == 1 else stack_periods(list(by_period.swapaxes(0, 1)))

    @property
    def main_entries(self) -> Matrix:
        """The squares of what the first floor leaves out are lost in rounding. The second, for a
        network, moves no standard error in its first four digits."""
        for floor in [1e-10] if allowed() is None else [1e-10, 1e-6]:
            if (pruned := self._pruned(floor)) is not None:
                return pruned
        return self.matrix

    def _pruned(self, floor: float) -> Matrix | None:
        is_small = self.weights.n <= 2 * SMALL_ORDER
        return (
            None if is_small or suits_dense(self._w) else sparse_exponential(self._exponent, floor)
        )

    def _flow(self, exponent: Matrix, values: Array, transpose: bool) -> Array:
        flat = values.reshape(self.weights.size, -1)
        return exponential_times(exponent.T if transpose else exponent, flat).reshape(values.shape)

    def apply(self, values: Array, transpose: bool = False) -> Array:
        return self._flow(self._exponent, values, transpose)

    def solve(self, values: Array, transpose: bool = False) -> Array:
        return self._flow(-self._exponent, values, transpose)

    def slope(self, j: int) -> Matrix:
        return -(self._w @ self.matrix)

    def apply_slope(self, j: int, values: Array) -> Array:
        return -self.weights.times(0, self.apply(values))

    def multiplier(self, j: int, values: Array, transpose: bool = False) -> Array:
        return -self.weights.times(0, values, transpose)
