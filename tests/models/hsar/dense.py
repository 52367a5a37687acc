"""Slow, literal, dense HSAR estimator: the reference for the fast one.

Equation numbers are those of Aquaro, Bailey and Pesaran (2019).
"""

import numpy as np
from scipy import optimize


class DenseHSAR:
    """The model S y_t = B x_t + e_t, with S = I - sum_a psi[a] * bases[a].

    y is (T, N), x is (T, N, k), and present (N, k) is False where an entity has no coefficient.
    theta holds regressor 0 for all entities, regressor 1 for all entities, ..., psi, sigma2.
    """

    def __init__(self, y, x, bases, present=None):
        self.y = np.asarray(y, dtype=float)
        self.bases = [np.asarray(basis, dtype=float) for basis in bases]
        x = np.asarray(x, dtype=float)
        self.T, self.N, k = x.shape
        present = np.ones((self.N, k), dtype=bool) if present is None else np.asarray(present)
        slots = [(i, j) for j in range(k) for i in range(self.N) if present[i, j]]
        self.n_beta = len(slots)
        self.seen = np.ones((self.T, self.N), dtype=bool)
        self.P = self.n_beta + len(self.bases) + self.N
        # One column per coefficient, so that B x_t is design[t] @ beta.
        self.design = np.zeros((self.T, self.N, self.n_beta))
        for column, (i, j) in enumerate(slots):
            self.design[:, i, column] = x[:, i, j]

    def _unpack(self, theta):
        beta, psi, sigma2 = np.split(np.asarray(theta), [self.n_beta, self.P - self.N])
        S = np.eye(self.N) - sum(c * basis for c, basis in zip(psi, self.bases, strict=True))
        return beta, S, sigma2

    def residuals(self, theta):
        beta, S, _ = self._unpack(theta)
        return self.y @ S.T - self.design @ beta

    def systematic(self, beta):
        return self.design @ beta

    def loglikeobs(self, theta):
        """The period terms of equation 7."""
        _, S, sigma2 = self._unpack(theta)
        constant = np.linalg.slogdet(S)[1] - np.log(2 * np.pi * sigma2).sum() / 2
        return constant - (self.residuals(theta) ** 2 / sigma2).sum(axis=1) / 2

    def loglike(self, theta):
        return self.loglikeobs(theta).sum()

    def score_obs(self, theta):
        _, S, sigma2 = self._unpack(theta)
        e, inverse = self.residuals(theta), np.linalg.inv(S)
        columns = [(self.design[:, :, c] * e / sigma2).sum(axis=1) for c in range(self.n_beta)]
        for basis in self.bases:
            columns.append((self.y @ basis.T * e / sigma2).sum(axis=1) - np.trace(basis @ inverse))
        for i in range(self.N):
            columns.append((e[:, i] ** 2 / sigma2[i] - 1) / (2 * sigma2[i]))
        return np.column_stack(columns)

    def hessian(self, theta):
        """Second derivatives of loglike (negative definite at a maximum), by complex step."""
        h = 1e-40
        rows = [self.score_obs(theta + 1j * h * unit).sum(axis=0) for unit in np.eye(self.P)]
        return np.array(rows).imag / h

    def fit(self, limits):
        """Maximise over all parameters with |psi[a]| <= limits[a]; a bound is met exactly."""
        psi, variances = slice(self.n_beta, self.P - self.N), slice(self.P - self.N, self.P)
        upper = np.full(self.P, np.inf)
        upper[psi] = limits
        stacked = self.design.reshape(self.T * self.N, self.n_beta)
        start = np.zeros(self.P)
        start[: self.n_beta] = np.linalg.lstsq(stacked, self.y.ravel(), rcond=None)[0]
        start[variances] = (self.residuals(start) ** 2).mean(axis=0)
        # Search in units of the curvature, so that the units of the data do not matter.
        scale = np.abs(np.diag(self.hessian(start))) ** -0.5
        lower = -upper
        lower[variances] = 1e-10 * start[variances]

        def objective(z):
            return -self.loglike(z * scale), -self.score_obs(z * scale).sum(axis=0) * scale

        # L-BFGS-B can stall after a trial step to a variance near zero: restart while it gains.
        theta, gain = start, np.inf
        while gain > 1e-9:
            search = optimize.minimize(
                objective,
                theta / scale,
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower / scale, upper / scale),
                options={"ftol": 1e-15, "gtol": 1e-8, "maxcor": 50},
            )
            theta, gain = search.x * scale, -search.fun - self.loglike(theta)
        # Function values run out of digits first: finish with Newton steps on the score.
        for _ in range(50):
            score = self.score_obs(theta).sum(axis=0)
            pinned = np.sign(score) * theta >= upper * (1 - 1e-12)
            step = self.cov_hessian(theta, ~pinned) @ score
            theta = np.clip(theta + step, lower, upper)
            theta[pinned] = np.sign(score[pinned]) * upper[pinned]
            if np.abs(step / scale).max() < 1e-8:
                return theta
        raise RuntimeError("the dense HSAR fit did not converge")

    def _variance(self, theta, skewness, excess_kurtosis):
        """Sum over periods of the variance of the score, given the regressors.

        With u_t = e_t / sigma, each score is u_t' A u_t - tr(A) + a_t' u_t.
        """
        beta, S, sigma2 = self._unpack(theta)
        sigma, mean = np.sqrt(sigma2), self.design @ beta
        no_A, no_a = np.zeros((self.N, self.N)), np.zeros((self.T, self.N))
        forms = [(no_A, self.design[:, :, c] / sigma) for c in range(self.n_beta)]
        for basis in self.bases:
            G = basis @ np.linalg.inv(S)
            forms.append((np.diag(1 / sigma) @ G @ np.diag(sigma), mean @ G.T / sigma))
        forms += [(np.diag(unit / (2 * sigma2)), no_a) for unit in np.eye(self.N)]
        total = np.zeros((self.P, self.P))
        for r, (A, a) in enumerate(forms):
            for s, (B, b) in enumerate(forms):
                total[r, s] = (
                    self.T * np.trace(A @ (B + B.T))
                    + (a * b).sum()
                    + skewness * (a @ np.diag(B) + b @ np.diag(A)).sum()
                    + excess_kurtosis * self.T * np.diag(A) @ np.diag(B)
                )
        return total

    def information(self, theta):
        """T times H of equation 30, which is the variance of the score under normal errors."""
        return self._variance(theta, 0.0, 0.0)

    def score_variance(self, theta):
        """T times J of equation 34, plus the third-moment terms that mean-zero x would remove."""
        u = self.residuals(theta) / np.sqrt(self._unpack(theta)[2])
        gamma = (u**4).mean() - 1
        return self._variance(theta, (u**3).mean(), gamma - 2)

    def cov_hessian(self, theta, free):
        """Equation 49, divided by T."""
        return _inverse(-self.hessian(theta), free)

    def cov_sandwich(self, theta, free):
        """Equation 50, divided by T."""
        bread, scores = self.cov_hessian(theta, free), self.score_obs(theta)
        return bread @ scores.T @ scores @ bread

    def cov_analytic(self, theta, free):
        """Equation 48, divided by T."""
        bread = _inverse(self.information(theta), free)
        return bread @ self.score_variance(theta) @ bread


class DenseUnbalancedHSAR(DenseHSAR):
    """Each period has the equations of the entities that it has `seen` (T, N), and no others.

    Each of the bases is (T, N, N), and is zero in the columns of those absent. An entity that is
    linked but not seen has its response taken as given.
    """

    def __init__(self, y, x, bases, seen):
        super().__init__(y, x * seen[:, :, None], [basis * seen[:, :, None] for basis in bases])
        self.seen = seen

    def residuals(self, theta):
        beta, S, _ = self._unpack(theta)
        return (np.einsum("tij,tj->ti", S, self.y) - self.design @ beta) * self.seen

    def systematic(self, beta):
        return np.where(self.seen, self.design @ beta, self.y)

    def loglikeobs(self, theta):
        (_, S, sigma2), values = self._unpack(theta), []
        for S_t, e, here in zip(S, self.residuals(theta), self.seen):
            density = np.log(2 * np.pi * sigma2[here]) + e[here] ** 2 / sigma2[here]
            values.append(np.linalg.slogdet(S_t[np.ix_(here, here)])[1] - density.sum() / 2)
        return np.array(values)

    def score_obs(self, theta):
        _, S, sigma2 = self._unpack(theta)
        v, bases = self.residuals(theta) / sigma2, np.array(self.bases)
        traces = np.einsum("atij,tji->ta", bases, np.linalg.inv(S))
        spatial = np.einsum("ti,atij,tj->ta", v, bases, self.y) - traces
        slopes = np.einsum("tic,ti->tc", self.design, v)
        return np.hstack([slopes, spatial, self.seen * (v**2 - 1 / sigma2) / 2])

    def _variance(self, theta, skewness, excess_kurtosis):
        beta, S, sigma2 = self._unpack(theta)
        sigma, mean, total = np.sqrt(sigma2), self.systematic(beta), np.zeros((self.P, self.P))
        for t in range(self.T):
            A, a = np.zeros((self.P, self.N, self.N)), np.zeros((self.P, self.N))
            a[: self.n_beta] = self.design[t].T / sigma
            for r, basis in enumerate(self.bases, self.n_beta):
                G = basis[t] @ np.linalg.inv(S[t])
                A[r], a[r] = G * self.seen[t] * sigma / sigma[:, None], G @ mean[t] / sigma
            for i in np.flatnonzero(self.seen[t]):
                A[self.P - self.N + i, i, i] = 1 / (2 * sigma2[i])
            d = np.einsum("rii->ri", A)
            total += np.einsum("rij,sji->rs", A, A + A.transpose(0, 2, 1)) + a @ a.T
            total += skewness * (a @ d.T + d @ a.T) + excess_kurtosis * d @ d.T
        return total

    def score_variance(self, theta):
        u = (self.residuals(theta) / np.sqrt(self._unpack(theta)[2]))[self.seen]
        return self._variance(theta, (u**3).mean(), (u**4).mean() - 3)


def _inverse(matrix, free):
    """Invert the free block, leaving zeros for the parameters held fixed."""
    block = np.ix_(free, free)
    inverse = np.zeros_like(matrix)
    inverse[block] = np.linalg.inv(matrix[block])
    return inverse


def mean_group(values):
    """The mean of the rows (equation 52) and its covariance (equations 57 and 59, over N)."""
    values = np.asarray(values, dtype=float)
    N, mean = len(values), values.mean(axis=0)
    omega = sum(np.outer(row - mean, row - mean) for row in values) / (N - 1)
    return mean, omega / N


def moran(model_of, y, theta, matrices):
    """Moment, variance and mean all follow from the moment's expectation under other parameters.

    `model_of` gives the model for any responses, and `matrices` (T, N, N) are those to test on.
    """
    model = model_of(y)
    T, N = y.shape

    def statistics(y):
        """Moran's moment and the scores, at the estimates."""
        twin = model_of(y)
        errors = twin.residuals(theta) / np.sqrt(theta[-N:])
        moment = np.einsum("ti,tij,tj->", errors, matrices, errors)
        return np.append(moment, twin.score_obs(theta).sum(axis=0))

    def expectation(point):
        # These 2N points have the right mean and covariance, which is all a quadratic needs.
        beta, S, sigma2 = model._unpack(point)
        inverse = np.broadcast_to(np.linalg.inv(S), (T, N, N))
        mean = np.einsum("tij,tj->ti", inverse, model.systematic(beta))
        columns = np.moveaxis(inverse * np.sqrt(N * sigma2) * model.seen[:, None], 2, 0)
        return np.mean([statistics(mean + s * c) for c in columns for s in (1, -1)], 0)

    covariance = np.linalg.inv(model.information(theta))
    steps = 1e-3 * np.linalg.cholesky(covariance).T
    up, down = (np.array([expectation(theta + s * step) for step in steps]) for s in (1, -1))
    slope = np.linalg.solve(steps, (up - down)[:, 0] / 2)
    combination = np.append(1, -covariance @ slope)
    mean = -(up + down - 2 * expectation(theta)).sum(axis=0) @ combination / 2e-6
    variance = sum(np.trace(M @ (M + M.T)) for M in matrices) - slope @ covariance @ slope
    return (statistics(y) @ combination - mean) / np.sqrt(variance)
