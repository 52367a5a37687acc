"""The one place that decides how a matrix's determinant, traces and solves are done."""

from scipy import sparse

from .._typing import Matrix
from .dense import to_dense
from .dense_solver import DenseSolver
from .solver import Solver
from .sparse_solver import Ordering, SparseSolver

_DENSE_ORDER, _DENSE_SHARE = 200, 0.03


def solver_for(matrix: Matrix, positive: bool = False, ordering: Ordering | None = None) -> Solver:
    """`positive` says that the matrix is positive definite. Matrices with much the same pattern
    may share an `ordering`."""
    return DenseSolver(matrix, positive) if suits_dense(matrix) else SparseSolver(matrix, ordering)


def suits_dense(matrix: Matrix) -> bool:
    return matrix.shape[0] <= _DENSE_ORDER or is_filled(matrix)


def is_filled(matrix: Matrix, share: float | None = None) -> bool:
    """Whether it is dense, or has more than that share of its entries."""
    most = (share or _DENSE_SHARE) * matrix.shape[0] * matrix.shape[1]
    return not sparse.issparse(matrix) or matrix.nnz > most


def product(left: Matrix, right: Matrix) -> Matrix:
    """By dense arithmetic if both are full enough for that to be faster."""
    if is_filled(left) and is_filled(right):
        return to_dense(left) @ to_dense(right)
    return left @ right
