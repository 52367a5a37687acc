"""The checks that take too long for the test suite, nearly all of them of sizes.

Usage: python -m pytest -n 2 benchmarks/sizes.py. Each rate must lie in its 99.9% binomial band.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import spreg_panel as sp
from tests.conftest import frozen_imports, one_blas_thread  # noqa: F401
from tests.inference import test_residual_assumptions as residuals
from tests.inference import test_tests as lagrange
from tests.models.dynamic import test_model as dynamic
from tests.models.fixed_effects import test_invariant as invariant
from tests.models.fixed_effects import test_size as fixed_effects
from tests.models.gs2sls import test_model as gs2sls
from tests.models.hsar import test_size as hsar
from tests.models.network_gmm import test_against_dense as network_dense
from tests.models.network_gmm import test_model as network_gmm
from tests.models.panel_var import test_first_period as first_period
from tests.models.panel_var.support import OMEGA, PHI, draw, networks, specify
from tests.models.random_effects import test_model as random_effects
from tests.models.spatial_iv import test_model as spatial_iv
from tests.numerics import test_estimated_traces as traces
from tests.reduced_form import test_impacts as impacts
from tests.support import assert_nominal_size, quietly, rejection_rates


@pytest.mark.parametrize(
    ("check", "arguments"),
    [
        (random_effects.check_size, ["gm"]),
        (random_effects.check_size, ["ml"]),
        (fixed_effects.check_complete_panel, ["robust", "chi2"]),
        (invariant.check_size, []),
        (hsar.check_individual_standard_errors, ["robust", "chi2"]),
        (gs2sls.check_size, ["classic", "robust", {"errors": "chi2"}]),
        (first_period.check_size_with_three_periods, [{}]),
        (dynamic.check_size, ["both"]),
        (network_gmm.check_size, ["robust", True]),
        (network_dense.test_the_general_model, [2]),
        (impacts.check_intervals_by_simulation, []),
        (fixed_effects.check_complete_panel, ["nonrobust", "normal"]),
        (hsar.check_individual_standard_errors, ["analytic", "chi2"]),
        (hsar.check_individual_standard_errors, ["nonrobust", "normal"]),
        (gs2sls.check_size, ["classic", "nonrobust", {}]),
        (
            gs2sls.check_size,
            ["heteroskedastic", "robust", {"heteroskedastic": True, "neighbors": 4}],
        ),
        (first_period.check_size_with_three_periods, [{"random_effects": True, "effects": "both"}]),
        (dynamic.check_size, ["entity"]),
        (network_gmm.check_size, ["nonrobust", False]),
        (spatial_iv.check_size, []),
        (gs2sls.check_size_of_many_restrictions_on_few_entities, []),
        (dynamic.check_size_under_spatial_cointegration, []),
        (lagrange.check_size, []),
        (residuals.test_size_and_power, [sp.SpatialRandomEffects, {}, {}]),
        (
            residuals.test_size_and_power,
            [sp.DynamicSpatialPanel, {"periods": 15, "time_lag": 0.5}, {}],
        ),
        (
            residuals.test_size_and_power,
            [sp.NetworkGMM, {"periods": 6, "time_lag": 0.5}, {"max_lags": 1, "powers": 1}],
        ),
        (traces.test_results_are_as_close_to_the_exact_ones_as_promised, ["lag", "hubs", 0.98]),
    ],
)
def test_long_checks(check, arguments):
    check(*arguments)


def test_missing_responses_and_moran():
    def estimator(sample):
        result = fixed_effects.fit(sample, effects="both")
        return {
            "fit": result,
            "own": result.test_moran(),
            "other": result.test_moran(sample.w_error),
        }

    design = {"spatial_error": 0, "errors": "chi2", "layouts": ("queen", "queen")}
    assert_nominal_size(fixed_effects.run(estimator, 250, 100, 6, **design), 250)


def test_hsar_mean_group_standard_errors():
    def estimator(sample):
        result = hsar.fit(sample)
        return {"plain": result.mean_group(), "jackknife": result.mean_group(jackknife=True)}

    assert_nominal_size(hsar.run(estimator, 40, 200).to_numpy(), hsar.REPLICATIONS)


def test_hsar_specification_tests_under_the_null():
    def estimator(sample):
        result = hsar.fit(sample)
        pooled = hsar.fit(sample, lag_groups={i: i % 3 for i in range(20)})
        return {
            "moran": result.test_moran(),
            "moran, other matrix": result.test_moran(np.eye(20, k=3)),
            "homogeneity": result.test_homogeneity(),
            "homogeneity of slopes": result.test_homogeneity("x"),
            "homogeneity of groups": pooled.test_homogeneity(),
            "wald": result.wald_test("spatial_lag[1] = spatial_lag[2], x[1] = 0.5"),
            "pooled": pooled.mean_group(),
        }

    table = hsar.run(estimator, 20, 200, spatial_lag=0.4, slope=0.5, errors="chi2")
    tests = table.drop(["pooled: Intercept", "pooled: x"])
    assert_nominal_size(tests.to_numpy(), hsar.REPLICATIONS)


def without_feedback(sample):
    with quietly():
        result = sp.SpatialPanelVAR.from_formula(
            sample.formula, sample.data, sample.w, initial="stationary"
        ).fit()
    return {"granger": result.test_causality("y1"), "cd": result.test_cross_dependence()}


def test_var_size_of_the_causality_and_cd_tests():
    design = partial(sp.simulate.panel_var, 100, 8, coefs=[[0.4, 0], [0.2, 0.4]])
    assert_nominal_size(rejection_rates(design, without_feedback, 100), 100)


def skewed_sample(seed):
    ws = networks(150, 2)
    data = draw(ws, 4, seed, lambda rng, shape: (rng.chisquare(8, shape) - 8) / 4)[1]
    truth = {f"L1.{'ab'[b]}[{'ab'[a]}]": value for (a, b), value in np.ndenumerate(PHI)}
    truth |= {"spatial_error": 0.5, "sigma2[a, b]": OMEGA[0, 1]}
    return sp.simulate.Sample(data, ws, "", pd.Series(truth))


def every_method(sample, method):
    with quietly():
        result = specify(sample.data, sample.w, collapse=True).fit(method)
    return {"": result, "moran": result.test_moran()}


@pytest.mark.parametrize("method", ["qml", "gmm"])
def test_var_size_with_a_matrix_per_equation_and_skewed_errors(method):
    rates = rejection_rates(skewed_sample, partial(every_method, method=method), 150)
    assert len(rates.dropna()) == 7
    assert_nominal_size(rates.dropna(), 150)


def nonrobust(sample, method):
    with quietly():
        model = sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w)
        return model.fit(method, "nonrobust")


@pytest.mark.parametrize("method", ["iv", "constrained_qml"])
def test_var_size_of_the_nonrobust_errors(method):
    design = partial(sp.simulate.panel_var, 250, 8)
    assert_nominal_size(rejection_rates(design, partial(nonrobust, method=method), 150), 150)
