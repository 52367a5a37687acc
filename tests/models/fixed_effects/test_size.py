"""Standard errors and the Moran test have their nominal size."""

from functools import partial

import pytest

import spreg_panel as sp

from ...support import assert_nominal_size, rejection_rates


def fit(sample, cov_type="robust", **options):
    model = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w, **options)
    return model.fit(cov_type=cov_type)


def run(estimator, replications, n, periods, **design):
    design = partial(sp.simulate.fixed_effects, n, periods, changing=False, **design)
    return rejection_rates(design, estimator, replications).to_numpy()


def check_complete_panel(cov_type="robust", errors="chi2"):
    def estimator(sample):
        options = {"spatial": "both", "effects": "both", "ma": 1, "w_error": sample.w_error}
        return fit(sample, cov_type, **options)

    assert_nominal_size(run(estimator, 250, 144, 10, missing=0, ma=0.5, errors=errors), 250)


@pytest.mark.slow
def test_moran_has_power_and_says_when_it_is_degenerate():
    design = {"spatial_lag": 0, "spatial_error": 0.4, "layouts": ("queen", "queen")}
    sample = sp.simulate.fixed_effects(100, 6, changing=False, seed=0, **design)
    result = fit(sample, effects="both")
    power = run(
        lambda s: fit(s, effects="both").test_moran(s.w_error), 20, 100, 6, missing=0, **design
    )
    assert power > 0.9
    qml = result.model.fit("qml")
    assert qml.test_moran().statistic == pytest.approx(result.test_moran().statistic)
    assert "degenerate" in str(fit(sample, effects="both", spatial="error").test_moran())
