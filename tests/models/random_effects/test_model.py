"""Options, bounds, errors, and the size of tests."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ...support import SAVED, assert_nominal_size, quietly, rejection_rates

FITS = [{"moments": m} for m in ("full", "partial", "initial", "unweighted")] + [{"method": "ml"}]


def specify(sample, formula="y ~ x + z", data=None, **options):
    data = sample.data if data is None else data
    return sp.SpatialRandomEffects.from_formula(formula, data, sample.w, **options)


@pytest.fixture(scope="module")
def sample():
    return sp.simulate.random_effects(60, 4, spatial_lag=0.3, seed=0)


@pytest.mark.parametrize("fit", FITS)
def test_order_and_units_do_not_matter(sample, fit):
    data = sample.data.sample(frac=1, random_state=0)
    plain = specify(sample, spatial="both").fit(**fit)
    scaled = specify(sample, data=data.assign(y=data.y * 1e9, x=data.x * 1e-9), spatial="both").fit(
        **fit
    )
    assert_allclose(scaled.params / [1e9, 1e18, 1e9, 1, 1, 1e18, 1e18], plain.params, rtol=1e-6)
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-6)
    assert_allclose(scaled.test_moran().statistic, plain.test_moran().statistic, rtol=1e-6)


def test_mundlak_gives_the_within_slopes(sample):
    data = sample.data.reset_index()
    keys = {"entity": "entity", "time": "time", "spatial": "none"}
    result = specify(sample, "y ~ C(time) + x + slag(x) + z", data, mundlak=True, **keys).fit()
    assert list(result.params.index[-4:-2]) == ["mean(x)", "mean(slag(x))"]
    assert sum(name.startswith("mean") for name in result.params.index) == 2
    within = sp.SpatialFixedEffects.from_formula(
        "y ~ x + slag(x)", data, sample.w, effects="both", **keys
    )
    assert_allclose(result.params[["x", "slag(x)"]], within.fit().params[:2])


@pytest.mark.parametrize("fit", FITS)
def test_a_variance_of_zero_is_on_its_bound(sample, fit):
    # Errors that sum to nearly zero within entities leave no room for an effect.
    noise = np.random.default_rng(0).normal(size=(60, 4))
    noise -= 0.7 * noise.mean(axis=1, keepdims=True)
    data = sample.data.assign(y=sample.data.x + noise.ravel())
    with pytest.warns(sp.EstimationWarning, match="on the bound.*sigma2_entity"):
        result = specify(sample, data=data, spatial="error").fit(**fit)
    assert (result.at_bound, result.params["sigma2_entity"]) == (["sigma2_entity"], 0)
    assert result.bse.isna().tolist() == [False] * 5 + [True]
    assert (result.entity_effects == 0).all()
    assert 0 < result.wald_test("x = 1, spatial_error = 0").pvalue < 1


def test_only_likelihood_fits_have_a_likelihood(sample):
    model = specify(sample)
    assert "Log-Likelihood" in str(model.fit("ml").summary())
    assert not hasattr(model.fit(), "llf")
    assert not hasattr(model.fit(), "aic")


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x + I(2 * x)", None, r"I\(2 \* x\) is collinear with x"),
        ("y ~ lag(y)", None, "lag of the response"),
        ("y ~ 1", None, "instruments cannot identify"),
        ("z ~ x", None, "does not vary over time"),
        ("y ~ x", lambda d: d.query("time == 0"), "two periods or more"),
        ("y ~ x", lambda d: d.assign(y=np.nan), "No row has values"),
        ("y ~ x", lambda d: d.iloc[1:], "unbalanced"),
    ],
)
def test_bad_specifications(sample, formula, change, message):
    with pytest.raises(ValueError, match=message):
        specify(sample, formula, change and change(sample.data)).fit()


def test_bad_options(sample):
    model = specify(sample)
    for options in (
        {"moments": "weights"},
        {"method": "ml", "moments": "initial"},
        {"method": "gls"},
    ):
        with pytest.raises(ValueError, match="moments|'gm', 'ml'"):  # noqa: RUF043
            model.fit(**options)
    changing = sp.TimeVarying({t: sample.w.T if t else sample.w for t in range(4)})
    with pytest.raises(sp.WeightsError, match="stay the same"):
        sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, changing, effects="separate")
    with pytest.raises(ValueError, match=r'stay the same.*Use method="ml"'):
        sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, changing).fit("gm")


def test_an_explosive_lag_is_pointed_out(sample):
    x = sample.data.x.to_numpy().reshape(60, 4)
    noise = np.random.default_rng(0).normal(size=(60, 5)) / 100
    y = np.linalg.solve(np.eye(60) - 1.2 * sample.w, x + noise[:, :4] + noise[:, 4:])
    with pytest.warns(
        sp.EstimationWarning,
    ) as caught:
        specify(sample, data=sample.data.assign(y=y.ravel())).fit()
    assert "outside its admissible range" in str(caught[0].message)


def saved_example():
    sample = sp.simulate.random_effects(30, 3, seed=0)
    with quietly():
        return specify(sample, spatial="both", mundlak=True).fit(moments="partial")


def test_saved_results_are_whole():
    result = saved_example()
    stored = sp.load(SAVED / "random_effects_format_1.pkl")
    for loaded in (pickle.loads(pickle.dumps(result)), stored):
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(loaded.entity_effects, result.entity_effects, rtol=1e-6)
        assert_allclose(loaded.test_moran().statistic, result.test_moran().statistic, rtol=1e-6)


def check_size(method="gm"):
    def estimator(sample):
        model, other = specify(sample, spatial="both"), np.eye(150, k=1)
        with quietly():
            result = model.fit(method)
            return {"": result, "own": result.test_moran(), "other": result.test_moran(other)}

    design = partial(sp.simulate.random_effects, 150, 5, spatial_lag=0.3)
    assert_nominal_size(rejection_rates(design, estimator, 150).to_numpy(), 150)


@pytest.mark.parametrize("method", ["gm", "ml"])
def test_moran_has_power(method):
    sample = sp.simulate.random_effects(200, 5, seed=0)
    assert specify(sample, spatial="none").fit(method).test_moran().pvalue < 1e-4


@pytest.mark.parametrize("method", ["gm", "ml"])
def test_large_levels_and_calendar_trends(sample, method):
    data = sample.data.assign(t=np.tile(np.arange(4), 60))
    plain, raised = (
        specify(sample, "y ~ x + t + I(t**2)", frame).fit(method)
        for frame in (data, data.assign(t=data.t + 2000, y=data.y + 1e5))
    )
    same = ["x", "I(t ** 2)", "spatial_lag", "sigma2", "sigma2_entity"]
    assert_allclose(raised.summary_frame().loc[same], plain.summary_frame().loc[same], atol=1e-6)


def test_huge_effects_get_a_warning(sample):
    effects = np.repeat(np.random.default_rng(0).normal(0, 300, 60), 4)
    with pytest.warns(sp.EstimationWarning) as caught:
        specify(sample, data=sample.data.assign(y=sample.data.y + effects), spatial="error").fit()
    assert any("pooled first step overstates" in str(warning.message) for warning in caught)
