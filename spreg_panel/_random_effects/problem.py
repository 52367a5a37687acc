"""The data as the estimators see them, and the error components' covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.dense import triangular_factor
from .._linalg.factor import blocks
from .._linalg.transform import Dependence
from .._typing import Array

# Up to this many numbers per entity, one wide product is faster than n tiny ones.
_NARROW = 64


class Parameters(NamedTuple):
    """`slopes` are those of the regressors and then the spatial lags. `variances` are of the
    within and between parts: sigma_v^2 and sigma_1^2 of equation 8."""

    slopes: Array
    rho: Array
    variances: Array


@dataclass(frozen=True)
class Problem:
    """`columns` (n, T, k + lags + 1) are [X, Wy, y]."""

    columns: Array
    dependence: Dependence

    @classmethod
    def of(cls, y: Array, x: Array, dependence: Dependence) -> "Problem":
        """From a panel's (T, n) and (T, n, k)."""
        lagged = [matrix @ y.T for matrix in dependence.lag.matrices]
        columns = np.empty((*y.T.shape, x.shape[2] + len(lagged) + 1))
        for part in blocks(y.shape[1], columns[0].size, 2**16):
            parts = (*x[:, part].T, *(values[part] for values in lagged), y.T[part])
            for j, values in enumerate(parts):
                columns[part, :, j] = values
        return cls(columns, dependence)

    @property
    def k(self) -> int:
        return self.columns.shape[2] - len(self.dependence.lag) - 1

    @property
    def x(self) -> Array:
        return self.columns[:, :, : self.k]

    @property
    def y(self) -> Array:
        return self.columns[:, :, -1:]

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def ranks(self) -> Array:
        """Of Q0 and Q1."""
        return len(self.y) * np.array([self.n_periods - 1, 1])

    @cached_property
    def triangles(self) -> list[Array]:
        return component_triangles(self.columns)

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
        return (stacked(self.columns) @ np.append(-slopes, 1.0)).reshape(self.columns.shape[:2])

    def innovations(self, parameters: Parameters) -> Array:
        """(n, T): mu + v."""
        return self.dependence.error.at(parameters.rho).apply(self.disturbances(parameters.slopes))

    def whiten(self, values: Array, rho: Array, variances: Array) -> Array:
        return scale_components(self.dependence.error.at(rho).apply(values), variances**-0.5)


def entity_means(values: Array) -> Array:
    """(n, 1, ...), from (n, T, ...)."""
    n, n_periods = values.shape[:2]
    return _mix(values, np.full((1, n_periods), 1 / n_periods)).reshape(n, 1, *values.shape[2:])


def _mix(values: Array, over_time: Array) -> Array:
    """`over_time` (S, T) applied to each entity of (n, T, ...), flattened to (n, S * ...)."""
    n, n_periods = values.shape[:2]
    width = values[0].size // n_periods
    if values[0].size > _NARROW:
        return (over_time @ values.reshape(n, n_periods, width)).reshape(n, -1)
    return values.reshape(n, n_periods * width) @ np.kron(over_time.T, np.eye(width))


def components(values: Array) -> tuple[Array, Array]:
    """Q0 and Q1 times (n, T, ...), the latter in the short form (n, 1, ...) of the same norm."""
    means = entity_means(values)
    return values - means.repeat(values.shape[1], axis=1), means * np.sqrt(values.shape[1])


def component_triangles(values: Array) -> list[Array]:
    """The R of a QR factorisation of each of the `components` of (n, T, columns)."""
    pieces = [
        [triangular_factor(stacked(part)) for part in components(values[run])]
        for run in blocks(len(values), values[0].size, 2**18)
    ]
    return [triangular_factor(np.vstack(parts)) for parts in zip(*pieces)]


def scale_components(values: Array, factors: Array) -> Array:
    """(factors[0] Q0 + factors[1] Q1) @ values."""
    n_periods = values.shape[1]
    if values[0].size <= _NARROW:
        over_time = factors[0] * np.eye(n_periods) + (factors[1] - factors[0]) / n_periods
        return _mix(values, over_time).reshape(values.shape)
    return factors[0] * values + (factors[1] - factors[0]) * entity_means(values)


def stacked(values: Array) -> Array:
    """(n, T, columns) as (nT, columns)."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
