"""Estimation errors as sums over entities and pairs of entities, and their sandwich covariance.

After the spatial filter, entities are independent. A statistic then splits into each entity's own
term, whose variance is estimated from its observed values, and products between entities, whose
variance is a trace of the weights times the mean square of such products over all pairs. Neither
needs normal errors, a constant variance over time, or any model for the effects.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from .._linalg.multipliers import Multiplier
from .._typing import Array


@dataclass(frozen=True)
class Products:
    """For each of `blocks` A: the sum of N[i, j] * f[i]'A f[j] over pairs of different entities.

    `own` (n, blocks) holds f[i]'A f[i]. `weights` (forms, blocks) says what each form takes.
    """

    network: Multiplier
    vectors: Array
    blocks: Array
    own: Array
    weights: Array

    def covariance(self, other: "Products") -> Array:
        n, shared = len(self.own), self.vectors.T @ other.vectors
        diagonal = self.network.diagonal @ other.network.diagonal
        along = self.network.overlap(other.network) - diagonal
        across = self.network.product_trace(other.network) - diagonal
        mixed = along * other.blocks + across * other.blocks.transpose(0, 2, 1)
        pairs = np.tensordot(self.blocks, shared @ mixed @ shared.T, ((1, 2), (1, 2)))
        pairs -= (along + across) * self.own.T @ other.own
        return self.weights @ pairs @ other.weights.T / (n * (n - 1))


@dataclass(frozen=True)
class Forms:
    """`own` is (n, forms)."""

    own: Array
    products: tuple[Products, ...] = ()

    @classmethod
    def quadratic(cls, network: Multiplier | None, values: Array, blocks: Array) -> "Forms":
        """The sum of N[i, j] * f[i]'A f[j] over all i and j, centred. No `network` means N = I.

        `values` (n, ...) hold the f[i].
        """
        vectors = values.reshape(len(values), -1)
        used = np.flatnonzero(blocks.any(axis=(1, 2)))
        weights, own = np.eye(len(blocks))[:, used], np.empty((len(vectors), len(used)))
        for column, block in enumerate(blocks[used]):
            own[:, column] = np.einsum("if,if->i", vectors @ block, vectors)
        centred = (own - own.mean(axis=0)) @ weights.T
        if network is None or not used.size:
            return cls(centred)
        products = Products(network, vectors, blocks[used], own, weights)
        return cls(network.diagonal[:, None] * centred, (products,))

    def __add__(self, other: "Forms") -> "Forms":
        return Forms(self.own + other.own, self.products + other.products)

    def combined(self, weights: Array) -> "Forms":
        """The forms ``weights @ self``."""
        products = (replace(p, weights=weights @ p.weights) for p in self.products)
        return Forms(self.own @ weights.T, tuple(products))

    def joined(self, other: "Forms") -> "Forms":
        """These forms, then `other`'s."""
        count = self.own.shape[1]
        places = np.eye(count + other.own.shape[1])
        return self.combined(places[:, :count]) + other.combined(places[:, count:])

    def covariance(self) -> Array:
        # Joining repeats the same products, whose traces are costly.
        merged: dict[int, Products] = {}
        for p in self.products:
            twin = merged.get(id(p.own))
            merged[id(p.own)] = p if twin is None else replace(p, weights=p.weights + twin.weights)
        total = self.own.T @ self.own
        for first, second in combinations_with_replacement(merged.values(), 2):
            part = first.covariance(second)
            total += part if first is second else part + part.T
        return (total + total.T) / 2
