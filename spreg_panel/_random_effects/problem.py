"""The data as the estimators see them, and the error components' covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.filters import multiply
from .._linalg.transform import Dependence
from .._typing import Array


class Parameters(NamedTuple):
    """`slopes` are those of the regressors and then the spatial lags. `variances` are of the
    within and between parts: sigma_v^2 and sigma_1^2 of equation 8."""

    slopes: Array
    rho: Array
    variances: Array


@dataclass(frozen=True)
class Problem:
    """`y` is (n, T, 1) and `x` is (n, T, k)."""

    y: Array
    x: Array
    dependence: Dependence

    @property
    def k(self) -> int:
        return self.x.shape[2]

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def ranks(self) -> Array:
        """Of Q0 and Q1."""
        return len(self.y) * np.array([self.n_periods - 1, 1])

    @cached_property
    def columns(self) -> Array:
        """[X, Wy, y]."""
        lagged = [multiply(matrix, self.y) for matrix in self.dependence.lag.matrices]
        return np.concatenate([self.x, *lagged, self.y], axis=2)

    def unpack(self, params: Array) -> Parameters:
        first = self.k + len(self.dependence.lag)
        variances = np.array([params[-2], params[-2] + self.n_periods * params[-1]])
        return Parameters(params[:first], params[first:-2], variances)

    def pack(self, slopes: Array, rho: Array, variances: Array) -> Array:
        """The reported parameters, which end in sigma2 and sigma2_entity. Linear in all three."""
        entity = (variances[1:] - variances[:1]) / self.n_periods
        return np.concatenate([slopes, rho, variances[:1], entity])

    def disturbances(self, slopes: Array) -> Array:
        """(n, T): u."""
        return np.tensordot(self.columns, np.append(-slopes, 1.0), 1)

    def innovations(self, parameters: Parameters) -> Array:
        """(n, T): mu + v."""
        return self.dependence.error.at(parameters.rho).apply(self.disturbances(parameters.slopes))

    def whiten(self, values: Array, rho: Array, variances: Array) -> Array:
        return scale_components(self.dependence.error.at(rho).apply(values), variances**-0.5)


def entity_means(values: Array) -> Array:
    """(n, 1, ...), from (n, T, ...)."""
    return np.einsum("it...->i...", values)[:, None] / values.shape[1]


def components(values: Array) -> tuple[Array, Array]:
    """Q0 and Q1 times (n, T, ...), the latter in the short form (n, 1, ...) of the same norm."""
    means = entity_means(values)
    return values - means, means * np.sqrt(values.shape[1])


def scale_components(values: Array, factors: Array) -> Array:
    """(factors[0] Q0 + factors[1] Q1) @ values."""
    return factors[0] * values + (factors[1] - factors[0]) * entity_means(values)


def stacked(values: Array) -> Array:
    """(n, T, columns) as (nT, columns)."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
