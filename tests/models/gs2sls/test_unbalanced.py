"""With unbalanced="exit", each period is the fit of the entities that are present then."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks.unbalanced_gs2sls import turnover

from ...support import assert_nominal_size, assert_same_covariance, quietly, rejection_rates
from . import dense

N, METHODS = 90, ["classic", "heteroskedastic"]
SAMPLE = turnover(N, 3, seed=0)
W = SAMPLE.w.toarray()


@pytest.fixture(autouse=True)
def _without_warnings():
    with quietly():
        yield


def specify(data=SAMPLE.data, w=W, formula="y ~ x + z", **options):
    options = {"standardize": "row", "unbalanced": "exit"} | options
    return sp.GS2SLS.from_formula(formula, data, w, **options)


def period(t):
    """Its rows, their positions among all entities, and their weights."""
    rows = SAMPLE.data.xs(t, level="time").sort_index()
    w = W[np.ix_(rows.index, rows.index)]
    return rows, rows.index.to_numpy(), w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cov_type", ["robust", "nonrobust"])
def test_each_period_is_its_own_cross_section(method, cov_type):
    result = specify(durbin=["x"]).fit(method, cov_type)
    impacts, predicted = result.impacts(), result.get_prediction().summary_frame()
    for t in range(3):
        single = specify(period(t)[0], durbin=["x"], unbalanced="raise").fit(method, cov_type)
        names, own = single.params.index + f"[{t}]", single.impacts()
        assert_allclose(result.params[names], single.params, 1e-8)
        covariance = single.cov_params().to_numpy()
        assert_same_covariance(result.cov_params().loc[names, names], covariance, 1e-8)
        assert_allclose(impacts.params[own.params.index + f"[{t}]"], own.params, 1e-8)
        assert_allclose(impacts.bse[own.params.index + f"[{t}]"], own.bse, 1e-8)
        expected = single.get_prediction().summary_frame()
        assert_allclose(predicted.xs(t, level="time").sort_index(), expected, 1e-7)


def test_estimates_against_dense():
    result = specify().fit()
    for t in range(3):
        rows, _, w = period(t)
        x = rows.assign(one=1.0)[["one", "x", "z"]].to_numpy()
        z, h = np.column_stack([x, w @ rows.y]), np.hstack([x, w @ x, w @ w @ x])
        theta, rhos, sigma2, _ = dense.gs2sls(rows.y, z, h, [w])
        assert_allclose(result.period_params.loc[t], [*theta, *rhos, sigma2], atol=1e-7)


def test_joint_covariances_and_moran_against_dense():
    """Each estimation error, and Moran's moment, is a'e + e'Ae in one period's errors."""
    loadings, errors = np.zeros((3, 4, N)), np.zeros((3, N))
    present, effects, pairs = np.zeros((3, N), dtype=bool), np.zeros(N), np.zeros((N, N))
    for t in range(3):
        rows, at, w = period(t)
        x = rows.assign(one=1.0)[["one", "x", "z"]].to_numpy()
        z, h = np.column_stack([x, w @ rows.y]), np.hstack([x, w @ x, w @ w @ x])
        loading = np.linalg.pinv(h @ np.linalg.lstsq(h, z, rcond=None)[0])
        e = rows.y.to_numpy() - z @ loading @ rows.y
        loadings[t][:, at], errors[t, at], present[t, at] = loading, e, True
        effects[at] -= e @ (w + w.T) @ z @ loading * e / np.mean(e**2)
        pairs[np.ix_(at, at)] += (w + w.T) * np.outer(e, e) / np.mean(e**2)
    names = [f"{s}[{t}]" for t in range(3) for s in ("Intercept", "x", "z", "spatial_lag")]
    model, influence = specify(spatial="lag"), (loadings * errors[:, None]).reshape(12, N)
    groups, covariances = np.arange(N) // 3, np.empty((3, 3))
    for t, s in np.ndindex(3, 3):
        a, b = errors[[t, s]][:, present[t] & present[s]]
        deviations = np.sqrt(np.prod([np.mean(errors[r, present[r]] ** 2) for r in (t, s)]))
        covariances[t, s] = a @ b / np.sqrt((a @ a) * (b @ b)) * deviations
    flat, sums = loadings.reshape(12, N), influence @ (groups[:, None] == np.arange(30))
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": pd.Series(groups)})
    for result, expected in [
        (model.fit(), influence @ influence.T),
        (model.fit(cov_type="nonrobust"), np.kron(covariances, np.ones((4, 4))) * (flat @ flat.T)),
        (clustered, sums @ sums.T * 30 / 29),
    ]:
        assert_same_covariance(result.cov_params().loc[names, names], expected, 1e-8)
    moran = pairs.sum() / 2 / np.sqrt(effects @ effects + (pairs**2).sum() / 2)
    assert_allclose(clustered.test_moran().statistic, moran)


@pytest.mark.parametrize("method", METHODS)
def test_a_balanced_panel_is_as_before(method):
    sample = turnover(N, 3, share=0, seed=0)
    first, second = (specify(sample.data, unbalanced=u).fit(method) for u in ("raise", "exit"))
    assert first.params.equals(second.params)
    assert first.cov_params().equals(second.cov_params())


def survey():
    """One cross-section in which x is missing for some entities, and the instrument for others."""
    rng = np.random.default_rng(1)
    data = sp.simulate.cross_sections(N, neighbors=4, seed=0).data
    q, lon, lat = rng.uniform(0, 20, (3, N))
    data = data.assign(q=q, d=q + rng.normal(size=N), lon=lon, lat=lat, x=data.x + 100)
    data = data.assign(town=np.arange(N) // 3, trade=np.arange(N) % 29)
    data.loc[[0, 1, 2, 40, 77], "x"] = data.loc[[9, 60], "q"] = np.nan
    return data


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"cov_type": "nonrobust"},
        {"cov_type": "cluster"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "town"}},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["town", "trade"]}},
        {"cov_type": "conley", "cov_kwds": {"coords": ("lon", "lat"), "cutoff": 300}},
    ],
)
def test_a_cross_section_equals_its_complete_rows(how):
    data, options = survey(), {"formula": "y ~ x + slag(x)", "endogenous": "d", "instruments": "q"}
    result = pickle.loads(pickle.dumps(specify(data, **options).fit(**how)))
    expected = specify(data.dropna(), **options, unbalanced="raise").fit(**how)
    assert_allclose(result.summary_frame(), expected.summary_frame(), 1e-6)
    assert result.cov_kwds == expected.cov_kwds
    assert result.weakly_identified == expected.weakly_identified
    for test in ("test_moran", "test_heteroskedasticity"):
        assert_allclose(getattr(result, test)().pvalue, getattr(expected, test)().pvalue, 1e-6)
    # A prediction needs no instrument, so only a missing regressor keeps an entity out of it.
    assert_allclose(result.predict(data[data.q.notna()]).dropna(), expected.predict(), 1e-6)
    assert "83 rows of 83 entities" in " ".join(str(result.summary()).split())


def test_an_entity_that_is_never_present_changes_nothing():
    is_first = SAMPLE.data.index.get_level_values("entity") < 5
    blank = SAMPLE.data.assign(x=SAMPLE.data.x.mask(is_first))
    first, second = (specify(data).fit(cov_type="cluster") for data in (blank, blank.dropna()))
    for test in ("test_homogeneity", "test_serial_correlation", "test_cross_dependence"):
        assert_allclose(getattr(first, test)().pvalue, getattr(second, test)().pvalue, 1e-7)


def test_arrays_and_refits():
    data = survey().assign(one=1.0)
    result = specify(data).fit(cov_type="cluster")
    arrays = sp.GS2SLS(data.y, data[["one", "x", "z"]], W, standardize="row", unbalanced="exit")
    assert_allclose(arrays.fit(cov_type="cluster").bse, result.bse)
    fewer = specify(data, formula="y ~ x + q").fit(cov_type="cluster")
    assert_allclose(result.refit(formula="y ~ x + q").pvalues, fewer.pvalues)
    with pytest.raises(ValueError, match="give cov_type= and cov_kwds= again"):
        result.refit(formula="y ~ z")
    assert result.refit(formula="y ~ z", cov_type="cluster").df_resid_inference == N - 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "share"), [("residual", 0.2), ("residual", 0.9), ("wild", 0.2)])
def test_bootstraps_keep_the_sample_and_the_correlation_over_time(kind, share):
    sample = turnover(200, 2, share=share, spatial_error=0, seed=0)
    result = specify(sample.data, sample.w, spatial="lag").fit()

    def statistic(fit):
        assert fit.nobs == result.nobs
        return fit.params["z[1]"] - fit.params["z[0]"]

    draws = result.bootstrap(100, statistic=statistic, kind=kind)
    # Three simulation errors of a standard deviation from 100 draws.
    assert_allclose(draws.bse, result.t_test("z[1] = z[0]").sd.item(), 0.21)


def test_a_period_with_too_few_entities_is_named():
    entity, time = (SAMPLE.data.index.get_level_values(name) for name in ("entity", "time"))
    kept = (time < 2) | entity.isin([0, *np.flatnonzero(W[0])[:2]])
    with pytest.raises(sp.PanelDataError, match="entities are present in 2, too few"):
        specify(SAMPLE.data[kept])


def test_size():
    def estimator(sample):
        result = specify(sample.data, sample.w, spatial="lag").fit()
        return {"equal": result.test_homogeneity(), "variance": result.test_heteroskedasticity()}

    design = partial(turnover, 150, 2, spatial_error=0)
    assert_nominal_size(rejection_rates(design, estimator, 40).to_numpy(), 40)
