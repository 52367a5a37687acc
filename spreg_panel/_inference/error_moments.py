"""Generalized moments estimates of spatial error coefficients (Kelejian and Prucha, 1999).

With e = u - sum(rho_s M_s u), each moment e'A e is a quadratic in rho, and its expectation is
linear in the variances. For one matrix the criterion is a quartic, which is minimised exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from .._numerics.dense import left_inverse, symmetric_part
from .._numerics.roots import Root, find_root
from .._numerics.routes import product
from .._processes.filters import Weights
from .._typing import Array, Matrix


def moment_matrices(error: Weights) -> list[Matrix]:
    """The symmetric A of Kapoor's equation 34: I, then M'M and M for each matrix."""
    forms = [sparse.eye_array(error.size, format="csr")]
    for matrix in error.matrices:
        forms += [sparse.csr_array(product(matrix.T, matrix)), symmetric_part(matrix)]
    return forms


def quadratics(error: Weights, residuals: Array, hollow: bool = False) -> Array:
    """(forms, q + 1, q + 1): C with e'A e = c'C c for c = (1, -rho), for each of `moment_matrices`.

    `residuals` is (n, ...). If `hollow`, they are (n,), and M'M loses its diagonal.
    """

    def products(left: list[Array], right: list[Array]) -> Array:
        return np.array([[np.vdot(a, b) for a in left] for b in right])

    lagged = [residuals, *(matrix @ residuals for matrix in error.matrices)]
    forms = [products(lagged, lagged)]
    for once, matrix in zip(lagged[1:], error.matrices):
        images = [once, *(matrix @ values for values in lagged[1:])]
        gram = products(images, images)
        if hollow:
            diagonal = np.ones(error.n) @ matrix.power(2)
            gram -= products(lagged, [diagonal * values for values in lagged])
        forms += [gram, symmetric_part(products(lagged, images))]
    return np.array(forms)


@dataclass(frozen=True)
class MomentSystem:
    """Moments c'`quadratics`c - `loadings` @ variances, in the norm of `root` times them."""

    quadratics: Array
    loadings: Array
    root: Array
    error: Weights

    def sample(self, rho: Array) -> Array:
        """(moments,): e'A e at `rho` (q,)."""
        c = np.append(1.0, -rho)
        return self.quadratics @ c @ c

    def slopes(self, rho: Array) -> Array:
        """(moments, q): the derivative of `sample`."""
        return -2 * (self.quadratics @ np.append(1.0, -rho))[:, 1:]

    def variances(self, rho: Array) -> Array:
        """Those that minimise the criterion given `rho`, by least squares."""
        return left_inverse(self.root @ self.loadings) @ self.root @ self.sample(rho)

    def sensitivity(self, rho: Array, at_bound: Array, drift: Array | float = 0.0) -> Array:
        """(q + variances, moments): how the estimates move with the moments. `drift` (moments, q)
        is the derivative of their expectations in rho, if they have one."""
        jacobian = np.hstack([self.slopes(rho) - drift, -self.loadings])
        free = np.append(~at_bound, np.ones(self.loadings.shape[1], dtype=bool))
        result = np.zeros(jacobian.T.shape)
        result[free] = -left_inverse(self.root @ jacobian[:, free]) @ self.root
        return result

    def solve(self, maxiter: int, tol: float) -> Root:
        """Minimise over rho, with the variances concentrated out (Kapoor's equations 40 and 41)."""
        weighted = self.root @ self.loadings
        net = self.root - weighted @ left_inverse(weighted) @ self.root
        net = net / (np.linalg.norm(np.abs(net) @ np.abs(self.quadratics[:, 0, 0])) or 1.0)
        if len(self.error) == 1:
            return self._solve_quartic(net)

        def descent(rho: Array) -> Array:
            return -(net @ self.sample(rho)) @ (net @ self.slopes(rho))

        start = np.zeros(len(self.error))
        return find_root(descent, self.error.constrain, start, self.error.units, maxiter, tol)

    def _solve_quartic(self, net: Array) -> Root:
        unit, c = self.error.units[0], self.quadratics
        rows = net @ np.column_stack([c[:, 0, 0], -2 * unit * c[:, 0, 1], unit**2 * c[:, 1, 1]])
        quartic = np.sum([np.convolve(row, row) for row in rows], axis=0)
        roots = polynomial.polyroots(polynomial.polyder(quartic))
        stationary = unit * roots.real[np.abs(roots.imag) < 1e-9]

        def best(points: Array) -> Array:
            # One moment alone has two exact roots; the slight penalty picks the one nearer zero.
            heights = ((rows @ polynomial.polyvander(points / unit, 2).T) ** 2).sum(axis=0)
            return points[[np.argmin(heights + 1e-20 * (points / unit) ** 2)]]

        if stationary.size and self.error.admits(point := best(stationary)):
            return Root(point, np.array([False]), True, 0)
        lower, upper = self.error.bounds[0]
        inside = stationary[(lower < stationary) & (stationary < upper)]
        point = best(np.append(inside, [lower, upper]))
        return Root(point, ~np.isin(point, inside), True, 0)
