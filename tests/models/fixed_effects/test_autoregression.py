"""What follows a fit with ar=1. Its estimates are checked in `test_against_dense`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks.components_design import panel
from benchmarks.trace_errors import always_estimating

from ...support import quietly


def fit(data, w, ar=1, **options):
    with quietly():
        return sp.SpatialFixedEffects.from_formula("y ~ x", data, w, ar=ar, **options).fit()


def test_a_forecast_carries_the_last_disturbances():
    sample = panel(40, 8, ar=0.6, seed=0)
    past, future = sample.data.query("time < 6"), sample.data.query("time >= 6")
    result = fit(past, sample.w, spatial="both")
    last = (past.y - result.predict()).xs(5, level="time").to_numpy()
    carried = np.concatenate([result.params["ar.L1"] ** steps * last for steps in (1, 2)])
    assert_allclose(result.forecast(data=future), result.predict(future) + carried, rtol=1e-10)


def test_the_serial_test_looks_beyond_the_autoregression():
    sample = panel(300, 8, lag=0.0, error=0.0, ar=0.6, seed=0)
    assert fit(sample.data, sample.w, ar=0).test_serial_correlation().pvalue < 1e-6
    assert fit(sample.data, sample.w).test_serial_correlation().pvalue > 0.001
    y = sample.data.y - sample.data.x
    averaged = sample.data.assign(y=y + y.groupby("entity").shift() + sample.data.x).dropna()
    assert fit(averaged, sample.w).test_serial_correlation().pvalue < 1e-6


def test_munnells_errors_are_close_to_a_random_walk():
    formula = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
    model = sp.SpatialFixedEffects.from_formula(
        formula, *sp.datasets.munnell(), entity="state", time="year", spatial="error", ar=1
    )
    with quietly():
        result = model.fit()
    assert result.converged and 0.98 < result.params["ar.L1"] < 1


@pytest.mark.parametrize("missing", [0.01, 0.15])
def test_probes_give_the_standard_errors_with_missing_responses(missing):
    sample = panel(120, 5, ar=0.5, missing=missing, seed=1)
    exact = fit(sample.data, sample.w)
    with always_estimating(solvers=False):
        probed = fit(sample.data, sample.w)
    assert_allclose((probed.params - exact.params) / exact.bse, 0, atol=0.01)
    assert_allclose(probed.bse, exact.bse, rtol=0.005)
