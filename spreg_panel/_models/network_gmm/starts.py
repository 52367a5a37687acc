"""Starting values: Algorithm EX, and two-stage least squares."""

import numpy as np
from numpy.polynomial import polynomial

from ..._numerics.dense import left_inverse
from ..._typing import Array
from .factors import leading_vectors
from .moments import Moments


def least_squares_start(moments: Moments, pooled: bool = False) -> Array:
    """Ordinary least squares on differenced data, or if `pooled` on levels: not consistent, but
    right in its units.

    Factors start at the principal components of its residuals.
    """
    problem = moments.problem
    k, theta = problem.x.shape[2], np.zeros(len(problem.units))
    flat = problem.layout.matrix(problem.layout.plain_guess)
    own = moments.transformed_products(flat, np.ones(problem.n_periods))[1]
    own, size = moments.pooled_products if pooled else own, problem.units[:k]
    inverse = left_inverse(own[:k, :k] * np.outer(size, size))
    theta[:k] = size * (inverse @ (size * own[:k, problem.n_slopes]))
    return with_principal_components(moments, theta)


def with_principal_components(moments: Moments, theta: Array) -> Array:
    """`theta`, with the factors replaced by the leading eigenvectors of its residual products."""
    problem, count = moments.problem, moments.problem.factors
    if not count:
        return theta
    stop = problem.spatial_positions.stop
    vectors = leading_vectors(moments.composite_products(theta), count)
    return np.append(theta[:stop], problem.layout.normalized(vectors))


def candidates(moments: Moments, theta: Array, variances: Array) -> list[Array]:
    """Points to search from, given the factors in `theta` and no spatial error."""
    problem = moments.problem
    k, last, factors = problem.x.shape[2], problem.n_slopes, problem.unpack(theta).factors
    products = moments.roots[0] @ moments.transformed_products(factors, variances)[0][:, : last + 1]
    # Given the spatial lags, the linear moments give the other slopes: beta @ (-lambda, 1).
    beta = left_inverse(products[:, :k]) @ products[:, k:]
    partialled = products[:, k:] - products[:, :k] @ beta
    points = [np.zeros(last - k), left_inverse(partialled[:, :-1]) @ partialled[:, -1]]
    if last - k == 1 and len(moments.roots[1]):
        points = _algorithm_ex(partialled_quadratics(moments, factors, variances, beta)) + points
    starts: list[Array] = []
    units = problem.units[k:last]
    for lags in points:
        is_new = all(np.abs((s[k:last] - lags) / units).max(initial=0) > 0.1 for s in starts)
        if is_new and np.abs(lags / units).sum() < 0.99:
            rho = np.zeros(len(problem.specification.error))
            start = np.concatenate([beta @ np.append(-lags, 1.0), lags, rho])
            starts.append(np.append(start, theta[len(start) :]))
    return starts


def partialled_quadratics(moments: Moments, factors: Array, variances: Array, beta: Array) -> Array:
    """(moments, lags + 1, lags + 1): the standardised quadratic moments as forms in (-lambda, 1).

    The other slopes are `beta` @ (-lambda, 1), with `beta` (k, lags + 1), as in Algorithm EX.
    """
    width = moments.problem.n_slopes + 1
    basis = np.vstack([-beta, np.eye(beta.shape[1])])
    products = moments.quadratic_products(factors, variances)[:, :width, :width]
    return np.tensordot(moments.roots[1], basis.T @ products @ basis, 1)


def _algorithm_ex(quadratics: Array) -> list[Array]:
    """Step 1 of Algorithm EX: the local minima, best first, of a quartic in the one spatial lag.

    `quadratics` (moments, 2, 2) are those of `partialled_quadratics`.
    """
    rows = np.column_stack([quadratics[:, 1, 1], -2 * quadratics[:, 0, 1], quadratics[:, 0, 0]])
    quartic = np.sum([np.convolve(row, row) for row in rows], axis=0)
    roots = polynomial.polyroots(polynomial.polyder(quartic))
    roots = roots.real[np.abs(roots.imag) <= 1e-9 * np.abs(roots)]
    minima = roots[polynomial.polyval(roots, polynomial.polyder(quartic, 2)) > 0]
    return list(minima[np.argsort(polynomial.polyval(minima, quartic)), None])
