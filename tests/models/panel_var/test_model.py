"""What VAR users expect, bad input, and the size of the tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.vector_ar.var_model import VARProcess

import spreg_panel as sp

from ...support import SAVED
from .support import draw, fit, networks, specify

SECOND_ORDER = [[[0.4, 0.0], [0.2, 0.2]], [[0.3, 0.0], [0.0, 0.3]]]


@pytest.fixture(scope="module")
def sample():
    return sp.simulate.panel_var(400, 7, coefs=SECOND_ORDER, seed=0)


@pytest.fixture(scope="module")
def result(sample):
    options = {"lags": 2, "max_lags": 4, "collapse": True}
    model = sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w, **options)
    return model.fit("gmm", moments="arellano_bover")


def test_responses_equal_statsmodels(result):
    process, irf = VARProcess(result.coefs, None, result.sigma_u.to_numpy()), result.irf(6)
    assert_allclose(irf.irfs, process.ma_rep(6))
    assert_allclose(irf.orth_cum_effects, process.orth_ma_rep(6).cumsum(axis=0))
    assert result.is_stable() == process.is_stable()
    assert np.abs(result.roots).min() > 1
    own = (process.orth_ma_rep(3) ** 2).sum(axis=0)
    assert_allclose(result.fevd(4).decomp[:, -1], own / np.diag(process.mse(4)[-1])[:, None])
    assert_allclose(result.fevd(4).summary_frame()["share"].sum(), 8)


def test_bands_follow_the_delta_method(result):
    def responses(params):
        coefs = params[:8].reshape(2, 2, 2).transpose(1, 0, 2)
        return VARProcess(coefs, None, params[[9, 10, 10, 11]].reshape(2, 2)).orth_ma_rep(3).ravel()

    slopes = approx_fprime(result.params.to_numpy(), responses, centered=True)
    expected = np.sqrt(np.diag(slopes @ result.cov_params().to_numpy() @ slopes.T))
    assert_allclose(result.irf(3).stderr(orth=True).ravel(), expected, 1e-6, 1e-10)
    assert_allclose(result.irf(3).stderr()[1].ravel(), result.bse.iloc[[0, 1, 4, 5]], 1e-6)


def test_the_spread_of_a_shock_is_that_of_the_stacked_system():
    ws = networks(20, 2)
    result = fit(specify(draw(ws, 4, 0)[1], ws))
    w = sum(np.kron(each, np.diag(np.eye(2)[a])) for a, each in enumerate(ws))
    shock = np.kron(np.eye(20)[7], np.linalg.cholesky(result.sigma_u)[:, 0])
    first = np.linalg.solve(np.eye(40) - result.params["spatial_error"] * w, shock)
    spread = result.irf(2).spread(7, "a", orth=True)
    assert_allclose(
        spread.loc[2, "effect"],
        np.kron(np.eye(20), result.coefs[0] @ result.coefs[0]) @ first,
        atol=1e-14,
    )


def test_regressors_and_effects():
    sample = sp.simulate.panel_var(2000, 4, coefs=np.zeros((2, 2)), seed=0)
    x = np.random.default_rng(0).standard_normal(len(sample.data))
    data = sample.data.assign(x=x, y2=sample.data.y2 + 2 * x)
    result = sp.SpatialPanelVAR.from_formula("y1 + y2 ~ x", data, sample.w).fit("gmm")
    assert_allclose(result.coefs_exog.x, [0, 2], atol=0.05)
    assert_allclose(result.sigma_entity.loc["y1", "y2"], result.params["sigma2_entity[y1, y2]"])


def test_causality_and_lag_selection(result):
    assert result.test_causality("y2", "y1").pvalue < 1e-4
    test = result.test_causality(0)
    assert test.statistic == pytest.approx(
        result.wald_test("L1.y2[y1] = 0, L2.y2[y1] = 0").statistic
    )
    assert result.model.select_order(3, "arellano_bover").selected_orders["bic"] == 2
    assert list(result.wald_test_terms().table.index) == [
        "L1.y1",
        "L1.y2",
        "L2.y1",
        "L2.y2",
        "spatial_error",
    ]


def test_forecasts(sample, result):
    y, (first, second) = sample.data.to_numpy().reshape(400, 8, 2), result.coefs
    effects = (y[:, 2:] - y[:, 1:-1] @ first.T - y[:, :-2] @ second.T).mean(axis=1)
    one = y[:, -1] @ first.T + y[:, -2] @ second.T + effects
    two = one @ first.T + y[:, -1] @ second.T + effects
    assert_allclose(result.forecast(2).xs(2, level="step"), two)
    future = sample.data.xs(7, level="time").reset_index().assign(time=8)
    assert_allclose(result.forecast(data=future), one)
    assert_allclose(result.predict(future), one)
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-10)


def test_time_effects_are_matched_by_variable():
    result = saved_example()
    shifted = result.forecast(time_effects=pd.DataFrame({"b": [2], "a": [1]}, index=[1]))
    assert_allclose((shifted - result.forecast(time_effects=0)).mean(), [1, 2])
    assert_allclose(result.time_effects.sum(), 0, atol=1e-12)
    assert result.entity_effects.shape == (20, 2)


def test_forecast_intervals_cover():
    sample = sp.simulate.panel_var(3000, 22, seed=0)
    time = sample.data.index.get_level_values("time")
    result = sp.SpatialPanelVAR.from_formula(
        sample.formula, sample.data[time <= 20], sample.w
    ).fit()
    limits = result.get_forecast(data=sample.data[time > 20]).conf_int(obs=True)
    future = sample.data[time > 20]
    assert 0.93 < ((limits["lower"] < future) & (future < limits["upper"])).to_numpy().mean() < 0.97


@pytest.mark.parametrize(
    ("formula", "options", "fitting", "message"),
    [
        ("a + b ~ x", {}, {}, 'method="gmm" or method="iv"'),
        ("a + b ~ 1", {"lags": 2}, {"method": "constrained_qml"}, "one lag and no regressor"),
        ("a + b ~ 1", {"lags": 4}, {}, "needs 6 periods"),
        ("a + b ~ 1", {"lags": 9}, {}, "use up all 5 periods"),
        ("a + b ~ slag(lag(b))", {}, {}, "built on a response"),
        ("a + I(2 * a) ~ 1", {}, {}, "collinear with L1.a"),
        ("a + b ~ entity", {}, {}, "effects absorb entity"),
        ("a + C(time) ~ 1", {}, {}, "Each response must be one numeric column"),
        ("a + b ~ 1", {}, {"moments": "all"}, 'for method="gmm"'),
        ("a + b ~ x", {}, {"method": "gmm", "first_step": "qml"}, 'first_step="gmm"'),
        ("a + b ~ 1", {}, {"first_step": "gmm"}, 'for method="constrained_qml"'),
        ("a + b ~ 1", {"random_effects": True}, {"method": "iv"}, 'for method="qml"'),
        ("a + b ~ 1", {"initial": "fixed"}, {}, "'free', 'stationary', 'unit_root'"),
        ("a + b ~ 1", {}, {"start_params": np.zeros(11)}, "positive definite"),
    ],
)
def test_bad_specifications(formula, options, fitting, message):
    ws = networks(20, 1) * 2
    with pytest.raises(ValueError, match=message):
        specify(draw(ws, 4, 0)[1], ws, formula, **options).fit(**fitting)


def test_bad_data():
    ws = networks(20, 2)
    data = draw(ws, 4, 0)[1]
    with pytest.raises(sp.PanelDataError, match=r"'b' is missing \(NaN\) at \(2, 0\)"):
        specify(data.assign(b=data.b.mask(data.index == 2)), ws)
    with pytest.raises(sp.PanelDataError, match="skip from 1 to 3"):
        specify(data[data.time != 2], ws)
    with pytest.raises(sp.WeightsError, match="one for each of 'a', 'x'"):
        specify(data, ws, "a + x ~ 1")
    with pytest.warns(sp.EstimationWarning) as caught:
        crowded = specify(data, ws).fit("gmm")
    assert any("too many for 20 entities" in str(warning.message) for warning in caught)
    with pytest.raises(sp.IdentificationError, match="no meaning"):
        crowded.test_overidentification()
    with pytest.raises(sp.IdentificationError, match="See irf"):
        crowded.impacts()


def saved_example():
    ws = networks(20, 2)
    return fit(specify(draw(ws, 4, 0)[1], ws, effects="both", initial="unrestricted"))


def test_format_1_opens():
    loaded = sp.load(SAVED / "panel_var_format_1.pkl")
    fresh = saved_example()
    assert_allclose(loaded.summary_frame(), fresh.summary_frame(), rtol=1e-6, atol=1e-9)
    assert_allclose(loaded.test_moran().statistic, fresh.test_moran().statistic, 1e-5)
    pd.testing.assert_frame_equal(loaded.forecast(time_effects=0), fresh.forecast(time_effects=0))


@pytest.mark.parametrize("method", ["gmm", "iv"])
@pytest.mark.parametrize("formula", ["y1 ~ x", "y1 ~ 1"])
def test_centred_instruments_keep_a_common_trend(method, formula):
    """The levels are mostly effects, so the trend is all that predicts the changes."""
    sample = sp.simulate.panel_var(200, 5, coefs=0.5, seed=0)
    (entity, time), rng = sample.data.index.codes, np.random.default_rng(0)
    path = 100 * rng.standard_normal(200)[entity] + 20 * 0.5**time
    data = sample.data.assign(y1=sample.data.y1 + path, x=rng.standard_normal(len(path)))
    model = sp.SpatialPanelVAR.from_formula(formula, data, sample.w, collapse=True)
    result = fit(model, method)
    assert result.bse["L1.y1"] < 0.02
    assert abs(result.params["L1.y1"] - 0.5) < 3 * result.bse["L1.y1"]
