"""Traces and diagonals of the dense multipliers G_j = P_j inv(S), from sparse S and P."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .dense import to_dense
from .factor import Factor, Ordering, suits_dense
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
        # inv(S) = inv(S'S) S', so all but tr(G_i G_j) need inv(S'S) only where S'S has entries.
        reach = sum((abs(slope) for slope in slopes), abs(matrix))
        reach = sparse.csr_array(reach.astype(bool), dtype=float)
        inverse = selected_inverse(matrix.T @ matrix, reach.T @ reach)
        halves = [(slope @ inverse).multiply(reach) for slope in slopes]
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
