from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import spreg_panel as sp
from benchmarks.dynamic_design import unsettled
from spreg_panel._models.dynamic import score_means

from ...support import assert_nominal_size, assert_same_covariance, quietly, rejection_rates
from . import dense_adjusted
from .test_model import specify


def fit(sample, formula=None, effects="entity", **how):
    with quietly():
        return specify(sample, formula, effects=effects).fit("aqs", **how)


@pytest.mark.parametrize("effects", ["entity", "both"])
@pytest.mark.parametrize("kind", ["one matrix", "two lags", "two matrices", "groups"])
def test_against_dense(kind, effects):
    design = {"two_matrices": kind == "two matrices", "time_effects": effects == "both"}
    sample = unsettled(24, 6, **design, seed=0)
    matrices = [w.toarray() for w in (sample.w.values() if kind == "two matrices" else [sample.w])]
    terms, formula, lost = [(1, np.eye(24)), (1, matrices[0])], sample.formula, 1
    if kind == "two lags":
        terms, formula, lost = [*terms, (2, np.eye(24))], f"{formula} + lag(y, 2)", 2
    groups = np.arange(24) // 2 if kind == "groups" else None
    options = {} if groups is None else {"groups": pd.Series(groups)}
    result = fit(sample, formula, effects, cov_kwds={"use_correction": False} | options)
    names = ["x", *result.params.index.drop("x")]
    y, x = (sample.data[name].unstack("entity").to_numpy() for name in "yx")
    terms += [(0, w) for w in matrices]
    start = 0.97 * result.params[names]
    params, covariance = dense_adjusted.fit(
        y, x[..., None], terms, lost, effects == "both", start, groups
    )
    assert_allclose(result.params[names], params, 1e-7)
    assert_same_covariance(result.cov_params().loc[names, names], covariance, 1e-6)


def test_without_weights():
    data = unsettled(30, 4, seed=0).data
    with quietly():
        model = sp.DynamicSpatialPanel.from_formula("y ~ x + lag(y)", data, None, spatial="none")
        result = model.fit("aqs", cov_kwds={"use_correction": False})
    y, x = (data[name].unstack("entity").to_numpy() for name in "yx")
    params, covariance = dense_adjusted.fit(
        y, x[..., None], [(1, np.eye(30))], 1, False, 0.97 * result.params
    )
    assert_allclose(result.params, params, 1e-7)
    assert_same_covariance(result.cov_params(), covariance, 1e-6)


@pytest.mark.parametrize("two_matrices", [False, True])
def test_probes_stay_near_the_exact_fit(two_matrices, monkeypatch):
    monkeypatch.setattr(score_means, "_MOST_EIGENVALUES", 0)
    sample = unsettled(320, 4, root=0.95, two_matrices=two_matrices, seed=0)
    probed, exact = (fit(sample, effects="both", traces=each) for each in ("auto", "exact"))
    assert "probes" in str(probed.summary())
    assert "probes" not in str(exact.summary())
    assert (abs(probed.params - exact.params) / exact.bse).max() < 0.01
    assert_allclose(probed.bse, exact.bse, 0.005)


@pytest.mark.slow
def test_size_with_four_periods():
    def estimator(sample):
        result = fit(sample)
        return {"": result, "moran": result.test_moran(np.eye(100, k=7))}

    design = partial(unsettled, 100, 4)
    assert_nominal_size(rejection_rates(design, estimator, 60).dropna().to_numpy(), 60)


def test_a_unit_root_is_estimated():
    result = fit(unsettled(150, 10, root=1.0, seed=0))
    assert abs(result.test_stability().statistic) < 3
    assert abs(result.params["lag(y)"] - 0.8) < 3 * result.bse["lag(y)"]


def test_what_follows_the_fit(tmp_path):
    result = fit(unsettled(40, 12, seed=0))
    result.save(tmp_path / "fit")
    loaded = sp.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.test_moran().statistic == pytest.approx(result.test_moran().statistic)
    assert result.test_effects()["entity"].pvalue < 0.05
    with quietly():
        assert result.refit(effects="both").method == "aqs"
        interval = result.bootstrap(39, seed=0).conf_int().loc["lag(y)"]
        over_time = result.get_robustcov_results("driscoll-kraay")
    assert interval[0] < result.params["lag(y)"] < interval[1]
    assert_allclose(over_time.bse["x"], result.bse["x"], 0.5)
    with pytest.raises(AttributeError, match="no likelihood"):
        _ = result.llf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sample: fit(sample, cov_type="robust"), 'use cov_type="cluster"'),
        (lambda sample: fit(sample, bias_correction=False), "no such bias"),
        (lambda sample: fit(sample).bootstrap(9, kind="wild"), "without kind="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(unsettled(40, 4, seed=0))


def test_equations_without_a_maximum_are_an_error():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((4, 200)).cumsum(axis=0) * np.arange(1, 5)[:, None]
    data = pd.DataFrame({"y": pd.DataFrame(y).unstack()}).rename_axis(["entity", "time"])
    model = sp.DynamicSpatialPanel.from_formula("y ~ lag(y)", data, None, spatial="none")
    with pytest.raises(sp.IdentificationError, match="no root that is a maximum"):
        model.fit("aqs")


def test_too_few_iterations_only_warn():
    with pytest.warns(ConvergenceWarning):
        assert not specify(unsettled(40, 6, seed=0)).fit("aqs", maxiter=1).converged


def test_a_correction_that_makes_a_fit_unstable_says_so():
    def warnings_of(seed):
        with quietly():
            result = specify(sp.simulate.dynamic(30, 12, time_lag=0.8, seed=seed)).fit()
            plain = result.refit(bias_correction=False)
        text = " ".join(str(result.summary()).split())
        return "The bias correction did that" in text, plain.is_stable() and not result.is_stable()

    said, happened = zip(*map(warnings_of, range(6)))
    assert said == happened
    assert any(said)
