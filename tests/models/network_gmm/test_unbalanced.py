"""unbalanced="exit", against a version that transforms the entities one at a time."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import spreg_panel as sp
from spreg_panel._base.results import problem_of

from ...support import assert_same_covariance, quietly
from .dense import DenseNetworkGMM, helmert
from .test_against_dense import PAPERS, forms, lagged, powers

N, T = 90, 5
RNG = np.random.default_rng(0)
LINKS = 1.0 * (RNG.uniform(size=(N, N)) < 4 / N) * (1 - np.eye(N))
# The only links of these are with entities that come and go, so their row sums change.
LINKS[20:24] = LINKS[:, 20:24] = 0
LINKS[[20, 21, 22, 23], [0, 5, 14, 12]] = LINKS[[0, 5, 14, 12], [20, 21, 22, 23]] = 1
Z, U = RNG.normal(size=(2, T, N))
EFFECTS, LOADINGS, SIZE = RNG.normal(size=(3, N))
ROWS = np.ones((T, N), dtype=bool)
# Some leave, some enter, some return, one is seen once, and one only at the end.
ROWS[3:, :5] = ROWS[4:, 5:9] = ROWS[:1, 9:12] = ROWS[:2, 12:14] = ROWS[2, 14:17] = False
ROWS[1:, 17] = ROWS[:-1, 18] = False
STAYERS = list(range(19, N))


def among(rows, links=LINKS):
    cut = links * rows[:, None] * rows[:, :, None]
    return cut / np.maximum(cut.sum(axis=2, keepdims=True), 1)


M = among(ROWS)


def responses(error=0.0, past=0.0, factor=(0,) * T):
    y = [EFFECTS]
    for m, z, u, f in zip(M, Z, U, factor):
        e = np.linalg.solve(np.eye(N) - error * m, EFFECTS + f * (LOADINGS + Z.sum(0)) + u / 2)
        y.append(np.linalg.solve(np.eye(N) - 0.4 * m, 2 + z + past * y[-1] + e))
    return np.array(y[1:]) * ROWS


def frame(y, rows=ROWS):
    index = pd.MultiIndex.from_product([range(N), range(T)], names=["id", "t"])
    columns = {"y": y.T.ravel(), "z": Z.T.ravel(), "size": SIZE.repeat(T)}
    return pd.DataFrame(columns, index)[rows.T.ravel()]


def fit(formula, data, method="gmm", w=LINKS, **options):
    with quietly():
        options = {"standardize": "row", "unbalanced": "exit", "powers": 1} | options
        return sp.NetworkGMM.from_formula(formula, data, w, **options).fit(method)


def grid(series):
    return series.unstack(0).reindex(index=range(T), columns=range(N)).to_numpy()


class Dense(DenseNetworkGMM):
    """`used` (T, n) are the rows whose errors are known. The last factor, if any, is of ones."""

    def __init__(self, used, total, y, x, lags, errors, instruments, matrices, **options):
        self.own = [np.flatnonzero(column) for column in used.T]
        has = np.zeros((len(used) - total, N))
        for i, periods in enumerate(self.own):
            has[periods[: max(len(periods) - total, 0)], i] = 1
        instruments = [h * d[:, None] for h, d in zip(instruments, has)]
        matrices = [[a * np.outer(d, d) for a in own] for own, d in zip(matrices, has)]
        super().__init__(y, x, lags, errors, instruments, matrices, **options)

    def transformed(self, theta, variances, scales):
        u, f = self.composite(theta)
        result, known = np.zeros((len(f) - f.shape[1], N)), {}
        for i, own in enumerate(self.own):
            if len(own) > f.shape[1]:
                if tuple(own) not in known:
                    normalised = f[own] @ np.linalg.inv(f[own[-f.shape[1] :]])
                    known[tuple(own)] = helmert(normalised, variances[own])
                result[own[: -f.shape[1]], i] = known[tuple(own)] @ u[own, i]
        return result / np.sqrt(scales)


def check(result, dense, hidden=0, collapsed=False):
    """The fit solves the dense first-order conditions, and has the dense covariances."""
    given = result.period_variances.to_numpy(), result.entity_variances.fillna(1).to_numpy()
    sums = np.eye(len(dense.terms))
    if collapsed:
        sums = np.tile(np.eye(len(sums) // len(dense.instruments)), len(dense.instruments))
    values, vectors = np.linalg.eigh(sums @ dense.variance() @ sums.T)
    root = (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T @ sums
    assert result.n_moments == len(root)
    theta = np.append(np.zeros(hidden), result.params)
    if hidden:
        # The moments are at most quadratic in the parameters that are not reported.
        def moments(values):
            return root @ dense.moments(np.append(values, result.params), *given)

        stop = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
        theta[:hidden] = optimize.least_squares(moments, theta[:hidden], "3-point", **stop).x
    m, g = root @ dense.moments(theta, *given), root @ dense.jacobian(theta, *given)
    bread, shown = np.linalg.pinv(g), slice(hidden, None)
    assert_allclose(bread @ m, 0, atol=1e-6)
    robust = bread @ root @ dense.robust_variance(theta, *given) @ root.T @ bread.T
    assert_same_covariance(result.cov_params(), robust[shown, shown], 1e-5)
    plain = result.get_robustcov_results("nonrobust")
    assert_same_covariance(plain.cov_params(), (bread @ bread.T)[shown, shown], 1e-5)
    assert_allclose(plain.test_overidentification().statistic, m @ m, 1e-6)


@cache
def dynamic(spatial):
    y = responses(error=0.3 * (spatial == "both"), past=0.3)
    return y, fit("y ~ z + lag(y)", frame(y), spatial=spatial, effects="both")


def test_a_dynamic_model_with_a_spatial_error_and_time_effects():
    """Entrants are in My. The error filter hands their unknown disturbance to their neighbours."""
    y = responses(error=0.3, past=0.3)
    options = PAPERS | {"intercept": True, "max_lags": 1, "variance": "time", "scale": "size"}
    result = fit("y ~ z + lag(y)", frame(y), spatial="both", effects="both", **options)
    fitted, m = (ROWS[1:] & ROWS[:-1]), M[1:]
    used = fitted & (lagged(m, 1.0 * (ROWS[1:] & ~fitted)) == 0)
    z, past, root = Z[1:] * fitted, y[:-1] * fitted, result.entity_variances.fillna(1) ** 0.5
    instruments, sums = [], m.sum(axis=2)
    for t in range(3):
        columns = [np.ones(N), *powers(m[t], past[t], 1), sums[t], sums[t + 1]]
        columns += [v for s in (t, t + 1) for v in powers(m[s], z[s], 1)]
        columns += [1.0 * ROWS[t + 2]] * bool((used[t] & ~ROWS[t + 2] & used[t + 1 :].any(0)).any())
        instruments.append(np.column_stack(columns) / root.to_numpy()[:, None])
    matrices = [forms(m[t]) + forms(m[t + 1]) for t in range(3)]
    dummies = np.broadcast_to(np.eye(4)[:, None, :3], (4, N, 3))
    x = np.dstack([sums, dummies, z, past])
    check(result, Dense(used, 1, y[1:], x, [m], [m], instruments, matrices, unfiltered=1), 4)
    assert np.array_equal(~np.isnan(grid(result.resid))[1:], used)


def test_the_default_instruments_are_each_entitys_own_contrasts():
    y = responses()
    result = fit("y ~ z", frame(y), w_instrument=LINKS.T, quadratic=LINKS)
    m, z = among(ROWS, LINKS.T), (Z - Z[ROWS].mean()) * ROWS
    h, a = np.dstack([z, lagged(m, z), m.sum(axis=2)]), np.array([forms(each) for each in m])
    instruments = np.zeros((T - 1, N, 6))
    for i, own in enumerate(map(np.flatnonzero, ROWS.T)):
        deviations = helmert(np.ones((len(own), 1)), np.ones(len(own))) @ h[own, i]
        for t, deviation in zip(own, deviations):
            instruments[t, i] = [*deviation, *(h[t, i] - h[t + 1, i]) * ROWS[t + 1, i]]
    matrices = [[*a[t], *a[t + 1 :].sum(axis=0), forms(M[t])[0]] for t in range(T - 1)]
    check(result, Dense(ROWS, 1, y, Z[:, :, None], [M], [], instruments, matrices), 0, True)


@pytest.mark.parametrize("origin", [None, 0])
def test_a_factor(origin):
    y = responses(factor=[0, 3, -2, 2, 1])
    options = {"effects": "none"} if origin is None else {"factor_origin": origin}
    options |= PAPERS | {"factors": 1, "max_lags": 1, "intercept": True}
    result, total = fit("y ~ z", frame(y), "2sls", **options), 1 + (origin is not None)
    h = np.dstack([Z * ROWS, lagged(M, Z)])
    instruments = [np.column_stack([np.ones(N), h[t], h[t + 1]]) for t in range(T - total)]
    x = np.dstack([np.ones((T, N)), Z])[:, :, total - 1 :]
    factor = {"factors": 1, "origin": origin}
    check(result, Dense(ROWS, total, y, x, [M], [], instruments, [[]] * T, **factor))
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-9)
    assert np.array_equal(result.loadings.factor.isna(), ROWS.sum(axis=0) < total)


def test_variance_components():
    data = frame(responses())
    first, second = (
        fit("y ~ z", data, "2sls", **options)
        for options in ({}, {"variance": "time", "scale": "size"})
    )
    residuals, counts = grid(first.resid), ROWS.sum(axis=0) - 1
    squares, design = np.nansum(residuals**2, axis=0), sm.add_constant(SIZE)
    family, seen = sm.families.Gamma(sm.families.links.Log()), counts > 0
    model = sm.GLM(squares[seen] / counts[seen], design[seen], family, var_weights=counts[seen])
    scales = model.fit(tol=1e-13).predict(design)
    assert_allclose(second.entity_variances, scales := scales / scales.mean(), rtol=1e-6)

    def deviance(logs):
        total = 0.0
        for own in np.unique(ROWS.T[seen], axis=0):
            pi, same = helmert(np.ones((own.sum(), 1)), np.exp(logs[own])), (own == ROWS.T).all(1)
            total += ((pi @ residuals[own][:, same]) ** 2 / scales[same]).sum()
            total -= same.sum() * np.linalg.slogdet(pi @ pi.T)[1]
        return total

    best = optimize.minimize(deviance, np.log(second.period_variances) + 0.1, jac="3-point").x
    assert_allclose(second.period_variances, np.exp(best), rtol=1e-5)


@pytest.mark.parametrize("options", [{"spatial": "both", "effects": "both"}, {"factors": 1}])
def test_an_entity_that_is_never_fitted_changes_nothing(options):
    """The code for unbalanced panels then gives the balanced fit."""
    y = responses(0.3, 0.3, np.array([0, 0, 3, -2, 1]) * options.get("factors", 0))
    balanced = frame(y).loc[STAYERS]
    options |= {"variance": "time", "scale": "size", "max_lags": 1}
    expected = fit("y ~ z + lag(y)", balanced, **options, unbalanced="raise")
    result = fit("y ~ z + lag(y)", frame(y).loc[[17, *STAYERS]], **options)
    assert_allclose(result.params, expected.params, atol=1e-7)
    assert_allclose(result.test_moran().statistic, expected.test_moran().statistic, 1e-5)
    clustered = (each.get_robustcov_results().conf_int() for each in (result, expected))
    assert_allclose(*clustered, atol=1e-6)
    if "factors" not in options:
        tests = [each.test_serial_correlation().statistic for each in (result, expected)]
        assert_allclose(*tests, 1e-3)
    errors = (each.get_prediction().se_obs for each in (result, expected))
    assert_allclose(*errors, 1e-5)


@pytest.mark.parametrize("spatial", ["lag", "both"])
def test_predictions_and_impacts_include_the_entrants(spatial):
    y, result = dynamic(spatial)
    b, residuals = result.params, grid(result.resid)
    expected, total = np.full((T, N), np.nan), 0.0
    for t in range(1, T):
        a, e = (np.eye(N) - b.get(f"spatial_{kind}", 0) * M[t] for kind in ("lag", "error"))
        noise = np.linalg.solve(e @ a, np.nan_to_num(residuals[t]))
        expected[t] = y[t] - noise + 0 * residuals[t]
        total += b["z"] * ROWS[t] @ np.linalg.solve(a, 1.0 * ROWS[t])
    assert_allclose(grid(result.predict()), expected, atol=1e-9)
    assert_allclose(grid(result.predict(frame(y))), expected, atol=1e-9)
    assert_allclose(result.impacts().params["total[z]"], total / ROWS[1:].sum())
    with pytest.raises(sp.IdentificationError, match=r"lags of 9, 10, 11 are unknown.*without"):
        result.predict(frame(y).assign(z=0.0))
    assert result.predict(frame(y).assign(z=0.0).loc[STAYERS]).notna().sum() == 4 * len(STAYERS)


def test_a_forecast_continues_the_last_network():
    y = responses(past=0.3)
    data, rows = frame(y).drop(18), ROWS[-1] & (np.arange(N) != 18)
    result = fit("y ~ lag(y) + slag(lag(y))", data)
    b, m = result.params, among(rows[None])[0]
    expected, effects = [y[-1]], result.entity_effects.reindex(range(N)).fillna(0).to_numpy()
    for _ in range(2):
        mean = b["lag(y)"] * expected[-1] + b["slag(lag(y))"] * m @ expected[-1] + effects
        expected.append(np.linalg.solve(np.eye(N) - b["spatial_lag"] * m, mean))
    forecast = result.get_forecast(2)
    assert_allclose(grid(forecast.predicted_mean)[1:3], np.where(rows, expected[1:], np.nan))
    assert forecast.se_obs.notna().sum() == 2 * rows.sum()
    with pytest.raises(sp.IdentificationError, match="18"):
        fit("y ~ lag(y)", frame(y)).forecast()
    future = pd.DataFrame({"id": STAYERS, "t": T})
    with pytest.raises(sp.IdentificationError, match=r"network changes.*predict"):
        (other := fit("y ~ lag(y) + lag(slag(y))", data)).forecast(future)
    assert other.predict(future).notna().all()


@pytest.mark.parametrize("kind", ["residual", "wild"])
def test_bootstrap_samples_obey_the_fitted_equation(kind):
    """Their errors differ from the residuals in sign, and for "residual" by the leverage."""
    result, samples = dynamic("both")[1], []
    result.bootstrap(2, kind=kind, statistic=lambda r: samples.append(problem_of(r).panel) or 0.0)
    b, residuals, parts = result.params, grid(result.resid)[1:], []
    for panel in samples[:2]:
        y = np.nan_to_num(panel.linked_y)
        e = y - b["spatial_lag"] * lagged(M[1:], y) - panel.x @ b[["z", "lag(y)"]].to_numpy()
        parts.append(e - b["spatial_error"] * lagged(M[1:], e))
    counts = (~np.isnan(residuals)).sum(axis=0)
    scale = np.sqrt(counts / np.maximum(counts - 1, 1)) if kind == "residual" else 1
    assert_allclose(np.abs(residuals + parts[1] - parts[0]), np.abs(residuals) * scale, atol=1e-8)


def test_saving_refitting_and_the_summary():
    result, file = dynamic("lag")[1], io.BytesIO()
    result.save(file)
    file.seek(0)
    with quietly():
        loaded = sp.load(file)
        assert_allclose(loaded.refit().params, result.params)
    assert_allclose(loaded.predict(), result.predict())
    fitted = ROWS[1:] & ROWS[:-1]
    counts = (lengths := fitted.sum(axis=0))[lengths > 1]
    text = " ".join(str(loaded.summary()).split())
    assert f"The moments use {counts.sum()} rows of {len(counts)} entities" in text


def test_refusals():
    data = frame(responses(past=0.3))
    with pytest.raises(sp.PanelDataError, match='unbalanced="exit"'):
        fit("y ~ z", data, unbalanced="raise")
    with pytest.raises(sp.IdentificationError, match="endogenous network would choose"):
        fit("y ~ z + lag(y)", data, spatial="both", w_instrument="lagged")
    with pytest.raises(sp.PanelDataError, match=r"fitted in 1, 2, 3, 4|none has more"):
        fit("y ~ z + lag(y)", data, w=1 - np.eye(N), spatial="error")
    rotating = frame(responses(), np.isin((np.arange(T)[:, None] - np.arange(N)) % T, (0, 1)))
    with pytest.raises(sp.PanelDataError, match=r'needs 3 periods of an entity.*"constant"'):
        fit("y ~ z", rotating, variance="time")
    with pytest.raises(sp.PanelDataError, match="4 periods in a row"):
        fit("y ~ z", rotating).test_serial_correlation()
