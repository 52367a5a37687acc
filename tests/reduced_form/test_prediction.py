import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..fits import DATA, DURBIN, FAR, FE, KINDS, PERIODS, N, W, fit, fitted, pieces

NEXT = DATA[DATA.t >= PERIODS - 2].assign(t=lambda d: d.t + 2).drop(columns="y")


def grid(series):
    return series.to_numpy().reshape(-1, N)


@pytest.mark.parametrize("kind", KINDS)
def test_the_three_kinds_in_sample(kind):
    result = pickle.loads(pickle.dumps(fitted(kind)))
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-9)
    reduced, trend = result.predict(), result.predict(kind="trend")
    a = pieces(kind, result.params, DATA.t[reduced.index[-1]])[0]
    assert_allclose(a @ grid(reduced)[-1], grid(trend)[-1], atol=1e-9)
    shuffled = DATA.loc[reduced.index].sample(frac=1, random_state=0)
    assert_allclose(result.predict(shuffled), reduced[shuffled.index], atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_new_regressors_move_predictions_as_the_model_says(kind):
    result = fitted(kind)
    rows, step = DATA[DATA.t == 4], np.arange(N) / N
    a, spread, *_ = pieces(kind, result.params, 4)
    change = result.predict(rows.assign(x=rows.x + step)) - result.predict(rows)
    assert_allclose(change, np.linalg.solve(a, spread @ step), atol=1e-9)


@pytest.mark.parametrize("kind", ["lag", "exponential", "hsar"])
def test_a_changed_network(kind):
    result, rows = fitted(kind), DATA[DATA.t == 4]
    (a, old, *_), (b, new, *_) = (pieces(kind, result.params, 4, w) for w in (W, FAR))
    expected = np.linalg.solve(b, a @ result.predict(rows) + (new - old) @ rows.x)
    assert_allclose(result.predict(rows, w=FAR), expected, atol=1e-9)
    assert_allclose(result.predict(w=FAR)[rows.index], expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["dynamic", "hsar", "network"])
def test_forecasts_feed_on_themselves(kind):
    result, options = fitted(kind), {"time_effects": 0.5} if kind == "network" else {}
    first, second = grid(result.forecast(data=NEXT, **options))
    known = NEXT.assign(y=np.append(first, np.full(N, np.nan)))
    assert_allclose(grid(result.predict(known, **options)), [first, second], atol=1e-9)
    one_step = result.get_prediction(NEXT.iloc[:N], **options).summary_frame()
    assert_allclose(result.get_forecast(data=NEXT, **options).summary_frame().iloc[:N], one_step)
    with pytest.raises(sp.PanelDataError, match=r"forecast\(\) runs a dynamic model forward"):
        result.predict(NEXT, **options)
    with pytest.raises(sp.PanelDataError, match="needs future values of x"):
        result.forecast(2)


def test_forecast_variances_against_dense():
    result = fit(sp.HSAR, "y ~ lag(y)", W, bound=0.7)
    a, _, _, past = pieces("hsar", result.params, 0)
    shocks = np.linalg.solve(a, np.diag(result.entity_params.sigma2**0.5))
    expected = (shocks**2 + (np.linalg.solve(a, past) @ shocks) ** 2).sum(axis=1)
    found = result.get_forecast(2)
    assert_allclose((found.se_obs**2 - found.se_mean**2).xs(2, level="step"), expected)


def test_the_standard_error_of_the_mean_is_that_of_least_squares():
    import statsmodels.formula.api as smf

    result = fit(FE, "y ~ x + z", None, spatial="none").model.fit(cov_type="nonrobust")
    expected = smf.ols("y ~ x + z + C(id)", DATA).fit().get_prediction(NEXT).summary_frame()
    found = result.get_prediction(NEXT)
    assert_allclose(found.predicted_mean, expected["mean"])
    assert_allclose(found.se_mean, expected["mean_se"], 5e-3)


def test_missing_responses():
    hidden = DATA.assign(y=DATA.y.mask((DATA.id * 3 + DATA.t) % 11 == 0))
    result = fit(FE, DURBIN, W, hidden, spatial="both", w_error=FAR)
    found = result.predict(kind="conditional")[hidden.y.isna()]
    assert_allclose(found, result.missing_predictions, atol=1e-9)


@pytest.mark.parametrize("model", [FE, sp.SpatialRandomEffects])
def test_intervals_cover(model):
    sample = sp.simulate.random_effects(2500, 7, spatial_lag=0.4, seed=0)
    is_new = sample.data.index.get_level_values("time") > 4
    result = model.from_formula(
        "y ~ x" + " + z" * (model is not FE), sample.data[~is_new], sample.w, spatial="both"
    ).fit()
    new = sample.data[is_new]
    hidden = np.arange(len(new)) % 3 == 0
    for kind, rows in (("reduced", slice(None)), ("conditional", hidden)):
        limits = result.get_prediction(new.assign(y=new.y.mask(hidden)), kind=kind).conf_int(
            obs=True
        )
        assert 0.93 < new.y.between(limits.lower, limits.upper)[rows].mean() < 0.97


def test_the_formula_is_remembered():
    def cube(values):
        return values**power

    power = 3

    result = fit(FE, "y ~ center(x) + cube(z) + kind + C(t // 7) + slag(lag(standardize(x)))", W)
    rows = DATA[DATA.t == 9]
    assert_allclose(result.predict(rows), result.predict()[rows.index])
    moved = result.predict(rows.assign(kind="b"), kind="trend") - result.predict(
        rows.assign(kind="a"), kind="trend"
    )
    assert_allclose(moved, result.params["kind[T.b]"])
    with pytest.raises(sp.PanelDataError, match="does not match any of the expected levels"):
        result.predict(rows.assign(kind="new"))
    power = 2
    with pytest.raises(sp.PanelDataError, match="no longer gives the values"):
        result.predict(rows)
    with pytest.raises(sp.PanelDataError, match="another value on new data"):
        fit(FE, "y ~ I(x - x.mean())", W).predict(rows)


def test_an_interaction_with_the_last_response():
    result, rows = fit(sp.NetworkGMM, "y ~ x + lag(y):z", W, max_lags=1), DATA[DATA.t == 9]
    assert_allclose(result.predict(rows), result.predict()[rows.index])
    with pytest.raises(sp.IdentificationError, match="linear in the past of y"):
        result.forecast(data=NEXT)


def test_new_entities_and_periods():
    rows = NEXT[NEXT.id < 3].assign(id=lambda d: d.id + 100)
    small = pd.DataFrame(1 - np.eye(3), *[[100, 101, 102]] * 2)
    result = fit(sp.SpatialRandomEffects, "y ~ x", W)
    trend = result.params["Intercept"] + result.params["x"] * rows.x
    assert_allclose(result.predict(rows, w=small, kind="trend"), trend)
    two_way = fitted("both, two-way")
    moved = two_way.predict(NEXT, kind="trend", time_effects={14: 1, 15: 2}) - two_way.predict(
        NEXT, kind="trend", time_effects=0
    )
    assert_allclose(moved, NEXT.t - 13)


@pytest.mark.parametrize(
    ("kind", "data", "options", "message"),
    [
        ("both, two-way", NEXT, {}, "time effects of t 14, 15 cannot be estimated"),
        ("both, two-way", NEXT, {"time_effects": [1, 2]}, "with the keys 14, 15"),
        ("both, two-way", DATA, {"time_effects": {3: 1}}, "effects are estimated"),
        ("lag", NEXT.assign(x="high"), {}, "'x' must hold numbers"),
        ("lag", NEXT.to_numpy(), {}, "the fit's columns: 'id', 't', 'x', 'z'"),
        ("lag", NEXT, {"standardize": "row"}, "only to weights given as w="),
        ("lag", NEXT, {"time_effects": 0}, "has no use here"),
        ("lag", NEXT[NEXT.id > 0], {}, "data lacks 0"),
        ("lag", NEXT.iloc[1:], {}, r"no row for \(0, 14\)"),
        ("lag", NEXT.drop(columns="z"), {}, "'z', which is not a column"),
        ("lag", NEXT.assign(x=np.nan), {}, "No row has values"),
        ("lag", NEXT, {"w": 10 * W}, "outside the admissible range"),
        ("lag", NEXT, {"kind": "mean"}, "'reduced', 'conditional', 'trend'"),
        ("changing", NEXT, {}, "changes over time"),
        ("sections", NEXT, {}, "only for the periods it was fitted to"),
        ("dynamic", NEXT.assign(t=NEXT.t + 3, y=0), {}, "skip from 13 to 17"),
        ("hsar", None, {"w": W.T}, "4 had no neighbour in the fit"),
    ],
)
def test_what_cannot_be_predicted(kind, data, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(kind).predict(data, **options)


def test_new_weights_keep_the_fits_eigenvalue():
    result = pickle.loads(pickle.dumps(fit(FE, DURBIN, W, standardize="spectral")))
    assert_allclose(result.predict(NEXT, w=FAR), fitted("lag").predict(NEXT, w=FAR), 1e-6)


def test_an_absent_row_is_an_exit_as_in_the_fit():
    data = DATA[(DATA.id != 7) | (DATA.t < 9)]
    result, rows = fit(FE, DURBIN, W, data, unbalanced="exit"), data[data.t == 11]
    assert_allclose(result.predict(rows), result.predict()[rows.index])


def test_new_data_in_other_types():
    dated = DATA.assign(t=pd.to_datetime((2000 + DATA.t).astype(str)), z=1 * (DATA.z > 0))
    result = fit(FE, "y ~ center(x) + slag(x) + z", W, dated, effects="both")
    rows = dated[DATA.t == 4]
    assert_allclose(result.predict(rows.assign(t="2004-01-01", z=rows.z > 0)), result.predict(rows))
    assert "direct[x]" in result.impacts().params
