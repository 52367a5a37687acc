"""Each estimator against its dense version, and against an independent package."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp

from ...support import assert_same_covariance
from . import dense
from .support import draw, fit, matrix, networks, specify


def setting(separate, n=24, periods=4):
    ws = networks(n, 2)
    ws = ws if separate else [ws[0]] * 2
    return ws, *draw(ws, periods, 1)


def unpack(params, initial):
    phi, lam, omega = params[:4].reshape(2, 2), params[4], params[[5, 6, 6, 7]].reshape(2, 2)
    if initial == "unrestricted":
        return phi, lam, omega, params[[8, 9, 9, 10]].reshape(2, 2)
    return phi, lam, omega, omega if initial == "unit_root" else dense.stationary_psi(phi, omega)


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("initial", ["unrestricted", "stationary", "unit_root"])
def test_the_likelihood_is_the_normal_density(initial, separate):
    ws, y, data = setting(separate, n=12, periods=3)
    model = specify(data, ws, initial=initial)
    result = fit(model, cov_type="nonrobust")
    params = result.params.to_numpy()

    def density(point):
        return dense.loglike(y, ws, *unpack(point, initial))

    assert result.converged
    assert_allclose(result.llf, density(params), rtol=1e-11)
    assert_allclose(approx_fprime(params, density, centered=True), 0, atol=1e-4)
    away = params * 0.97
    assert_allclose(model.loglike(away), density(away), rtol=1e-11)
    assert_same_covariance(result.cov_params(), np.linalg.inv(-model.hessian(params)), 1e-7)


@pytest.mark.parametrize("random_effects", [False, True])
@pytest.mark.parametrize("effects", ["entity", "both"])
@pytest.mark.parametrize("initial", ["free", "stationary", "unit_root"])
def test_derivatives(initial, effects, random_effects):
    ws, _, data = setting(True)
    model = specify(data, ws, initial=initial, effects=effects, random_effects=random_effects)
    point = fit(model).params.to_numpy() * 0.95
    assert_allclose(
        model.score(point), approx_fprime(point, model.loglike, centered=True), 1e-5, 1e-6
    )
    assert_allclose(
        model.hessian(point), approx_fprime(point, model.score, centered=True), 1e-5, 1e-5
    )


def test_with_time_effects_it_is_the_density_of_contrasts(monkeypatch):
    ws, y, data = setting(True, n=12, periods=3)
    result = fit(specify(data, ws, effects="both"))
    contrasts = np.kron(np.eye(3), np.kron(linalg.helmert(12), np.eye(2)))

    class Contrasts:
        def __init__(self, cov):
            self.law = normal(cov=contrasts @ cov @ contrasts.T)

        def logpdf(self, values):
            return self.law.logpdf(contrasts @ values)

    normal = stats.multivariate_normal
    monkeypatch.setattr(stats, "multivariate_normal", Contrasts)
    assert_allclose(
        result.llf, dense.loglike(y, ws, *unpack(result.params.to_numpy(), "unrestricted"))
    )


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("which", ["within", "all"])
def test_the_first_two_steps(which, separate):
    ws, y, data = setting(separate)
    model = specify(data, ws, initial="unrestricted")
    result, phi = fit(model, "iv", spatial_moments=which), dense.first_step(y - y.mean(axis=(0, 1)))
    u = y[1:] - y[:-1] @ phi.T
    lam, omega, effects = dense.spatial_moments(u - u.mean(axis=(0, 1)), ws, which)
    assert_allclose(result.coefs[0], phi)
    assert_allclose(result.params["spatial_error"], lam, atol=1e-7)
    assert_allclose(matrix(result, "sigma2"), omega, 1e-6)
    assert_allclose(matrix(result, "sigma2_entity"), effects, 1e-5)

    constrained = fit(model, "constrained_qml", spatial_moments=which)
    assert constrained.params["spatial_error"] == pytest.approx(lam, abs=1e-7)
    assert_allclose(np.delete(model.score(constrained.params), 4), 0, atol=1e-6)
    assert constrained.llf < fit(model).llf


@pytest.mark.parametrize(
    ("moments", "lags", "limits"),
    [
        ("arellano_bond", 1, {}),
        ("arellano_bond", 2, {"max_lags": 2}),
        ("ahn_schmidt", 1, {}),
        ("ahn_schmidt", 2, {"collapse": True}),
        ("arellano_bover", 2, {"max_lags": 3}),
        ("all", 1, {"max_lags": 2, "collapse": True}),
    ],
)
def test_gmm_on_the_transformed_data(moments, lags, limits):
    ws = [sp.simulate.panel_var(70, 1).w.toarray()] * 2
    y, data = draw(ws, 3 + lags, 2)
    model = specify(data, ws, "a + b ~ x", lags=lags, **limits)
    result = fit(model, "gmm", moments=moments)
    b = np.eye(70) - result.params["spatial_error"] * ws[0]
    x = data.x.to_numpy().reshape(-1, 70, 1)
    expected = dense.gmm(b @ (y - y.mean(axis=(0, 1))), b @ x, lags, moments, **limits)
    size = expected["coefficients"].size
    assert_allclose(result.params[:size], expected["coefficients"].ravel(), atol=1e-7)
    assert_same_covariance(result.cov_params().iloc[:size, :size], expected["windmeijer"], 1e-5)
    plain = fit(model, "gmm", "nonrobust", moments=moments).cov_params()
    assert_same_covariance(plain.iloc[:size, :size], expected["plain"], 1e-6)
    test = result.test_overidentification()
    assert (test.statistic, test.df) == (pytest.approx(expected["hansen"]), expected["df"])


def test_spatial_moments_after_gmm():
    _, y, data = setting(False, n=40, periods=3)
    options = {"moments": "arellano_bover", "first_step": "gmm"}
    lam, centred = 0.0, y - y.mean(axis=(0, 1))
    ws = [sp.simulate.panel_var(40, 1).w.toarray()] * 2
    for _ in range(2):
        filtered = (np.eye(40) - lam * ws[0]) @ centred
        phi = dense.gmm(filtered, y[..., :0], 1, "arellano_bover")["coefficients"]
        u = y[1:] - y[:-1] @ phi.T
        lam = dense.spatial_moments(u - u.mean(axis=(0, 1)), ws, "within")[0]
    for method in ("constrained_qml", "gmm"):
        found = fit(specify(data, ws), method, **options).params["spatial_error"]
        assert found == pytest.approx(lam, abs=1e-6)


@pytest.mark.parametrize("separate", [False, True])
def test_spatial_moments_after_the_likelihood(separate):
    ws, y, data = setting(separate)
    model = specify(data, ws)
    u = y[1:] - y[:-1] @ fit(model).coefs[0].T
    lam = dense.spatial_moments(u - u.mean(axis=(0, 1)), ws, "within")[0]
    result = fit(model, "constrained_qml", first_step="qml")
    assert result.params["spatial_error"] == pytest.approx(lam, abs=1e-6)
    assert result.bse["spatial_error"] > fit(model).bse["spatial_error"]


@pytest.mark.parametrize("effects", ["entity", "both"])
@pytest.mark.parametrize("initial", ["free", "stationary", "unit_root"])
def test_the_random_effects_likelihood_is_the_density_of_the_levels(initial, effects):
    ws, rng = networks(14, 1) * 2, np.random.default_rng(0)
    y, data = draw(ws, 3, 1)
    levels = 5 + 3 * rng.standard_normal((14, 2))
    y, data[["a", "b"]] = y + levels, (y + levels).reshape(-1, 2)
    model = specify(data, ws, initial=initial, effects=effects, random_effects=True)
    result = fit(model)

    def density(point):
        phi, lam, omega, _ = unpack(point, "unit_root")
        xi = {
            "free": point[[8, 9, 9, 10]].reshape(2, 2),
            "stationary": linalg.solve_discrete_lyapunov(phi, omega),
            "unit_root": 0 * omega,
        }
        mu = point[[-3, -2, -2, -1]].reshape(2, 2)
        return dense.levels_loglike(y, ws, phi, lam, omega, xi[initial], mu, effects == "both")

    params = result.params.to_numpy()
    assert result.converged
    assert_allclose(result.llf, density(params), rtol=1e-10)
    assert_allclose(model.loglike(params * 0.97), density(params * 0.97), rtol=1e-10)
    free = slice(8 if result.initial_on_bound else None)
    assert_allclose(approx_fprime(params, density, centered=True)[free], 0, atol=1e-3)


def test_arellano_bond_equals_linearmodels():
    n, periods = 400, 5
    sample = sp.simulate.panel_var(n, periods, coefs=0.5, seed=3)
    y = sample.data.y1.to_numpy().reshape(n, -1) + 2
    change = np.diff(y)
    z = np.array([linalg.block_diag(*[row[: t - 1] for t in range(2, periods + 1)]) for row in y])
    h = 2 * np.eye(periods - 1) - np.eye(periods - 1, k=1) - np.eye(periods - 1, k=-1)
    peer = IVGMM(
        change[:, 1:].ravel(),
        None,
        change[:, :-1].ravel(),
        np.vstack(z),
        weight_type="clustered",
        clusters=np.arange(n).repeat(periods - 1),
    ).fit(initial_weight=np.linalg.inv(sum(own.T @ h @ own for own in z)))
    options = {"spatial": "none", "center": False}
    result = sp.SpatialPanelVAR.from_formula("y1 ~ 1", sample.data + 2, None, **options).fit("gmm")
    assert list(result.params.index) == ["L1.y1", "sigma2", "sigma2_entity"]
    assert_allclose(result.params["L1.y1"], peer.params.iloc[0], 1e-9)
    assert_allclose(result.test_overidentification().statistic, peer.j_stat.stat, 1e-8)


@pytest.mark.parametrize("method", ["qml", "constrained_qml", "gmm", "iv"])
def test_units_and_time_effects_change_nothing(method):
    ws = [sp.simulate.panel_var(60, 1).w] * 2
    _, data = draw([ws[0].toarray()] * 2, 3, 4)
    rescaled = data.assign(a=1e9 * (data.a + data.time**2), b=1e-6 * (data.b - 5 * data.time))
    first, second = (fit(specify(d, ws, effects="both"), method) for d in (data, rescaled))
    pd.testing.assert_series_equal(first.tvalues, second.tvalues, rtol=1e-6)
    assert_allclose(first.test_moran().statistic, second.test_moran().statistic, 1e-5)
