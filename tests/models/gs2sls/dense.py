"""Slow, literal reference for generalized spatial two-stage least squares on a cross-section.

Follows section 3.4 of Kapoor's dissertation (2003), with its equation numbers. y is (n,), z holds
every regressor including the spatial lags of y, and h holds the instruments.
"""

import numpy as np
from scipy import linalg, optimize


def _two_stage(y, z, h):
    """Equation 55: the coefficients and inv(Zhat'Zhat)."""
    basis = linalg.orth(h / linalg.norm(h, axis=0))
    q, r = linalg.qr(basis @ basis.T @ z, mode="economic")
    inverse = np.linalg.inv(r)
    return inverse @ q.T @ y, inverse @ inverse.T


def _moment_estimate(u, errors):
    """Equation 57, with its last two moments repeated for each error matrix."""
    n, u = len(u), u / np.sqrt(np.mean(u**2))
    forms = [np.eye(n), *(form for m in errors for form in (m.T @ m, m.T))]
    units = np.array([1 / linalg.norm(m, np.inf) for m in errors])

    def combine(rhos):
        return sum(rho * m for rho, m in zip(rhos, errors))

    def residuals(point):
        e = u - combine(point[:-1]) @ u
        return np.array([e @ a @ e - point[-1] * np.trace(a) for a in forms]) / n

    def gradient(point):
        # Central differences are exact here, because the residuals are quadratic.
        shifts = np.diag(np.r_[units, 1])
        slopes = [residuals(point + shift) - residuals(point - shift) for shift in shifts]
        return np.array(slopes) @ residuals(point)

    def admissible(found):
        roots = linalg.eigvals(combine(found.x[:-1]))
        return not np.any((np.abs(roots.imag) < 1e-9) & (roots.real >= 1))

    # The criterion is quartic, and its second minimum often lies beyond the singularity.
    starts = [0 * units, *np.diag(0.7 * units), *np.diag(-0.7 * units)]
    minima = [optimize.least_squares(residuals, np.r_[s, 1], gtol=1e-12) for s in starts]
    minima = list(filter(admissible, minima))
    if not minima:
        raise RuntimeError("the criterion has no interior minimum in the admissible range")
    best = min(minima, key=lambda found: found.cost).x
    return optimize.root(gradient, best, tol=1e-13).x[:-1]


def gs2sls(y, z, h, errors=()):
    """Returns theta, rhos, sigma2 and the covariance of theta."""
    y, z, h, *errors = (np.asarray(a, float) for a in (y, z, h, *errors))
    rhos = _moment_estimate(y - z @ _two_stage(y, z, h)[0], errors) if errors else np.zeros(0)
    transform = np.eye(len(y)) - sum(rho * m for rho, m in zip(rhos, errors))
    # Equation 59 filters the data but not the instruments.
    theta, inverse = _two_stage(transform @ y, transform @ z, h)
    sigma2 = np.mean((transform @ (y - z @ theta)) ** 2)
    return theta, rhos, sigma2, sigma2 * inverse


def moran(y, z, h, d):
    """Equation 56: standard normal when the disturbances are uncorrelated along d."""
    y, z, h, d = (np.asarray(a, float) for a in (y, z, h, d))
    n = len(y)
    theta, inverse = _two_stage(y, z, h)
    u = y - z @ theta
    sigma2 = u @ u / n
    # The statistic depends only on the span of h, and an orthonormal basis keeps H'H invertible.
    h = linalg.orth(h / linalg.norm(h, axis=0))
    P = (n * inverse) @ (z.T @ h / n) @ linalg.inv(h.T @ h / n)
    b = -h @ P.T @ (u @ (d.T + d) @ z / n)
    return u @ d @ u / np.sqrt(sigma2**2 * np.trace(d.T @ d + d @ d) + sigma2 * b @ b)
