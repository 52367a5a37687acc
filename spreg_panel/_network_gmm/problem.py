"""The data as the estimator sees them, and the layout of the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.filters import multiply
from .._linalg.transform import Dependence
from .._typing import Array


class Parameters(NamedTuple):
    """`slopes` are those of x and then of the spatial lags. `factors` is (T, F)."""

    slopes: Array
    rho: Array
    factors: Array


@dataclass(frozen=True)
class Problem:
    """`y` is (n, T, 1) and `x` is (n, T, k). With no `n_factors`, the one factor is all ones."""

    y: Array
    x: Array
    dependence: Dependence
    n_factors: int

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def n_equations(self) -> int:
        return self.n_periods - max(self.n_factors, 1)

    @property
    def n_slopes(self) -> int:
        return self.x.shape[2] + len(self.dependence.lag)

    @property
    def spatial(self) -> slice:
        """Where the spatial coefficients are among the parameters."""
        return slice(self.x.shape[2], self.n_slopes + len(self.dependence.error))

    @cached_property
    def columns(self) -> Array:
        """(n, T, columns): [x, Wy, y], then the same after each error matrix."""
        lagged = [multiply(matrix, self.y) for matrix in self.dependence.lag.matrices]
        plain = np.concatenate([self.x, *lagged, self.y], axis=2)
        filtered = [multiply(matrix, plain) for matrix in self.dependence.error.matrices]
        return np.concatenate([plain, *filtered], axis=2)

    @cached_property
    def centred(self) -> Array:
        """`columns`, less any part that the transformation is sure to remove, to keep digits."""
        return (
            self.columns if self.n_factors else self.columns - self.columns.mean(1, keepdims=True)
        )

    @cached_property
    def units(self) -> Array:
        """The scale of each parameter."""
        sizes = np.linalg.norm(self.centred, axis=(0, 1))
        slopes = sizes[self.n_slopes] / sizes[: self.x.shape[2]]
        factors = np.full(self.n_factors * self.n_equations, 2.0)
        return np.concatenate([slopes, self.dependence.units, factors])

    def unpack(self, theta: Array) -> Parameters:
        factors = np.ones((self.n_periods, 1))
        if self.n_factors:
            free = theta[self.spatial.stop :].reshape(self.n_factors, -1).T
            factors = np.vstack([free, np.eye(self.n_factors)])
        return Parameters(theta[: self.n_slopes], theta[self.n_slopes : self.spatial.stop], factors)

    def constrain(self, theta: Array) -> Array | None:
        kept = self.dependence.constrain(theta[self.spatial])
        if kept is None:
            return None
        return np.concatenate([theta[: self.spatial.start], kept, theta[self.spatial.stop :]])

    def combination(self, parameters: Parameters) -> tuple[Array, Array]:
        """The c with mu f + u = columns @ c, and its derivative in the slopes and rho."""
        errors, slopes = np.append(1.0, -parameters.rho), np.append(-parameters.slopes, 1.0)
        by_slopes = -errors[:, None, None] * np.eye(len(slopes))[:, :-1]
        by_rho = -np.eye(len(errors))[:, None, 1:] * slopes[:, None]
        derivative = np.concatenate([by_slopes, by_rho], axis=2)
        return np.outer(errors, slopes).ravel(), derivative.reshape(len(errors) * len(slopes), -1)

    def composite(self, parameters: Parameters) -> Array:
        """(n, T): mu f + u."""
        return np.tensordot(self.columns, self.combination(parameters)[0], 1)
