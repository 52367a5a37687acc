"""The fast estimators equal the dense ones, splm, and their own definitions."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import spreg_panel as sp

from ... import munnell
from ...support import assert_same_covariance, quietly
from .dense import DenseRandomEffects

N, T = 30, 4
SHAPES = [(0, 1), (1, 0), (1, 1), (0, 0), (2, 2)]


@pytest.mark.parametrize(
    "reference", json.loads(Path(__file__).with_name("munnell.json").read_text())
)
def test_reference_values(reference):
    data, keys = munnell.load()
    options = keys | reference["options"]
    model = sp.SpatialRandomEffects.from_formula(munnell.FORMULA, data, munnell.GAL, **options)
    result = model.fit(cov_type="nonrobust", **reference["fit"])
    params = pd.Series(reference["params"])
    if "llf" in reference:
        assert result.llf >= model.loglike(params) - 1e-10
        assert result.llf == pytest.approx(reference["llf"], abs=5e-7)
    assert_allclose(result.params[params.index], params, 0, 1e-4 if "llf" in reference else 1e-6)
    errors = pd.Series(reference.get("bse_nonrobust", {}), dtype=float)
    assert_allclose(result.bse[errors.index], errors, rtol=1e-6)


@cache
def build(n_lags, n_errors):
    """On asymmetric, unstandardised weights, with a time-invariant regressor and a trend."""
    rng = np.random.default_rng(4)
    ring = np.roll(np.eye(N), 1, axis=1)
    lags, errors = (
        [(np.linalg.matrix_power(ring, k) + ring.T) * rng.uniform(0.3, 0.7, (N, N)) for k in powers]
        for powers in ((1, 3)[:n_lags], (2, 5)[:n_errors])
    )
    columns = np.broadcast_arrays(1.0, rng.normal(size=(T, N)), rng.normal(size=N), np.c_[:T])
    x = np.stack(columns, axis=2)
    innovations = rng.chisquare(4, N) / 2 + rng.chisquare(4, (T, N)) / 3 - 10 / 3
    u = np.linalg.solve(np.eye(N) - 0.2 * sum(errors), innovations.T).T
    y = np.linalg.solve(np.eye(N) - 0.2 * sum(lags), (x.sum(axis=2) + u).T).T
    index = pd.MultiIndex.from_product([range(T), range(N)]).swaplevel()
    data = pd.DataFrame(x.reshape(T * N, 4)[:, 1:], index, ["x", "z", "trend"]).assign(y=y.ravel())
    w, w_error = ({f"m{i}": m for i, m in enumerate(ms)} or None for ms in (lags, errors))
    spatial = ["none", "lag", "error", "both"][bool(lags) + 2 * bool(errors)]
    model = sp.SpatialRandomEffects.from_formula(
        "y ~ x + z + trend", data, w, w_error=w_error, spatial=spatial
    )
    return model, DenseRandomEffects(y, x, lags, errors), y, x, lags, errors


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("moments", ["initial", "unweighted", "partial", "full"])
def test_moments(shape, moments):
    model, dense, *_ = build(*shape)
    with quietly():
        theta, result = dense.fit_gm(moments), model.fit(moments=moments, cov_type="nonrobust")
    assert_allclose(result.params, theta, atol=1e-7)
    k = 4 + shape[0]
    assert_same_covariance(result.cov_params().iloc[:k, :k], dense.cov_gls(theta), 1e-6)


def entity_sandwich(linear, quadratics, errors):
    """The variance of forms a'e + e'Pe: observed within entities, expected between them."""
    entity = np.tile(np.arange(N), T)
    same = entity[:, None] == entity
    own = linear * errors + (quadratics * same) @ errors * errors
    own = (own - np.einsum("pii->pi", quadratics)).reshape(-1, T, N).sum(axis=1)
    between = quadratics * ~same
    return own @ own.T + np.einsum("pij,qij->pq", between, between + between.transpose(0, 2, 1))


def whitener(theta, errors):
    """Takes u to e."""
    rho = theta[len(theta) - 2 - len(errors) : -2]
    over_time = linalg.inv(linalg.sqrtm(theta[-2] * np.eye(T) + theta[-1]))
    return np.kron(over_time, np.eye(N) - sum(r * m for r, m in zip(rho, errors)))


@pytest.mark.parametrize("shape", SHAPES)
def test_likelihood(shape):
    model, dense, y, _, lags, errors = build(*shape)
    theta, result = dense.fit_ml(), model.fit("ml")
    assert_allclose(result.params, theta, atol=1e-6)
    point = 0.8 * theta
    assert_allclose(model.loglike(point), dense.loglike(point), rtol=1e-12)
    assert_allclose(
        model.score(point), approx_fprime(point, dense.loglike, centered=True), 1e-6, 1e-6
    )
    assert_allclose(model.hessian(point), approx_hess(point, model.loglike), 1e-4, 1e-3)
    bread = np.linalg.inv(dense.information(theta))
    assert_same_covariance(model.fit("ml", "nonrobust").cov_params(), bread, 1e-6)

    # A normal likelihood's scores, as forms in the whitened innovations.
    lag = np.kron(np.eye(T), np.eye(N) - sum(c * w for c, w in zip(theta[4:], lags)))
    to_errors = whitener(theta, errors) @ lag
    changes = [
        [(up - down) / 2e-6 for up, down in zip(dense.law(theta + step), dense.law(theta - step))]
        for step in 1e-6 * np.eye(len(theta))
    ]
    linear = np.array([to_errors @ mean for mean, _ in changes])
    quadratics = np.array([to_errors @ covariance @ to_errors.T / 2 for _, covariance in changes])
    meat = entity_sandwich(linear, quadratics, to_errors @ (y.ravel() - dense.law(theta)[0]))
    assert_same_covariance(result.cov_params(), bread @ meat @ bread, 1e-5)


def test_the_moment_estimators_variance():
    """The delta method on equation 40, whose moments are quadratic forms in the innovations."""
    model, dense, y, x, _, (m,) = build(0, 1)
    theta, x = dense.fit_gm("unweighted"), x.reshape(T * N, 4)
    parts = np.eye(T) - 1 / T, np.full((T, T), 1 / T)
    forms = [np.kron(q / np.trace(q), a / N) for q in parts for a in (np.eye(N), m.T @ m, m)]
    pooled = y.ravel() - x @ np.linalg.lstsq(x, y.ravel(), rcond=None)[0]

    def moments(point):
        innovations = np.kron(np.eye(T), np.eye(N) - point[0] * m) @ pooled
        covariance = np.kron(point[1] * np.eye(T) + point[2], np.eye(N))
        return np.array([innovations @ a @ innovations - np.trace(a @ covariance) for a in forms])

    sensitivity = -np.linalg.pinv(approx_fprime(theta[4:], moments, centered=True))
    root = np.kron(linalg.sqrtm(theta[-2] * np.eye(T) + theta[-1]), np.eye(N))
    quadratics = np.tensordot(sensitivity, [root @ a @ root for a in forms], 1)
    expected = np.einsum("pij,qij->pq", quadratics, quadratics + quadratics.transpose(0, 2, 1))
    result = model.fit(moments="unweighted", cov_type="nonrobust")
    assert_same_covariance(result.cov_params().iloc[4:, 4:], expected, 1e-6)


def test_predicted_effects_are_conditional_expectations():
    model, dense, y, _, (w,), (m,) = build(1, 1)
    result = model.fit("ml")
    theta = result.params.to_numpy()
    mean, covariance = dense.law(theta)
    spread = np.linalg.inv((np.eye(N) - theta[5] * m) @ (np.eye(N) - theta[4] * w))
    with_y = theta[-1] * np.kron(np.ones((T, 1)), spread).T
    effects = with_y @ np.linalg.solve(covariance, y.ravel() - mean)
    assert_allclose(result.entity_effects, effects, atol=1e-10)
    innovations = np.linalg.solve(spread, (y - mean.reshape(T, N)).T).T
    assert_allclose(result.resid, (innovations - effects).ravel(), atol=1e-10)


def test_the_effective_first_stage_f():
    sample = sp.simulate.random_effects(60, 4, spatial_lag=0.4, spatial_error=0, seed=0)
    with quietly():
        result = sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    w, means = np.kron(sample.w.toarray(), np.eye(4)), np.kron(np.eye(60), np.full((4, 4), 0.25))
    x, y = (sample.data.sort_index()[name].to_numpy() for name in ("x", "y"))
    within, between = (
        result.params["sigma2"],
        result.params["sigma2"] + 4 * result.params["sigma2_entity"],
    )
    whitener = (np.eye(240) - means) / within**0.5 + means / between**0.5
    own, target = whitener @ np.column_stack([np.ones(240), x]), whitener @ w @ y
    h = np.column_stack([x, w @ x, w @ w @ x])
    instruments = np.column_stack([np.ones(240), means @ h, h - means @ h])
    excluded = linalg.orth(
        instruments - own @ np.linalg.lstsq(own, instruments, rcond=None)[0], 1e-9
    )
    residuals = target - instruments @ np.linalg.lstsq(instruments, target, rcond=None)[0]
    by_entity = (excluded * residuals[:, None]).reshape(60, 4, -1).sum(axis=1)
    expected = ((target @ excluded) ** 2).sum() / ((by_entity**2).sum() * 60 / 59)
    assert result.first_stage_f["spatial_lag"] == pytest.approx(expected)
