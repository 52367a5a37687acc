"""From scores to covariances: the one sandwich, which each model feeds with its terms.

Once the spatial filter has made the entities independent, a score or an estimation error is a
linear-quadratic form a'e + e'Ae. It splits into each entity's own terms, whose variance is
estimated from their observed values, and the products e_i'e_j between entities, whose variance
comes from one of the rules in `pairs`, or from `clustered`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._numerics.dense import symmetric_part
from .._numerics.multipliers import Multipliers
from .._typing import Array
from .cell_terms import CellTerms
from .lagged_terms import LaggedTerms


@dataclass(frozen=True, eq=False)
class OwnTerms:
    """r sums, from each entity's part of them (n, r), or each cell's (n, T, r)."""

    own: Array


@dataclass(frozen=True, eq=False)
class LinearTerms:
    """r sums of `loadings` (n, periods, r) times `errors` (n, periods).

    Both are zero for an entity that is not `present` (n,). None means that all are.
    """

    loadings: Array
    errors: Array
    present: Array | None = None

    @cached_property
    def own(self) -> Array:
        return np.einsum("it,itr->ir", self.errors, self.loadings)


@dataclass(frozen=True, eq=False)
class QuadraticTerms:
    """The centred sums of G[i, j] * e_i'B e_j, for each of the `multipliers` G and then each of the
    `blocks` B (blocks, d, d), which by default are just I.

    `errors` (n, d) holds the e_i, which span `rank` dimensions. They and the multipliers are zero
    for an entity that is not `present`, as in `LinearTerms`.
    """

    multipliers: Multipliers
    errors: Array
    blocks: Array | None = None
    rank: int = 1
    present: Array | None = None

    @cached_property
    def squares(self) -> Array:
        """(n, blocks): e_i'B e_i."""
        images = [self.errors] if self.blocks is None else (self.errors @ b for b in self.blocks)
        return np.column_stack([np.einsum("id,id->i", image, self.errors) for image in images])

    @cached_property
    def own(self) -> Array:
        seen = self.squares if self.present is None else self.squares[self.present]
        centred = self.squares - seen.mean(axis=0)
        return (self.multipliers.diagonals.T[:, :, None] * centred[:, None]).reshape(
            len(centred), -1
        )

    def between(self, among: Array) -> Array:
        """(n, r): each entity's products with the others `among` (n, 1), in either order."""
        errors, products = self.errors * among, []
        blocks = [None] if self.blocks is None else self.blocks
        images = (self.multipliers.times(errors, transpose) for transpose in (False, True))
        for forward, backward, own in zip(*images, self.multipliers.diagonals):
            forward, backward = (image - own[:, None] * errors for image in (forward, backward))
            for block in blocks:
                both = forward + backward if block is None else forward @ block.T + backward @ block
                products.append(np.einsum("id,id->i", errors, both))
        return np.column_stack(products)


_Joining: TypeAlias = QuadraticTerms | CellTerms | LaggedTerms
Terms: TypeAlias = OwnTerms | LinearTerms | _Joining
# For weighted sums of quadratic terms, the covariance of their parts between entities.
PairRule: TypeAlias = Callable[[Sequence[QuadraticTerms], Array], Array]


@dataclass(frozen=True)
class Scores:
    """p statistics. Each is a sum of terms, with the `weights` (p, r) on each set of r terms."""

    weights: Mapping[Terms, Array]

    @classmethod
    def of(cls, terms: Terms) -> "Scores":
        return cls({terms: np.eye(terms.own.shape[-1])})

    @classmethod
    def quadratic(cls, multiplier: Multipliers | None, errors: Array, blocks: Array) -> "Scores":
        """A statistic for each of the `blocks`, as in `QuadraticTerms`. No `multiplier` means I."""
        used, errors = np.flatnonzero(blocks.any(axis=(1, 2))), errors.reshape(len(errors), -1)
        if not used.size:
            return cls({OwnTerms(np.empty((len(errors), 0))): np.empty((len(blocks), 0))})
        identity = Multipliers([sparse.eye_array(len(errors), format="csr")])
        terms = QuadraticTerms(multiplier or identity, errors, blocks[used])
        return cls({terms if multiplier else OwnTerms(terms.own): np.eye(len(blocks))[:, used]})

    def __len__(self) -> int:
        return len(next(iter(self.weights.values())))

    def __add__(self, other: "Scores") -> "Scores":
        added = {terms: self.weights.get(terms, 0) + w for terms, w in other.weights.items()}
        return Scores({**self.weights, **added})

    def combined(self, weights: Array) -> "Scores":
        """The statistics ``weights @ self``: with the inverse Jacobian, the estimation errors."""
        return Scores({terms: weights @ own for terms, own in self.weights.items()})

    def joined(self, *others: "Scores") -> "Scores":
        """These statistics, then the `others`."""
        parts = self, *others
        edges = np.cumsum([len(part) for part in parts])
        places = np.split(np.eye(edges[-1]), edges[:-1], axis=1)
        first, *rest = (part.combined(place) for part, place in zip(parts, places))
        return sum(rest, first)

    def own_parts(self) -> Array:
        """(n, 1, p); or (n, T, p) if the terms are by cell, which all or none must be."""
        return self._weighted({terms: terms.own for terms in self.weights})

    def between_parts(self, among: Array | None = None) -> Array:
        """Like `own_parts`: the products with other entities, by default with all."""
        among = np.ones((1, 1)) if among is None else among
        parts: dict[Terms, Array] = {terms: terms.between(among) for terms in self._quadratic}
        return self._weighted(parts) if parts else 0 * self.own_parts()

    def diagonal_parts(self) -> Array:
        """The part of `own_parts` that is in the squared errors. If the variances differ with the
        entities' places in the network, its mean is not zero."""
        parts: dict[Terms, Array] = {terms: terms.own for terms in self._quadratic}
        return self._weighted(parts) if parts else 0 * self.own_parts()

    @property
    def _quadratic(self) -> list[_Joining]:
        return [terms for terms in self.weights if isinstance(terms, _Joining)]

    def _weighted(self, parts: Mapping[Terms, Array]) -> Array:
        values = np.concatenate(list(parts.values()), axis=-1)
        weights = np.hstack([self.weights[terms] for terms in parts])
        flat = values.reshape(np.prod(values.shape[:-1]), values.shape[-1])
        return (flat @ weights.T).reshape(len(values), -1, len(weights))

    def sandwich(self, pairs: PairRule) -> Array:
        """(p, p): the covariance, whatever the law of each entity's own terms."""
        own = self.own_parts().sum(axis=1)
        total = own.T @ own
        if quadratic := [terms for terms in self.weights if isinstance(terms, QuadraticTerms)]:
            weights = np.hstack([self.weights[terms] for terms in quadratic])
            total += pairs(quadratic, weights)
        return symmetric_part(total)
