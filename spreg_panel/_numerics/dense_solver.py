"""The route for small or full matrices: LAPACK."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from .._typing import Array, Matrix
from .dense import invert_positive, to_dense
from .links import SMALL_ORDER
from .memory import require_memory
from .solver import Solver, kept


class DenseSolver(Solver):
    """If the matrix is `positive` definite, its inverse comes from a Cholesky factor."""

    is_dense = True

    def __init__(self, matrix: Matrix, positive: bool = False) -> None:
        super().__init__(matrix)
        self._positive = positive

    @cached_property
    def _lu(self) -> tuple[Array, Array]:
        """Of the transpose, which is already in LAPACK's layout."""
        size = 4.0 * self.order**2
        require_memory(size, f"A dense matrix of order {self.order:,}", "Use sparser weights.")
        return linalg.lapack.dgetrf(to_dense(self.matrix).T)[:2]

    @cached_property
    def inverse(self) -> Array:
        if self._positive or not self.order:
            inverse = invert_positive(to_dense(self.matrix))
            if inverse is not None:
                return inverse
        return linalg.lapack.dgetri(*self._lu, 64 * self.order)[0].T

    def solve(self, right: Array, transpose: bool = False) -> Array:
        return (self.inverse.T if transpose else self.inverse) @ right

    def multiplier_traces(self, slopes: Sequence[Matrix]) -> Array:
        is_small = self.order <= SMALL_ORDER
        return super().multiplier_traces(slopes) if is_small else self._kept_traces(slopes)

    @kept
    def _kept_traces(self, slopes: Sequence[Matrix]) -> Array:
        return super().multiplier_traces(slopes)

    @property
    def log_det(self) -> float:
        pivots = self._lu[0].diagonal() if self.order else np.ones(1)
        return float(np.log(np.abs(pivots)).sum()) if pivots.all() else -np.inf
