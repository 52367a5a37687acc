"""The covariance over T periods of v_t = e_t + tau_1 e_{t-1} + ... + tau_q e_{t-q}."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from .._numerics.dense import symmetric_part
from .._typing import Array


class MovingAverage:
    """`root` is L with LL' the covariance, and `whitener` its inverse.

    `shocks` (T, T + q) takes the e to the whitened series. `slopes[j]` is half the derivative of
    the covariance in tau_j, whitened on both sides. If `demeaned`, all but `root` also project
    off a constant, which leaves `rank` dimensions.
    """

    def __init__(self, coefficients: Array, n_periods: int, demeaned: bool = False) -> None:
        self._coefficients, q = coefficients, len(coefficients)
        self.is_identity, self.rank = not (q or demeaned), n_periods - demeaned
        shifts = [np.eye(n_periods, n_periods + q, q - j) for j in range(q + 1)]
        loading = np.tensordot(np.append(1.0, coefficients), shifts, 1)
        self.root = np.linalg.cholesky(loading @ loading.T)
        self.log_det = float(np.log(self.root.diagonal()).sum())
        self.whitener = linalg.solve_triangular(self.root, np.eye(n_periods), lower=True)
        constant = self.whitener.sum(axis=1)
        # The precision of the generalised least squares mean, and that mean's weights.
        self.mean_precision = float(constant @ constant)
        self.mean_weights = self.whitener.T @ constant / self.mean_precision
        if demeaned:
            self.whitener = self.whitener - np.outer(constant, self.mean_weights)
        self.shocks = self.whitener @ loading
        products = [self.whitener @ shift @ self.shocks.T for shift in shifts[1:]]
        self.slopes = [symmetric_part(each) for each in products]

    def demeaned(self) -> "MovingAverage":
        return moving_average(tuple(self._coefficients), len(self.root), True)

    def mean(self, values: Array) -> Array:
        """(entities, columns), from (entities, periods, columns)."""
        return np.einsum("t,itc->ic", self.mean_weights, values)

    def spread(self, values: Array) -> Array:
        """The transpose of `mean`."""
        return np.einsum("t,ic->itc", self.mean_weights, values)

    def mix(self, matrix: Array, values: Array) -> Array:
        """Apply one of the matrices above to (entities, periods, columns)."""
        return values if self.is_identity else matrix @ values


@lru_cache(maxsize=8)
def moving_average(
    coefficients: tuple[float, ...], n_periods: int, demeaned: bool = False
) -> MovingAverage:
    """Most models have none, and ask for the same one in every iteration."""
    return MovingAverage(np.array(coefficients), n_periods, demeaned)


def largest_ma_root(coefficients: Array) -> float:
    """Below one if the process is invertible."""
    return float(np.abs(np.roots([1.0, *coefficients])).max(initial=0))


def invertible_twin(coefficients: Array) -> Array:
    """The invertible process with the same autocorrelations."""
    if largest_ma_root(coefficients) <= 1:
        return coefficients
    roots = np.roots([1.0, *coefficients])
    outside = np.abs(roots) > 1
    roots[outside] = 1 / roots[outside].conj()
    return np.poly(roots).real[1:]
