"""The likelihood of equation 3.31, from cross-products computed once.

With z_t = y_t - y_0, the residual z_t - Phi z_(t-1) is epsilon_t plus a part that is constant over
time. So Sigma reduces to two small matrices: Omega within entities, and one between them, which
`first_period` gives. It is positive definite exactly when both are.

Theta holds Phi, the upper triangles of Omega and of any further variances, and lambda, for
variables divided by `std`. Functions of it take any leading axes, and complex values, which give
exact derivatives.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._processes.filters import multiply
from ..._typing import Array
from .dynamics import symmetric, transposed
from .problem import Problem

_STEP = 1e-30


class Parameters(NamedTuple):
    """`variances` are the within and the between one. `given` are the further matrices in theta,
    and `extra` the variances that they stand for."""

    phi: Array
    given: list[Array]
    extra: list[Array]
    variances: tuple[Array, Array]
    lam: Array


class _Products(NamedTuple):
    """Of the within or the between component, which has `n_periods`.

    The columns are z_(t-1), z_t and perhaps y_0, and then their spatial lags. `gram` holds their
    products, and `sums` each period's with the ones and their spatial lags. `has_mean` marks the
    residuals that have a mean to estimate.
    """

    gram: Array
    sums: Array
    n_periods: int
    has_mean: Array


class _Component(NamedTuple):
    """The within or the between component at some theta.

    `squares` are the residuals' cross-products, and `on_columns` their products with the columns.
    The rest is what estimated means add: to the log-determinant, to `squares`, and to the gradient
    in the filter weights.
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
        self.problem, self.first_period, self._in_roots = problem, problem.first_period, False
        n, n_periods, m = problem.y.shape
        z = problem.history - problem.history[:, :1]
        z = problem.centred(z) if problem.time_effects else z
        self.std = np.sqrt((np.diff(z, axis=1) ** 2).mean(axis=(0, 1)))
        self.upper = np.triu_indices(m)
        products = np.outer(self.std, self.std)[self.upper]
        ratios = np.outer(self.std, 1 / self.std).ravel()
        inner = np.concatenate([ratios, *[products] * (1 + len(self.first_period.stems))])
        self.n_inner = len(inner)
        # The reported parameters are theta times these.
        self.scales = np.append(inner, np.ones(len(problem.range)))
        # The position in theta of each reported parameter.
        self.reporting_order = np.r_[: m * m, len(inner) : len(self.scales), m * m : len(inner)]
        # How many periods the spatial filter is applied to.
        self.n_filtered = n_periods + problem.random_effects

        def with_lags(values: Array) -> Array:
            return np.concatenate([values, *(multiply(w, values) for w in problem.matrices)], -1)

        pair = np.concatenate([z[:, :-1], z[:, 1:]], axis=2) / np.tile(self.std, 2)
        pair = linalg.helmert(n_periods, full=True) @ pair
        ones = with_lags(np.ones((n, 1)))
        self._ones, self.products = ones.T @ ones, []
        self._lagged = np.eye(ones.shape[1])[:, 1 + problem.group] if problem.matrices else 0.0
        for part in (pair[:, 1:], np.concatenate([pair[:, :1], self.levels], axis=2)):
            columns, width = with_lags(part), part.shape[2] - m
            gram = np.tensordot(columns, columns, ((0, 1), (0, 1)))
            sums = np.tensordot(ones, columns, (0, 0)).transpose(1, 0, 2)
            has_mean = (np.arange(width) >= m) | problem.time_effects
            self.products.append(_Products(gram, sums, part.shape[1], has_mean))

    @property
    def levels(self) -> Array:
        """(n, 1, m): y_0, centred. Without random effects it has no column."""
        first = self.problem.history[:, :1] / self.std
        return first - first.mean(axis=0) if self.problem.random_effects else first[..., :0]

    def theta(self, params: Array) -> Array:
        """From the reported parameters."""
        return params[np.argsort(self.reporting_order)] / self.scales

    def in_roots(self) -> "Likelihood":
        """The same, of a theta that holds the symmetric root of what each bounded variance has
        above its floor. Every such theta keeps the bounds."""
        other = copy(self)
        other._in_roots = True  # noqa: SLF001
        return other

    def unpack(self, theta: Array) -> Parameters:
        m, leading = self.problem.m, theta.shape[:-1]
        phi = theta[..., : m * m].reshape(*leading, m, m)
        entries = theta[..., m * m : self.n_inner].reshape(*leading, -1, len(self.upper[0]))
        omega, *given = np.moveaxis(symmetric(entries, m), -3, 0)
        extra = given
        if self._in_roots:
            extra = [c * omega + root @ root for c, root in zip(self.first_period.floors, given)]
        variances = omega, self.first_period.between(phi, omega, extra)
        return Parameters(phi, given, extra, variances, theta[..., self.n_inner :])

    def pack(self, phi: Array, omega: Array, given: list[Array], lam: Array) -> Array:
        return np.concatenate([phi.ravel(), *(v[self.upper] for v in (omega, *given)), lam])

    def filter_weights(self, lam: Array) -> Array:
        """(..., 1 + matrices, m): how each equation combines a column and its spatial lags."""
        plain = np.eye(len(self._ones), 1).repeat(self.problem.m, axis=1)
        return plain - lam.sum(axis=-1)[..., None, None] * self._lagged

    def _factors(self, phi: Array, lam: Array, products: _Products) -> tuple[Array, Array]:
        """What takes a component's columns to its residuals: over space, and over time."""
        m, width = self.problem.m, len(products.has_mean)
        over_time = np.zeros((*phi.shape[:-2], m + width, width), dtype=phi.dtype)
        over_time[..., :m, :m], over_time[..., m:, :] = -transposed(phi), np.eye(width)
        return np.tile(self.filter_weights(lam), width // m), over_time

    def variances_at(self, phi: Array, lam: Array) -> list[Array]:
        """The within and the between variance of the residuals."""
        maps = (_combination(*self._factors(phi, lam, each)) for each in self.products)
        parts = zip(maps, self.products, self.problem.ranks)
        return [c.T @ products.gram @ c / rank for c, products, rank in parts]

    def _component(self, parameters: Parameters, which: int) -> _Component:
        gram, sums, count, has_mean = products = self.products[which]
        b, over_time = self._factors(parameters.phi, parameters.lam, products)
        c, t = _combination(b, over_time), transposed
        precision, on_columns = np.linalg.inv(parameters.variances[which]), gram @ c
        if not has_mean.any():
            return _Component(precision, t(c) @ on_columns, on_columns)
        # Generalised least squares on the filtered ones, which differ by equation.
        lengths, on_ones = t(b) @ self._ones @ b, sums @ c[..., None, :, :]
        used, b_t = np.outer(has_mean, has_mean), b[..., None, :, :]
        information = precision * lengths * used + self.problem.n * np.diag(~has_mean)
        inverse = np.linalg.inv(information) * used
        effects_score = (precision[..., None, :, :] * (t(b_t) @ on_ones)).sum(axis=-1)
        effects = (effects_score @ inverse)[..., None, :]
        on_columns = on_columns - (t(sums) @ (b_t * effects)).sum(axis=-3)
        on_ones = on_ones - self._ones @ (b_t * effects)
        squares = t(c) @ on_columns - (t(b_t * effects) @ on_ones).sum(axis=-3)
        by_b = (on_ones @ precision[..., None, :, :] * effects).sum(axis=-3)
        by_b = by_b - count * self._ones @ b @ (inverse * precision)
        added = count * inverse * lengths
        return _Component(precision, squares, on_columns, information, added, by_b)

    def kernel(self, theta: Array) -> float:
        """Equation 3.31 without its constant and Jacobian; -inf outside its domain."""
        try:
            parameters = self.unpack(theta)
            roots = [np.linalg.cholesky(variance) for variance in parameters.variances]
            parts = [self._component(parameters, which) for which in range(2)]
        except np.linalg.LinAlgError:
            return -np.inf
        total, n = 0.0, self.problem.n
        for part, root, products in zip(parts, roots, self.products):
            total += 2 * n * products.n_periods * np.log(root.diagonal()).sum()
            total += np.vdot(part.precision, part.squares)
            if part.effects_information is not None:
                total += products.n_periods * np.linalg.slogdet(part.effects_information / n)[1]
        return float(-total / 2)

    def kernel_gradient(self, theta: Array) -> Array:
        """Of `kernel`, in the shape of theta, by the chain rule. `by_x` is the derivative in x."""
        problem, parameters, leading = self.problem, self.unpack(theta), theta.shape[:-1]
        phi, m, omega = parameters.phi, problem.m, parameters.variances[0]
        by_phi, by_lam, by_variances = 0 * phi, np.zeros(leading), []
        for which, products in enumerate(self.products):
            part = self._component(parameters, which)
            b, over_time = self._factors(phi, parameters.lam, products)
            by_c = (-part.on_columns @ part.precision).reshape(*leading, -1, *over_time.shape[-2:])
            by_phi = by_phi - transposed((by_c * b[..., None, :]).sum(axis=-3)[..., :m, :m])
            by_b = (by_c * over_time[..., None, :, :]).sum(axis=-2) + part.by_filter
            by_b = by_b.reshape(*by_b.shape[:-1], -1, m).sum(axis=-2)
            by_lam = by_lam - (by_b * self._lagged).sum(axis=(-2, -1))
            by_variances.append(part.by_variance(problem.n * products.n_periods))
        through = self.first_period.gradient(phi, omega, parameters.extra, by_variances[1])
        by_omega, by_given = by_variances[0] + through.omega, through.extra
        if self._in_roots:
            by_omega = by_omega + sum(c * g for c, g in zip(self.first_period.floors, by_given))
            by_given = [g @ root + root @ g for g, root in zip(by_given, parameters.given)]
        rows, columns = self.upper
        entries = [(g * (2 - np.eye(m)))[..., rows, columns] for g in (by_omega, *by_given)]
        last = np.asarray(by_lam)[..., None][..., : len(problem.range)]
        return np.concatenate([(by_phi + through.phi).reshape(*leading, -1), *entries, last], -1)

    def between_gradient(self, theta: Array) -> Array:
        """In the between variance, as if it were free."""
        return self._component(self.unpack(theta), 1).by_variance(self.problem.n)

    def kernel_derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient of `kernel`, and its Hessian by the complex step."""
        perturbed = self.kernel_gradient(theta + 1j * _STEP * np.eye(len(theta)))
        return perturbed[0].real, (perturbed.imag + perturbed.imag.T) / (2 * _STEP)

    def variance_slopes(self, theta: Array) -> list[Array]:
        """The derivatives (parameters, ., .) of the within and the between variance."""
        perturbed = self.unpack(theta + 1j * _STEP * np.eye(len(theta))).variances
        return [variance.imag / _STEP for variance in perturbed]

    def value(self, theta: Array) -> float:
        """Equation 3.31, for the variables in their own units."""
        problem, lam = self.problem, theta[self.n_inner :]
        log_det = sum(len(own) * weights.at(lam).log_det for weights, own in problem.groups())
        contrasts = problem.ranks.sum() + problem.random_effects * (problem.n - 1)
        constant = contrasts * np.log(np.sqrt(2 * np.pi) * self.std).sum()
        return float(self.kernel(theta) + self.n_filtered * log_det - constant)

    def gradient(self, theta: Array) -> Array:
        """Of `value`. Each equation's Jacobian term adds -T tr(W inv(I - lambda W))."""
        gradient, lam = self.kernel_gradient(theta), theta[self.n_inner :]
        for weights, own in self.problem.groups():
            gradient[self.n_inner :] -= self.n_filtered * len(own) * weights.at(lam).trace(0)
        return gradient


def _combination(over_space: Array, over_time: Array) -> Array:
    """(..., columns, residuals)."""
    both = over_space[..., :, None, :] * over_time[..., None, :, :]
    return both.reshape(*over_time.shape[:-2], -1, over_time.shape[-1])
