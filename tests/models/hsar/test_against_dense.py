"""The fast path equals the literal transcription, for every variant of the model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp

from ...support import assert_same_covariance, quietly
from .dense import DenseHSAR, mean_group, moran

N, T = 6, 45
GROUPS = [0, 0, 1, 1, 1, 2]


def rows_of(w, members):
    return [w * np.isin(np.arange(N), rows)[:, None] for rows in members if w[rows].any()]


def build(variant):
    """The model, its dense twin, and the limits of the spatial coefficients."""
    rng = np.random.default_rng(3)
    ring = np.roll(np.eye(N), 1, axis=1)
    w = (ring + ring.T + ring @ ring) * rng.uniform(0.5, 2, (N, N))
    if variant != "unstandardised":
        w /= w.sum(axis=1, keepdims=True)
    if variant == "island":
        w[2] = 0
    other = np.linalg.matrix_power(ring, 3) * (np.arange(N) > 0)[:, None]
    x = rng.normal(1, 1, (T + 1, N))
    psi = rng.uniform(0.1, 0.6, N) / np.maximum(w.sum(axis=1), 1)
    shocks = 1 + x + (rng.chisquare(3, (T + 1, N)) - 3) * rng.uniform(0.2, 0.6, N)
    y = np.linalg.solve(np.eye(N) - psi[:, None] * w, shocks.T).T
    index = pd.MultiIndex.from_product([range(T + 1), range(N)]).swaplevel()
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index=index)

    ones, singles = np.ones_like(x), [[i] for i in range(N)]
    formula, columns, weights, options = "y ~ x", [ones, x], w, {}
    bases, present, start = rows_of(w, singles), None, 0
    if variant == "dynamic":
        formula, start = "y ~ x + slag(x) + lag(y) + slag(lag(y))", 1
        past = np.roll(y, 1, axis=0)
        columns += [x @ w.T, past, past @ w.T]
    elif variant == "no regressors":
        formula, columns = "y ~ 0", []
    elif variant == "no intercept":
        formula, columns = "y ~ 0 + x", [x]
    elif variant == "island":
        formula, present = "y ~ x + slag(x)", np.ones((N, 3), dtype=bool)
        columns.append(x @ w.T)
        present[2, 2] = False
    elif variant == "two matrices":
        weights, bases = {"near": w, "far": other}, bases + rows_of(other, singles)
    elif variant == "per link":
        options = {"per_link": True}
        bases = [np.outer(np.eye(N)[i], np.eye(N)[j]) for i, j in zip(*np.nonzero(w))]
    elif variant == "groups":
        options = {"lag_groups": dict(enumerate(GROUPS))}
        bases = rows_of(w, [[0, 1], [2, 3, 4], [5]])
    elif variant == "binding bound":
        options = {"bound": 0.3}
    limits = np.array([options.get("bound", 0.995) / b.sum(axis=1).max() for b in bases])
    regressors = np.stack(columns, axis=2) if columns else np.empty((T + 1, N, 0))
    dense = DenseHSAR(y[start:], regressors[start:], bases, present)
    with quietly():
        return sp.HSAR.from_formula(formula, data, weights, **options), dense, limits


VARIANTS = ["basic", "dynamic", "no regressors", "no intercept", "unstandardised", "island"]
VARIANTS += ["two matrices", "per link", "groups", "binding bound"]


@pytest.fixture(scope="module", params=VARIANTS)
def case(request):
    model, dense, limits = build(request.param)
    return model, dense, limits, dense.fit(limits)


def test_estimates(case):
    model, dense, _, theta = case
    with quietly():
        result = model.fit()
    assert result.converged
    assert_allclose(result.params, theta, atol=1e-7)
    assert_allclose(result.llf, dense.loglike(theta), rtol=1e-12)
    assert_allclose(result.resid, dense.residuals(theta).ravel(), atol=1e-6)


@pytest.mark.parametrize(
    ("cov_type", "literal"),
    [("robust", "cov_sandwich"), ("nonrobust", "cov_hessian"), ("analytic", "cov_analytic")],
)
def test_covariances(case, cov_type, literal):
    model, dense, limits, theta = case
    with quietly():
        result = model.fit(cov_type=cov_type)
    spatial = result.params.index.str.startswith("spatial_lag")
    free = np.ones(len(theta), dtype=bool)
    free[spatial] = np.abs(theta[spatial]) < limits
    expected = getattr(dense, literal)(theta, free)
    assert_same_covariance(result.cov_params(), expected, 1e-6)
    assert_allclose(result.bse, np.where(free, np.sqrt(np.diag(expected)), np.nan), rtol=1e-6)


def test_derivatives_away_from_the_maximum(case):
    model, dense, _, theta = case
    point = theta * np.random.default_rng(0).uniform(0.7, 0.9, len(theta))
    assert_allclose(model.loglikeobs(point), dense.loglikeobs(point), rtol=1e-12)
    assert_allclose(model.score_obs(point), dense.score_obs(point), atol=1e-9)
    assert_allclose(model.hessian(point), dense.hessian(point), rtol=1e-8, atol=1e-7)
    numerical = approx_fprime(point, model.loglike, centered=True)
    assert_allclose(model.score(point), numerical, rtol=1e-5, atol=1e-5)
    numerical = approx_fprime(point, model.score, centered=True)
    assert_allclose(model.hessian(point), numerical, rtol=1e-5, atol=1e-4)


def test_the_binding_case_binds():
    with pytest.warns(sp.EstimationWarning, match="on the bound"):
        assert 0 < len(build("binding bound")[0].fit().at_bound) < N


def test_mean_group_and_jackknife():
    model, dense, limits = build("basic")
    result, theta = model.fit(), dense.fit(limits)
    x = model.exog.reshape(T + 1, N, 2)
    y = model.endog.reshape(T + 1, N)
    w = sum(np.asarray(dense.bases))
    half_panels = [
        DenseHSAR(y[part], x[part], rows_of(w, [[i] for i in range(N)])).fit(limits)
        for part in (slice(23), slice(23, None))
    ]
    for jackknife, values in ((False, theta), (True, 2 * theta - sum(half_panels) / 2)):
        mean, covariance = mean_group(values.reshape(4, N).T[:, :3])
        estimates = result.mean_group(jackknife=jackknife)
        assert_allclose(estimates.params, mean, atol=1e-7)
        assert_allclose(estimates.cov_params(), covariance, atol=1e-7)


def test_homogeneity_is_the_scaled_wald_statistic():
    model, dense, limits = build("basic")
    theta = dense.fit(limits)
    contrast = np.diff(np.eye(N), axis=0)
    weights = np.pad(block_diag(contrast, contrast), ((0, 0), (N, N)))
    covariance = weights @ dense.cov_analytic(theta, np.ones(4 * N, dtype=bool)) @ weights.T
    wald = weights @ theta @ np.linalg.solve(covariance, weights @ theta)
    test = model.fit().test_homogeneity(["x", "spatial_lag"])
    assert test.df == 2 * (N - 1)
    assert_allclose(test.statistic, wald * (T + 1 - 3 - 2) / (T + 1), rtol=1e-6)


@pytest.mark.parametrize("variant", ["basic", "two matrices", "groups"])
def test_moran_equals_its_definition(variant):
    model, dense, limits = build(variant)
    theta, bases = dense.fit(limits), np.asarray(dense.bases)
    x = model.exog.reshape(T + 1, N, 2)
    other = np.random.default_rng(5).uniform(size=(N, N)) * (1 - np.eye(N))

    expected = moran(lambda y: DenseHSAR(y, x, bases), dense.y, theta, [other] * (T + 1))
    with quietly():
        test = model.fit().test_moran(other)
    assert_allclose(test.statistic, expected, atol=1e-5)
