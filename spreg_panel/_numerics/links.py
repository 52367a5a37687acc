"""A weights matrix prepared for many products, with what holds whatever its coefficient."""

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .blocks import blocks
from .dense import to_dense
from .fill import Fill, predicted_fill
from .krylov import Space
from .memory import fits_in_memory
from .remember import fingerprint
from .threads import in_threads

# Up to this order, nothing is worth preparing or sharing.
SMALL_ORDER = 200
_DENSE_SHARE, _SAMPLED_ROWS = 0.1, 256
# Rough costs, which are only compared with each other and with `Fill.seconds`.
_SPARSE_PRODUCT, _DENSE_PRODUCT, _SPARSE_BY_SPARSE = 5e-10, 3e-11, 1e-8
_ALIVE: "WeakValueDictionary[Hashable, Links]" = WeakValueDictionary()


def links_of(matrix: Matrix) -> "Links":
    """The one that is already in use for this matrix, or for an equal one, if there is any."""
    if matrix.shape[0] <= SMALL_ORDER:
        return Links(matrix)
    if (links := _ALIVE.get(id(matrix))) is None:
        own = Links(matrix)
        links = _ALIVE.setdefault(own.fingerprint, own)
        _ALIVE[id(links.matrix)] = links
    return links


class Links:
    """N, which is (n, n) and must not change."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.order = matrix, matrix.shape[0]
        self._known: dict[Hashable, Array] = {}
        self.spaces: dict[Hashable, Space] = {}

    @cached_property
    def fingerprint(self) -> Hashable:
        return fingerprint(self.matrix)

    @cached_property
    def is_dense(self) -> bool:
        size = float(self.order) ** 2
        return not sparse.issparse(self.matrix) or (
            self.order > SMALL_ORDER
            and self.matrix.nnz > _DENSE_SHARE * size
            and fits_in_memory(4 * size)
        )

    @cached_property
    def entries(self) -> Matrix:
        """Dense or in compressed rows, whichever multiplies faster."""
        return to_dense(self.matrix) if self.is_dense else sparse.csr_array(self.matrix)

    @cached_property
    def fill(self) -> Fill:
        """Of I - cN."""
        if self.is_dense:
            return Fill(float(self.order) ** 2, 2 / 3 * float(self.order) ** 3)
        return predicted_fill(self.entries)

    @property
    def seconds_per_column(self) -> float:
        return (
            self.order**2 * _DENSE_PRODUCT if self.is_dense else self.entries.nnz * _SPARSE_PRODUCT
        )

    def times(self, values: Array, transpose: bool = False) -> Array:
        return (self.entries.T if transpose else self.entries) @ values

    @cached_property
    def _single(self) -> tuple[Array, float]:
        scale = max(self.entries.max(), -self.entries.min()) or 1.0
        return np.divide(self.entries, scale, out=np.empty_like(self.entries, np.float32)), scale

    def times_roughly(self, values: Array, transpose: bool = False) -> Array:
        """For `values` of about unit size. Single precision doubles a dense product's speed."""
        if not self.is_dense:
            return self.times(values, transpose)
        single, scale = self._single
        return ((single.T if transpose else single) @ values.astype(np.float32)) * np.array([scale])

    def leading(self, rank: int, steps: int, transpose: bool) -> Array:
        """(n, rank), orthonormal: about the eigenvectors with the largest eigenvalues, in order."""
        if (key := (rank, steps, transpose)) not in self._known:
            basis = np.random.default_rng(1).standard_normal((self.order, rank))
            basis[:, 0] = 1.0
            # The shift keeps the rank full where the powers vanish, and so the result smooth in N.
            size = np.linalg.norm(self.times(basis[:, 1])) / np.sqrt(self.order) or 1.0
            for step in range(steps):
                basis = self.times_roughly(basis, transpose) / size + 0.02 * basis
                if step % 2 or step == steps - 1:
                    basis = np.linalg.qr(basis)[0]
            self._known[key] = np.ascontiguousarray(basis)
        return self._known[key]

    def power_diagonals(self, slope: "Links", seconds: float, most: int) -> Array:
        """(powers, n): diag(P N^k) exactly, from k = 0 as far as `seconds` pay for, or `most`.

        Each is a row sum of (P N^a) * (N^b)', so half the power is enough on either side.
        """
        if (key := (slope.fingerprint, seconds, most)) not in self._known:
            if self.is_dense or slope.is_dense:
                count = min(int(seconds / (self.order**3 * _DENSE_PRODUCT)), most - 1)
                found = self._dense_diagonals(slope, count)
            else:
                found = self._sparse_diagonals(slope.entries, seconds / _SPARSE_BY_SPARSE, most)
            self._known[key] = np.vstack([slope.entries.diagonal(), found])
        return self._known[key]

    def _dense_diagonals(self, slope: "Links", count: int) -> Array:
        left, right = to_dense(slope.entries), to_dense(self.entries)
        found = [np.einsum("ij,ji->i", left, right)]
        for _ in range(count):
            left = left @ self.entries
            found.append(np.einsum("ij,ji->i", left, right))
        return np.array(found)

    def _sparse_diagonals(self, slope: Matrix, operations: float, most: int) -> Array:
        factors = self.entries, sparse.csr_array(self.entries.T)
        sides, cost = _plan([slope, factors[1]], factors, operations, most - 1)
        runs = blocks(self.order, int(cost / self.order) + 1, min(2**23, int(cost) // 2 + 2**18))
        return np.hstack(list(in_threads(partial(_rows, slope, factors, sides), runs)))


def _plan(
    starts: list[Matrix], factors: tuple[Matrix, Matrix], operations: float, most: int
) -> tuple[list[int], float]:
    """Which side takes each further factor, and the operations of all, from a sample of rows."""
    n = starts[0].shape[0]
    sample = np.unique(np.random.default_rng(2).integers(0, n, _SAMPLED_ROWS))
    rows: list[Any] = [start[sample] for start in starts]
    sides: list[int] = []
    lengths, total = [np.diff(factor.indptr) for factor in factors], 0.0
    while len(sides) < most:
        costs = [each[part.indices].sum() * n / len(sample) for each, part in zip(lengths, rows)]
        side = int(np.argmin(costs))
        if total + costs[side] > operations:
            break
        rows[side], total = rows[side] @ factors[side], total + costs[side]
        sides.append(side)
    return sides, total


def _rows(slope: Matrix, factors: tuple[Matrix, Matrix], sides: list[int], run: slice) -> Array:
    parts, ones = [slope[run], factors[1][run]], np.ones(slope.shape[0])
    found = [parts[0].multiply(parts[1]) @ ones]
    for side in sides:
        parts[side] = parts[side] @ factors[side]
        found.append(parts[0].multiply(parts[1]) @ ones)
    return np.array(found)
