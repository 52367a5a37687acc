"""What the likelihood assumes of the first period (section 2.2), as the between variance.

After the spatial filter, y_0 = mu + xi, and the residual z_t - Phi z_(t-1) of z_t = y_t - y_0 is
epsilon_t - (I - Phi) xi. Its sum over time, divided by the root of T, has the variance
Omega + T (Psi - Omega), with Psi as in equation 2.10. Random effects put y_0 beside that sum.

`extra` are the variances that are parameters beside Omega. All may have leading axes, and be
complex.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .dynamics import lyapunov, transposed


class Gradient(NamedTuple):
    phi: Array | float
    omega: Array
    extra: list[Array]


@dataclass(frozen=True)
class FixedEffects:
    """The likelihood of the differences."""

    initial: str
    n_periods: int

    @property
    def stems(self) -> list[str]:
        """The names of `extra`."""
        return ["sigma2_initial"] * (self.initial in ("free", "unrestricted"))

    @property
    def floors(self) -> list[int]:
        """For each of `extra` that is bounded, the multiple of Omega that it must exceed."""
        return [1] * (self.initial == "free")

    def _psi(self, phi: Array, omega: Array, extra: list[Array]) -> Array:
        if self.initial == "stationary":
            # Equation 2.14, in a form that stays finite as a root approaches one.
            return lyapunov(phi, 2 * omega - phi @ omega - omega @ transposed(phi))
        return extra[0] if extra else omega

    def between(self, phi: Array, omega: Array, extra: list[Array]) -> Array:
        return omega + self.n_periods * (self._psi(phi, omega, extra) - omega)

    def gradient(self, phi: Array, omega: Array, extra: list[Array], by_between: Array) -> Gradient:
        """By the chain rule, from that in `between`. `by_x` is the derivative in x."""
        by_omega, by_psi = (1 - self.n_periods) * by_between, self.n_periods * by_between
        if self.initial != "stationary":
            return Gradient(0.0, by_omega, [by_psi]) if extra else Gradient(0.0, by_between, [])
        adjoint = lyapunov(transposed(phi), by_psi)
        by_omega = by_omega + 2 * adjoint - transposed(phi) @ adjoint - adjoint @ phi
        return Gradient(2 * adjoint @ (phi @ self._psi(phi, omega, extra) - omega), by_omega, [])

    def guess(self, phi: Array, omega: Array, between: Array) -> list[Array]:
        """`extra`, from estimates of the two variances."""
        return [omega + (between - omega) / self.n_periods] * len(self.stems)


class RandomEffects(FixedEffects):
    """The likelihood of the levels (section 2.1), with mu independent of xi as in equation 2.7."""

    @property
    def stems(self) -> list[str]:
        return ["sigma2_deviation"] * (self.initial == "free") + ["sigma2_level"]

    @property
    def floors(self) -> list[int]:
        return [0] * len(self.stems)

    def _xi(self, phi: Array, omega: Array, extra: list[Array]) -> Array:
        if self.initial == "stationary":
            return lyapunov(phi, omega)
        return extra[0] if self.initial == "free" else 0 * omega

    def _loading(self, phi: Array) -> Array:
        """(..., 2m, m): of the residuals' sum and of y_0, on xi."""
        identity = np.broadcast_to(np.eye(phi.shape[-1]), phi.shape)
        return np.concatenate([np.sqrt(self.n_periods) * (phi - identity), identity], axis=-2)

    def between(self, phi: Array, omega: Array, extra: list[Array]) -> Array:
        loading, zero = self._loading(phi), 0 * omega
        shared = loading @ self._xi(phi, omega, extra) @ transposed(loading)
        return shared + np.block([[omega, zero], [zero, extra[-1]]])

    def gradient(self, phi: Array, omega: Array, extra: list[Array], by_between: Array) -> Gradient:
        m, loading, xi = phi.shape[-1], self._loading(phi), self._xi(phi, omega, extra)
        by_xi = transposed(loading) @ by_between @ loading
        by_phi = 2 * np.sqrt(self.n_periods) * by_between[..., :m, :] @ loading @ xi
        by_omega, by_mu = by_between[..., :m, :m], by_between[..., m:, m:]
        if self.initial == "stationary":
            adjoint = lyapunov(transposed(phi), by_xi)
            by_phi, by_omega = by_phi + 2 * adjoint @ phi @ xi, by_omega + adjoint
        return Gradient(by_phi, by_omega, [by_xi] * (self.initial == "free") + [by_mu])

    def guess(self, phi: Array, omega: Array, between: Array) -> list[Array]:
        return [omega] * (self.initial == "free") + [between[len(phi) :, len(phi) :]]
