"""What follows a `SpatialIV` fit, bad input, and the size of its tests."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks import iv_design

from ...support import SAVED, assert_nominal_size, quietly, rejection_rates
from .test_estimates import LISTS, fitted, specify

SAMPLE = iv_design.endogenous(60, 8, regional=1, seed=0)
DYNAMIC = iv_design.endogenous(60, 8, past=0.4, leaving=0.2, seed=0)
SHOCK = iv_design.common_shock(60, 24, past=0.3, seed=0)
OPTIONS = {"absorb": "region:time", "sample_weights": "people", **LISTS}


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        (SAMPLE, OPTIONS),
        (SAMPLE, LISTS | {"effects": "both", "spatial": "both"}),
        (DYNAMIC, LISTS),
        (SHOCK, {"factors": "auto"}),
    ],
)
def test_saving_refitting_and_predicting(sample, options):
    result = fitted(specify(sample, **options))
    again = pickle.loads(pickle.dumps(result))
    with quietly():
        for other in (again, again.refit()):
            assert str(other.summary()) == str(result.summary())
            assert other.test_moran().statistic == pytest.approx(result.test_moran().statistic)
        assert np.isfinite([result.test_cross_dependence().statistic, result.rsquared_within]).all()
    if sample is not DYNAMIC:
        assert_allclose(
            again.predict(sample.data, kind="conditional").dropna(), result.fittedvalues
        )
    slope, p = result.params.iloc[int(sample is not SAMPLE)], result.params
    total = result.impacts(horizon="long").params.filter(like="total").iloc[0]
    assert total == pytest.approx(slope / (1 - p["spatial_lag"] - p.get("lag(y)", 0)), rel=0.01)


def test_a_saved_file_keeps_its_numbers():
    stored, result = sp.load(SAVED / "spatial_iv_format_4.pkl"), fitted(specify(SAMPLE, **OPTIONS))
    pd.testing.assert_frame_equal(stored.summary_frame(), result.summary_frame(), rtol=1e-8)


def test_effects_and_forecasts():
    sample = iv_design.endogenous(40, 8, past=0.4, seed=0)
    result = fitted(specify(sample, **LISTS, effects="both"))
    rows = sample.data.assign(past=sample.data.groupby("entity").y.shift()).dropna()
    y, p = rows.y.unstack().to_numpy(), result.params
    left = (rows.y - p["lag(y)"] * rows.past - p["x"] * rows.x - p["d"] * rows.d).unstack() - p[
        "spatial_lag"
    ] * (sample.w @ y)
    assert_allclose(result.entity_effects, left.mean(axis=1))
    assert_allclose(result.time_effects, left.mean() - left.mean().mean())
    future = rows.query("time == 15").rename(index={15: 16}, level="time")
    right = (
        p["lag(y)"] * y[:, -1]
        + p["x"] * future.x
        + p["d"] * future.d
        + left.mean(axis=1).to_numpy()
    )
    expected = np.linalg.solve(np.eye(40) - p["spatial_lag"] * sample.w, right)
    assert_allclose(result.forecast(data=future, time_effects=0), expected)


def test_arrays_equal_the_formula():
    data, result = SAMPLE.data, fitted(specify(SAMPLE, **OPTIONS))
    groups = data.region * 100 + data.index.get_level_values("time")
    lists = {"endogenous": data[["d"]], "instruments": data[["z1", "z2"]]}
    model = sp.SpatialIV(
        data.y, data[["x"]], SAMPLE.w, **lists, absorb=groups, sample_weights=data.people.to_numpy()
    )
    for other in (fitted(model), fitted(model).refit()):
        assert_allclose(other.bse, result.bse)


def test_several_matrices_and_an_endogenous_durbin_term():
    other = SAMPLE.w.T @ SAMPLE.w.T
    w = {"a": SAMPLE.w, "b": sp.weights.drop_diagonal(other)}
    with quietly():
        two = sp.SpatialIV.from_formula("y ~ x", SAMPLE.data, w, **OPTIONS, standardize="row").fit()
    assert "slag(slag(z1, 'a'), 'b')" in two.instruments
    assert abs(two.params["spatial_lag[a]"] - 0.4) < 3 * two.bse["spatial_lag[a]"]
    slx = fitted(specify(SAMPLE, **OPTIONS, spatial="none", durbin=True))
    assert list(slx.first_stage_f.index) == ["d", "slag(d)"]


def test_what_is_said_of_instruments_and_singletons():
    data = SAMPLE.data.eval("twice = 2 * z1").assign(
        g=np.arange(480).clip(0, 2), noise=np.sin(np.arange(480) ** 2)
    )
    pose = partial(sp.SpatialIV.from_formula, "y ~ x", data, SAMPLE.w, endogenous="d")
    with pytest.warns(sp.PanelWarning, match="span them: twice"):
        assert "pruned: twice, slag(twice)" in str(fitted(pose(instruments="z1 + twice")).summary())
    with pytest.warns(sp.PanelWarning, match=r"2 singletons.*\(0, 0\), \(1, 0\)"):
        pose(instruments="z1", absorb="g")
    with pytest.warns(sp.EstimationWarning, match="first-stage F below 23: d"):
        assert pose(instruments="noise", spatial="none").fit().weakly_identified == ["d"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: specify(DYNAMIC, factors=1, unbalanced="raise"), "Factors need a balanced panel"),
        (lambda: specify(DYNAMIC, unbalanced="raise"), 'unbalanced="exit"'),
        (lambda: specify(DYNAMIC, durbin=True), "Write each slag"),
        (lambda: specify(SAMPLE, factors=1, spatial="both"), "take the place of a spatial error"),
        (lambda: specify(SAMPLE, factors=(4, 4)), "at least 11 periods"),
        (lambda: specify(SAMPLE, endogenous="d", spatial="none"), "too few for d"),
        (lambda: specify(SAMPLE, instruments="z1", spatial="none"), "nothing is endogenous"),
        (lambda: specify(SAMPLE, "y ~ x + region", absorb="region:time"), "absorb region"),
        (lambda: specify(SAMPLE, absorb="region:yr"), "absorb= names 'yr'"),
        (lambda: specify(SAMPLE, sample_weights="z1"), "must be positive"),
        (lambda: specify(SAMPLE, **LISTS).fit("mean_group"), "too few for 9 instruments"),
        (
            lambda: specify(SHOCK, powers=1).fit("mean_group", "driscoll-kraay"),
            "spread over the entities",
        ),
        (lambda: fitted(specify(SHOCK, powers=1), "mean_group").predict(), "no predictions"),
        (
            lambda: fitted(specify(SAMPLE, **OPTIONS)).bootstrap(9, kind="wild"),
            "how d would respond",
        ),
        (lambda: fitted(specify(SAMPLE)).test_endogeneity(), "List some in endogenous="),
        (
            lambda: fitted(specify(SAMPLE, **OPTIONS)).predict(
                SAMPLE.data.rename(index={7: 8}, level="time")
            ),
            "own entities and periods",
        ),
        (
            lambda: fitted(specify(SAMPLE, **OPTIONS)).predict(
                SAMPLE.data.rename(index={7: 8}, level="time"), time_effects=0
            ),
            "own entities and periods",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def check_size():
    def estimator(sample):
        result = fitted(specify(sample, **OPTIONS))
        tests = {"J": result.test_overidentification(), "C": result.test_endogeneity()}
        return {"": result, "moran": result.test_moran(), **tests}

    design = partial(iv_design.endogenous, 120, 4, regional=1, endogeneity=0)
    assert_nominal_size(rejection_rates(design, estimator, 100).dropna().to_numpy(), 100)


def test_a_factor_that_standardising_distorts_is_pointed_out():
    model = specify(iv_design.common_shock(200, 30, seed=0), factors=1, powers=1)
    with pytest.warns(sp.EstimationWarning, match="standardize_factors=False, spatial_lag moves"):
        result = model.fit("mean_group")
    assert result.tvalues["spatial_lag"] > 3
    assert abs(result.refit(standardize_factors=False).tvalues["spatial_lag"]) < 3


def test_a_dynamic_mean_group_warns_of_its_bias():
    model = specify(iv_design.common_shock(60, 30, past=0.4, seed=0), powers=1)
    with pytest.warns(sp.EstimationWarning, match="their mean keeps that bias"):
        model.fit("mean_group")
