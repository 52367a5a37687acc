"""Slow, literal reference for the fixed effects model with missing responses.

Follows Meng and Yang (2024), "Fixed Effects Estimation of Spatial Panel Model with Missing
Responses", with its equation numbers and its nT by nT matrices, stacked period by period.
The parameter order is beta, lambdas, rhos, psi, taus, sigma2.
"""

from types import SimpleNamespace

import numpy as np
from scipy import linalg


def _derivative(function, point, steps):
    """Jacobian by fourth-order central differences."""
    columns = []
    for step, shift in zip(steps, np.diag(steps)):
        near = function(point + shift) - function(point - shift)
        far = function(point + 2 * shift) - function(point - 2 * shift)
        columns.append((8 * near - far) / (12 * step))
    return np.column_stack(columns)


class DenseFixedEffects:
    """y is (T, n) with NaN where missing, x is (T, n, k), each weights array is (T, n, n)."""

    def __init__(self, y, x, lags=(), errors=(), ma=0, effects="entity", form="sar", ar=0):
        self.T, self.n, self.k = T, n, k = np.shape(x)
        self.lags = [np.asarray(w, float) for w in lags]
        self.errors = [np.asarray(m, float) for m in errors]
        self.ar = ar
        self.ma, self.mess = ma, {"sar": False, "mess": True}[form]
        if self.mess and max(len(self.lags), len(self.errors)) > 1:
            raise ValueError("form='mess' takes at most one lag and one error matrix")
        self.y = np.asarray(y, float).ravel()
        self.X = np.asarray(x, float).reshape(T * n, k)
        self.observed = ~np.isnan(self.y)
        self.S = np.eye(T * n)[self.observed]
        self.Sy = self.y[self.observed]
        self.N = len(self.Sy)
        entity, time = np.kron(np.ones((T, 1)), np.eye(n)), np.kron(np.eye(T), np.ones((n, 1)))
        self.D = {"entity": entity, "time": time, "both": np.hstack([entity, time])}[effects]
        # Steps in delta are measured in these units, so the weights need not be normalised.
        norms = [np.abs(w).sum(axis=2).max() for w in self.lags + self.errors]
        self._units = 1 / np.array(norms + [1.0] * (ar + ma))
        self._last = None

    def _split(self, delta):
        return np.split(delta, np.cumsum([len(self.lags), len(self.errors)]))

    def _inverse_filter(self, coefficients, matrices):
        """The inverse of A or B, and its derivative in each coefficient."""
        total = sum((c * w for c, w in zip(coefficients, matrices)), np.zeros((self.T, self.n, 1)))
        if self.mess and matrices:
            inverse = linalg.expm(-total)
            slopes = [-w @ inverse for w in matrices]
        else:
            inverse = np.linalg.inv(np.eye(self.n) - total)
            slopes = [inverse @ w @ inverse for w in matrices]
        return linalg.block_diag(*inverse), [linalg.block_diag(*slope) for slope in slopes]

    def _upsilon(self, serial):
        """(T, T + q): the recursion, run on each shock. The first is a stationary past."""
        psi, taus = serial[0] if self.ar else 0.0, [1.0, *serial[self.ar :]]
        shocks = np.eye(self.T + self.ma, dtype=serial.dtype)
        rows = [shocks[0] / np.sqrt(1 - psi**2)]
        for t in range(1, len(shocks)):
            rows.append(psi * rows[-1] + shocks[t])
        # An ARMA process is a moving average of that autoregression.
        return np.array([np.dot(taus, rows[t : t + len(taus)][::-1]) for t in range(self.T)])

    def _transform(self, delta):
        """Everything in equations 2.2 and 2.6 that depends on delta alone."""
        if self._last is not None and np.array_equal(delta, self._last.delta):
            return self._last
        lambdas, rhos, taus = self._split(delta)
        A_inv, dA_inv = self._inverse_filter(lambdas, self.lags)
        B_inv, dB_inv = self._inverse_filter(rhos, self.errors)
        # U is Upsilon kron I. Its derivatives come from a complex step.
        U = np.kron(self._upsilon(taus), np.eye(self.n))
        steps = 1e-30j * np.eye(len(taus))
        dU = [np.kron(self._upsilon(taus + h).imag / 1e-30, np.eye(self.n)) for h in steps]

        # Omega = R R', where R takes the iid shocks to the observed responses.
        SA, BU = self.S @ A_inv, B_inv @ U
        R = SA @ BU
        dR = [self.S @ d @ BU for d in dA_inv]
        dR += [SA @ d @ U for d in dB_inv] + [SA @ B_inv @ d for d in dU]
        values, vectors = linalg.eigh(R @ R.T, driver="evd")
        root = (vectors / np.sqrt(values)) @ vectors.T  # Omega^(-1/2)
        Gamma, C = root @ R, root @ SA
        one_sided = [root @ d @ Gamma.T for d in dR]

        # The pseudo-inverse stands for (D'D)^(-1) D', since the effects may be redundant.
        CD = C @ self.D
        CD_pinv, rank = linalg.pinv(CD, rtol=1e-11, return_rank=True)
        self._last = SimpleNamespace(
            delta=delta.copy(),
            A_inv=A_inv,
            BU=BU,
            root=root,
            logdet=np.log(values).sum(),
            Gamma=Gamma,
            Y=root @ self.Sy,
            X=C @ self.X,
            to_effects=self.D @ CD_pinv,
            Q=np.eye(self.N) - CD @ CD_pinv,
            N1=self.N - rank,
            H=[g + g.T for g in one_sided],
            J=[root @ self.S @ d for d in dA_inv],
        )
        return self._last

    def _terms(self, theta):
        """The transformed model, with the residual V, D phi (2.4) and epsilon (2.6)."""
        theta = np.asarray(theta, float)
        beta, m = theta[: self.k], self._transform(theta[self.k : -1])
        gap = m.Y - m.X @ beta
        fitted = m.to_effects @ gap
        epsilon = self.X @ beta + fitted
        return SimpleNamespace(
            **vars(m), sigma2=theta[-1], V=m.Q @ gap, effects=fitted, epsilon=epsilon
        )

    def loglike(self, theta):
        """Equation 2.5."""
        m = self._terms(theta)
        return -(self.N * np.log(2 * np.pi * m.sigma2) + m.logdet + m.V @ m.V / m.sigma2) / 2

    def _score(self, theta, method):
        m = self._terms(theta)
        centre, count = {"aqs": (m.Q, m.N1), "qml": (np.eye(self.N), self.N)}[method]
        delta = np.array([(m.V @ H @ m.V / m.sigma2 - np.sum(H * centre)) / 2 for H in m.H])
        delta[: len(m.J)] += [m.V @ J @ m.epsilon / m.sigma2 for J in m.J]
        variance = (m.V @ m.V - count * m.sigma2) / (2 * m.sigma2**2)
        return np.r_[m.X.T @ m.V / m.sigma2, delta, variance]

    def quasi_score(self, theta):
        """Equation 2.6."""
        return self._score(theta, "qml")

    def adjusted_score(self, theta):
        """Equations 2.7 and 3.1."""
        return self._score(theta, "aqs")

    def _concentrate(self, delta, method):
        """Theta, with beta and sigma2 from equation 2.8."""
        m = self._transform(delta)
        beta = np.linalg.lstsq(m.Q @ m.X, m.Q @ m.Y, rcond=None)[0]
        V = m.Q @ (m.Y - m.X @ beta)
        return np.r_[beta, delta, V @ V / {"aqs": m.N1, "qml": self.N}[method]]

    def _admissible(self, delta):
        """Whether A and B stay nonsingular on the way from zero to delta."""
        for coefficients, matrices in zip(self._split(delta), (self.lags, self.errors)):
            if matrices and not self.mess:
                values = np.linalg.eigvals(np.tensordot(coefficients, matrices, 1))
                if np.any((np.abs(values.imag) < 1e-8) & (values.real > 0.999)):
                    return False
        return not self.ar or abs(self._split(delta)[2][0]) < 1

    def _invertible(self, delta):
        """Reflect the MA roots into the unit circle, which only rescales Omega."""
        lambdas, rhos, taus = self._split(delta)
        psi, roots = taus[: self.ar], np.roots([1.0, *taus[self.ar :]])
        roots = [1 / np.conj(root) if abs(root) > 1 else root for root in roots]
        return np.r_[lambdas, rhos, psi, np.atleast_1d(np.poly(roots)).real[1:]]

    def fit(self, method="aqs"):
        """Solve the concentrated equations 2.9 by Newton's method, starting from zero."""
        units = self._units
        delta = np.zeros(len(units))
        if not len(delta):
            return self._concentrate(delta, method)

        def score(delta):
            return units * self._score(self._concentrate(delta, method), method)[self.k : -1]

        for _ in range(200):
            shifts = np.diag(1e-5 * units)
            slope = np.column_stack([score(delta - h) - score(delta + h) for h in shifts]) / 2e-5
            # An MA unit root always solves its equation, even at a minimum of the likelihood.
            # Shifting the slope to be positive makes such roots repel the iteration.
            lowest = np.linalg.eigvals(slope).real.min()
            step = np.linalg.solve(slope - 2 * min(lowest, 0) * np.eye(len(units)), score(delta))
            size = np.abs(step).max()
            step = units * step * 0.2 / max(size, 0.2)
            while not self._admissible(delta + step):
                step /= 2
            delta = self._invertible(delta + step)
            if size < 1e-10:
                return self._concentrate(delta, method)
        raise RuntimeError(f"no admissible root found; stopped at delta = {delta}")

    def jacobian(self, theta, method="aqs"):
        """Observed derivative of the score: a row per equation, a column per parameter."""
        m = self._terms(theta)
        # The score is quadratic in beta, so long steps there are exact and lose fewer digits.
        beta_steps = np.sqrt(m.sigma2) / np.linalg.norm(m.Q @ m.X, axis=0)
        steps = np.r_[beta_steps, 3e-4 * self._units, 3e-4 * m.sigma2]
        return _derivative(lambda t: self._score(t, method), np.asarray(theta, float), steps)

    def moments(self, theta, method="aqs"):
        """Skewness and excess kurtosis of the shocks: equations 2.11, 2.12 and section 3."""
        m = self._terms(theta)
        sigma2 = m.sigma2 * {"aqs": 1, "qml": self.N / m.N1}[method]
        v, q = m.root @ m.V / np.sqrt(sigma2), m.root @ m.Q @ m.Gamma
        # Two periods with entity effects make the residuals symmetric, and 2.11 is then 0 / 0.
        identified = abs(np.sum(q**3)) > 1e-10 * np.sum(np.abs(q) ** 3)
        skewness = np.sum(v**3) / np.sum(q**3) if identified else 0.0
        kurtosis = (np.sum(v**4) - 3 * np.sum(np.sum(q**2, axis=1) ** 2)) / np.sum(q**4)
        return skewness, kurtosis

    def score_variance(self, theta, skewness, kurtosis, corrected=True):
        """Variance of the forms 2.10 and 3.2 at phi-hat, less the bias of Corollary 2.1.

        The matrix printed in Appendix A loses scale factors, so each score is written here as
        a'e + e'Pe in shocks e of unit variance.
        """
        m = self._terms(theta)
        k, sigma, QG = self.k, np.sqrt(m.sigma2), m.Q @ m.Gamma
        size, shocks = k + len(m.H) + 1, QG.shape[1]
        a, P = np.zeros((size, shocks)), np.zeros((size, shocks, shocks))
        a[:k] = m.X.T @ QG / sigma
        for i, H in enumerate(m.H, k):
            P[i] = QG.T @ H @ QG / 2
        for i, J in enumerate(m.J, k):
            a[i] = QG.T @ J @ m.epsilon / sigma
            P[i] += QG.T @ J @ m.to_effects @ m.Gamma
        P[-1] = QG.T @ QG / (2 * m.sigma2)

        diagonals = np.diagonal(P, axis1=1, axis2=2)
        variance = a @ a.T + np.tensordot(P, P + P.transpose(0, 2, 1), ([1, 2], [1, 2]))
        variance += skewness * (a @ diagonals.T + diagonals @ a.T)
        variance += kurtosis * diagonals @ diagonals.T
        if corrected:
            # The error in phi-hat adds K @ (white noise) to the linear part of each lambda.
            K = [m.Q @ J @ m.to_effects for J in m.J]
            for i, j in np.ndindex(len(K), len(K)):
                variance[k + i, k + j] -= np.sum(K[i] * K[j])
        return variance

    def cov_robust(self, theta):
        """The corrected plug-in sandwich of section 2.3, with the observed Jacobian."""
        bread = np.linalg.inv(self.jacobian(theta))
        return bread @ self.score_variance(theta, *self.moments(theta)) @ bread.T

    def effects(self, theta):
        """D phi of equation 2.4, taking the shortest phi where it is not identified."""
        return self._terms(theta).effects.reshape(self.T, self.n)

    def conditional_mean(self, theta):
        """The responses, each missing one replaced by its Gaussian conditional expectation."""
        m = self._terms(theta)
        mean, loading = m.A_inv @ m.epsilon, m.A_inv @ m.BU
        covariance = loading @ loading.T @ self.S.T
        mean = mean + covariance @ np.linalg.solve(self.S @ covariance, self.Sy - self.S @ mean)
        return np.where(self.observed, self.y, mean).reshape(self.T, self.n)
