"""One period of a fitted model, in the form that impacts and predictions share.

A y = X b + effects + u and B u = e, where e is independent across entities.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs

from .._linalg.factor import Factor
from .._typing import Array, Matrix

_DENSE_ROOTS = 400


class Link(NamedTuple):
    """Row r of `matrix` is how row `owner[r]` of a filter falls as parameter `at[r]` rises."""

    matrix: Matrix
    owner: Array
    at: Array

    @classmethod
    def common(cls, matrix: Matrix, position: int) -> "Link":
        return cls(matrix, np.arange(matrix.shape[0]), np.full(matrix.shape[0], position))


@dataclass(frozen=True)
class Equation:
    """`lag` is A and `error` is B. `slope_at` (entities or 1, k) holds each slope's position in
    `params`, or -1. `variances` (entities,) are those of e."""

    params: Array
    lag: Matrix
    error: Matrix
    slope_at: Array
    lag_links: list[Link]
    error_links: list[Link]
    variances: Array

    @property
    def n(self) -> int:
        return len(self.variances)

    @cached_property
    def slopes(self) -> Array:
        return np.where(self.slope_at >= 0, self.params[self.slope_at], 0.0)

    @cached_property
    def lag_factor(self) -> Factor:
        return Factor(self.lag)

    @cached_property
    def error_factor(self) -> Factor:
        return Factor(self.error)

    def systematic(self, x: Array) -> Array:
        return (x * self.slopes).sum(axis=1)

    def moves(self, x: Array, y: Array, root: Array) -> Array:
        """(n, columns): how X b - A y changes along each column of `root` (parameters, columns)."""
        if len(self.slope_at) == 1:
            total = x @ root[self.slope_at[0]]
        else:
            total = np.einsum("ik,ikc->ic", x * (self.slope_at >= 0), root[self.slope_at])
        return total + self.along(self.lag_links, y, root)

    def along(self, links: list[Link], values: Array, root: Array) -> Array:
        """How -filter @ values changes along each column of `root`."""
        total = np.zeros((self.n, root.shape[1]))
        for link in links:
            total += (
                sparse.csr_array((link.matrix @ values, (link.owner, link.at)), (self.n, len(root)))
                @ root
            )
        return total


def largest_root(lag: Matrix, dynamics: Mapping[int, Matrix]) -> float:
    """The spectral radius of A y_t = sum(dynamics[k] @ y_(t-k)); below one if it is stable."""
    n, factor = lag.shape[0], Factor(lag)
    size = n * max(dynamics, default=0)

    def step(state: Array) -> Array:
        pull = sum(matrix @ state[(k - 1) * n : k * n] for k, matrix in dynamics.items())
        return np.concatenate([factor.solve(np.asarray(pull)), state[:-n]])

    if size <= _DENSE_ROOTS:
        return float(np.abs(np.linalg.eigvals(step(np.eye(size)))).max()) if size else 0.0
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    operator = LinearOperator((size, size), step, dtype=float)
    return float(
        np.abs(eigs(operator, 1, v0=start, ncv=30, tol=1e-3, return_eigenvectors=False))[0]
    )
