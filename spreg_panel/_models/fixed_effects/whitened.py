"""Q and the directions G_j of a general panel, as actions on whitened arrays (n, T, columns)."""

from dataclasses import dataclass

from ..._numerics.solver import Solver
from ..._processes.process import Process
from ..._processes.serial import SerialProcess
from ..._typing import Array, Matrix


@dataclass(frozen=True)
class Whitened:
    """`z` is Z (nT, p), whose first `n_missing` columns are those of the missing responses, and
    `gram` solves with Z'Z. If `time` is demeaned, so must all values be."""

    process: Process
    time: SerialProcess
    z: Matrix
    gram: Solver
    n_missing: int

    @property
    def count(self) -> int:
        """Of the directions."""
        return self.process.n_spatial + len(self.time.slopes)

    def coefficients(self, values: Array) -> Array:
        """(p, columns): inv(Z'Z) Z' @ values."""
        return self.gram.solve(self.z.T @ values.reshape(self.z.shape[0], -1))

    def fitted(self, coefficients: Array) -> Array:
        return (self.z @ coefficients).reshape(self.process.n, self.process.n_periods, -1)

    def project(self, values: Array) -> Array:
        """Q @ values."""
        return values - self.fitted(self.coefficients(values))

    def direction(self, j: int, values: Array, transpose: bool = False) -> Array:
        """G_j @ values, or G_j' @ values."""
        process, time = self.process, self.time
        if j >= process.n_spatial:
            return time.slopes[j - process.n_spatial] @ values
        return process.direction(j, values, transpose)

    def to_residuals(self, values: Array) -> Array:
        """(FA)' @ values."""
        return self.process.lag.apply(self.process.whiten_back(values), transpose=True)
