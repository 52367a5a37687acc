"""The covariance over T periods of v_t = psi v_{t-1} + e_t + tau_1 e_{t-1} + ... + tau_q e_{t-q}.

The process is stationary from the first period on.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from .._numerics.dense import symmetric_part
from .._typing import Array

# Keeps the first period's variance finite.
AR_BOUND = 1 - 1e-4


class SerialProcess:
    """The `coefficients` are psi, if `ar` is 1, and then the tau.

    `root` is L with LL' the covariance, and `whitener` its inverse. `shocks` (T, T + q) takes the e
    to the whitened series. `slopes[j]` is half the derivative of the covariance in coefficient j,
    whitened on both sides. If `demeaned`, all but `root` also project off a constant, which leaves
    `rank` dimensions.
    """

    def __init__(self, coefficients: Array, ar: int, n_periods: int, demeaned: bool) -> None:
        self.coefficients, self.ar = coefficients, ar
        self.is_identity, self.rank = not (len(coefficients) or demeaned), n_periods - demeaned
        loading, *derivatives = _loadings(coefficients, ar, n_periods)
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
        products = [self.whitener @ each @ self.shocks.T for each in derivatives]
        self.slopes = [symmetric_part(each) for each in products]

    def demeaned(self) -> "SerialProcess":
        return serial_process(tuple(self.coefficients), self.ar, len(self.root), True)

    def covariance(self, n_periods: int) -> Array:
        """Over any number of periods, for e of unit variance."""
        loading = _loadings(self.coefficients, self.ar, n_periods)[0]
        return loading @ loading.T

    def mean(self, values: Array) -> Array:
        """(entities, columns), from (entities, periods, columns)."""
        return np.einsum("t,itc->ic", self.mean_weights, values)

    def spread(self, values: Array) -> Array:
        """The transpose of `mean`."""
        return np.einsum("t,ic->itc", self.mean_weights, values)

    def mix(self, matrix: Array, values: Array) -> Array:
        """Apply one of the matrices above to (entities, periods, columns)."""
        return values if self.is_identity else matrix @ values


def _loadings(coefficients: Array, ar: int, n_periods: int) -> list[Array]:
    """(T, T + q): what takes the e to the v, and then its derivative in each coefficient.

    All shocks before the first of these move the v in proportion to it, and so are folded into it.
    """
    psi, taus = coefficients[:ar].sum(), np.append(1.0, coefficients[ar:])
    q = len(taus) - 1
    lags = np.subtract.outer(np.arange(q, n_periods + q), np.arange(n_periods + q))
    powers = [np.where(lags >= j, psi ** np.maximum(lags - j, 0), 0.0) for j in range(q + 1)]
    scale = np.append((1 - psi**2) ** -0.5, np.ones(n_periods + q - 1))
    loading, by_psi = np.tensordot(taus, powers, 1) * scale, []
    if ar:
        slopes = [
            np.maximum(lags - j, 0) * psi ** np.maximum(lags - j - 1, 0) for j in range(q + 1)
        ]
        by_psi = [np.tensordot(taus, slopes, 1) * scale]
        by_psi[0][:, 0] += loading[:, 0] * psi / (1 - psi**2)
    return [loading, *by_psi, *(power * scale for power in powers[1:])]


@lru_cache(maxsize=8)
def serial_process(
    coefficients: tuple[float, ...], ar: int, n_periods: int, demeaned: bool = False
) -> SerialProcess:
    """Most models have none, and ask for the same one in every iteration."""
    return SerialProcess(np.array(coefficients), ar, n_periods, demeaned)


class Patterns:
    """The `distinct` sets (patterns, T) of periods in which an entity is `observed` (n, T), and
    `which` (n,) each entity has."""

    def __init__(self, observed: Array) -> None:
        self._observed = observed

    @cached_property
    def _found(self) -> tuple[Array, Array]:
        packed = np.ascontiguousarray(np.packbits(self._observed, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        first, which = np.unique(keys, return_index=True, return_inverse=True)[1:]
        return self._observed[first], which

    @property
    def distinct(self) -> Array:
        return self._found[0]

    @property
    def which(self) -> Array:
        return self._found[1]

    def precisions(self, time: SerialProcess) -> Array:
        """(patterns, T, T): the inverse covariance of the observed periods, and zero elsewhere."""
        both = self.distinct[:, :, None] & self.distinct[:, None]
        padded = np.where(both, time.root @ time.root.T, np.eye(len(time.root)))
        return np.linalg.inv(padded) * both

    def times(self, matrices: Array, values: Array) -> Array:
        """Each entity's (T, columns) of `values`, times its pattern's one of the `matrices`."""
        return (matrices if len(matrices) == 1 else matrices[self.which]) @ values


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


def without_autoregression(values: Array, time: SerialProcess, shift: float = 0.0) -> Array:
    """(n, T): v_t - (psi + `shift`) v_{t-1}, and NaN in the first period; v if there is no psi."""
    if not time.ar:
        return values
    past = np.pad(values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    return values - (time.coefficients[0] + shift) * past
