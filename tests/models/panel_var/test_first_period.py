"""The bound of equation 2.10, inference near it, and tests of what the first period does."""

from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from benchmarks import rough_design
from spreg_panel._models.panel_var.derivatives import Derivatives

from ...support import assert_nominal_size, assert_same_covariance, quietly, rejection_rates
from . import dense
from .support import draw, fit, networks, specify


def model_of(sample, **options):
    with quietly():
        return sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w, **options)


@cache
def on_the_bound():
    """Under a unit root, Psi is Omega, and about half the fits are on the bound."""
    samples = (sp.simulate.panel_var(120, 3, coefs=np.eye(2), seed=seed) for seed in range(20))
    return next(each for each in samples if fit(model_of(each)).initial_on_bound)


def bounded_maximum(model, start, held=None):
    """By a general optimiser, with Psi = Omega + LL'. `held` maps positions to values."""

    def params(point):
        root = np.array([[point[8], 0], point[9:]])
        whole = np.append(point[:8], point[5:8] + (root @ root.T)[np.triu_indices(2)])
        whole[list(held or [])] = list((held or {}).values())
        return whole

    def loss(point):
        return -max(model.loglike(params(point)), -1e9) if abs(params(point)[4]) < 1 else 1e9

    best = optimize.minimize(loss, np.append(start[:8], [0.3, 0, 0.3]), jac="2-point")
    return params(best.x), -best.fun


def test_the_estimate_is_the_maximum_within_the_bound():
    model = model_of(on_the_bound())
    with pytest.warns(sp.EstimationWarning) as caught:
        result = model.fit()
    assert any("is on its bound" in str(warning.message) for warning in caught)
    params, height = bounded_maximum(model, result.params.to_numpy())
    assert_allclose(result.params, params, atol=1e-3)
    assert -1e-7 < result.llf - height < 1e-5
    assert result.bse.notna().all()
    assert_allclose(fit(model, start_params=result.params).params, result.params, atol=1e-7)
    assert fit(model_of(on_the_bound(), initial="unrestricted")).llf > result.llf


@pytest.mark.parametrize("random_effects", [False, True])
def test_the_gradient_in_roots(random_effects):
    model = model_of(on_the_bound(), random_effects=random_effects)
    likelihood = model._likelihood.in_roots()
    theta = model._likelihood.theta(fit(model).params.to_numpy())
    numeric = approx_fprime(theta, likelihood.kernel, centered=True)
    assert_allclose(likelihood.kernel_gradient(theta), numeric, 1e-5, 1e-5)


def test_the_expected_information_is_that_of_the_normal_density(monkeypatch):
    ws = networks(8, 2)
    y, data = draw(ws, 3, 1)
    model = specify(data, ws)
    params = np.array([0.5, 0.2, -0.1, 0.3, 0.4, 1, 0.6, 4, 2, 1, 6])

    class Covariance:
        def __init__(self, cov):
            self.logpdf = lambda values: cov

    def covariance(p):
        omega, psi = p[[5, 6, 6, 7]].reshape(2, 2), p[[8, 9, 9, 10]].reshape(2, 2)
        return dense.loglike(y, ws, p[:4].reshape(2, 2), p[4], omega, psi)

    monkeypatch.setattr(stats, "multivariate_normal", Covariance)
    changes = [covariance(params + h) - covariance(params - h) for h in 1e-6 * np.eye(11)]
    slopes = linalg.solve(covariance(params), np.eye(48)) @ np.array(changes) / 2e-6
    likelihood = model._likelihood
    found = Derivatives(likelihood, likelihood.theta(params)).information()
    order = np.ix_(*[likelihood.reporting_order] * 2)
    found = (found / np.outer(likelihood.scales, likelihood.scales))[order]
    assert_same_covariance(found, np.einsum("aij,bji->ab", slopes, slopes) / 2, 1e-6)


def test_profile_intervals_invert_the_likelihood_ratio():
    result = fit(model_of(on_the_bound()), cov_type="nonrobust")
    params, limits = result.params.to_numpy(), result.profile_conf_int()

    def ratio(j, value):
        return 2 * (result.llf - bounded_maximum(result.model, params, {j: value, 4: params[4]})[1])

    assert_allclose([ratio(0, limit) for limit in limits.iloc[0]], 3.841459, atol=1e-3)
    assert result.test_causality("y1", kind="lr").statistic == pytest.approx(ratio(1, 0), abs=1e-3)
    bands = result.irf(1).summary_frame(bands="profile").loc[1, ["ci_lower", "ci_upper"]]
    assert_allclose(bands, limits, atol=1e-5)
    with pytest.raises(sp.IdentificationError, match="Likelihood ratios need"):
        fit(result.model, "gmm").profile_conf_int()


@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
def test_in_a_large_sample_all_intervals_agree(cov_type):
    sample = sp.simulate.panel_var(3000, 4, errors="chi2", seed=0)
    result = model_of(sample).fit(cov_type=cov_type)
    assert_allclose(result.profile_conf_int(), result.conf_int()[:4], atol=3e-3)
    irf = result.irf(2)
    assert_allclose(irf.summary_frame(True), irf.summary_frame(True, bands="delta"), atol=4e-3)
    wald, ratio = (result.test_causality("y1", kind=kind) for kind in ("wald", "lr"))
    assert ratio.statistic == pytest.approx(wald.statistic, rel=0.15)


def test_simulated_bands_transform_the_interval():
    result = fit(model_of(sp.simulate.panel_var(100, 3, coefs=0.6, seed=0)))
    bands = result.irf(3).summary_frame().loc[3, ["ci_lower", "ci_upper"]]
    assert_allclose(np.cbrt(bands), result.conf_int()[:1], atol=0.05 * result.bse.iloc[0])


def test_a_first_period_off_the_spatial_process_is_reported():
    sample = rough_design.vector(600, 3, start=0.9, seed=0)
    with pytest.warns(sp.EstimationWarning) as caught:
        result = model_of(sample).fit()
    assert any("biases spatial_error" in str(warning.message) for warning in caught)
    assert result.params["spatial_error"] > 0.5 + 3 * result.bse["spatial_error"]
    remedy = fit(result.model, "constrained_qml", first_step="qml")
    assert remedy.params["spatial_error"] == pytest.approx(0.5, abs=0.05)


def test_smooth_effects_are_reported():
    sample = sp.simulate.panel_var(400, 4, seed=0)
    data = sample.data.add(5 * np.sin(sample.data.index.codes[0] / 10), axis=0)
    model = sp.SpatialPanelVAR.from_formula(sample.formula, data, sample.w)
    note = "assumes that the effects follow the innovations' spatial process (p = 0.000)"
    assert note in " ".join(str(fit(model, "gmm").summary()).split())
    with pytest.warns(sp.EstimationWarning) as caught:
        model.fit("gmm", spatial_moments="all")
    assert any('Use spatial_moments="within"' in str(warning.message) for warning in caught)


def test_effects_that_depend_on_the_start_are_reported():
    sample = sp.simulate.panel_var(400, 4, seed=0)
    first = sample.data.groupby(level=0).transform("first")
    model = sp.SpatialPanelVAR.from_formula(
        sample.formula, sample.data - 1.5 * first, sample.w, random_effects=True
    )
    with pytest.warns(sp.EstimationWarning) as caught:
        model.fit()
    assert any("Use random_effects=False" in str(warning.message) for warning in caught)


def test_large_effects_do_not_pull_system_gmm_to_a_unit_root():
    sample = rough_design.vector(400, 5, seed=0)
    result, textbook = (
        fit(model_of(sample, center=center), "gmm", moments="arellano_bover")
        for center in (True, False)
    )
    assert (np.abs(result.coefs[0] - rough_design.PHI).ravel() < 3 * result.bse[:4]).all()
    assert (
        result.test_overidentification().pvalue > 0.01 > textbook.test_overidentification().pvalue
    )


def with_tests(sample, **options):
    result = fit(model_of(sample, **options))
    tests = {"process": result.test_spatial_process(), "cd": result.test_cross_dependence()}
    if options:
        tests["effects"] = result.test_random_effects()
    return {"": result, **tests}


def check_size_with_three_periods(options):
    rates = rejection_rates(
        partial(rough_design.vector, 200, 3), partial(with_tests, **options), 60
    )
    assert_nominal_size(rates.dropna(), 60)
    assert_nominal_size(rates.filter(like="L1").mean(), 4 * 60)
