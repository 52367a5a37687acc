"""One factorised square matrix, dense or sparse according to its size and fill."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._errors import ProblemSizeError
from .._typing import Array, Matrix
from .dense import inner_product, invert_positive, to_dense
from .memory import available_bytes, require_memory

_COMPLEX_STEP = 1e-30
_DENSE_ORDER, _DENSE_SHARE = 200, 0.03


def suits_dense(matrix: Matrix) -> bool:
    order = matrix.shape[0]
    return (
        not sparse.issparse(matrix) or order <= _DENSE_ORDER or matrix.nnz > _DENSE_SHARE * order**2
    )


class Ordering:
    """A fill-reducing order, found once for matrices with much the same pattern."""

    def __init__(self) -> None:
        self._rank: Array | None = None
        self._entries = 0

    def pivots(self, matrix: Matrix) -> Array:
        """The diagonal of U, for a matrix in compressed columns."""
        # An order found for fewer links can fill a wider pattern almost completely.
        if self._rank is None or matrix.nnz > self._entries:
            first = sparse_lu(matrix)
            self._rank, self._entries = first.perm_c.copy(), matrix.nnz
            return first.U.diagonal()
        parts = matrix.data, self._rank[matrix.indices], matrix.indptr
        reordered = sparse.csc_matrix(parts, matrix.shape)[:, np.argsort(self._rank)]
        return sparse_lu(reordered, "NATURAL").U.diagonal()


class Factor:
    """Solves, the log-determinant and traces. Nothing is computed until it is needed."""

    def __init__(
        self, matrix: Matrix, positive: bool = False, ordering: Ordering | None = None
    ) -> None:
        self._ordering = ordering or Ordering()
        self._matrix, self.is_dense, self._positive = matrix, suits_dense(matrix), positive

    @cached_property
    def _sparse_lu(self) -> Any:
        return sparse_lu(self._matrix)

    @cached_property
    def _dense_lu(self) -> tuple[Array, Array]:
        order = self._matrix.shape[0]
        require_memory(4.0 * order**2, f"A dense matrix of order {order:,}", "Use sparser weights.")
        return linalg.lu_factor(to_dense(self._matrix), check_finite=False)

    @cached_property
    def inverse(self) -> Array:
        order = self._matrix.shape[0]
        if not order:
            return np.empty((0, 0))
        if self.is_dense:
            if self._positive and (inverse := invert_positive(to_dense(self._matrix))) is not None:
                return inverse
            return linalg.lapack.dgetri(*self._dense_lu, 64 * order)[0]
        rows = np.empty((order, order))
        for block in blocks(order, order):
            rows[block] = self.solve(unit_columns(order, block), transpose=True).T
        return rows

    def solve(self, right: Array, transpose: bool = False) -> Array:
        if self.is_dense:
            return (self.inverse.T if transpose else self.inverse) @ right
        return self._sparse_lu.solve(right, "T" if transpose else "N")

    @property
    def log_det(self) -> float:
        """The logarithm of the absolute determinant."""
        if not self._matrix.shape[0]:
            return 0.0
        upper = self._dense_lu[0] if self.is_dense else self._sparse_lu.U
        return float(np.log(np.abs(upper.diagonal())).sum())

    def trace(self, other: Matrix) -> float:
        """tr(inv(matrix) @ other)."""
        if self.is_dense:
            return inner_product(other, self.inverse.T)
        # The derivative of the log-determinant along `other`, exact by a complex step.
        moved = sparse.csr_array(self._matrix + 1j * _COMPLEX_STEP * other)
        pivots = self._ordering.pivots(moved.T)
        return float((pivots.imag / pivots.real).sum() / _COMPLEX_STEP)


def sparse_lu(matrix: Matrix, order: str = "MMD_AT_PLUS_A", threshold: float = 0.01) -> Any:
    # Diagonal pivots keep the fill low; the threshold keeps them safe.
    options = {"panel_size": 1, "relax": 1, "options": {"SymmetricMode": True}}
    try:
        return splu(sparse.csc_matrix(matrix), order, threshold, **options)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "malloc" not in str(error).lower():
            raise
        raise ProblemSizeError(
            f"Factorising weights on {matrix.shape[0]:,} entities needs more than the "
            f"{available_bytes() / 1e9:,.1f} GB of memory available. Links between distant "
            "entities cost the most: use weights with only near neighbours."
        ) from error


def product(left: Matrix, right: Matrix) -> Matrix:
    """By dense arithmetic if both are full enough for that to be faster."""
    if all(
        not sparse.issparse(m) or m.nnz > _DENSE_SHARE * np.prod(m.shape) for m in (left, right)
    ):
        return to_dense(left) @ to_dense(right)
    return left @ right


def blocks(count: int, height: int, budget: int = 2**21) -> list[slice]:
    """Split `count` columns of that height into runs of about `budget` numbers."""
    width = max(1, budget // max(height, 1))
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def unit_columns(order: int, block: slice) -> Array:
    """Some consecutive columns of the identity matrix."""
    return np.eye(order, block.stop - block.start, -block.start)
