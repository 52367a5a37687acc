"""The tests of serial correlation and of unequal variances, and the default's check with them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from spreg_panel._inference import serial_correlation

from ..fits import FE, fitted
from ..support import assert_nominal_size, quietly

N = 60
W = sum(np.roll(np.eye(N), k, axis=1) for k in (1, -1, 5)) / 3


def sample(seed, periods=8, time_lag=0.0, ar=0.0, ma=0.0, spread=0.0):
    """Heavy tails and large means."""
    rng, length = np.random.default_rng(seed), periods + 10
    shocks = rng.standard_t(6, (length, N)) * rng.lognormal(0, spread, N)
    x, effects, y = rng.normal(100, 1, (length, N)), rng.normal(size=N), np.zeros((length, N))
    errors = shocks + ma * np.roll(shocks, 1, axis=0)
    for t in range(1, length):
        errors[t] += ar * errors[t - 1]
        y[t] = np.linalg.solve(
            np.eye(N) - 0.3 * W, time_lag * y[t - 1] + x[t] + effects + errors[t]
        )
    index = pd.MultiIndex.from_product([range(N), range(periods)])
    return pd.DataFrame({"y": y[10:].T.ravel(), "x": x[10:].T.ravel()}, index)


def dense_parts(innovations):
    """Each entity's e'Ae over its sum of squares, for the A nearest to the first-order adjacency
    that has zero row sums and a zero diagonal."""
    parts = []
    for row in innovations:
        seen = np.flatnonzero(~np.isnan(row))
        errors, eye = row[seen], np.eye(len(seen))
        adjacency = 1.0 * (np.abs(seen[:, None] - seen) == 1)
        rules = np.array([m.ravel() for e in eye for m in (np.outer(e, e), e[:, None] + e)])
        form = adjacency.ravel() - np.linalg.pinv(rules) @ rules @ adjacency.ravel()
        parts.append(errors @ form.reshape(eye.shape) @ errors / errors.var() / len(errors))
    return np.array(parts)


def test_the_first_order_statistic_and_its_gradient():
    innovations, gradients = np.random.default_rng(0).normal(3, 1, (12, 7)), []
    holed = np.where(np.arange(84).reshape(12, 7) % 5 == 0, np.nan, innovations)
    expected = stats.ttest_1samp(dense_parts(holed), 0)
    assert_allclose(serial_correlation.first_order_test(holed).test().pvalue, expected.pvalue)
    serial_correlation.first_order_test(innovations, lambda g: gradients.append(g) or np.zeros(12))
    numerical = approx_fprime(
        innovations.ravel(), lambda e: dense_parts(e.reshape(12, 7)).sum(), centered=True
    )
    assert_allclose(gradients[0].ravel(), numerical, atol=1e-7)


def test_the_second_order_statistic_and_its_gradient():
    def parts(innovations):
        d = np.diff(innovations.reshape(12, 6))
        return sum(d[:, t] * d[:, t - 2] for t in range(2, 5))

    innovations, gradients = np.random.default_rng(0).normal(size=(12, 6, 1)), []
    effects = [lambda g: gradients.append(g) or np.zeros(12)]
    test = serial_correlation.second_order_test(innovations, effects).test()
    assert_allclose(test.pvalue, stats.ttest_1samp(parts(innovations), 0).pvalue)
    numerical = approx_fprime(innovations.ravel(), lambda e: parts(e).sum(), centered=True)
    assert_allclose(gradients[0].ravel(), numerical, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "design", "options"), [(FE, {"periods": 4}, {"effects": "both"})]
)
def test_size_and_power(model, design, options):
    formula = "y ~ x" + " + lag(y)" * ("time_lag" in design)

    def outcomes(seed, **faults):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            data = sample(seed, **design | faults)
            result = model.from_formula(formula, data, W, **options).fit()
        tests = result.test_serial_correlation(), result.test_heteroskedasticity()
        return *(test.pvalue for test in tests), "The residuals show" in str(list(map(str, seen)))

    serial, variances, warned = np.transpose([outcomes(seed) for seed in range(100)])
    assert_nominal_size(np.mean([serial < 0.05, variances < 0.05], axis=1), 100)
    assert warned.mean() <= 0.01
    assert outcomes(0, periods=15, ma=0.8)[0] < 1e-3
    assert outcomes(0, periods=15, spread=1.0)[1] < 1e-3


def test_a_moving_average_is_tested_beyond_its_order():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(400, 50, 11)) * rng.lognormal(size=(50, 1))
    tests = [serial_correlation.static_test(e[:, 1:] + e[:, :-1] + 9, ma=1) for e in shocks]
    assert_nominal_size(np.mean([each.test().pvalue < 0.05 for each in tests]), 400)
    with quietly():
        result = FE.from_formula("y ~ x", sample(0, 20, ar=0.9), W, ma=1).fit()
    assert result.test_serial_correlation().pvalue < 1e-3


@pytest.mark.parametrize("model", [sp.DynamicSpatialPanel, sp.HSAR])
def test_a_dynamic_fit_says_that_serial_correlation_makes_it_inconsistent(model):
    specified = model.from_formula("y ~ lag(y) + x", sample(0, 40, 0.5, ar=0.5), W)
    with pytest.warns(sp.EstimationWarning) as seen:
        result = specified.fit(cov_type="robust")
    assert any("inconsistent" in str(warning.message) for warning in seen)
    assert "inconsistent" in str(result.summary())
    assert "Serial correlation" in str(sp.compare([result]))


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ lag(y) + x"])
def test_size_after_hsar_when_volatility_changes(formula):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        x, shocks = rng.normal(size=(2, N, 40))
        y = np.linalg.solve(np.eye(N) - 0.3 * W, 3 * x + shocks * np.where(np.arange(40) < 8, 3, 1))
        index = pd.MultiIndex.from_product([range(N), range(40)])
        data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)
        with quietly():
            return sp.HSAR.from_formula(formula, data, W).fit().test_serial_correlation().pvalue

    assert_nominal_size(np.mean([rejects(seed) < 0.05 for seed in range(80)]), 80)


def test_a_short_static_hsar_fit_warns_of_serial_correlation():
    with pytest.warns(sp.EstimationWarning) as seen:
        sp.HSAR.from_formula("y ~ x", sample(0, 20, ar=0.7), W).fit()
    assert any("too small as well" in str(warning.message) for warning in seen)


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(ValueError, match="needs 3 periods"):
        FE.from_formula("y ~ x", sample(0, 2), W).fit().test_serial_correlation()
    with pytest.raises(ValueError, match="variance"):
        fitted("hsar").test_heteroskedasticity()
