"""What the package asks of a square matrix S. `routes.solver_for` decides how it is answered.

A multiplier is G_j = P_j inv(S), for one of the `slopes` P_j. All these matrices are (n, n).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._typing import Array, Matrix
from .blocks import blocks, unit_columns
from .dense import inner_product, to_dense
from .memory import require_memory


class Solver(ABC):
    """Nothing is computed until it is needed. A route supplies the abstract methods, and replaces
    those that write out the inverse if it has a cheaper way."""

    # Whether the inverse costs so little that it is the best way to any trace.
    is_dense: ClassVar[bool] = False

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.order = matrix, matrix.shape[0]

    @abstractmethod
    def solve(self, right: Array, transpose: bool = False) -> Array:
        """inv(S) @ right, or inv(S)' @ right, for `right` (n,) or (n, columns)."""

    @property
    @abstractmethod
    def log_det(self) -> float:
        """The logarithm of the absolute determinant."""

    @cached_property
    def inverse(self) -> Array:
        rows = np.empty((self.order, self.order))
        for block in blocks(self.order, self.order):
            rows[block] = self.solve(unit_columns(self.order, block), transpose=True).T
        return rows

    def trace(self, slope: Matrix) -> float:
        """tr(slope @ inv(S))."""
        return inner_product(slope, self.inverse.T)

    def inverse_diagonal(self) -> Array:
        """(n,), for a positive definite S."""
        return self.inverse.diagonal()

    def inverse_entries(self, pattern: Matrix) -> Matrix:
        """inv(S), at least where the transpose of the sparse `pattern` has entries."""
        return self.inverse

    def multiplier_diagonals(self, slopes: Sequence[Matrix]) -> Array:
        """(slopes, n): diag G_j."""
        return np.array([np.einsum("ij,ji->i", to_dense(p), self.inverse) for p in slopes])

    def multiplier_traces(self, slopes: Sequence[Matrix]) -> Array:
        """(2, slopes, slopes): tr(G_i G_j), and tr(G_i G_j')."""
        size = (len(slopes) + 6.0) * self.order**2
        require_memory(size, f"Standard errors for {self.order:,} entities", "Use sparser weights.")
        full = [to_dense(slope) @ self.inverse for slope in slopes]
        sides = [g.T for g in full], full
        return np.array([[[inner_product(a, b) for b in side] for a in full] for side in sides])
