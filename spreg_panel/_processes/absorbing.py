"""Remove any number of sets of fixed effects, without writing out their dummies.

The set with the most levels is removed exactly, by its means. Alternating projections between it
and the others then converge; conjugate gradients speed them up, and work on the levels, not the
cells.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._errors import IdentificationError
from .._typing import Array, Matrix

_TOLERANCE, _MOST_STEPS = 1e-13, 20_000
# Up to this many further levels, the rank of three sets or more is found exactly.
_EXACT_RANK = 1500


class Absorber:
    """Each of `codes` has a level for each cell. A cell with a weight of zero is not there."""

    def __init__(self, codes: Sequence[Array], weights: Array) -> None:
        self._weights, self._used = weights, weights > 0
        self._codes: list[Array] = []
        for each in sorted(map(self._renumbered, codes), key=lambda levels: -levels.max()):
            if not any(self.is_within(finer, each) for finer in self._codes):
                self._codes.append(each)

    def _renumbered(self, codes: Array) -> Array:
        is_seen = np.bincount(codes[self._used], minlength=codes.max() + 1) > 0
        return np.maximum(np.cumsum(is_seen) - 1, 0)[codes]

    def is_within(self, finer: Array, coarser: Array) -> bool:
        """Whether each level of `finer` lies within one of `coarser`."""
        owner = np.zeros(finer.max() + 1, dtype=coarser.dtype)
        owner[finer[self._used]] = coarser[self._used]
        return bool((owner[finer] == coarser)[self._used].all())

    @cached_property
    def _members(self) -> list[Matrix]:
        """(cells, levels) each, with zeros for the cells that are not there."""
        starts = np.arange(len(self._used) + 1)
        return [sparse.csr_array((1.0 * self._used, codes, starts)) for codes in self._codes]

    @cached_property
    def _parts(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """What gives the first set's means, and the others' sums; the others' dummies; and their
        means within the first set's levels."""
        first, *rest = self._members
        others = sparse.csr_array(sparse.hstack(rest)) if rest else first[:, :0]
        sums = first.T @ sparse.diags_array(self._weights)
        means = sparse.csr_array(sparse.diags_array(1 / (first.T @ self._weights)) @ sums)
        return means, others.T @ sparse.diags_array(self._weights), others, means @ others

    @cached_property
    def _schur(self) -> tuple[Matrix, Matrix]:
        """The further levels' cross products, and those with the first set's."""
        _, sums, others, _ = self._parts
        return sparse.csr_array(sums @ others), sparse.csr_array(sums @ self._members[0])

    def remainder(self, values: Array) -> Array:
        """(cells, columns) less its weighted least squares effects; zero where there is no cell."""
        left = values * self._used[:, None]
        if not self._codes or not values.size:
            return left
        means, sums, others, shares = self._parts
        before = np.einsum("ij,ij->j", left, left)
        for _ in range(2):
            left -= self._members[0] @ (means @ left)
            if others.shape[1]:
                effects = self._solve(sums @ left, self._weights @ left**2)
                left -= others @ effects - self._members[0] @ (shares @ effects)
            # Rounding leaves a trace of a large level, which a second pass removes.
            if (before <= 1e4 * np.einsum("ij,ij->j", left, left)).all():
                break
        return left

    def _solve(self, right: Array, squares: Array) -> Array:
        """The further effects, to a tolerance relative to the columns' weighted `squares`."""
        (own, across), shares = self._schur, self._parts[3]
        scale = 1 / own.diagonal()[:, None]
        effects, direction = np.zeros(right.shape), scale * right
        size = (right * direction).sum(axis=0)
        for _ in range(_MOST_STEPS):
            if not (is_open := size > _TOLERANCE**2 * squares).any():
                return effects
            image = own @ direction - across @ (shares @ direction)
            curvature = (direction * image).sum(axis=0)
            is_open &= curvature > 0
            step = np.divide(size, curvature, out=np.zeros(len(size)), where=is_open)
            effects, right = effects + step * direction, right - step * image
            size, before = (scale * right**2).sum(axis=0) * is_open, size
            direction = scale * right + direction * size / np.where(is_open, before, 1)
        raise IdentificationError(
            "The absorbed effects are so weakly connected that they cannot be removed. Absorb "
            "fewer sets, or coarser ones."
        )

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom that the effects take. For three sets or more with very many
        levels, it may be a little too high."""
        counts = [int(codes.max()) + 1 for codes in self._codes]
        if len(counts) > 2 and sum(counts[1:]) <= _EXACT_RANK:
            (own, across), size = self._schur, np.sqrt(self._schur[0].diagonal())
            values = np.linalg.eigvalsh(
                (own - across @ self._parts[3]).toarray() / np.outer(size, size)
            )
            return counts[0] + int((values > 1e-10).sum())
        shared = (
            max((self._components(i, j) for i in range(j)), default=0) for j in range(len(counts))
        )
        return sum(counts) - sum(shared)

    def _components(self, i: int, j: int) -> int:
        """Each connected part of the two sets has one redundant level."""
        links = sparse.csr_array(self._members[i].T @ self._members[j])
        links.eliminate_zeros()
        return int(connected_components(sparse.block_array([[None, links], [links.T, None]]))[0])

    @cached_property
    def singletons(self) -> Array:
        """(cells,): those alone in a level, also once other such cells are set aside."""
        left = self._used.copy()
        while True:
            alone = np.zeros(len(left), dtype=bool)
            for codes in self._codes:
                alone |= left & (np.bincount(codes, left)[codes] == 1)
            if not alone.any():
                return self._used & ~left
            left &= ~alone
