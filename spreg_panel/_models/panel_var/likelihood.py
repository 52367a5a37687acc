"""The likelihood of the first differences (equation 3.31), from cross-products computed once.

With z_t = y_t - y_0, the residual z_t - Phi z_(t-1) is epsilon_t plus a part that is constant over
time. So Sigma reduces to two m by m matrices: Omega within entities, and Omega + T(Psi - Omega)
between them. It is positive definite exactly when both are.

Theta holds Phi, the upper triangles of Omega and of a free Psi, and lambda, for variables divided
by `std`. Functions of it take any leading axes, and complex values, which give exact derivatives.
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


class _Component(NamedTuple):
    """The within or the between component at some theta.

    `squares` (m, m) are the residuals' cross-products, and `on_columns` their products with the
    columns. The rest is what time effects add: to the log-determinant, to `squares`, and to the
    gradient in the filter weights.
    """

    precision: Array
    squares: Array
    on_columns: Array
    effects_information: Array | None = None
    effects_variance: Array | float = 0.0
    by_filter: Array | float = 0.0

    def by_variance(self, count: int) -> Array:
        """The gradient in the variance, (P S P - count P) / 2, for precision P and squares S."""
        p = self.precision
        return (p @ (self.squares + self.effects_variance) @ p - count * p) / 2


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
        self.std = np.sqrt((np.diff(z, axis=1) ** 2).mean(axis=(0, 1)))
        self.upper = np.triu_indices(m)
        products = np.outer(self.std, self.std)[self.upper]
        ratios = np.outer(self.std, 1 / self.std).ravel()
        inner = np.concatenate([ratios, *[products] * (1 + (self.initial == "free"))])
        self.n_inner = len(inner)
        # The reported parameters are theta times these.
        self.scales = np.append(inner, np.ones(len(problem.range)))
        # The position in theta of each reported parameter.
        self.reporting_order = np.r_[: m * m, len(inner) : len(self.scales), m * m : len(inner)]

        pair = np.concatenate([z[:, :-1], z[:, 1:]], axis=2) / np.tile(self.std, 2)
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
        both = self.filter_weights(lam)[..., :, None, :] * _quasi_difference(phi)[..., None, :, :]
        return both.reshape(*phi.shape[:-2], -1, self.problem.m)

    def _components(self, parameters: Parameters) -> list[_Component]:
        c, b = self.combination(parameters.phi, parameters.lam), self.filter_weights(parameters.lam)
        parts = []
        for gram, sums, variance in zip(self.grams, self._sums, parameters.variances):
            precision, on_columns = np.linalg.inv(variance), gram @ c
            if not self.problem.time_effects:
                parts.append(_Component(precision, _t(c) @ on_columns, on_columns))
                continue
            # Generalised least squares on the filtered ones, which differ by equation.
            lengths, on_ones = _t(b) @ self._ones @ b, sums @ c[..., None, :, :]
            information, b_t = precision * lengths, b[..., None, :, :]
            inverse = np.linalg.inv(information)
            effects_score = (precision[..., None, :, :] * (_t(b_t) @ on_ones)).sum(axis=-1)
            effects = (effects_score @ inverse)[..., None, :]
            on_columns = on_columns - (_t(sums) @ (b_t * effects)).sum(axis=-3)
            on_ones = on_ones - self._ones @ (b_t * effects)
            squares = _t(c) @ on_columns - (_t(b_t * effects) @ on_ones).sum(axis=-3)
            by_b = (on_ones @ precision[..., None, :, :] * effects).sum(axis=-3)
            by_b = by_b - len(sums) * self._ones @ b @ (inverse * precision)
            added = len(sums) * inverse * lengths
            parts.append(_Component(precision, squares, on_columns, information, added, by_b))
        return parts

    def kernel(self, theta: Array) -> float:
        """Equation 3.31 without its constant and Jacobian; -inf outside its domain."""
        try:
            parameters = self.unpack(theta)
            roots = [np.linalg.cholesky(variance) for variance in parameters.variances]
        except np.linalg.LinAlgError:
            return -np.inf
        total = 0.0
        for part, root, count in zip(self._components(parameters), roots, self._counts):
            total += 2 * self.problem.n * count * np.log(root.diagonal()).sum()
            total += np.vdot(part.precision, part.squares)
            if part.effects_information is not None:
                total += count * np.linalg.slogdet(part.effects_information / self.problem.n)[1]
        return float(-total / 2)

    def kernel_gradient(self, theta: Array) -> Array:
        """Of `kernel`, in the shape of theta, by the chain rule. `by_x` is the derivative in x."""
        problem, parameters = self.problem, self.unpack(theta)
        phi, m, parts = parameters.phi, problem.m, self._components(parameters)
        within, between = (part.by_variance(problem.n * c) for part, c in zip(parts, self._counts))
        by_c = -parts[0].on_columns @ parts[0].precision - parts[1].on_columns @ parts[1].precision
        by_c = by_c.reshape(*theta.shape[:-1], -1, 2 * m, m)
        by_columns = (by_c * self.filter_weights(parameters.lam)[..., None, :]).sum(axis=-3)
        by_phi = -_t(by_columns[..., :m, :])
        by_b = (by_c * _quasi_difference(phi)[..., None, :, :]).sum(axis=-2)
        by_b = by_b + parts[0].by_filter + parts[1].by_filter
        by_lam = -(by_b * self._lagged).sum(axis=(-2, -1))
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
        """The gradient of `kernel`, and its Hessian by the complex step."""
        perturbed = self.kernel_gradient(theta + 1j * _STEP * np.eye(len(theta)))
        return perturbed[0].real, (perturbed.imag + perturbed.imag.T) / (2 * _STEP)

    def variance_slopes(self, theta: Array) -> list[Array]:
        """The derivatives (parameters, m, m) of the within and the between variance."""
        perturbed = self.unpack(theta + 1j * _STEP * np.eye(len(theta))).variances
        return [variance.imag / _STEP for variance in perturbed]

    def value(self, theta: Array) -> float:
        """Equation 3.31, for the variables in their own units."""
        problem, lam = self.problem, theta[self.n_inner :]
        log_det = sum(len(own) * weights.at(lam).log_det for weights, own in problem.groups())
        constant = problem.ranks.sum() * np.log(np.sqrt(2 * np.pi) * self.std).sum()
        return float(self.kernel(theta) + problem.n_periods * log_det - constant)

    def gradient(self, theta: Array) -> Array:
        """Of `value`. Each equation's Jacobian term adds -T tr(W inv(I - lambda W))."""
        gradient, lam = self.kernel_gradient(theta), theta[self.n_inner :]
        for weights, own in self.problem.groups():
            gradient[self.n_inner :] -= self.problem.n_periods * len(own) * weights.at(lam).trace(0)
        return gradient


def _t(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _quasi_difference(phi: Array) -> Array:
    """(..., 2m, m): from [z_(t-1), z_t] to the residuals."""
    return np.concatenate([-_t(phi), np.broadcast_to(np.eye(phi.shape[-1]), phi.shape)], axis=-2)


def _lyapunov(a: Array, q: Array) -> Array:
    """Solve X = A X A' + Q, all (..., m, m)."""
    size = a.shape[-1] ** 2
    kron = np.einsum("...ij,...kl->...ikjl", a, a).reshape(*a.shape[:-2], size, size)
    return np.linalg.solve(np.eye(size) - kron, q.reshape(*q.shape[:-2], size, 1)).reshape(q.shape)
