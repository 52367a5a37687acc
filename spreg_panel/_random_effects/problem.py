"""The data as the estimators see them, and the error components' covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.components import component_triangles, scale_components, stacked
from .._linalg.factor import blocks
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
