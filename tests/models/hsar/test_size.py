"""Standard errors and tests have their nominal size. benchmarks/ has the long versions."""

from functools import partial

import numpy as np

import spreg_panel as sp

from ...support import assert_nominal_size, rejection_rates

REPLICATIONS = 300


def fit(sample, cov_type="robust", **options):
    return sp.HSAR.from_formula("y ~ x", sample.data, sample.w, **options).fit(cov_type=cov_type)


def run(estimator, n, periods, replications=REPLICATIONS, **design):
    return rejection_rates(partial(sp.simulate.hsar, n, periods, **design), estimator, replications)


def check_individual_standard_errors(cov_type="robust", errors="chi2"):
    table = run(partial(fit, cov_type=cov_type), 5, 1000, errors=errors)
    assert_nominal_size(table.to_numpy(), REPLICATIONS)


def test_specification_tests_have_power():
    sample = sp.simulate.hsar(30, 200, connections=10, seed=0)
    assert fit(sample).test_homogeneity().pvalue < 1e-4
    too_few_links = np.eye(30, k=1) / 2 + np.eye(30, k=-1) / 2
    result = sp.HSAR.from_formula("y ~ x", sample.data, too_few_links).fit()
    assert result.test_moran(sample.w).statistic > 4
