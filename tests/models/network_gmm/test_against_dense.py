"""The cross-product form equals the literal estimator, with instruments built by hand."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from scipy import optimize

import spreg_panel as sp
from spreg_panel._models.network_gmm import starts
from spreg_panel._models.network_gmm.moments import Moments

from ...support import assert_same_covariance, quietly
from .dense import DenseNetworkGMM, helmert

N = 150
# The paper's own model and moments.
PAPERS = {"collapse": False, "center": False, "instrument_lags": 0, "intercept": False}
DEFAULTS = {"collapse": None, "center": None, "instrument_lags": None, "intercept": True}


def unpack(sample):
    """y and z as (T, n), and the networks as (T, n, n)."""
    y, z = (sample.data[name].unstack(0).to_numpy() for name in "yz")
    return y, z, np.array([matrix.toarray() for matrix in sample.w._matrices.values()])


def lagged(matrices, values):
    return np.einsum("tij,tj->ti", matrices, values)


def forms(m):
    return [(m + m.T) / 2, m.T @ m - np.diag(np.diag(m.T @ m))]


def powers(m, values, highest=2):
    return [matrix_power(m, p) @ values for p in range(highest + 1)]


def fit(sample, formula=None, method="gmm", cov_type="robust", **options):
    with quietly():
        w, options = options.pop("w", sample.w), PAPERS | options
        model = sp.NetworkGMM.from_formula(formula or sample.formula, sample.data, w, **options)
        return model.fit(method, cov_type)


def check(sample, dense, hidden=0, **options):
    """The variance components are the fit's own; they are checked below."""
    result = fit(sample, **options)
    fits = {"robust": result, "nonrobust": result.get_robustcov_results("nonrobust")}
    given = result.period_variances.to_numpy(), result.entity_variances.to_numpy()
    theta = dense.fit(np.append(np.zeros(hidden), result.params) + 0.01, *given)
    for cov_type, result in fits.items():
        assert_allclose(result.params, theta[hidden:], atol=1e-7)
        expected = dense.covariance(theta, *given, cov_type == "robust")[hidden:, hidden:]
        assert_same_covariance(result.cov_params(), expected, 1e-6)
        test = result.test_overidentification()
        assert test.df == len(dense.variance()) - len(theta)
        assert_allclose(
            test.statistic, dense.overidentification(theta, *given, cov_type == "robust"), 1e-6
        )
    return result


@pytest.mark.parametrize("method", ["gmm", "2sls"])
@pytest.mark.parametrize("endogenous", [False, True])
def test_section_2(method, endogenous):
    """The H and A of section 2.4, and the predictors of equations 14 and 15."""
    sample = sp.simulate.network(N, endogenous=endogenous, seed=0)
    (y, z, m), options = unpack(sample), {}
    used = m
    if endogenous:
        location = sample.data.location.xs(0, level="time")
        options["w_instrument"] = sp.predicted_network(location[::-1], [0, 1], radius=5)
        distance = np.abs(np.subtract.outer(*[location.to_numpy()] * 2))
        first = np.exp(-0.75 * distance) * (distance <= 5) * (1 - np.eye(N))
        second = first / (1 + np.exp(-first)) / (1 + np.exp(-first @ first.T))
        used = [d / d.sum(axis=1, keepdims=True) for d in (first, second)]
    h = np.column_stack(powers(used[0], z[0], 3) + powers(used[1], z[1], 3))
    matrices = forms(used[0]) + forms(used[1]) if method == "gmm" else []
    dense = DenseNetworkGMM(y, np.stack([z, lagged(m, z)], axis=2), [m], [], [h], [matrices])
    result = check(sample, dense, method=method, powers=3, **options | DEFAULTS)
    if method == "gmm":
        model = result.model
        moments = Moments(model._problem, model._problem.conditions, np.ones(N))
        start = starts.candidates(moments, np.zeros(3), np.ones(2))[0]
        assert_allclose(start, dense.algorithm_ex(np.ones(2)), atol=1e-8)


def add_factor(sample, values, loadings):
    """To the disturbances, from where it spreads through the network and over time."""
    truth, added = sample.params, [np.zeros(N)]
    for value, m in zip(values, unpack(sample)[2]):
        shock = np.linalg.solve(np.eye(N) - truth["spatial_error"] * m, value * loadings)
        shock += truth["lag(y)"] * added[-1]
        added.append(np.linalg.solve(np.eye(N) - truth["spatial_lag"] * m, shock))
    sample.data["y"] += np.array(added[1:]).T.ravel()


@pytest.mark.parametrize("factors", [0, 1])
def test_the_general_model(factors):
    """A lagged response, two spatial lags, a spatial error, time effects and period variances."""
    design = {"time_lag": 0.3, "spatial_error": 0.2, "heteroskedastic": True}
    sample = sp.simulate.network(
        N, 5, factor=[2, -1, 0, 0.5, 1] if factors else None, seed=0, **design
    )
    if factors == 2:
        add_factor(sample, [0, 1, 2, -2, 1, 0], 3 * sample.data.z.xs(2, level="time").to_numpy())
    y, z, m = unpack(sample)
    past, y, z, m = y[:-1], y[1:], z[1:], m[1:]
    ring, count = np.roll(np.eye(N), 7, axis=1), 5 - max(factors, 1)
    instruments, matrices = [], []
    for t in range(count):
        ahead = range(t, min(t + 2, 5))
        columns = [v for s in ahead for v in (z[s], m[s] @ z[s], ring @ z[s])]
        instruments.append(
            np.column_stack([np.ones(N), *columns, past[t], m[t] @ past[t], ring @ past[t]])
        )
        matrices.append([a for s in ahead for a in forms(m[s])] + [forms(ring)[0]])
    dummies = np.broadcast_to(np.eye(5)[:, None, :count], (5, N, count))
    x = np.concatenate([dummies, np.stack([z, lagged(m, z), past], axis=2)], axis=2)
    lags = [m, np.broadcast_to(ring, m.shape)]
    dense = DenseNetworkGMM(y, x, lags, [m], instruments, matrices, factors)
    options = {"w": {"friends": sample.w, "ring": ring}, "w_error": sample.w, "spatial": "both"}
    options |= {
        "effects": "time" if factors else "both",
        "factors": factors,
        "variance": "time",
        "powers": 1,
        "max_lags": 1,
    }
    check(sample, dense, count, formula="y ~ z + slag(z, 'friends') + lag(y)", **options)


def test_roles_and_last_periods_network():
    sample = sp.simulate.network(N, 4, endogenous=True, heteroskedastic=True, seed=0)
    p, q, noise = np.random.default_rng(1).normal(size=(3, 4, N))
    d = np.cumsum(q + noise, axis=0)
    for name, values in {"p": p, "q": q, "d": d}.items():
        sample.data[name] = values.T.ravel()
    options = {"predetermined": "p", "endogenous": "d", "instruments": "q", "scale": "size"}
    options |= {"w_instrument": "lagged", "quadratic": np.eye(N, k=1), "powers": 1}
    (y, z, m), instruments, matrices = unpack(sample), [], []
    root = np.sqrt(fit(sample, **options).entity_variances.to_numpy())[:, None]
    for t in range(3):
        latest = [*z[t:], *q[t:], p[t], *d[max(t - 1, 0) : t]]
        columns = [*latest, *p[:t], *d[: max(t - 1, 0)], *(m[t - 1] @ v for v in latest if t)]
        instruments.append(np.column_stack(columns) / root)
        matrices.append(forms(m[t - 1])[: 2 * (t > 0)] + forms(np.eye(N, k=1))[:1])
    x = np.stack([z, lagged(m, z), d, p], axis=2)
    check(sample, DenseNetworkGMM(y, x, [m], [], instruments, matrices), **options)


def test_collapsed_moments_are_sums_over_periods():
    sample = sp.simulate.network(N, 4, seed=0)
    y, z, m = unpack(sample)
    h = np.array([np.column_stack(powers(m[t], z[t])) for t in range(4)])
    a = np.array([forms(m[t]) for t in range(4)])
    instruments = [np.hstack([h[t], h[t + 1 :].sum(axis=0)]) for t in range(3)]
    matrices = [[*a[t], *a[t + 1 :].sum(axis=0)] for t in range(3)]
    dense = DenseNetworkGMM(y, z[:, :, None], [m], [], instruments, matrices)
    check_collapsed(fit(sample, "y ~ z", cov_type="nonrobust", collapse=None), dense)


def check_collapsed(result, dense):
    """Each period has the same list of moments, with zeros for those that it lacks."""
    periods, params = len(dense.instruments), result.params.to_numpy()
    sums = np.tile(np.eye(len(dense.terms) // periods), periods)
    given = result.period_variances.to_numpy(), np.ones(N)
    weights = np.linalg.inv(sums @ dense.variance() @ sums.T)
    jacobian = sums @ dense.jacobian(params, *given)
    assert result.n_moments == len(sums)
    assert_allclose(jacobian.T @ weights @ sums @ dense.moments(params, *given), 0, atol=1e-5)
    expected = np.linalg.inv(jacobian.T @ weights @ jacobian)
    assert_same_covariance(result.cov_params(), expected, 1e-6)


def test_the_default_instruments():
    """Helmert's contrasts of z and of its lag, its next change, and the past of y."""
    sample = sp.simulate.network(N, 4, time_lag=0.3, seed=0)
    sample.data[["y", "z"]] += 5
    (y, z, m), pi = unpack(sample), helmert(np.ones((4, 1)), np.ones(4))
    past, y, z, m = y[:-1], y[1:], z[1:], m[1:]
    centred, instruments, a = past - past.mean(), [], np.array([forms(each) for each in m])
    h = np.array([np.column_stack([z[t], m[t] @ z[t], m[t].sum(axis=1)]) for t in range(4)])
    for t in range(3):
        ahead, behind = np.tensordot(pi[t], h, 1), np.tensordot(pi[t, 1:], h[:-1], 1) * (t > 0)
        change = (centred[t] - centred[t - 1]) * (t > 0)
        own = [
            *powers(m[t], centred[t], 1),
            *powers(m[t], change, 1),
            (past[1] - past[0]) * (t > 1),
        ]
        instruments.append(np.column_stack([ahead, behind, h[t] - h[t + 1], *own]))
    matrices = [[*a[t], *a[t + 1 :].sum(axis=0)] for t in range(3)]
    dense = DenseNetworkGMM(y, np.stack([z, past], axis=2), [m], [], instruments, matrices)
    check_collapsed(fit(sample, "y ~ z + lag(y)", "gmm", "nonrobust", powers=1, **DEFAULTS), dense)


def test_an_intercept_under_a_changing_error_network():
    sample = sp.simulate.network(N, 3, spatial_lag=0, spatial_error=0.4, seed=0)
    sample.data["y"] += 2
    y, z, m = unpack(sample)
    sums = m.sum(axis=2)
    h = np.stack([z, lagged(m, z), sums], axis=2)
    instruments = [np.hstack(list(np.diff(h[t:], axis=0))) for t in range(2)]
    matrices = [[a for each in m[t:] for a in forms(each)] for t in range(2)]
    x = np.stack([sums, z, lagged(m, z)], axis=2)
    dense = DenseNetworkGMM(y, x, [], [m], instruments, matrices, unfiltered=1)
    result = check(sample, dense, 1, spatial="error", powers=1, **DEFAULTS | {"collapse": False})
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("origin", [0, 1, None])
def test_a_factor_beside_entity_effects_or_an_intercept(origin):
    sample = sp.simulate.network(N, 4, factor=[0, 3, -2, 1], seed=0)
    sample.data["y"] += 2
    (y, z, m), count = unpack(sample), 3 if origin is None else 2
    h = np.stack([z, lagged(m, z), m.sum(axis=2)], axis=2)
    instruments = [np.column_stack([np.ones(N), *h[t:]]) for t in range(count)]
    matrices = [[a for each in m[t:] for a in forms(each)] for t in range(count)]
    x = np.stack([1 + 0 * z, z, lagged(m, z)], axis=2)[:, :, origin is not None :]
    dense = DenseNetworkGMM(y, x, [m], [], instruments, matrices, 1, origin)
    options = {"effects": "none"} if origin is None else {"factor_origin": origin}
    options |= DEFAULTS | {"collapse": False, "factors": 1, "powers": 1}
    result = check(sample, dense, **options)
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-9)


def test_variance_components():
    """2SLS does not depend on the first step's variance, so that step can be had on its own."""
    sample = sp.simulate.network(N, 4, heteroskedastic=True, seed=0)
    first = fit(sample, method="2sls")
    second = fit(sample, method="2sls", variance="time", scale="size")
    residuals = first.resid.unstack(0).to_numpy()
    size = sm.add_constant(sample.data["size"].xs(0, level="time").to_numpy())
    family = sm.families.Gamma(sm.families.links.Log())
    scales = sm.GLM((residuals**2).sum(axis=0), size, family).fit(tol=1e-13).mu
    assert_allclose(second.entity_variances, scales / scales.mean(), rtol=1e-6)

    def deviance(logs):
        pi = helmert(np.ones((4, 1)), np.exp(logs))
        squares = ((pi @ residuals) ** 2 / second.entity_variances.to_numpy()).sum()
        return squares - N * np.linalg.slogdet(pi @ pi.T)[1]

    best = optimize.minimize(deviance, np.zeros(4), jac="3-point").x
    assert_allclose(second.period_variances, np.exp(best), rtol=1e-5)
