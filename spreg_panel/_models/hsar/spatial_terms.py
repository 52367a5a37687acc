"""The spatial terms of all HSAR variants in one form.

A term is one entity's weighted sum of its neighbours. Equation 1 has a term per entity, equation 2
one per entity and matrix, equation 3 one per link. Terms may share a coefficient (section 7).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._numerics.dense import selection
from ..._numerics.routes import fills_in, suits_dense
from ..._typing import Array, Matrix

# From this many entities on, sparse weights are worth keeping sparse.
SPARSE_FROM = 700


class Spell(NamedTuple):
    """The `periods` in which one set of entities is present, and their `share` of all periods."""

    terms: "SpatialTerms"
    periods: Array | slice
    share: float


@dataclass(frozen=True)
class SpatialTerms:
    """m terms with p coefficients.

    `weights` is (m, n). For each term, `owner` is its entity, `family` its matrix and
    `coefficient` the position of its coefficient among `names`.

    Where entities come and go, each of the `spells` has the same terms with its own weights, which
    are zero for those absent. `weights` are then their mean size, and only say who is linked.
    """

    weights: Matrix
    owner: Array
    family: Array
    coefficient: Array
    names: tuple[str, ...]
    family_names: tuple[str, ...]
    changing: tuple[Spell, ...] = ()

    @property
    def spells(self) -> tuple[Spell, ...]:
        return self.changing or (Spell(self, slice(None), 1.0),)

    def in_spells(self, weights: Sequence[Matrix], periods: Sequence[Array]) -> "SpatialTerms":
        """With each of the (m, n) `weights` in the periods at those positions."""
        total = sum(map(len, periods))
        spells = tuple(
            Spell(replace(self, weights=each, changing=()), span, len(span) / total)
            for each, span in zip(weights, periods)
        )
        mean = sum(spell.share * abs(spell.terms.weights) for spell in spells)
        return replace(self, weights=sparse.csr_array(mean), changing=spells)

    def with_weights(self, change: Callable[[Matrix], Matrix]) -> "SpatialTerms":
        """With that change to the weights of every spell."""
        if not self.changing:
            return replace(self, weights=change(self.weights))
        weights = [change(spell.terms.weights) for spell in self.changing]
        return self.in_spells(weights, [np.asarray(spell.periods) for spell in self.changing])

    def rows_of(self, matrices: Sequence[Matrix], fitted: Array, per_link: bool) -> Matrix:
        """(m, n): the terms' weights under these (n, n) matrices, one for each family.

        Only the entities that are `fitted` (n,) have any.
        """
        rows = sparse.vstack([m[self.owner[self.family == j]] for j, m in enumerate(matrices)])
        if per_link:
            rows = 1.0 * (self.weights.multiply(rows) != 0)
        return sparse.csr_array(
            sparse.diags_array(1.0 * fitted[self.owner]) @ rows
        ).sorted_indices()

    @cached_property
    def place(self) -> Array:
        """Each term's rank among those of its entity."""
        order = np.argsort(self.owner, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - np.searchsorted(self.owner[order], self.owner[order])
        return ranks

    @cached_property
    def siblings(self) -> tuple[Array, Array]:
        """All ordered pairs of terms with the same entity, each term with itself included."""
        membership = selection(self.owner, self.weights.shape[1])
        pairs = (membership @ membership.T).tocoo()
        return pairs.row, pairs.col

    @cached_property
    def weight_norms(self) -> Array:
        """For each coefficient, the largest absolute row sum that it multiplies."""
        if self.changing:
            return np.max([spell.terms.weight_norms for spell in self.changing], axis=0)
        largest = np.zeros(len(self.names))
        np.maximum.at(largest, self.coefficient, abs(self.weights) @ np.ones(self.weights.shape[1]))
        return largest

    @cached_property
    def suits_sparse(self) -> bool:
        """Judged on the (n, n) links of all the terms together. In a network without geometry,
        every entity soon feels every other."""
        if (n := self.weights.shape[1]) < SPARSE_FROM:
            return False
        links = selection(self.owner, n).T @ abs(self.weights)
        return not (suits_dense(links) or fills_in(links))

    def row_norms(self, psi: Array) -> Array:
        """For each entity with a term, a bound on the absolute sum of its row of Psi W."""
        return np.bincount(self.owner, (np.abs(psi) * self.weight_norms)[self.coefficient])

    @cached_property
    def _sharing(self) -> Matrix | None:
        if np.array_equal(self.coefficient, np.arange(len(self.owner))):
            return None
        return selection(self.coefficient, len(self.names)).T.tocsr()

    def gather(self, by_term: Array) -> Array:
        """Sum (m, ...) over the terms that share a coefficient, giving (p, ...)."""
        return by_term if self._sharing is None else self._sharing @ by_term

    def gather_both(self, by_term: Matrix) -> Matrix:
        """`gather` on both axes: (m, m) gives the transpose of the (p, p) sums."""
        return self.gather(self.gather(by_term).T)

    def by_entity(self, by_term: Array) -> Array:
        """(m, ...) as (n, most terms of an entity, ...), padded with zeros."""
        padded = np.zeros((self.weights.shape[1], self.place.max() + 1, *by_term.shape[1:]))
        padded[self.owner, self.place] = by_term
        return padded

    def sparse_spillovers(self, psi: Array) -> Matrix:
        """(n, n): Psi W of equation 4, sparse."""
        n, links = self.weights.shape[1], self.weights.tocoo()
        values = psi[self.coefficient][links.row] * links.data
        return sparse.csr_array((values, (self.owner[links.row], links.col)), (n, n))

    def spillovers(self, psi: Array) -> Array:
        """(n, n): Psi W of equation 4, dense."""
        n = self.weights.shape[1]
        term = np.repeat(np.arange(len(self.owner)), np.diff(self.weights.indptr))
        cells = self.owner[term] * n + self.weights.indices
        values = psi[self.coefficient][term] * self.weights.data
        return np.bincount(cells, values, n * n).reshape(n, n)


def terms_by_row(
    matrices: Mapping[str, Matrix], entities: pd.Index, groups: pd.Categorical | None
) -> SpatialTerms:
    """Equations 1 and 2: a coefficient per matrix and entity, or group. An island has none."""
    labels = entities if groups is None else groups.categories
    label_of = np.arange(len(entities)) if groups is None else groups.codes
    stems = [f"spatial_lag[{name}]" if len(matrices) > 1 else "spatial_lag" for name in matrices]
    blocks, owners, coefficients = [], [], []
    names: list[str] = []
    for stem, matrix in zip(stems, matrices.values()):
        linked = np.flatnonzero(np.diff(matrix.indptr))
        used, coefficient = np.unique(label_of[linked], return_inverse=True)
        blocks.append(matrix[linked])
        owners.append(linked)
        coefficients.append(len(names) + coefficient)
        names += [f"{stem}[{label}]" for label in labels[used]]
    return SpatialTerms(
        weights=sparse.csr_array(sparse.vstack(blocks)),
        owner=np.concatenate(owners),
        family=np.repeat(np.arange(len(owners)), [len(linked) for linked in owners]),
        coefficient=np.concatenate(coefficients),
        names=tuple(names),
        family_names=tuple(stems),
    )


def terms_by_link(matrix: Matrix, entities: pd.Index) -> SpatialTerms:
    """Equation 3: a coefficient per link, whatever its weight."""
    links = matrix.tocoo()
    pairs = zip(entities[links.row], entities[links.col])
    return SpatialTerms(
        weights=selection(links.col, len(entities)),
        owner=links.row.astype(np.int64),
        family=np.zeros(links.nnz, dtype=np.int64),
        coefficient=np.arange(links.nnz),
        names=tuple(f"spatial_lag[{focal}, {neighbor}]" for focal, neighbor in pairs),
        family_names=("spatial_lag",),
    )
