"""Every kind of effects, with serial correlation and holes, equals the normal law written out."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._models.random_effects import mixed_solution
from spreg_panel._models.random_effects.mixed_scores import CellScores
from spreg_panel._models.random_effects.whitening import Whitening
from spreg_panel._numerics import routes

from ...support import assert_same_covariance, quietly
from .dense_mixed import DenseMixed, derivative

REFERENCE = json.loads(Path(__file__).with_name("spreml.json").read_text(encoding="utf-8"))
MUNNELL = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
STATES = {"entity": "state", "time": "year"}
N, T, AHEAD = 18, 5, 2
SPATIAL = ["none", "lag", "error", "both"]
# Each case: the effects, ar, the numbers of lag and error matrices, and what the data lack.
CASES = {
    "independent": ("independent", 1, 1, 1, ""),
    "separate, two matrices": ("separate", 0, 0, 2, ""),
    "shared, AR": ("shared", 1, 1, 1, ""),
    "pooled": ("none", 1, 1, 1, ""),
    "missing, independent": ("independent", 1, 1, 1, "responses"),
    "missing, pooled": ("none", 0, 1, 0, "responses"),
    "exit, shared": ("shared", 0, 1, 1, "rows"),
    "exit and missing, separate": ("separate", 1, 1, 1, "rows, responses"),
}


@cache
def build(name):
    """The data with two more periods, a function that fits the rest, and the dense version."""
    effects, ar, n_lags, n_errors, lacks = CASES[name]
    rng, periods = np.random.default_rng(3), T + AHEAD
    links = rng.uniform(0.3, 1, (3, N, N)) * (rng.uniform(size=(3, N, N)) < 0.2) * (1 - np.eye(N))
    links[:, 3] = links[:, :, 3] = 0
    present = np.ones((periods, N), dtype=bool)
    present[:2, :3] = present[3:T, 5:7] = present[2, 8] = "rows" not in lacks
    cut = links[:, None] * present[:, None] * present[:, :, None]
    x, v = rng.normal(size=(periods, N)), rng.chisquare(4, (periods, N)) / 3
    for t in range(1, periods):
        v[t] += 0.4 * v[t - 1]
    u = v @ np.linalg.inv(np.eye(N) - 0.1 * links[1]).T + 2 * rng.normal(size=N) * (
        effects != "none"
    )
    y = np.linalg.solve(np.eye(N) - 0.1 * cut[0], (x + u)[..., None])[..., 0]
    y[~present], y[T:] = np.nan, np.nan
    if "responses" in lacks:
        y[rng.uniform(size=y.shape) < 0.15] = y[:, 10] = np.nan
    index = pd.MultiIndex.from_product([range(periods), range(N)], names=["t", "id"]).swaplevel()
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)[present.ravel()]
    errors = slice(1, 1 + n_errors)

    def specify(**options):
        with quietly():
            return sp.SpatialRandomEffects.from_formula(
                "y ~ x",
                data.query(f"t < {T}"),
                links[0] if n_lags else None,
                w_error=dict(zip("ab", links[errors])) or None,
                **{"spatial": SPATIAL[n_lags + 2 * bool(n_errors)], "effects": effects, "ar": ar}
                | {"unbalanced": "exit" if "rows" in lacks else "raise"}
                | options,
            )

    def dense(end):
        columns, own = (
            np.dstack([present, x * present]),
            links[errors][: 9 * (effects == "separate")],
        )
        return DenseMixed(
            y[:end], columns[:end], cut[:n_lags, :end], cut[errors, :end], effects, ar, own
        )

    return data, specify, dense


@cache
def fitted(name):
    with quietly():
        return build(name)[1]().fit(cov_type="nonrobust")


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_its_derivatives_and_its_maximum(name):
    result, dense = fitted(name), build(name)[2](T)
    model, theta = result.model, result.params.to_numpy()
    assert result.converged and not result.at_bound and result.method == "ml"
    assert_allclose(result.llf, dense.loglike(theta), rtol=1e-11)
    assert_allclose(dense.score(theta) * result.bse, 0, atol=1e-6)
    assert_same_covariance(result.cov_params(), -np.linalg.inv(model.hessian(theta)), 1e-6)
    point, along = 0.8 * theta, np.linspace(1, 2, len(theta))
    assert_allclose(model.loglike(point), dense.loglike(point), rtol=1e-11)
    assert_allclose(model.score(point), dense.score(point), 1e-7, 1e-7)
    slope = derivative(lambda h: model.score(point + h * along), np.zeros(1))[:, 0]
    assert_allclose(model.hessian(point) @ along, slope, 1e-6, 1e-5)


@pytest.mark.parametrize("name", ["independent", "separate, two matrices", "missing, independent"])
def test_the_sparse_route_gives_the_same(name, monkeypatch):
    expected = fitted(name)
    robust = expected.get_robustcov_results("robust").cov_params()
    monkeypatch.setattr(routes, "_DENSE_ORDER", 0)
    monkeypatch.setattr(routes, "_DENSE_SHARE", 2)
    with quietly():
        result = build(name)[1]().fit(start_params=expected.params)
    assert_allclose([*result.params, result.llf], [*expected.params, expected.llf], atol=1e-7)
    assert_same_covariance(result.cov_params(), robust.to_numpy(), 1e-5)


@pytest.mark.parametrize("name", CASES)
def test_predictions_are_conditional_expectations(name):
    """With no uncertainty about the parameters, so are their variances."""
    (data, _, dense), result = build(name), pickle.loads(pickle.dumps(fitted(name)))
    theta, past, future = result.params.to_numpy(), data.query(f"t < {T}"), data.query(f"t >= {T}")
    result.__dict__["_covariance"] = result._covariance.of(np.zeros((len(theta),) * 2))
    (reduced, of_effects), (whole, of_all) = (
        dense(T + AHEAD).given_the_data(theta, with_shocks) for with_shocks in (False, True)
    )

    def at(grid, rows):
        return grid[rows.index.get_level_values("t"), rows.index.get_level_values("id")]

    assert_allclose(result.missing_predictions, at(whole, past[past.y.isna()]), atol=1e-9)
    prediction, forecast = result.get_prediction(), result.get_forecast(data=future)
    assert_allclose(prediction.predicted_mean, at(reduced, past), atol=1e-9)
    assert_allclose(prediction.se_mean**2, at(of_effects, past), atol=1e-9)
    assert_allclose(forecast.predicted_mean, at(whole, future), atol=1e-9)
    if not (CASES[name][1] and CASES[name][4]):
        assert_allclose(forecast.se_obs**2, at(of_all, future), atol=1e-9)


@pytest.mark.parametrize("name", ["independent", "exit, shared", "exit and missing, separate"])
def test_the_residuals_by_entity_are_white_and_add_up_to_the_score(name):
    result, dense = fitted(name), build(name)[2](T)
    fit, seen = result._fitted, result._problem.observed
    mixed, process = fit.evaluation.mixed, fit.evaluation.process
    root = np.zeros((T * N, seen.sum()))
    root[dense.seen] = np.linalg.cholesky(dense.covariance(result.params.to_numpy()))
    whitened = process.whiten(process.lag.apply(root.reshape(T, N, -1).swapaxes(0, 1).copy()))
    whitening = Whitening(mixed)
    white = whitening.white(mixed.residuals(whitened).errors)
    assert_allclose(
        white[seen] @ white[seen].T / result.params["sigma2"], np.eye(seen.sum()), atol=1e-6
    )
    again = whitening.white(mixed.residuals(whitening.restore(white)).errors)
    assert_allclose(again, white, atol=1e-6)
    theta = fit.theta + (np.arange(len(fit.theta)) < 2)
    parts = CellScores(fit.evaluation, theta).scores().own_parts().sum(axis=(0, 1))
    assert_allclose(parts[:2], fit.evaluation.score(theta)[:2], rtol=1e-6)


def test_on_a_balanced_panel_it_is_kapoors_likelihood():
    specify = build("shared, AR")[1]
    with quietly():
        closed, leaving = (specify(ar=0, unbalanced=u).fit("ml") for u in ("raise", "exit"))
    assert_allclose(leaving.cov_params(), closed.cov_params(), rtol=1e-12)
    choice = closed.model._choice("robust", None, None)
    general = mixed_solution.solve(closed._problem, choice, None, 100, 1e-10)
    assert_allclose([*general.params, general.llf], [*closed.params, closed.llf], atol=1e-7)


@pytest.mark.parametrize("key", REFERENCE["spreml"])
def test_spreml_on_munnells_panel(key):
    (errors, lag), reference = key.split("/"), REFERENCE["spreml"][key]
    effects = "shared" if "sem2" in errors else "separate" if "semg" in errors else "independent"
    model = sp.SpatialRandomEffects.from_formula(
        MUNNELL,
        *sp.datasets.munnell(),
        spatial=SPATIAL[(lag == "lag=TRUE") + 2 * ("sem" in errors)],
        effects=effects if errors.endswith("re") else "none",
        ar=int("sr" in errors),
        **STATES,
    )
    with quietly():
        result = model.fit("ml", "nonrobust")
    assert abs(result.llf - reference["loglik"]) < 1e-8
    assert result.llf > reference["splm_loglik"] - 1e-8
    names = {"(Intercept)": "Intercept", "lambda": "spatial_lag", "psi": "ar.L1"}
    names |= {"rho": "spatial_error", "rho2": "spatial_error", "rho1": "spatial_effects"}
    expected = pd.Series(reference["estimates"] | {"sigma2": reference["sigma2"]}).rename(names)
    expected["phi"] = expected.get("phi", 0) * reference["sigma2"]
    expected = expected.rename({"phi": "sigma2_entity"})[result.params.index]
    assert_allclose(result.params, expected, 1e-5, 1e-10)
    if not model._problem.is_kapoor:
        bse = (
            pd.Series(reference["se_observed_information"])
            .rename(names)
            .drop("phi", errors="ignore")
        )
        assert_allclose(result.bse[bse.index], bse.astype(float), 1e-3)


def test_bsjk_tests_on_munnells_panel():
    tests = sp.diagnostics.bsjk_tests(MUNNELL, *sp.datasets.munnell(), **STATES)
    assert list(tests) == ["joint", "spatial", "serial", "random_effects"]
    for test, reference in zip(tests.values(), REFERENCE["bsjktest"].values()):
        assert_allclose([test.statistic, test.df], [reference["statistic"], reference["df"]], 1e-6)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_bsjk_tests_are_score_tests_of_the_dense_likelihood(is_sparse, monkeypatch):
    data, _, dense = build("independent")
    dense, past = dense(T), data.query(f"t < {T}")
    dense.lags, w = [], dense.errors[0, 0]
    names = ["Intercept", "x", "spatial_error", "ar.L1", "sigma2", "sigma2_entity"]
    nulls = (
        ("none", "none", 0),
        ("none", "shared", 1),
        ("error", "independent", 0),
        ("error", "none", 1),
    )
    with quietly():
        models = (
            sp.SpatialRandomEffects.from_formula("y ~ x", past, w, spatial=s, effects=e, ar=ar)
            for s, e, ar in nulls
        )
        points = [
            model.fit("ml").params.reindex(names, fill_value=0).to_numpy() for model in models
        ]
        if is_sparse:
            monkeypatch.setattr(routes, "_DENSE_ORDER", 0)
            monkeypatch.setattr(routes, "_DENSE_SHARE", 2)
        tests = sp.diagnostics.bsjk_tests("y ~ x", past, w)
    for test, theta in zip(tests.values(), points):
        score = dense.score(theta)[2:]
        assert_allclose(
            test.statistic, score @ np.linalg.solve(dense.information(theta), score), 1e-5
        )
