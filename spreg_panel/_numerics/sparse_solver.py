"""The route for large sparse matrices: SuperLU, and selected inversion. It is exact."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._typing import Array, Matrix
from .dense import inner_product
from .fill import FILL_REMEDY, require_room_to_factorise
from .memory import explaining_shortage
from .selected_inverse import selected_inverse
from .solver import Solver, kept

_COMPLEX_STEP, _TINY = 1e-30, 4e-6


class Ordering:
    """A fill-reducing order, found once for matrices with much the same pattern."""

    def __init__(self) -> None:
        # The rank of each row, and the number of entries for which that was found.
        self._known: tuple[Array | None, int] = None, 0
        # The latest pattern and ranks, and where each of its entries went.
        self._places: tuple[tuple[Array, ...], Matrix | None] = (), None

    def pivots(self, matrix: Matrix) -> Array:
        """The diagonal of U, for a matrix in compressed columns."""
        # An order found for fewer links can fill a wider pattern almost completely.
        rank, entries = self._known
        if rank is None or matrix.nnz > entries:
            first = sparse_lu(matrix)
            self._known = first.perm_c.copy(), matrix.nnz
            return first.U.diagonal()
        return sparse_lu(self._reordered(matrix, rank), "NATURAL").U.diagonal()

    def _reordered(self, matrix: Matrix, rank: Array) -> Matrix:
        key, (last, places) = (matrix.indptr, matrix.indices, rank), self._places
        if places is None or not all(map(np.array_equal, key, last)):
            parts = np.arange(matrix.nnz), rank[matrix.indices], matrix.indptr
            places = sparse.csc_matrix(parts, matrix.shape)[:, np.argsort(rank)]
            places.sort_indices()
            self._places = key, places
        parts = matrix.data[places.data], places.indices, places.indptr
        return sparse.csc_matrix(parts, matrix.shape)


class SparseSolver(Solver):
    def __init__(self, matrix: Matrix, ordering: Ordering | None = None) -> None:
        super().__init__(matrix)
        self._ordering = ordering or Ordering()

    @cached_property
    def _lu(self) -> SuperLU:
        return sparse_lu(self.matrix)

    def solve(self, right: Array, transpose: bool = False) -> Array:
        return self._lu.solve(right, "T" if transpose else "N")

    @property
    def log_det(self) -> float:
        return float(np.log(np.abs(self._lu.U.diagonal())).sum())

    @kept
    def trace(self, slope: Matrix) -> float:
        if (series := self._near_identity(slope)) is not None:
            return series
        return _trace(self._ordering, slope, self.matrix)

    def _near_identity(self, slope: Matrix) -> float | None:
        """The trace from I + E + E^2, if that is inv(I - E) to rounding. Searches start there."""
        if (
            not sparse.issparse(slope)
            or np.count_nonzero(abs(self.matrix.data) > _TINY) > self.order
        ):
            return None
        small = sparse.eye_array(self.order) - self.matrix
        if abs(small).sum(axis=1).max() > _TINY:
            return None
        return float(slope.trace() + (slope + slope @ small).multiply(small.T).sum())

    def traces(self, slopes: Sequence[Matrix], positive: bool) -> list[float]:
        """One selected inversion serves all, at little more than the cost of one `trace`."""
        if not (positive and slopes) or self.matrix.nnz == self.order:
            return super().traces(slopes, positive)
        pattern = sum((abs(slope) for slope in slopes), abs(self.matrix))
        inverse = selected_inverse(self.matrix, pattern + pattern.T)
        return [inner_product(slope, inverse) for slope in slopes]

    def inverse_diagonal(self) -> Array:
        return selected_inverse(self.matrix, abs(self.matrix) + abs(self.matrix.T)).diagonal()

    def inverse_entries(self, pattern: Matrix) -> Matrix:
        reach, inverse = self._gram_inverse([pattern])
        return sparse.csr_array((self.matrix @ inverse).multiply(reach).T)

    def multiplier_diagonals(self, slopes: Sequence[Matrix], rough: bool = False) -> Array:
        if not all(map(sparse.issparse, slopes)):
            return super().multiplier_diagonals(slopes)
        ones = np.ones(self.order)
        return np.array([each.multiply(self.matrix) @ ones for each in self._over_gram(slopes)])

    @kept
    def multiplier_traces(self, slopes: Sequence[Matrix]) -> Array:
        """tr(G_i G_j') from inv(S'S), and tr(G_i G_j) as the derivative of tr G_i along P_j."""
        over_gram, traces = self._over_gram(slopes), np.zeros((2, len(slopes), len(slopes)))
        for i, j in combinations_with_replacement(range(len(slopes)), 2):
            # Short against the norm of G_j, so the difference is accurate near a bound too.
            step = 1e-4 / np.sqrt(over_gram[j].multiply(slopes[j]).sum())
            nearby = (self.matrix - h * slopes[j] for h in (step, -step))
            up, down = (_trace(self._ordering, slopes[i], matrix) for matrix in nearby)
            crossed = over_gram[i].multiply(slopes[j]).sum()
            traces[:, i, j] = traces[:, j, i] = (up - down) / (2 * step), crossed
        return traces

    def _gram_inverse(self, others: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
        """The pattern R of S and the `others`, and inv(S'S) on the pattern of R'R.

        As inv(S) = inv(S'S) S', that gives inv(S) on the pattern of R'.
        """
        reach = sum((abs(other) for other in others), abs(self.matrix))
        reach = sparse.csr_array(reach.astype(bool), dtype=float)
        return reach, selected_inverse(self.matrix.T @ self.matrix, reach.T @ reach)

    @kept
    def _over_gram(self, slopes: Sequence[Matrix]) -> list[Matrix]:
        """P_j inv(S'S), where S or some P has entries."""
        reach, inverse = self._gram_inverse(slopes)
        return [(slope @ inverse).multiply(reach) for slope in slopes]


class DiagonalSolver(SparseSolver):
    """Needs no factorisation for what a search asks."""

    def solve(self, right: Array, transpose: bool = False) -> Array:
        return (right.T / self.matrix.diagonal()).T

    @property
    def log_det(self) -> float:
        return float(np.log(np.abs(self.matrix.diagonal())).sum())

    def trace(self, slope: Matrix) -> float:
        return float((slope.diagonal() / self.matrix.diagonal()).sum())


def _trace(ordering: Ordering, slope: Matrix, matrix: Matrix) -> float:
    """The derivative of the log-determinant along `slope`, exact by a complex step."""
    pivots = ordering.pivots(sparse.csr_array(matrix + 1j * _COMPLEX_STEP * slope).T)
    return float((pivots.imag / pivots.real).sum() / _COMPLEX_STEP)


def sparse_lu(matrix: Matrix, order: str = "MMD_AT_PLUS_A", threshold: float = 0.01) -> SuperLU:
    # Diagonal pivots keep the fill low; the threshold keeps them safe.
    options = {"panel_size": 1, "relax": 1, "options": {"SymmetricMode": True}}
    if order != "NATURAL":
        require_room_to_factorise(matrix)
    with explaining_shortage(FILL_REMEDY):
        try:
            return splu(sparse.csc_matrix(matrix), order, threshold, **options)
        except RuntimeError as error:
            if "malloc" in str(error).lower():
                raise MemoryError from error
            raise
