"""Slow, literal, dense version of the network GMM estimator, as a reference for the tests.

Equation numbers are those of Kuersteiner and Prucha (2020), "Dynamic Spatial Panel Models:
Networks, Common Shocks, and Sequential Exogeneity". Moments are sums without the paper's powers
of n, which cancel in the criterion and leave equation 34 as the covariance of the estimate.
"""

import numpy as np
from scipy import linalg, optimize


def helmert(factors, variances):
    """The (T - F, T) generalized Helmert transformation of Proposition 1 and appendix B."""
    factors = np.asarray(factors, dtype=float)
    sigma = np.sqrt(variances)
    product = np.eye(len(factors))
    # Last factor first: the formulas need a nonzero final value, and when the last F rows are
    # the identity only the last factor has one.
    for factor in factors.T[::-1]:
        f = product @ factor
        phi = [np.sum((f[t:] / sigma[t:]) ** 2) for t in range(len(f))]
        pi = np.zeros((len(f) - 1, len(f)))
        for t in range(len(f) - 1):
            root = np.sqrt(phi[t + 1] / phi[t])
            pi[t, t] = root / sigma[t]
            for s in range(t + 1, len(f)):
                pi[t, s] = -f[t] * f[s] * root / (phi[t + 1] * sigma[t] * sigma[s] ** 2)
        product = pi @ product
        sigma = np.ones(len(product))  # The first pass has already standardised the periods.
    return product


def differentiate(function, theta, step=5e-4):
    """Five-point differences, which are exact for the polynomials in beta, lambda and rho."""
    columns = []
    for h in step * np.eye(len(theta)):
        near = function(theta + h) - function(theta - h)
        far = function(theta + 2 * h) - function(theta - 2 * h)
        columns.append((8 * near - far) / (12 * step))
    return np.column_stack(columns)


class DenseNetworkGMM:
    """Model 17, with theta = (beta, lambdas, rhos, free factor values factor by factor).

    factors=0 is the known factor of ones; otherwise the last rows of the factors are the identity.
    With an `origin`, the known factor stands beside them, and they are zero in that period. The
    first `unfiltered` columns of x enter after the spatial error filter.
    `variances` and `scales` are the sigma_t^2 and rho_i^2 of equation 19.
    """

    def __init__(
        self, y, x, lags, errors, instruments, matrices, factors=0, origin=None, unfiltered=0
    ):
        self.origin, self.unfiltered = origin, unfiltered
        self.y, self.x, self.lags, self.errors = y, x, lags, errors
        self.instruments, self.matrices, self.factors = instruments, matrices, factors
        # One (period, vector or matrix) pair for each moment fixes their order everywhere.
        self.terms = [(t, a) for t, h in enumerate(instruments) for a in [*h.T, *matrices[t]]]

    def composite(self, theta):
        """Equation 24, and the factors."""
        periods, n, k = self.x.shape
        cuts = np.cumsum([k, len(self.lags), len(self.errors)])
        beta, lambdas, rhos, free = np.split(np.asarray(theta, dtype=float), cuts)
        f = np.ones((periods, 1))
        if self.factors:
            f = np.vstack([free.reshape(self.factors, -1).T, np.eye(self.factors)])
        if self.origin is not None:
            f = np.column_stack([np.insert(f, self.origin, 0, axis=0), np.ones(periods)])
            f = f @ np.linalg.inv(f[-f.shape[1] :])
        u = np.zeros((periods, n))
        for t in range(periods):
            lag = sum(c * (m[t] @ self.y[t]) for c, m in zip(lambdas, self.lags))
            after = self.x[t, :, : self.unfiltered] @ beta[: self.unfiltered]
            e = self.y[t] - lag - self.x[t] @ beta + after
            u[t] = e - sum(c * (m[t] @ e) for c, m in zip(rhos, self.errors)) - after
        return u, f

    def transformed(self, theta, variances, scales):
        """Equation 25."""
        u, f = self.composite(theta)
        return helmert(f, variances) @ u / np.sqrt(scales)

    def moments(self, theta, variances, scales):
        """Equations 26 and 27: period by period, linear then quadratic."""
        u = self.transformed(theta, variances, scales)
        return np.array([a @ u[t] if a.ndim == 1 else u[t] @ a @ u[t] for t, a in self.terms])

    def variance(self):
        """Equation 35."""
        v = np.zeros((len(self.terms), len(self.terms)))
        for row, (t, a) in enumerate(self.terms):
            for column, (s, b) in enumerate(self.terms):
                if t == s and a.ndim == b.ndim:
                    v[row, column] = (1 if a.ndim == 1 else 2) * np.sum(a * b)
        return v

    def robust_variance(self, theta, variances, scales):
        """The variance of the moments when only independence between entities is assumed."""
        u = self.transformed(theta, variances, scales)
        v = np.zeros((len(self.terms), len(self.terms)))
        for row, (t, a) in enumerate(self.terms):
            for column, (s, b) in enumerate(self.terms):
                if a.ndim == b.ndim == 1:
                    v[row, column] = np.sum(a * u[t] * b * u[s])
                elif a.ndim == b.ndim == 2:
                    v[row, column] = 2 * np.sum(a * b * np.outer(u[t] * u[s], u[t] * u[s]))
        return v

    def criterion(self, theta, variances, scales):
        """Equation 36."""
        m = self.moments(theta, variances, scales)
        return m @ np.linalg.solve(self.variance(), m)

    def jacobian(self, theta, variances, scales):
        return differentiate(lambda point: self.moments(point, variances, scales), theta)

    def fit(self, start, variances, scales):
        """A local minimiser of the criterion."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.variance()))

        def residuals(theta):
            return whiten @ self.moments(theta, variances, scales)

        def gradient(theta):
            return differentiate(residuals, theta).T @ residuals(theta)

        theta = optimize.least_squares(residuals, start, ftol=1e-13, xtol=1e-13, gtol=1e-13).x
        # Comparing values of the criterion gives only half the digits; its gradient gives more.
        hessian = optimize.approx_fprime(theta, gradient, 1e-6)
        for _ in range(20):
            step = np.linalg.solve(hessian, gradient(theta))
            theta = theta - step
            if np.all(np.abs(step) < 1e-9 * np.maximum(1, np.abs(theta))):
                return theta
        raise RuntimeError("the dense fit did not converge")

    def covariance(self, theta, variances, scales, robust):
        """Equation 34."""
        g, xi = self.jacobian(theta, variances, scales), np.linalg.inv(self.variance())
        v = self.robust_variance(theta, variances, scales) if robust else self.variance()
        bread = np.linalg.inv(g.T @ xi @ g)
        return bread @ g.T @ xi @ v @ xi @ g @ bread

    def overidentification(self, theta, variances, scales, robust):
        if not robust:
            return self.criterion(theta, variances, scales)
        m = self.moments(theta, variances, scales)
        g, xi = self.jacobian(theta, variances, scales), np.linalg.inv(self.variance())
        maker = np.eye(len(m)) - g @ np.linalg.inv(g.T @ xi @ g) @ g.T @ xi
        v = self.robust_variance(theta, variances, scales)
        values, vectors = np.linalg.eigh(maker @ v @ maker.T)
        # The rank is known, so no tolerance has to tell small eigenvalues from zero ones.
        return np.sum((m @ vectors[:, len(theta) :]) ** 2 / values[len(theta) :])

    def algorithm_ex(self, variances):
        """Algorithm EX, with the periods stacked: one lag, no error and no estimated factor."""
        assert (len(self.lags), len(self.errors), self.factors) == (1, 0, 0)
        periods, n, k = self.x.shape
        pi = helmert(np.ones((periods, 1)), variances)
        y = (pi @ self.y).ravel()
        lagged = (pi @ np.array([m @ y_t for m, y_t in zip(self.lags[0], self.y)])).ravel()
        z = np.tensordot(pi, self.x, 1).reshape(len(y), k)
        h = linalg.block_diag(*self.instruments)
        projected = h @ np.linalg.solve(h.T @ h, h.T @ z)
        quadratic = np.array([a.ndim == 2 for _, a in self.terms])
        v = self.variance()[np.ix_(quadratic, quadratic)]

        def theta(lam):
            beta = np.linalg.solve(projected.T @ z, projected.T @ (y - lam * lagged))
            return np.append(beta, lam)

        def objective(lam):
            m = self.moments(theta(lam), variances, np.ones(n))[quadratic]
            return m @ np.linalg.solve(v, m)

        # The objective is a quartic, so five values give all of its stationary points.
        nodes = np.linspace(-1, 1, 5)
        quartic = np.polynomial.Polynomial.fit(nodes, [objective(lam) for lam in nodes], 4)
        candidates = np.clip([-1, 1, *quartic.deriv().roots().real], -1, 1)
        return theta(min(candidates, key=objective))
