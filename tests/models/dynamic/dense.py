"""Yu, de Jong and Lee (2008), written out with dense matrices. Arrays are (periods, entities)."""

import numpy as np
from scipy import linalg, optimize


def fit(y, x, w, time_effects):
    """The estimates before and after the correction, and the sandwich at the former.

    The order is lag(y), slag(lag(y)), x, spatial_lag, sigma2. Time effects need equal row sums,
    and go by Lee and Yu's (2010) orthonormal transformation.
    """
    if time_effects:
        f = linalg.helmert(len(w))
        y, x, w = y @ f.T, f @ x, f @ w @ f.T
    (periods, n), eye = y[1:].shape, np.eye(len(w))
    size, within = n * periods, np.kron(np.eye(periods) - 1 / periods, eye)
    z = within @ np.column_stack([y[:-1].ravel(), (y[:-1] @ w.T).ravel(), np.vstack(x[1:])])
    now, lagged = within @ y[1:].ravel(), within @ (y[1:] @ w.T).ravel()

    def given(lam):
        slopes = np.linalg.lstsq(z, now - lam * lagged, rcond=None)[0]
        return slopes, now - lam * lagged - z @ slopes, w @ np.linalg.inv(eye - lam * w)

    def score(lam):
        _, e, g = given(lam)
        return n * lagged @ e / (e @ e) - np.trace(g)

    lam = optimize.brentq(score, -0.9, 0.95, xtol=1e-14)
    slopes, e, g = given(lam)
    sigma2, theta = e @ e / size, np.append(slopes, [lam, e @ e / size])

    def information(last, traces):
        columns = np.column_stack([z, last])
        matrix = np.pad(columns.T @ columns / sigma2, (0, 1))
        matrix[-2, -2] += periods * traces
        matrix[-1, -2] = matrix[-2, -1] = periods * np.trace(g) / sigma2
        matrix[-1, -1] = size / (2 * sigma2**2)
        return matrix

    gamma, rho = slopes[:2]
    p = np.linalg.inv((1 - gamma) * eye - (lam + rho) * w)
    a = [np.trace(p), np.trace(w @ p), *[0] * x.shape[2]]
    a += [np.trace(g @ (gamma * p + rho * w @ p + eye)), n / (2 * sigma2)]
    corrected = theta + np.linalg.solve(information(lagged, np.trace(g @ g)), a)

    mean = np.kron(np.eye(periods), g) @ z @ slopes
    inverse = np.linalg.inv(information(mean, np.trace(g @ g + g.T @ g)))
    # The fourth moment of demeaned errors, solved for the kurtosis of the errors.
    row = np.eye(periods)[0] - 1 / periods
    kurtosis = ((e**4).mean() / sigma2**2 - 3) * (row @ row) ** 2 / (row**4).sum()
    diagonals = np.zeros((len(theta), n))
    diagonals[-2:] = np.diag(g), np.full(n, 1 / (2 * sigma2))
    excess = periods * kurtosis * diagonals @ diagonals.T
    return theta, corrected, inverse, inverse + inverse @ excess @ inverse
