import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp

from ... import munnell
from ...support import SAVED, assert_nominal_size, assert_same_covariance, quietly, rejection_rates
from . import dense

# From a dense transcription of Yu, de Jong and Lee's formulas, made apart from this package.
MUNNELL = {
    "lag(np.log(GSP))": (0.7546848344, 0.8408431686),
    "slag(lag(np.log(GSP)))": (-0.6350432381, -0.6756009998),
    "np.log(P_CAP)": (-0.03826937883, -0.03446930627),
    "np.log(PC)": (0.02153730895, 0.005882013826),
    "np.log(EMP)": (0.2413781189, 0.1895859615),
    "UNEMP": (-0.00258459617, -0.002674096939),
    "spatial_lag": (0.6662075202, 0.6816742305),
    "sigma2": (0.0003528637438, 0.0003720808013),
}


def specify(sample, formula=None, **options):
    return sp.DynamicSpatialPanel.from_formula(
        formula or sample.formula, sample.data, sample.w, **options
    )


@pytest.mark.parametrize("corrected", [False, True])
def test_munnell(corrected):
    data, keys = munnell.load()
    model = sp.DynamicSpatialPanel.from_formula(munnell.FORMULA, data, munnell.GAL, **keys)
    with quietly():
        params = model.fit(bias_correction=corrected).params
    assert list(params.index) == list(MUNNELL)
    assert_allclose(params, [values[corrected] for values in MUNNELL.values()], 1e-6)


@pytest.mark.parametrize("effects", ["entity", "both"])
def test_against_dense(effects):
    sample = sp.simulate.dynamic(20, 12, errors="chi2", time_effects=effects == "both", seed=0)
    model = specify(sample, "y ~ lag(y) + slag(lag(y)) + x", effects=effects)
    y, x = (sample.data[name].unstack("entity").to_numpy() for name in "yx")
    theta, corrected, plain, sandwich = dense.fit(
        y, x[..., None], sample.w.toarray(), effects == "both"
    )
    result = model.fit(cov_type="nonrobust", bias_correction=False)
    assert_allclose(result.params, theta, 1e-7)
    assert_allclose(model.fit().params, corrected, 1e-7)
    assert_same_covariance(result.cov_params(), plain, 1e-6)
    if effects == "entity":
        assert_same_covariance(model.fit(bias_correction=False).cov_params(), sandwich, 1e-6)
    point = 0.9 * theta
    assert_allclose(model.score(point), approx_fprime(point, model.loglike, centered=True), 1e-6)
    assert_allclose(
        model.hessian(point), approx_fprime(point, model.score, centered=True), 1e-5, 1e-5
    )


def test_arrays_and_effects():
    sample = sp.simulate.dynamic(30, 12, time_effects=True, seed=1)
    result = specify(sample, "y ~ x", effects="both").fit()
    arrays = sp.DynamicSpatialPanel(
        sample.data.y, sample.data[["x"]], sample.w, effects="both"
    ).fit()
    assert_allclose(arrays.summary_frame(), result.summary_frame())
    assert_allclose(arrays.predict(sample.data), result.predict(sample.data))
    assert_allclose(arrays.impacts(horizon="long").params, result.impacts(horizon="long").params)
    assert "added its own" in str(result.summary())
    assert abs(result.time_effects.sum()) < 1e-10
    assert len(result.entity_effects) == 30


def test_stability():
    sample = sp.simulate.dynamic(220, 20, seed=2)
    result = specify(sample, "y ~ lag(y) + lag(y, 2) + slag(lag(y)) + x").fit()
    a, b, c, _, lam, _ = result.params
    omegas = np.linalg.eigvals(sample.w.toarray())
    largest = max(np.abs(np.roots([1 - lam * o, -a - c * o, -b])).max() for o in omegas)
    assert result.largest_root == pytest.approx(largest, 2e-3)
    expected = result.t_test("lag(y) + lag(y, 2) + slag(lag(y)) + spatial_lag = 1").statistic
    assert result.is_stable()
    assert result.test_stability().statistic == pytest.approx(expected.item())

    explosive = sp.simulate.dynamic(30, 20, time_lag=0.75, space_time_lag=0, seed=2)
    with pytest.warns(sp.EstimationWarning) as caught:
        result = specify(explosive).fit()
    assert ["not stable" in str(w.message) for w in caught] == [True, False]
    assert not (result.is_stable() or result.bias_corrected)
    with pytest.raises(sp.IdentificationError, match="no long run"):
        result.impacts(horizon="long")


def check_size_under_spatial_cointegration():
    def estimator(sample):
        with quietly():
            result = specify(sample).fit()
        return {"": result, "stability": result.test_stability()}

    design = partial(sp.simulate.dynamic, 50, 30, space_time_lag=0.3)
    assert_nominal_size(rejection_rates(design, estimator, 100), 100)


def test_bad_input():
    sample = sp.simulate.dynamic(30, 5, seed=3)
    with pytest.warns(sp.EstimationWarning, match="or NetworkGMM"):
        specify(sample).fit()
    with pytest.raises(sp.PanelDataError, match="not a lag or a spatial lag"):
        specify(sample, "y ~ I(lag(y) ** 2)")
    with pytest.raises(sp.IdentificationError, match="effects absorb entity"):
        specify(sample, "y ~ entity")


def saved_example():
    return specify(sp.simulate.dynamic(12, 11, seed=4), effects="both").fit()


def test_format_1_opens():
    loaded, fresh = sp.load(SAVED / "dynamic_format_1.pkl"), saved_example()
    assert_allclose(loaded.summary_frame(), fresh.summary_frame(), rtol=1e-6, atol=1e-12)
    assert_allclose(loaded.test_moran().statistic, fresh.test_moran().statistic, 1e-6)


def estimates(sample, effects):
    with quietly():
        result = specify(sample, effects=effects).fit()
    return {"": result, "moran": result.test_moran()}


def check_size(effects="both"):
    design = partial(sp.simulate.dynamic, 40, 25, errors="chi2", time_effects=effects == "both")
    assert_nominal_size(rejection_rates(design, partial(estimates, effects=effects), 150), 150)


@pytest.mark.parametrize("effects", ["entity", "both"])
def test_without_weights_it_is_the_corrected_within_estimator(effects):
    sample = sp.simulate.dynamic(60, 40, seed=0)
    options = {"spatial": "none", "effects": effects}
    model = sp.DynamicSpatialPanel.from_formula("y ~ lag(y)", sample.data, None, **options)
    plain, result = (model.fit(cov_type="cluster", bias_correction=b) for b in (False, True))
    y = sample.data.y.unstack().to_numpy()
    now, past = (v - v.mean(axis=1, keepdims=True) for v in (y[:, 1:], y[:, :-1]))
    now, past = (v - (effects == "both") * v.mean(axis=0) for v in (now, past))
    gamma = np.vdot(now, past) / np.vdot(past, past)
    assert plain.params["lag(y)"] == pytest.approx(gamma)
    errors = now - gamma * past
    bias = (errors**2).sum() / (past**2).sum() / (1 - gamma) / now.shape[1]
    assert result.params["lag(y)"] == pytest.approx(gamma + bias)
    assert pickle.loads(pickle.dumps(result)).largest_root == pytest.approx(gamma + bias)
    assert np.isfinite([result.test_stability().pvalue, result.test_moran(sample.w).pvalue]).all()
