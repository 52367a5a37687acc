"""The likelihood of the first differences (equation 3.31), from cross-products computed once.

With z_t = y_t - y_0, the residual z_t - Phi z_(t-1) is epsilon_t plus a part that is constant over
time. So Sigma reduces to two m by m matrices: Omega within entities, and Omega + T(Psi - Omega)
between them. It is positive definite exactly when both are.

Theta holds Phi, the upper triangles of Omega and of a free Psi, and lambda, for variables of unit
spread. Functions of it take any leading axes, and complex values, which give exact derivatives.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._processes.filters import multiply
from ..._typing import Array
from .dynamics import symmetric
from .problem import Problem

_STEP = 1e-30


class Parameters(NamedTuple):
    """`variances` are the within and the between one."""

    phi: Array
    psi: Array
    variances: tuple[Array, Array]
    lam: Array


class _Part(NamedTuple):
    """One component at some theta: the precision, the residuals' sum of squares, and what the
    time effects add to the likelihood (`curvature`), to that sum (`spread`) and to the pulls."""

    precision: Array
    squares: Array
    on_columns: Array
    curvature: Array | None = None
    spread: Array | float = 0.0
    on_ones: Array | float = 0.0


class Likelihood:
    def __init__(self, problem: Problem) -> None:
        if problem.regressors.shape[2] > problem.m:
            raise ValueError(
                "The likelihood is for one lag and no regressor. For this model use "
                'method="gmm" or method="iv".'
            )
        self.problem, self.initial = problem, problem.initial
        n, n_periods, m = problem.y.shape
        z = problem.history - problem.history[:, :1]
        z = problem.centred(z) if problem.time_effects else z
        self.spreads = np.sqrt((np.diff(z, axis=1) ** 2).mean(axis=(0, 1)))
        self.upper = np.triu_indices(m)
        products = np.outer(self.spreads, self.spreads)[self.upper]
        ratios = np.outer(self.spreads, 1 / self.spreads).ravel()
        # The reported parameters are theta times these.
        self.scales = np.concatenate(
            [ratios, *[products] * (1 + (self.initial == "free")), np.ones(len(problem.range))]
        )
        self.n_inner = len(self.scales) - len(problem.range)

        pair = np.concatenate([z[:, :-1], z[:, 1:]], axis=2) / np.tile(self.spreads, 2)
        pair = linalg.helmert(n_periods, full=True) @ pair
        columns, ones = (
            np.concatenate([values, *(multiply(w, values) for w in problem.matrices)], axis=-1)
            for values in (pair, np.ones((n, 1)))
        )
        parts = columns[:, 1:], columns[:, :1]
        self.grams = [np.tensordot(part, part, ((0, 1), (0, 1))) for part in parts]
        self._sums = [np.tensordot(ones, part, (0, 0)).transpose(1, 0, 2) for part in parts]
        self._ones, self._counts = ones.T @ ones, (n_periods - 1, 1)
        self._lagged = np.eye(ones.shape[1])[:, 1 + problem.group] if problem.matrices else 0.0

    @property
    def reporting_order(self) -> Array:
        """The position in theta of each reported parameter."""
        size, inner = self.problem.m**2, self.n_inner
        return np.r_[:size, inner : len(self.scales), size:inner]

    def theta(self, params: Array) -> Array:
        """From the reported parameters."""
        return params[np.argsort(self.reporting_order)] / self.scales

    def unpack(self, theta: Array) -> Parameters:
        m, count = self.problem.m, len(self.upper[0])
        phi = theta[..., : m * m].reshape(*theta.shape[:-1], m, m)
        psi = omega = symmetric(theta[..., m * m : m * m + count], m)
        if self.initial == "free":
            psi = symmetric(theta[..., m * m + count : self.n_inner], m)
        elif self.initial == "stationary":
            # Equation 2.14, in a form that stays finite as a root approaches one.
            psi = _lyapunov(phi, 2 * omega - phi @ omega - omega @ _t(phi))
        between = omega + self.problem.n_periods * (psi - omega)
        return Parameters(phi, psi, (omega, between), theta[..., self.n_inner :])

    def pack(self, phi: Array, within: Array, between: Array, lam: Array) -> Array:
        psi = within + (between - within) / self.problem.n_periods
        free = [psi[self.upper]] * (self.initial == "free")
        return np.concatenate([phi.ravel(), within[self.upper], *free, lam])

    def filter_weights(self, lam: Array) -> Array:
        """(..., 1 + matrices, m): how each equation combines a column and its spatial lags."""
        plain = np.eye(len(self._ones), 1).repeat(self.problem.m, axis=1)
        return plain - lam.sum(axis=-1)[..., None, None] * self._lagged

    def combination(self, phi: Array, lam: Array) -> Array:
        """(..., columns, m): what takes the columns to the filtered residuals."""
        both = self.filter_weights(lam)[..., :, None, :] * _over_time(phi)[..., None, :, :]
        return both.reshape(*phi.shape[:-2], -1, self.problem.m)

    def _parts(self, parameters: Parameters) -> list[_Part]:
        c, b = self.combination(parameters.phi, parameters.lam), self.filter_weights(parameters.lam)
        parts = []
        for gram, sums, variance in zip(self.grams, self._sums, parameters.variances):
            precision, on_columns = np.linalg.inv(variance), gram @ c
            if not self.problem.time_effects:
                parts.append(_Part(precision, _t(c) @ on_columns, on_columns))
                continue
            # Generalised least squares on the filtered ones, which differ by equation.
            lengths, on_ones = _t(b) @ self._ones @ b, sums @ c[..., None, :, :]
            inverse, b_t = np.linalg.inv(precision * lengths), b[..., None, :, :]
            pulls = (precision[..., None, :, :] * (_t(b_t) @ on_ones)).sum(axis=-1)
            effects = (pulls @ inverse)[..., None, :]
            on_columns = on_columns - (_t(sums) @ (b_t * effects)).sum(axis=-3)
            on_ones = on_ones - self._ones @ (b_t * effects)
            squares = _t(c) @ on_columns - (_t(b_t * effects) @ on_ones).sum(axis=-3)
            pull = (on_ones @ precision[..., None, :, :] * effects).sum(axis=-3)
            pull = pull - len(sums) * self._ones @ b @ (inverse * precision)
            spread = len(sums) * inverse * lengths
            parts.append(_Part(precision, squares, on_columns, precision * lengths, spread, pull))
        return parts

    def kernel(self, theta: Array) -> float:
        """The log-likelihood without its constant and Jacobian; -inf outside its domain."""
        try:
            parameters = self.unpack(theta)
            roots = [np.linalg.cholesky(variance) for variance in parameters.variances]
        except np.linalg.LinAlgError:
            return -np.inf
        total = 0.0
        for part, root, count in zip(self._parts(parameters), roots, self._counts):
            total += 2 * self.problem.n * count * np.log(root.diagonal()).sum()
            total += np.vdot(part.precision, part.squares)
            if part.curvature is not None:
                total += count * np.linalg.slogdet(part.curvature / self.problem.n)[1]
        return float(-total / 2)

    def kernel_gradient(self, theta: Array) -> Array:
        problem, parameters = self.problem, self.unpack(theta)
        phi, m, parts = parameters.phi, problem.m, self._parts(parameters)
        within, between = (
            (p.precision @ (p.squares + p.spread) @ p.precision - problem.n * count * p.precision)
            / 2
            for p, count in zip(parts, self._counts)
        )
        by_c = -parts[0].on_columns @ parts[0].precision - parts[1].on_columns @ parts[1].precision
        by_c = by_c.reshape(*theta.shape[:-1], -1, 2 * m, m)
        by_phi = -_t(
            (by_c * self.filter_weights(parameters.lam)[..., None, :]).sum(axis=-3)[..., :m, :]
        )
        by_b = (by_c * _over_time(phi)[..., None, :, :]).sum(axis=-2)
        by_lam = -((by_b + parts[0].on_ones + parts[1].on_ones) * self._lagged).sum(axis=(-2, -1))
        by_omega, by_psi = within + (1 - problem.n_periods) * between, problem.n_periods * between
        if self.initial == "unit_root":
            by_omega = by_omega + by_psi
        elif self.initial == "stationary":
            adjoint = _lyapunov(_t(phi), by_psi)
            by_omega = by_omega + 2 * adjoint - _t(phi) @ adjoint - adjoint @ phi
            by_phi = by_phi + 2 * adjoint @ (phi @ parameters.psi - parameters.variances[0])
        matrices = [by_omega, by_psi][: 1 + (self.initial == "free")]
        entries = [(g * (2 - np.eye(m)))[..., self.upper[0], self.upper[1]] for g in matrices]
        last = np.asarray(by_lam)[..., None][..., : len(problem.range)]
        return np.concatenate([by_phi.reshape(*theta.shape[:-1], -1), *entries, last], axis=-1)

    def kernel_derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        moved = self.kernel_gradient(theta + 1j * _STEP * np.eye(len(theta)))
        return moved[0].real, (moved.imag + moved.imag.T) / (2 * _STEP)

    def variance_slopes(self, theta: Array) -> list[Array]:
        """The derivatives (parameters, m, m) of the within and the between variance."""
        moved = self.unpack(theta + 1j * _STEP * np.eye(len(theta))).variances
        return [variance.imag / _STEP for variance in moved]

    def value(self, theta: Array) -> float:
        """For the variables in their own units."""
        problem, lam = self.problem, theta[self.n_inner :]
        log_det = sum(len(own) * weights.at(lam).log_det for weights, own in problem.groups())
        constant = problem.ranks.sum() * np.log(np.sqrt(2 * np.pi) * self.spreads).sum()
        return float(self.kernel(theta) + problem.n_periods * log_det - constant)

    def gradient(self, theta: Array) -> Array:
        gradient, lam = self.kernel_gradient(theta), theta[self.n_inner :]
        for weights, own in self.problem.groups():
            gradient[self.n_inner :] -= self.problem.n_periods * len(own) * weights.at(lam).trace(0)
        return gradient


def _t(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _over_time(phi: Array) -> Array:
    """(..., 2m, m): from [z_(t-1), z_t] to the residuals."""
    return np.concatenate([-_t(phi), np.broadcast_to(np.eye(phi.shape[-1]), phi.shape)], axis=-2)


def _lyapunov(a: Array, q: Array) -> Array:
    """X = A X A' + Q."""
    size = a.shape[-1] ** 2
    kron = np.einsum("...ij,...kl->...ikjl", a, a).reshape(*a.shape[:-2], size, size)
    return np.linalg.solve(np.eye(size) - kron, q.reshape(*q.shape[:-2], size, 1)).reshape(q.shape)
