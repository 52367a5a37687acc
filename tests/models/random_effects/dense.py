"""Slow, literal reference for the spatial random effects model.

Follows chapter 2 of Kapoor's dissertation (2003), with its equation numbers and its nT by nT
matrices, stacked period by period. Spatial lags and several error matrices are extensions.
The parameter order is beta, lambdas, rhos, sigma2_v, sigma2_mu.
"""

import numpy as np
from scipy import linalg, optimize


def _derivatives(function, point, steps):
    """One derivative per coordinate, by fourth-order central differences."""
    result = []
    for step, shift in zip(steps, np.diag(steps)):
        near = function(point + shift) - function(point - shift)
        far = function(point + 2 * shift) - function(point - 2 * shift)
        result.append((8 * near - far) / (12 * step))
    return np.array(result)


def _minimize(function, starts, units, admissible):
    """The best of several simplex searches, polished as a root of the gradient."""
    if not len(units):
        return units

    def search(start):
        simplex = np.vstack([start, start + 0.1 * np.diag(units)])
        options = {"initial_simplex": simplex, "xatol": 1e-4 * units.min(), "fatol": np.inf}
        return optimize.minimize(fenced, start, method="Nelder-Mead", options=options)

    def fenced(point):
        return function(point) if admissible(point) else np.inf

    def gradient(shift):
        return _derivatives(function, best + shift * units, 2e-4 * units) * units

    best = min(map(search, starts), key=lambda found: found.fun).x
    # Comparing values resolves only half the digits; the root of the gradient gives the rest.
    shift = np.zeros(len(units))
    hessian = _derivatives(gradient, shift, np.full(len(units), 2e-4))
    for _ in range(5):
        shift = shift - linalg.solve(hessian, gradient(shift))
    if not np.abs(shift).max() < 1e-2:
        raise RuntimeError("the criterion has no interior minimum in the admissible range")
    return best + shift * units


def _admissible(coefficients, matrices):
    """Whether I - sum(c M) stays nonsingular on the way from c = 0."""
    if not matrices:
        return True
    roots = linalg.eigvals(sum(c * m for c, m in zip(coefficients, matrices)))
    return not np.any((np.abs(roots.imag) < 1e-9) & (roots.real >= 1))


def _independent(columns, originals):
    """Drop redundant columns, judged by their size before a transformation left only noise."""
    kept, basis = [], columns[:, :0]
    for j, (column, size) in enumerate(zip(columns.T, linalg.norm(originals, axis=0))):
        if linalg.norm(column - basis @ (basis.T @ column)) > 1e-9 * size:
            kept.append(j)
            basis = linalg.qr(columns[:, kept], mode="economic")[0]
    return columns[:, kept]


def _regress(y, Z, H=None):
    """OLS, or 2SLS given instruments: the coefficients and inv(Zhat'Zhat)."""
    if H is not None:
        basis = linalg.qr(H, mode="economic")[0]
        Z = basis @ (basis.T @ Z)
    q, r = linalg.qr(Z, mode="economic")
    inverse = np.linalg.inv(r)
    return inverse @ (q.T @ y), inverse @ inverse.T


class DenseRandomEffects:
    """y is (T, n), x is (T, n, k) with any intercept, each weights matrix is (n, n)."""

    def __init__(self, y, x, lags=(), errors=()):
        self.T, self.n, self.k = T, n, k = np.shape(x)
        self.lags = [np.asarray(w, float) for w in lags]
        self.errors = [np.asarray(m, float) for m in errors]
        self.units = np.array([1 / linalg.norm(w, np.inf) for w in self.lags + self.errors])
        self.W = [np.kron(np.eye(T), w) for w in self.lags]
        self.M = [np.kron(np.eye(T), m) for m in self.errors]
        self.y = np.asarray(y, float).ravel()
        self.X = X = np.asarray(x, float).reshape(T * n, k)
        self.Z = np.column_stack([X, *(W @ self.y for W in self.W)])
        self.Q1 = np.kron(np.ones((T, T)) / T, np.eye(n))
        self.Q0 = np.eye(T * n) - self.Q1
        H = [X, *(W @ X for W in self.W), *(W @ (V @ X) for W in self.W for V in self.W)]
        H = np.hstack(H + [M @ X for M in self.M])
        self.H = _independent(H, H)

    def _split(self, theta):
        ends = np.cumsum([self.k, len(self.lags), len(self.errors)])
        beta, lambdas, rhos, variances = np.split(np.asarray(theta, float), ends)
        return beta, lambdas, rhos, *variances

    def _filter(self, coefficients, matrices):
        return np.eye(self.n) - sum(c * m for c, m in zip(coefficients, matrices))

    def law(self, theta):
        """Mean and covariance of the stacked y: equations 7 and 13, passed through the lag."""
        beta, lambdas, rhos, sigma2_v, sigma2_mu = self._split(theta)
        A = linalg.inv(self._filter(lambdas, self.lags))
        AB = A @ linalg.inv(self._filter(rhos, self.errors))
        periods = sigma2_v * np.eye(self.T) + sigma2_mu * np.ones((self.T, self.T))
        return np.kron(np.eye(self.T), A) @ self.X @ beta, np.kron(periods, AB @ AB.T)

    def loglike(self, theta):
        mean, covariance = self.law(theta)
        root = linalg.cholesky(covariance, lower=True)
        e = linalg.solve_triangular(root, self.y - mean, lower=True)
        return -len(e) / 2 * np.log(2 * np.pi) - np.log(np.diag(root)).sum() - e @ e / 2

    def information(self, theta):
        theta = np.asarray(theta, float)
        # The law is linear in beta and the variances, so long steps there cost no accuracy.
        steps = np.r_[1 + np.abs(theta[: self.k]), 2e-4 * self.units, theta[-2], theta[-2]]
        precision = linalg.inv(self.law(theta)[1])
        mean = _derivatives(lambda point: self.law(point)[0], theta, steps)
        spread = precision @ _derivatives(lambda point: self.law(point)[1], theta, steps)
        return mean @ precision @ mean.T + np.einsum("aij,bji->ab", spread, spread) / 2

    def _whiten(self, data, rhos, sigma2_v, sigma2_1):
        """Equations 17 and 22."""
        data = np.kron(np.eye(self.T), self._filter(rhos, self.errors)) @ data
        return self.Q0 @ data / np.sqrt(sigma2_v) + self.Q1 @ data / np.sqrt(sigma2_1)

    def fit_ml(self):
        p = len(self.lags)

        def complete(point):
            # The last coordinate is sigma_mu / sigma_v: squaring it keeps sigma2_mu >= 0.
            ratio = point[-1] ** 2
            data = np.column_stack([self.y - self.Z[:, self.k :] @ point[:p], self.X])
            data = self._whiten(data, point[p:-1], 1, 1 + self.T * ratio)
            beta = _regress(data[:, 0], data[:, 1:])[0]
            sigma2 = np.mean((data[:, 0] - data[:, 1:] @ beta) ** 2)
            return np.r_[beta, point[:-1], sigma2, sigma2 * ratio]

        def admissible(point):
            return _admissible(point[:p], self.lags) and _admissible(point[p:-1], self.errors)

        # The likelihood can peak both near pooled OLS and near the within estimate.
        starts = [np.r_[0 * self.units, ratio] for ratio in (0.3, 3)]
        point = _minimize(
            lambda point: -self.loglike(complete(point)), starts, np.r_[self.units, 1], admissible
        )
        return complete(np.r_[point[:-1], point[-1] if abs(point[-1]) > 1e-7 else 0])

    def _first_residuals(self):
        """With lags, Q0 u is the residual of the within fit and Q1 u that of the between fit."""
        if not self.lags:
            return self.y - self.X @ _regress(self.y, self.X)[0]
        u = 0
        for Q in (self.Q0, self.Q1):
            y, Z, H = Q @ self.y, _independent(Q @ self.Z, self.Z), _independent(Q @ self.H, self.H)
            u = u + y - Z @ _regress(y, Z, H)[0]
        return u

    def _last_step(self, rhos, sigma2_v, sigma2_1):
        data = self._whiten(np.column_stack([self.y, self.Z]), rhos, sigma2_v, sigma2_1)
        H = np.hstack([_independent(Q @ self.H, self.H) for Q in (self.Q0, self.Q1)])
        return _regress(data[:, 0], data[:, 1:], H if self.lags else None)

    def fit_gm(self, moments):
        """As in equation 40, nothing keeps sigma2_1 above sigma2_v: sigma2_mu can be negative."""
        T, n, u = self.T, self.n, self._first_residuals()
        forms = [np.eye(n), *(form for m in self.errors for form in (m.T @ m, m.T))]
        means = np.kron(np.eye(2), [[np.trace(a) / n] for a in forms])
        traces = np.array([[np.trace(a @ (b + b.T)) / n for b in forms] for a in forms])
        blocks = self.Q0 / (n * (T - 1)), self.Q1 / n
        identity, units = np.eye(len(forms)), self.units[len(self.lags) :]

        def sample(rhos):
            """The left sides of equation 34."""
            e = u - sum(rho * (M @ u) for rho, M in zip(rhos, self.M))
            pairs = [(e, e), *((M @ e, other) for M in self.M for other in (M @ e, e))]
            return np.array([a @ Q @ b for Q in blocks for a, b in pairs])

        def solve(weight):
            def concentrate(rhos):
                g = sample(rhos)
                variances = linalg.pinv(means.T @ weight @ means, rtol=0) @ means.T @ weight @ g
                xi = g - means @ variances
                return xi @ weight @ xi, variances

            starts = [0 * units, *np.diag(0.7 * units), *np.diag(-0.7 * units)]
            rhos = _minimize(
                lambda r: concentrate(r)[0], starts, units, lambda r: _admissible(r, self.errors)
            )
            return rhos, *concentrate(rhos)[1]

        if moments == "unweighted":
            rhos, sigma2_v, sigma2_1 = solve(np.kron(np.eye(2), identity))
        else:
            rhos, sigma2_v, _ = solve(np.kron(np.diag([1, 0]), identity))
            sigma2_1 = sample(rhos)[len(forms)]
            if moments != "initial":
                # Equal groups make M'M a combination of I and M, and the traces singular.
                inner = {"partial": identity, "full": linalg.pinvh(traces, rtol=1e-12)}[moments]
                outer = np.diag([(T - 1) / sigma2_v**2, 1 / sigma2_1**2])
                rhos, sigma2_v, sigma2_1 = solve(np.kron(outer, inner))
        slopes = self._last_step(rhos, sigma2_v, sigma2_1)[0]
        return np.r_[slopes, rhos, sigma2_v, (sigma2_1 - sigma2_v) / T]

    def cov_gls(self, theta):
        """Covariance of beta and lambdas: equation 30, or its 2SLS counterpart with lags."""
        *_, rhos, sigma2_v, sigma2_mu = self._split(theta)
        return self._last_step(rhos, sigma2_v, sigma2_v + self.T * sigma2_mu)[1]
