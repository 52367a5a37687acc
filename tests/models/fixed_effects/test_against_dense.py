"""The sparse form equals the paper's dense one, on small panels that combine every feature."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from spreg_panel._models.fixed_effects import blockwise, general
from spreg_panel._numerics import routes, solver

from ...support import assert_same_covariance, quietly
from .dense import DenseFixedEffects

N, T = 22, 6
# Each case: the numbers of lag and error matrices, and what else it has.
CASES = {
    "lag": (1, 0, {}),
    "error, time effects": (0, 1, {"effects": "time"}),
    "both, two-way, MA": (1, 1, {"effects": "both", "ma": 1}),
    "several matrices, MA(2)": (2, 2, {"effects": "both", "ma": 2}),
    "exponential": (1, 1, {"effects": "both", "form": "mess"}),
    "no spatial terms, MA": (0, 0, {"ma": 1}),
    "both, two-way, AR": (1, 1, {"effects": "both", "ar": 1}),
    "time effects, ARMA": (1, 0, {"effects": "time", "ar": 1, "ma": 1}),
    "missing, changing, AR": (1, 1, {"changing": "WM", "missing": 0.1, "ar": 1}),
    "missing, error, AR": (0, 1, {"missing": 0.15, "effects": "both", "ar": 1}),
    "missing, lag": (1, 0, {"missing": 0.15}),
    "missing, error": (0, 1, {"missing": 0.15, "effects": "both"}),
    "missing, both, MA": (1, 1, {"missing": 0.15, "effects": "both", "ma": 1}),
    "many missing, both": (1, 1, {"missing": 0.4, "effects": "both"}),
    "missing, time effects": (1, 1, {"missing": 0.15, "effects": "time"}),
    "missing, no regressors": (1, 0, {"missing": 0.15, "k": 0}),
    "missing, exponential": (1, 1, {"missing": 0.15, "form": "mess"}),
    "changing": (1, 1, {"changing": "WM", "effects": "both"}),
    "changing error only": (1, 1, {"changing": "M", "missing": 0.1}),
    "everything": (2, 2, {"changing": "WM", "missing": 0.1, "effects": "both", "ma": 2}),
    "changing, exponential": (1, 1, {"changing": "WM", "missing": 0.1, "form": "mess", "ma": 1}),
    "never seen": (1, 1, {"missing": 0.1, "never": True, "effects": "both"}),
    "never seen, changing": (1, 1, {"missing": 0.1, "never": True, "changing": "WM"}),
}


def draw_weights(rng, changing):
    """(T, N, N): asymmetric, unstandardised, and with an island."""
    links = (rng.uniform(size=(T, N, N)) < 0.15) * rng.uniform(0.3, 1, (T, N, N)) * (1 - np.eye(N))
    links[:, 3] = links[:, :, 3] = 0
    return links if changing else np.repeat(links[:1], T, axis=0)


def as_argument(stacks):
    named = {f"m{i}": sp.TimeVarying(dict(enumerate(stack))) for i, stack in enumerate(stacks)}
    return named or None


@cache
def build(name):
    n_lags, n_errors, extra = CASES[name]
    options = {key: extra[key] for key in ("effects", "ar", "ma", "form") if key in extra}
    rng, k = np.random.default_rng(11), extra.get("k", 2)
    lags = [draw_weights(rng, "W" in extra.get("changing", "")) for _ in range(n_lags)]
    errors = [draw_weights(rng, "M" in extra.get("changing", "")) for _ in range(n_errors)]
    x, shocks = rng.normal(size=(T, N, k)), rng.chisquare(4, (T + 1, N)) / 3
    v = shocks[1:] + 0.3 * shocks[:-1]
    u = np.linalg.solve(np.eye(N) - 0.08 * sum(errors, np.zeros((T, N, N))), v[..., None])[..., 0]
    mean = x.sum(axis=2) + rng.normal(size=(T, 1)) * ("effects" in extra) + u
    mean += rng.normal(size=N) * (extra.get("effects") != "time")
    y = np.linalg.solve(np.eye(N) - 0.1 * sum(lags, np.zeros((T, N, N))), mean[..., None])[..., 0]
    y[rng.uniform(size=y.shape) < extra.get("missing", 0)] = np.nan
    if extra.get("never"):
        y[:, 5] = y[1:, 6] = np.nan
    index = pd.MultiIndex.from_product([range(T), range(N)]).swaplevel()
    data = pd.DataFrame(x.reshape(T * N, k), index, ["a", "b"][:k]).assign(y=y.ravel())
    spatial = ["none", "lag", "error", "both"][bool(lags) + 2 * bool(errors)]

    def specify():
        with quietly():
            return sp.SpatialFixedEffects.from_formula(
                "y ~ a + b" if k else "y ~ 1",
                data,
                as_argument(lags),
                w_error=as_argument(errors),
                spatial=spatial,
                **options,
            )

    dense = DenseFixedEffects(y, x, lags, errors, **options)
    theta = dense.fit()
    return specify, dense, theta, dense.cov_robust(theta)


def check_fit(name):
    specify, dense, theta, covariance = build(name)
    result = specify().fit(cov_type="robust")
    assert_allclose(result.params, theta, atol=1e-8)
    assert_allclose([result.skewness, result.excess_kurtosis], dense.moments(theta), rtol=1e-6)
    assert_same_covariance(result.cov_params(), covariance, 1e-6)
    return result


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_sandwich(name):
    result, (_, dense, theta, _) = check_fit(name), build(name)
    predicted = dense.conditional_mean(theta).ravel()[~dense.observed]
    identified = result.missing_predictions.notna()
    assert (~identified).sum() == (T if "never" in name else 0)
    assert_allclose(result.missing_predictions[identified], predicted[identified], atol=1e-6)
    effects = getattr(result, "entity_effects", pd.Series(np.zeros(N))).to_numpy()
    effects = effects + getattr(result, "time_effects", pd.Series(np.zeros(T))).to_numpy()[:, None]
    known = ~np.isnan(effects)
    assert known.all() != ("never" in name)
    assert_allclose(effects[known], dense.effects(theta)[known], atol=1e-6)


@pytest.mark.parametrize("name", ["lag", "several matrices, MA(2)", "missing, lag", "everything"])
def test_the_sparse_route_in_small_blocks(name, monkeypatch):
    """Small panels take the dense shortcuts, so force those of large ones."""

    def small_blocks(count, *_):
        return [slice(start, min(start + 5, count)) for start in range(0, count, 5)]

    monkeypatch.setattr(routes, "_DENSE_ORDER", 0)
    monkeypatch.setattr(routes, "_DENSE_SHARE", 2)
    for module in (solver, general, blockwise):
        monkeypatch.setattr(module, "blocks", small_blocks)
    monkeypatch.setattr(general, "_compact", lambda matrix, fill: matrix)
    monkeypatch.setattr(blockwise, "KEPT_LIMIT", 0)
    check_fit(name)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["aqs", "qml"])
def test_scores_away_from_the_root(name, method):
    specify, dense, theta, _ = build(name)
    model, point = specify(), 0.8 * theta
    literal = dense.adjusted_score if method == "aqs" else dense.quasi_score
    assert_allclose(model.score(point, method), literal(point), atol=1e-8)
    assert_allclose(model.hessian(point, method), dense.jacobian(point, method), 1e-6, 1e-5)
    if method == "qml":
        assert_allclose(model.loglike(point, method), dense.loglike(point), rtol=1e-11)
        numerical = approx_fprime(point, model.loglike, args=(method,), centered=True)
        assert_allclose(model.score(point, method), numerical, 1e-5, 1e-5)


@pytest.mark.parametrize("name", [name for name in CASES if name != "never seen, changing"])
def test_llf_is_the_density_of_contrasts(name):
    specify, dense, theta, _ = build(name)
    terms = dense._terms(theta)
    reduced = dense.S @ terms.A_inv
    contrasts = linalg.null_space((reduced @ dense.D).T)
    loading = contrasts.T @ reduced @ terms.BU
    mean = contrasts.T @ reduced @ dense.X @ theta[: dense.k]
    law = stats.multivariate_normal(mean, theta[-1] * loading @ loading.T)
    assert_allclose(specify().loglike(theta), law.logpdf(contrasts.T @ dense.Sy), rtol=1e-10)


@pytest.mark.parametrize("name", ["lag", "missing, error", "changing", "changing error only"])
def test_qml_and_its_covariances(name):
    specify, dense, _, _ = build(name)
    theta, result = dense.fit("qml"), specify().fit("qml", "robust")
    assert_allclose(result.params, theta, atol=1e-8)

    terms = dense._terms(theta)
    ratio = dense.N / terms.N1
    unbiased = np.append(theta[:-1], theta[-1] * ratio)
    scale = np.append(np.full(len(theta) - 1, ratio), ratio**2)
    variance = dense.score_variance(unbiased, *dense.moments(unbiased)) * np.outer(scale, scale)
    bread = np.linalg.inv(dense.jacobian(theta, "qml"))
    assert_same_covariance(result.cov_params(), bread @ variance @ bread.T, 1e-6)

    # Fisher's information for a normal mean and covariance, with the effects partialled out.
    means = terms.Q @ np.column_stack([terms.X, *(j @ terms.epsilon for j in terms.J)])
    slopes = [*terms.H, np.eye(dense.N) / theta[-1]]
    information = np.pad(np.einsum("iab,jab->ij", slopes, slopes) / 2, (dense.k, 0))
    information[: means.shape[1], : means.shape[1]] += means.T @ means / theta[-1]
    actual = specify().fit("qml", "nonrobust").cov_params()
    assert_same_covariance(actual, np.linalg.inv(information), 1e-6)


@pytest.mark.parametrize("name", ["lag", "missing, lag", "no spatial terms, MA"])
@pytest.mark.parametrize("changing", [False, True])
def test_information_and_moran(name, changing):
    """Moran's I is the score test for an error coefficient that is zero."""
    specify, dense, theta, _ = build(name)
    result = specify().fit(cov_type="nonrobust")
    expected = np.linalg.inv(dense.score_variance(theta, 0, 0))
    assert_same_covariance(result.cov_params(), expected, 1e-6)

    matrix, tested = draw_weights(np.random.default_rng(2), changing), dense.k + len(dense.lags)
    y, x = dense.y.reshape(T, N), dense.X.reshape(T, N, -1)
    wider = DenseFixedEffects(y, x, dense.lags, [matrix], dense.ma)
    point = np.insert(theta, tested, 0)
    weights = np.linalg.inv(wider.score_variance(point, 0, 0))[tested]
    variance = weights @ wider.score_variance(point, *wider.moments(point)) @ weights
    statistic = weights @ wider.adjusted_score(point) / np.sqrt(variance)
    assert_allclose(result.test_moran(as_argument([matrix])).statistic, statistic, atol=1e-6)
