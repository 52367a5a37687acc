"""Traces and diagonals of the dense multipliers G_j = P_j inv(S), from sparse S and P."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .dense import inner_product, to_dense
from .factor import Factor, Ordering, product, suits_dense
from .memory import require_memory
from .selected_inverse import selected_inverse


@dataclass(frozen=True)
class MultiplierMoments:
    """`diagonals[j]` is diag G_j, and `products[i, j]` is tr(G_i (G_j + G_j'))."""

    diagonals: Array
    products: Array

    def with_identity(self) -> "MultiplierMoments":
        """With the identity matrix added last."""
        diagonals = np.vstack([self.diagonals, np.ones(self.diagonals.shape[1])])
        products = np.pad(self.products, (0, 1))
        products[-1] = products[:, -1] = 2 * diagonals.sum(axis=1)
        return MultiplierMoments(diagonals, products)

    def projected(self, b: Array, right: Array, left: Array) -> "MultiplierMoments":
        """With Q = I - bb': the diagonals of Q G_j, and the products of Q G_j Q.

        Row j of `right` is G_j b, and of `left` G_j' b.
        """
        middle, both = right @ b, right + left
        products = self.products + (2 * np.outer(middle, middle) - both @ both.T)
        return MultiplierMoments(self.diagonals - b * left, products)


def explicit_moments(symmetric: Sequence[Matrix]) -> MultiplierMoments:
    """The same quantities for sparse symmetric matrices that are given outright."""
    products = np.zeros((len(symmetric),) * 2)
    for i, j in combinations_with_replacement(range(len(symmetric)), 2):
        a, b = symmetric[i], symmetric[j]
        products[i, j] = products[j, i] = 2 * (a.data**2 if i == j else a.multiply(b).data).sum()
    return MultiplierMoments(np.array([matrix.diagonal() for matrix in symmetric]), products)


def multiplier_moments(matrix: Matrix, slopes: Sequence[Matrix]) -> MultiplierMoments:
    n, count = matrix.shape[0], len(slopes)
    diagonals, products = np.zeros((count, n)), np.zeros((count, count))
    pairs = list(combinations_with_replacement(range(count), 2))
    if count and suits_dense(matrix):
        require_memory(
            (count + 6.0) * n**2, f"Standard errors for {n:,} entities", "Use sparser weights."
        )
        inverse = Factor(matrix).inverse
        full = [to_dense(slope) @ inverse for slope in slopes]
        diagonals[:] = [g.diagonal() for g in full]
        for i, j in pairs:
            products[i, j] = products[j, i] = (full[i] * (full[j] + full[j].T)).sum()
    elif count:
        halves = _halves(matrix, slopes)
        diagonals[:] = [half.multiply(matrix) @ np.ones(n) for half in halves]
        ordering = Ordering()
        for i, j in pairs:
            # Short against the norm of G_j, so the difference is accurate near a bound too.
            step = 1e-3 / np.sqrt(halves[j].multiply(slopes[j]).sum())
            up, down = (
                Factor(matrix - h * slopes[j], ordering=ordering).trace(slopes[i])
                for h in (step, -step)
            )
            crossed = halves[i].multiply(slopes[j]).sum()
            products[i, j] = products[j, i] = crossed + (up - down) / (2 * step)
    return MultiplierMoments(diagonals, products)


def _gram_inverse(matrix: Matrix, others: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
    """The pattern R of S and the `others`, and inv(S'S) on the pattern of R'R.

    As inv(S) = inv(S'S) S', that gives inv(S) on the pattern of R'.
    """
    reach = sum((abs(other) for other in others), abs(matrix))
    reach = sparse.csr_array(reach.astype(bool), dtype=float)
    return reach, selected_inverse(matrix.T @ matrix, reach.T @ reach)


def _halves(matrix: Matrix, slopes: Sequence[Matrix]) -> list[Matrix]:
    """P inv(S'S), where S or some P has entries."""
    reach, inverse = _gram_inverse(matrix, slopes)
    return [(slope @ inverse).multiply(reach) for slope in slopes]


def inverse_entries(matrix: Matrix, pattern: Matrix) -> Matrix:
    """inv(matrix) where the transpose of the sparse `pattern` has entries."""
    reach, inverse = _gram_inverse(matrix, [pattern])
    return sparse.csr_array((matrix @ inverse).multiply(reach).T)


def multiplier_diagonals(matrix: Matrix, slopes: Sequence[Matrix]) -> Array:
    """(slopes, n): diag(P inv(S))."""
    if suits_dense(matrix) or not all(map(sparse.issparse, slopes)):
        inverse = Factor(matrix).inverse.T
        return np.array([(to_dense(slope) * inverse).sum(axis=1) for slope in slopes])
    ones = np.ones(matrix.shape[0])
    return np.array([half.multiply(matrix) @ ones for half in _halves(matrix, slopes)])


def inverse_diagonal(positive: Matrix) -> Array:
    """The diagonal of the inverse of a positive definite matrix."""
    if suits_dense(positive):
        return Factor(positive, positive=True).inverse.diagonal()
    return selected_inverse(positive, abs(positive) + abs(positive.T)).diagonal()


class Multiplier:
    """N = `slope` @ inv(`matrix`); without a `matrix`, the sparse `slope` itself."""

    def __init__(self, slope: Matrix, matrix: Matrix | None = None) -> None:
        self.slope, self.is_explicit = slope, matrix is None
        self.matrix = sparse.eye_array(slope.shape[0], format="csr") if matrix is None else matrix
        self._is_dense = matrix is not None and suits_dense(matrix)

    @cached_property
    def _full(self) -> Matrix:
        return self.slope if self.is_explicit else product(self.slope, Factor(self.matrix).inverse)

    @cached_property
    def diagonal(self) -> Array:
        if self.is_explicit or self._is_dense:
            return self._full.diagonal()
        return multiplier_diagonals(self.matrix, [self.slope])[0]

    def overlap(self, other: "Multiplier") -> float:
        """tr(N' other)."""
        if self._writes_out(other):
            return _elementwise(self._full, other._full)
        return Factor(self.matrix.T @ other.matrix).trace(self.slope.T @ other.slope)

    def product_trace(self, other: "Multiplier") -> float:
        """tr(N other)."""
        if self._writes_out(other):
            return _elementwise(self._full, other._full.T)
        # The upper right block of the inverse is inv(S) P_other inv(S_other).
        empty = sparse.csr_array(self.matrix.shape)
        both = sparse.block_array([[self.matrix, -other.slope], [None, other.matrix]], format="csr")
        return Factor(both).trace(sparse.block_array([[None, empty], [self.slope, None]]))

    def _writes_out(self, other: "Multiplier") -> bool:
        return self._is_dense or other._is_dense or (self.is_explicit and other.is_explicit)


def _elementwise(first: Matrix, second: Matrix) -> float:
    if not sparse.issparse(second):
        return inner_product(first, second)
    return float(second.multiply(first).sum())
