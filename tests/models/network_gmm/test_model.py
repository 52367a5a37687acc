"""Identification, warnings, errors, and the size of tests."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks import rough_design

from ...support import SAVED, assert_nominal_size, quietly, rejection_rates

pytestmark = pytest.mark.filterwarnings("ignore::spreg_panel.PanelWarning")


def specify(sample, formula=None, data=None, **options):
    data = sample.data if data is None else data
    return sp.NetworkGMM.from_formula(formula or sample.formula, data, sample.w, **options)


@pytest.fixture(scope="module")
def sample():
    return sp.simulate.network(400, 3, seed=0)


@pytest.mark.parametrize("options", [{}, {"spatial": "both", "variance": "time", "scale": "size"}])
def test_order_and_units_do_not_matter(sample, options):
    data = sample.data.sample(frac=1, random_state=0)
    plain = specify(sample, **options).fit()
    scaled = specify(sample, data=data.assign(y=data.y * 1e9, z=data.z * 1e-9), **options).fit()
    assert_allclose(scaled.params[:3] / [1e18, 1e18, 1], plain.params[:3], rtol=1e-7)
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-6)
    assert_allclose(scaled.test_moran().statistic, plain.test_moran().statistic, rtol=1e-6)


def test_arrays(sample):
    data = sample.data.assign(one=1.0)
    with quietly():
        expected = specify(sample, "y ~ z", predetermined="z", scale="size").fit()
        model = sp.NetworkGMM(
            data.y, data[["one", "z"]], sample.w, predetermined="z", scale=data["size"]
        )
        assert_allclose(model.fit().params, expected.params)


def test_factors_are_reported():
    sample = sp.simulate.network(500, 4, factor=[-2, 0, 1, 2], seed=0)
    result = specify(sample, factors=1, effects="none", intercept=False).fit()
    assert list(result.params.index[-3:]) == ["factor[0]", "factor[1]", "factor[2]"]
    gaps = (result.factors - np.c_[[-1, 0, 0.5, 1]]) / result.factors_bse
    assert gaps.iloc[:3].abs().max(axis=None) < 3
    assert result.factors.iloc[-1, 0] == 1
    assert np.isnan(result.factors_bse.iloc[-1, 0])
    assert result.loadings.mean().item() == pytest.approx(2, abs=0.3)


def test_entity_effects_stand_beside_a_factor():
    sample = rough_design.panel(1000, 6, lag=0.4, factor=True, seed=0)
    result = specify(sample, factors=1).fit()
    assert_allclose(result.params[:2], [1, 0.4], atol=0.05)
    assert "entity effects, which absorb the intercept" in " ".join(str(result.summary()).split())
    factor = result.factors.factor
    assert (factor.iloc[-1], (factor == 0).sum(), result.factors_bse.factor.isna().sum()) == (
        1,
        1,
        2,
    )
    assert np.corrcoef(factor, [0, 1.5, -1, 2, 0.5, 1])[0, 1] ** 2 > 0.99
    assert result.entity_effects.corr(sample.data.level.xs(0, level="time")) > 0.5


def test_a_factor_that_ends_where_it_began_gets_another_origin():
    result = specify(sp.simulate.network(500, 5, factor=[1, -2, 0, 2, 1], seed=0), factors=1).fit()
    assert result.converged
    assert result.factors.factor[1] == 0
    assert_allclose(result.factors.factor, [1, 0, 2 / 3, 4 / 3, 1], atol=0.1)


@pytest.mark.parametrize(
    ("periods", "formula", "cause"),
    [(2, "y ~ z", "need 3 periods"), (4, "y ~ z + size", "absorb size")],
)
def test_entity_effects_give_way_to_the_factors(periods, formula, cause):
    sample = sp.simulate.network(400, periods, factor=[3, -1, 2, 1][-periods:], seed=0)
    with pytest.warns(sp.EstimationWarning, match=cause):
        model = specify(sample, formula, factors=1)
    with quietly():
        chosen = specify(sample, formula, factors=1, effects="time").fit()
        assert_allclose(model.fit().params, chosen.params)


@pytest.mark.parametrize("options", [{}, {"effects": "both"}, {"effects": "both", "factors": 1}])
def test_predictions_follow_the_origin_under_a_changing_error(options):
    sample = rough_design.panel(
        300, 6, error=0.4, changing=True, factor="factors" in options, seed=0
    )
    with quietly():
        result = specify(sample, spatial="error", **options).fit()
    assert result.params["spatial_error"] == pytest.approx(0.4, abs=0.03)
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues, atol=1e-8)
    assert (sample.data.y - result.predict()).std() < 1.3


@pytest.mark.parametrize("role", [{}, {"predetermined": "x"}])
def test_entities_levels_cost_no_precision(role):
    sample = rough_design.panel(500, 6, lag=0.4, seed=0)
    data = sample.data.assign(x=sample.data.x + 30 * sample.data.level)
    errors = {c: specify(sample, data=data, center=c, **role) for c in (True, False)}
    with quietly():
        centred, levels = (model.fit().bse["x"] for model in errors.values())
        separate = specify(sample, data=data, collapse=False, **role).fit().bse["x"]
    assert centred < 1.25 * separate
    assert levels > 1.25 * centred


def test_linear_moments_fail_where_the_paper_says(sample):
    assert specify(sample).fit().identified_by_linear_moments
    result = specify(sp.simulate.network(400, contrast=0, seed=0)).fit()
    assert not result.identified_by_linear_moments
    assert result.params["spatial_lag"] == pytest.approx(0.5, abs=3 * result.bse["spatial_lag"])
    assert "weakly or not at all: " in " ".join(str(result.summary()).split())
    with pytest.warns(sp.EstimationWarning):
        assert "spatial_lag" in result.model.fit("2sls").weakly_identified


def test_equal_groups_fail_both_rank_conditions(sample):
    """M'M is then linear in M and I: there is no new instrument, and one quadratic moment."""
    groups = (np.kron(np.eye(100), np.ones((4, 4))) - np.eye(400)) / 3
    model = sp.NetworkGMM.from_formula("y ~ z + slag(z)", sample.data.query("time < 2"), groups)
    with pytest.warns(sp.EstimationWarning):
        assert model.fit("2sls").weakly_identified == ["spatial_lag"]
    with quietly():
        result = model.fit()
    assert not result.identified_by_linear_moments
    assert "quadratic moments fails" in " ".join(str(result.summary()).split())


def test_a_second_minimum_gets_a_warning():
    """With no effect of the regressor, a lag and an error on one network trade places."""
    w = sp.simulate.network(400, 1, homophily=0, seed=0).w._matrices[0].toarray()
    sample = sp.simulate.network(400, 4, seed=1)
    y = np.linalg.solve(np.eye(400) - 0.6 * w, np.random.default_rng(2).normal(size=(400, 4)))
    model = sp.NetworkGMM.from_formula("y ~ z", sample.data.assign(y=y.ravel()), w, spatial="both")
    with pytest.warns(sp.EstimationWarning) as caught:
        model.fit()
    assert any("second minimum" in str(warning.message) for warning in caught)


def test_too_many_moments():
    sample = sp.simulate.network(100, 6, seed=0)
    with pytest.warns(sp.EstimationWarning) as caught:
        specify(sample, collapse=False).fit()
    assert any("too many for 100 entities" in str(warning.message) for warning in caught)
    assert specify(sample).fit().n_moments == 12


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + size", {}, "absorb size"),
        ("y ~ z + I(2 * z)", {}, "collinear with z"),
        ("y ~ z", {"factors": 3}, "needs 4 periods"),
        ("y ~ z + lag(y)", {"variance": "time"}, "needs 3 periods"),
        ("y ~ z", {"scale": "z"}, "must not change over time"),
        ("y ~ z", {"instruments": "slag(y)"}, "cannot be an instrument"),
        ("y ~ z", {"w_instrument": "previous"}, "not an existing"),
        ("y ~ 1", {"spatial": "both"}, "cannot be told apart"),
        ("y ~ z", {"effects": "time"}, "'entity', 'both'"),
        ("y ~ z", {"factors": 1, "factor_origin": 2}, "must be below 2"),
        ("y ~ z", {"max_lags": 0}, "at least 1"),
    ],
)
def test_bad_specifications(sample, formula, options, message):
    with pytest.raises(ValueError, match=message):
        specify(sample, formula, **options).fit()


def test_unidentified_models(sample):
    with pytest.raises(sp.IdentificationError, match="1 independent moments for 3 parameters"):
        specify(sample, endogenous="z", powers=0).fit("2sls")
    with pytest.raises(sp.IdentificationError, match="cannot identify z"):
        specify(sample, "y ~ z", sample.data.query("time < 2"), endogenous="z", center=False).fit()
    with pytest.raises(sp.IdentificationError, match="cannot identify a spatial error"):
        specify(sample, spatial="both").fit("2sls")


def saved_example():
    sample = sp.simulate.network(60, 3, time_lag=0.3, factor=[2, -1, 1], seed=0)
    options = {"factors": 1, "w_instrument": "lagged", "scale": "size", "effects": "time"}
    options |= {"center": False, "instrument_lags": 0, "intercept": False}
    with quietly():
        return specify(sample, max_lags=1, **options).fit()


def test_saved_results_are_whole():
    result = saved_example()
    stored = sp.load(SAVED / "network_gmm_format_1.pkl")
    for loaded in (pickle.loads(pickle.dumps(result)), stored):
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(loaded.loadings, result.loadings, atol=1e-5)
        assert_allclose(loaded.test_moran().statistic, result.test_moran().statistic, rtol=1e-5)


def check_size(cov_type="robust", heteroskedastic=True):
    def estimator(sample):
        result = specify(sample).fit(cov_type=cov_type)
        return {"": result, "J": result.test_overidentification(), "moran": result.test_moran()}

    design = partial(sp.simulate.network, 600, 3, heteroskedastic=heteroskedastic)
    assert_nominal_size(rejection_rates(design, estimator, 150).to_numpy(), 150)


def test_power():
    with quietly():
        result = specify(sp.simulate.network(1000, 4, spatial_error=0.5, seed=0)).fit()
    assert result.test_overidentification().pvalue < 1e-3
    assert result.test_moran().pvalue < 1e-3
