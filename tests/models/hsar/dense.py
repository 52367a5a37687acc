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
