"""Slow, literal reference for the spatial panel VAR of Mutl (2009), with its equation numbers.

`y` has shape (T + 1, N, m) and `ws` holds one N by N matrix for each equation. Long vectors are
stacked by period, then entity, then variable.
"""

from collections import defaultdict
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg, optimize, stats


def _unit(m, a, b):
    """The m by m matrix with a one at (a, b)."""
    return np.outer(np.eye(m)[a], np.eye(m)[b])


def _spatial_lag(ws, periods):
    """I_T kron W, with the W of 2.4."""
    w = sum(np.kron(wa, _unit(len(ws), a, a)) for a, wa in enumerate(ws))
    return np.kron(np.eye(periods), w)


def _whitener(covariance):
    """F of full row rank, with F'F the Moore-Penrose inverse taken on the correlation scale."""
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    keep = values > 1e-11 * values.max()
    return (vectors[:, keep] / np.sqrt(values[keep])).T / scale


def loglike(y, ws, phi, lam, omega, psi):
    """The normal log density of all the first differences, 3.26-3.32."""
    dy = np.diff(y, axis=0)
    T, N, m = dy.shape
    sigma = np.kron(_unit(T, 0, 0), np.kron(np.eye(N), psi - 2 * omega))
    sigma += np.kron(2 * np.eye(T) - np.eye(T, k=1) - np.eye(T, k=-1), np.kron(np.eye(N), omega))
    inverse_filter = np.linalg.inv(np.eye(m * N * T) - lam * _spatial_lag(ws, T))
    r = np.eye(m * N * T) - np.kron(np.eye(T, k=-1), np.kron(np.eye(N), phi))
    to_dy = np.linalg.inv(r) @ inverse_filter
    return stats.multivariate_normal(cov=to_dy @ sigma @ to_dy.T).logpdf(dy.ravel())


def levels_loglike(y, ws, phi, lam, omega, xi, mu, time_effects):
    """The normal log density of y under 2.1 and 2.7, with random effects (section 2.1).

    It is that of contrasts free of the means: of y_0 alone, or with time effects of every period.
    """
    T, (N, m) = len(y) - 1, y.shape[1:]
    inverse_filter = np.linalg.inv(np.eye(m * N) - lam * _spatial_lag(ws, 1))
    # The shocks are mu, xi and each period's epsilon.
    u = [np.kron(np.eye(T + 2)[[j]], inverse_filter) for j in range(T + 2)]
    own = np.kron(np.eye(N), phi)
    rows = [u[0] + u[1]]
    for t in range(1, T + 1):
        rows.append(own @ rows[-1] + (np.eye(m * N) - own) @ u[0] + u[t + 1])
    shocks = linalg.block_diag(*(np.kron(np.eye(N), v) for v in [mu, xi] + [omega] * T))
    changes = np.kron(np.eye(T + 1) - np.eye(T + 1, k=-1), np.eye(m * N))
    centre = np.kron(linalg.helmert(N), np.eye(m))
    contrasts = (
        linalg.block_diag(centre, *[centre if time_effects else np.eye(m * N)] * T) @ changes
    )
    loading = contrasts @ np.vstack(rows)
    return stats.multivariate_normal(cov=loading @ shocks @ loading.T).logpdf(contrasts @ y.ravel())


def stationary_psi(phi, omega):
    """Equation 2.14, with the second power of Phi transposed."""
    total, term = np.zeros(omega.shape), omega
    for _ in range(100_000):
        if np.array_equal(total + term, total):
            gap = np.eye(len(phi)) - phi
            return omega + gap @ total @ gap.T
        total, term = total + term, phi @ term @ phi.T
    raise ValueError("The series does not converge.")


def first_step(y):
    """The IV estimator 3.7, with Z = P_H dY_{-1}, transposed so that a row is an equation."""
    periods = range(2, len(y))
    now = np.vstack([y[t] - y[t - 1] for t in periods])
    lagged = np.vstack([y[t - 1] - y[t - 2] for t in periods])
    h = np.vstack([y[t - 2] for t in periods])
    z = h @ np.linalg.solve(h.T @ h, h.T @ lagged)
    return np.linalg.solve(z.T @ z, z.T @ now).T


def _quadratic_forms(q, lag, m):
    """Symmetric matrices for each entry of v'Qv, vbar'Q vbar and vbar'Qv over tr Q (3.16)."""
    same = np.eye(len(lag))
    forms = []
    for left, right in [(same, same), (lag, lag), (lag, same)]:
        for a, b in product(range(m), repeat=2):
            form = left.T @ np.kron(q, _unit(m, a, b)) @ right / np.trace(q)
            forms.append((form + form.T) / 2)
    return forms


def _expectations(ws):
    """The expectations in 3.16 as a linear map of Omega's upper triangle, row by row.

    Entry (a, b) of the three moments is Omega[a, b] times 1, tr(Wa'Wb) / N and tr(Wa) / N.
    """
    m, N = len(ws), len(ws[0])
    squares = np.array([[np.trace(wa.T @ wb) / N for wb in ws] for wa in ws])
    traces = np.array([[np.trace(wa) / N] * m for wa in ws])
    columns = []
    for a, b in combinations_with_replacement(range(m), 2):
        omega = np.maximum(_unit(m, a, b), _unit(m, b, a))
        columns.append(np.ravel([omega, squares * omega, traces * omega]))
    return np.column_stack(columns)


def spatial_moments(u, ws, which):
    """(lambda, Omega_eps, Omega_mu) from the "within" moments of 3.16 or from "all" six."""
    T, N, m = u.shape
    lag = _spatial_lag(ws, T)
    q1 = np.kron(np.ones((T, T)) / T, np.eye(N))  # 3.17
    q0 = np.eye(N * T) - q1
    pair = np.column_stack([u.ravel(), lag @ u.ravel()])  # v = pair @ (1, -lambda), 3.18

    def variance(q, lam):
        v = (pair @ [1, -lam]).reshape(N * T, m)
        return v.T @ q @ v / np.trace(q)

    def fit(qs, omegas):
        """Lambda and an Omega for each Q in `qs`, with the weights evaluated at `omegas`."""
        forms = [form for q in qs for form in _quadratic_forms(q, lag, m)]
        s = sum(np.kron(q, omega) for q, omega in zip(qs, omegas))
        products = np.array(forms) @ s
        f = _whitener(2 * np.tensordot(products, products, axes=([1, 2], [2, 1])))  # 2 tr(ASBS)
        crosses = np.array([pair.T @ form @ pair for form in forms])
        design = f @ linalg.block_diag(*[_expectations(ws)] * len(qs))

        def concentrate(lam):
            sample = f @ (crosses @ [1, -lam] @ [1, -lam])
            entries = np.linalg.solve(design.T @ design, design.T @ sample)
            return np.sum((sample - design @ entries) ** 2), entries

        grid = np.linspace(-0.999, 0.999, 201)
        best = np.argmin([concentrate(lam)[0] for lam in grid])
        bounds = grid[np.clip([best - 1, best + 1], 0, len(grid) - 1)]
        lam = optimize.fminbound(lambda lam: concentrate(lam)[0], *bounds, xtol=1e-10)
        estimates = np.zeros((len(qs), m, m))
        rows, columns = np.triu_indices(m)
        for omega, entries in zip(estimates, np.split(concentrate(lam)[1], len(qs))):
            omega[rows, columns] = omega[columns, rows] = entries
        return lam, *estimates

    lam, omega_eps = fit([q0], [np.diag(np.diag(variance(q0, 0)))])
    if {"within": True, "all": False}[which]:
        lam, omega_eps = fit([q0], [omega_eps])
        omega_1 = variance(q1, lam)
    else:
        lam, omega_eps, omega_1 = fit([q0, q1], [omega_eps, variance(q1, lam)])
    return lam, omega_eps, (omega_1 - omega_eps) / T


def _instruments(y, x, p, moments, max_lags, collapse):
    """One entity's Z: rows for the differences at t = p + 1..T, then the levels at t = p..T."""
    T = len(y) - 1
    rows = [("difference", t) for t in range(p + 1, T + 1)]
    rows += [("level", t) for t in range(p, T + 1)]
    blocks = defaultdict(dict)  # the columns with one label, as {row: values}
    for row, (kind, t) in enumerate(rows):
        period = None if collapse else t
        if kind == "difference":
            oldest = 0 if max_lags is None else max(0, t - 1 - max_lags)
            for s in range(oldest, t - 1):
                blocks["y", t - s, period][row] = y[s]
            blocks["dx"][row] = x[t] - x[t - 1]
            if x.shape[1]:
                blocks["trend", period][row] = np.ones(1)
            if moments in ("ahn_schmidt", "all") and t >= p + 2:
                equal = blocks["equal variances", period]
                equal[row - 1], equal[row] = equal.get(row - 1, 0) + y[t - 2], -y[t - 1]
        elif moments != "arellano_bond":
            blocks["constant"][row] = np.ones(1)
            if moments in ("arellano_bover", "all") and t >= 2:
                blocks["dy", period][row] = y[t - 1] - y[t - 2]
    columns = []
    for block in blocks.values():
        columns.append(np.zeros((len(rows), len(block[min(block)]))))
        columns[-1][list(block)] = list(block.values())
    return np.hstack(columns)


def _jacobian(function, theta):
    """By complex steps, which are exact for the moments: they are polynomials."""
    steps = 1e-30j * np.eye(len(theta))
    return np.column_stack([function(theta + step).imag / 1e-30 for step in steps])


def gmm(y, x, lags, moments, max_lags=None, collapse=False):
    """Two-step GMM without spatial terms, the last step of section 3, and Windmeijer (2005).

    The parameters are the coefficients, row by row, and then any constants. `df` counts the
    moments by the rank of their covariance.
    """
    T, N, m, p = len(y) - 1, y.shape[1], y.shape[2], lags
    size = m * (m * p + x.shape[2])
    constants = {"arellano_bond": 0, "arellano_bover": m, "ahn_schmidt": m, "all": m}[moments]
    nonlinear = moments == "ahn_schmidt"
    regressors = np.concatenate([y[p - j : T + 1 - j] for j in range(1, p + 1)] + [x[p:]], axis=2)
    zs = [_instruments(y[:, i], x[:, i], p, moments, max_lags, collapse) for i in range(N)]
    stack = np.vstack([np.diff(np.eye(T + 1 - p), axis=0), np.eye(T + 1 - p)])

    def contributions(theta, quadratic):
        """A row of moments for each entity, with or without Ahn and Schmidt's."""
        coefficients, c = theta[:size].reshape(m, -1), theta[size:] if constants else 0
        rows = []
        for i, z in enumerate(zs):
            e = y[p:, i] - regressors[:, i] @ coefficients.T - c
            row = [z.T @ stack @ e]
            if quadratic:
                terms = [np.outer(e[-1], de) for de in e[1:-1] - e[:-2]]
                row += [sum(terms)] if collapse and terms else terms
            rows.append(np.concatenate(row, axis=None))
        return np.array(rows)

    def whitener(theta):
        g = contributions(theta, nonlinear)
        return _whitener(g.T @ g)

    def total(theta):
        return contributions(theta, nonlinear).sum(axis=0)

    f1 = np.kron(_whitener(sum(z.T @ stack @ stack.T @ z for z in zs)), np.eye(m))
    zero = np.zeros(size + constants)
    g1 = f1 @ _jacobian(lambda theta: contributions(theta, False).sum(axis=0), zero)
    influence = -np.linalg.solve(g1.T @ g1, g1.T @ f1)
    first = influence @ contributions(zero, False).sum(axis=0)
    errors = contributions(first, False) @ influence.T
    v1 = errors.T @ errors
    se = np.sqrt(np.diag(v1))

    f = whitener(first)

    def residual(shift):  # the shift from the first step is in its standard errors
        return f @ total(first + se * shift)

    def gradient(shift):
        return _jacobian(residual, shift).T @ residual(shift)

    shift = optimize.least_squares(residual, zero, lambda s: _jacobian(residual, s)).x
    if np.abs(gradient(shift)).max() > 1e-10:
        shift = optimize.root(gradient, shift, tol=1e-11).x
    if np.abs(gradient(shift)).max() > 1e-7:
        raise RuntimeError("The second step did not converge.")
    second = first + se * shift
    g, jacobian = total(second), _jacobian(total, second)
    v2 = np.linalg.inv(jacobian.T @ f.T @ f @ jacobian)

    d = np.zeros_like(v2)
    for j, step in enumerate(np.diag(1e-4 * se)):
        up, down = whitener(first + step), whitener(first - step)
        d[:, j] = -v2 @ jacobian.T @ (up.T @ up - down.T @ down) @ g / (2 * step[j])
    corrected = v2 + d @ v2 + v2 @ d.T + d @ v1 @ d.T
    return {
        "coefficients": second[:size].reshape(m, -1),
        "first": first[:size].reshape(m, -1),
        "hansen": np.sum((f @ g) ** 2),
        "df": len(f) - len(second),
        "plain": v2[:size, :size],
        "windmeijer": corrected[:size, :size],
    }
