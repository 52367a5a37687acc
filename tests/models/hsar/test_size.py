"""Standard errors and tests have their nominal size. benchmarks/ has the long versions."""

from functools import partial

import numpy as np
import pytest

import spreg_panel as sp

from ...support import assert_nominal_size, rejection_rates

REPLICATIONS = 300


def fit(sample, cov_type="robust", **options):
    return sp.HSAR.from_formula("y ~ x", sample.data, sample.w, **options).fit(cov_type=cov_type)


def run(estimator, n, periods, replications=REPLICATIONS, **design):
    return rejection_rates(partial(sp.simulate.hsar, n, periods, **design), estimator, replications)


@pytest.mark.parametrize(
    ("cov_type", "errors"), [("robust", "chi2"), ("analytic", "chi2"), ("nonrobust", "normal")]
)
def test_individual_standard_errors(cov_type, errors):
    table = run(partial(fit, cov_type=cov_type), 5, 1000, errors=errors)
    assert_nominal_size(table.to_numpy(), REPLICATIONS)


def test_mean_group_standard_errors():
    def estimator(sample):
        result = fit(sample)
        return {"plain": result.mean_group(), "jackknife": result.mean_group(jackknife=True)}

    assert_nominal_size(run(estimator, 40, 200).to_numpy(), REPLICATIONS)


def test_specification_tests_under_the_null():
    def estimator(sample):
        result = fit(sample)
        pooled = fit(sample, lag_groups={i: i % 3 for i in range(20)})
        return {
            "moran": result.test_moran(),
            "moran, other matrix": result.test_moran(np.eye(20, k=3)),
            "homogeneity": result.test_homogeneity(),
            "homogeneity of slopes": result.test_homogeneity("x"),
            "homogeneity of groups": pooled.test_homogeneity(),
            "wald": result.wald_test("spatial_lag[1] = spatial_lag[2], x[1] = 0.5"),
            "pooled": pooled.mean_group(),
        }

    table = run(estimator, 20, 200, spatial_lag=0.4, slope=0.5, errors="chi2")
    tests = table.drop(["pooled: Intercept", "pooled: x"])
    assert_nominal_size(tests.to_numpy(), REPLICATIONS)


def test_specification_tests_have_power():
    sample = sp.simulate.hsar(30, 200, connections=10, seed=0)
    assert fit(sample).test_homogeneity().pvalue < 1e-4
    too_few_links = np.eye(30, k=1) / 2 + np.eye(30, k=-1) / 2
    result = sp.HSAR.from_formula("y ~ x", sample.data, too_few_links).fit()
    assert result.test_moran(sample.w).statistic > 4
