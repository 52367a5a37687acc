"""The inverse of a sparse positive definite matrix, never written out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from .._typing import Array, Matrix
from .dense import invert_positive, to_dense
from .selected_inverse import selected_inverse
from .sparse_solver import sparse_lu


@dataclass(frozen=True)
class SparseInverse:
    """kron(diag(`signs`), inv(`matrix`))."""

    matrix: Matrix
    lu: SuperLU
    signs: tuple[int, ...] = (1,)

    @classmethod
    def of(cls, matrix: Matrix) -> "SparseInverse | None":
        """None unless `matrix` is positive definite."""
        try:
            lu = sparse_lu(matrix, threshold=0.0)
        except RuntimeError:
            return None
        is_definite = (lu.perm_r == lu.perm_c).all() and (
            lu.U.diagonal()[lu.perm_c] > 1e-11 * np.abs(matrix.diagonal())
        ).all()
        return cls(matrix, lu) if is_definite else None

    def __matmul__(self, right: Matrix) -> Array:
        parts = np.split(to_dense(right), len(self.signs))
        return np.concatenate([sign * self.lu.solve(part) for sign, part in zip(self.signs, parts)])

    def entries(self, pattern: Matrix) -> Matrix:
        """inv(`matrix`), at least where `pattern` has entries."""
        return selected_inverse(self.matrix, abs(self.matrix) + abs(pattern) + abs(pattern.T))

    def diagonal(self) -> Array:
        return self.entries(self.matrix).diagonal()

    def quadratic_forms(self, left: Matrix) -> Array:
        """The diagonal of ``left @ self @ left.T``."""
        size = self.matrix.shape[0]
        if not sparse.issparse(left) or left.shape[0] < 50:
            return (to_dense(left).T * (self @ left.T)).sum(axis=0)
        rows = sparse.csr_array(left)
        parts = [rows[:, i * size : (i + 1) * size] for i in range(len(self.signs))]
        reach = sum(map(abs, parts[1:]), abs(parts[0]))
        pattern = (reach.T @ reach).astype(bool)
        needed = self.entries(pattern).multiply(pattern)
        squares = [(part @ needed).multiply(part) @ np.ones(size) for part in parts]
        return np.array(self.signs) @ np.array(squares)


Inverse = Array | SparseInverse


def positive_inverse(matrix: Matrix) -> Inverse | None:
    """Of a dense or sparse matrix; None unless it is positive definite."""
    return SparseInverse.of(matrix) if sparse.issparse(matrix) else invert_positive(matrix)


def difference(inverse: Inverse) -> Inverse:
    """The core C with [A, B] C [A, B]' = A inverse A' - B inverse B'."""
    if isinstance(inverse, SparseInverse):
        return replace(inverse, signs=(1, -1))
    return np.kron(np.diag([1.0, -1.0]), inverse)


def pruned(matrix: Matrix, floor: Array | float) -> Matrix:
    """A sparse matrix without its entries below `floor` in size. It is changed in place."""
    matrix.data[np.abs(matrix.data) < floor] = 0
    matrix.eliminate_zeros()
    return matrix
