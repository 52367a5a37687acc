"""The estimators with every matrix written out, rows ordered period by period, and dummies."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize


def weights(rows, by_period, keep=None):
    """Block diagonal, among the `rows` (a frame with entity and time), standardised by rows."""
    blocks = [
        by_period(t).toarray()[np.ix_(part.entity, part.entity)] for t, part in rows.groupby("time")
    ]
    w = linalg.block_diag(*blocks)
    return w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)


def annihilator(rows, effects, sample_weights):
    """Q: the residuals of weighted least squares on dummies for each list of columns."""
    if not effects:
        return np.eye(len(rows))
    dummies = np.hstack(
        [pd.get_dummies(rows.groupby(each).ngroup()).to_numpy(float) for each in effects]
    )
    root = np.sqrt(sample_weights)
    return np.eye(len(rows)) - dummies @ np.linalg.pinv(root[:, None] * dummies, 1e-10) * root


def two_stage(y, z, h):
    """The estimates, and L such that their error is L'u."""
    h = linalg.orth(h / np.linalg.norm(h, axis=0).clip(1e-6), 1e-9)
    fitted = h @ (h.T @ z)
    loading = fitted @ np.linalg.inv(fitted.T @ fitted)
    return loading.T @ y, loading, h


def by_group(parts, groups):
    sums = pd.DataFrame(parts).groupby(np.asarray(groups)).sum().to_numpy()
    return sums.T @ sums


def gmm(y, z, h, variance):
    """The estimates, the inverse Hessian, and J."""
    weight, slopes = np.linalg.inv(variance), h.T @ z
    inverse = np.linalg.inv(slopes.T @ weight @ slopes)
    estimates = inverse @ slopes.T @ weight @ h.T @ y
    moments = h.T @ (y - z @ estimates)
    return estimates, inverse, moments @ weight @ moments


def error_coefficient(u, m, q):
    """Kapoor's three within moments, with their exact means under the projection `q`."""
    identity, forms = np.eye(len(u)), [np.eye(len(u)), m.T @ m, m]

    def criterion(rho, means):
        e = u - rho * m @ u
        sample = np.array([e @ a @ e for a in forms])
        return ((sample - means * (means @ sample) / (means @ means)) ** 2).sum()

    def solved(rho):
        b = identity - rho * m
        to_errors = b @ q @ np.linalg.inv(b)
        means = np.array([np.vdot(to_errors, a @ to_errors) for a in forms])
        slope = lambda r: criterion(r + 1e-6, means) - criterion(r - 1e-6, means)  # noqa: E731
        return optimize.brentq(slope, -0.6, 0.9)

    return optimize.fixed_point(solved, 0.3, xtol=1e-9)


def factors(series, count):
    """The projection off the leading principal components of (T, series)."""
    vectors = np.linalg.svd(series, full_matrices=False)[0][:, :count]
    return np.eye(len(series)) - vectors @ vectors.T


def defactored(y, x, w, counts):
    """Cui, Sarafidis and Yamagata's estimators for y (T + 1, n) and x (T + 1, n, k), with a lag of
    y, one lag of the instruments and one spatial power. Gives GMM's three results, and each
    entity's own estimates."""
    n = y.shape[1]

    def demeaned(values):
        return values - values.mean(axis=0)

    def standardised(values):
        scaled = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        return scaled.reshape(len(values), -1)

    z, response = demeaned(np.dstack([y[:-1], x[1:], y[1:] @ w.T])), demeaned(y[1:])
    now, before = demeaned(x[1:]), demeaned(x[:-1])
    m0, m1 = (factors(standardised(each), counts[0]) for each in (now, before))

    def instruments(on_lags):
        own = [np.hstack([m0 @ now[:, i], on_lags @ before[:, i]]) for i in range(n)]
        return [np.hstack([own[i], sum(w[i, j] * own[j] for j in range(n))]) for i in range(n)]

    h, rows, stacked = instruments(m1), response.T.ravel(), np.vstack([z[:, i] for i in range(n)])
    u = response - z @ two_stage(rows, stacked, np.vstack(h))[0]
    h = [factors(u, counts[1]) @ each for each in h]
    variance = sum(np.outer(h[i].T @ u[:, i], h[i].T @ u[:, i]) for i in range(n))
    own = [
        two_stage(response[:, i], z[:, i], each)[0] for i, each in enumerate(instruments(m0 @ m1))
    ]
    return *gmm(rows, stacked, np.vstack(h), variance), np.array(own)
