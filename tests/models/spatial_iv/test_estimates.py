"""`SpatialIV` against its dense transcription, splm and linearmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_panel as sp
from benchmarks import iv_design
from spreg_panel._data.weights.reading import by_period
from spreg_panel._processes.absorbing import Absorber

from ...support import quietly
from . import dense

RAW = {"cov_kwds": {"use_correction": False}}
LISTS = {"endogenous": "d", "instruments": "z1 + z2"}
EFFECTS = {"none": [], "entity": ["entity"], "time": ["time"], "both": ["entity", "time"]}
SPLM = json.loads(Path(__file__).with_name("munnell.json").read_text())["fits"]


def specify(sample, formula=None, **options):
    with quietly():
        keys = {"standardize": "row", "unbalanced": "exit"} | options
        return sp.SpatialIV.from_formula(formula or sample.formula, sample.data, sample.w, **keys)


def fitted(model, *method, **how):
    with quietly():
        return model.fit(*method, **how)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {}),
        ({}, {"effects": "none"}),
        ({"changing": True}, {"effects": "both", "sample_weights": "people"}),
        ({"leaving": 0.3}, {"absorb": ["region:time"], "sample_weights": "people"}),
        ({"leaving": 0.3, "past": 0.4}, {"effects": "both"}),
        ({"error": 0.4}, {"spatial": "both", "effects": "both"}),
        ({"error": 0.4, "changing": True, "leaving": 0.2}, {"spatial": "both"}),
        (
            {"error": 0.4, "lag": 0},
            {"spatial": "error", "absorb": "region:time", "sample_weights": "people"},
        ),
    ],
)
def test_against_the_dense_version(design, options):
    sample = iv_design.endogenous(36, 7, seed=1, **design)
    model = specify(sample, **LISTS, **options)
    result, spatial = fitted(model, **RAW), options.get("spatial", "lag")
    matrix = (lambda t: by_period(sample.w)[t]) if "changing" in design else (lambda t: sample.w)
    every = sample.data.reset_index().sort_values(["time", "entity"], ignore_index=True)
    every["wy"] = dense.weights(every, matrix) @ every.y
    exogenous, regressors = ["x", "z1", "z2"], ["x", "d"]
    if "past" in design:
        earlier = every.assign(time=every.time + 1).set_index(["entity", "time"]).add_suffix("_1")
        every = every.join(earlier, on=["entity", "time"]).dropna()
        exogenous, regressors = [*exogenous, "x_1", "z1_1", "z2_1"], ["y_1", *regressors]
    if options.get("effects") == "none":
        every["one"], exogenous, regressors = 1.0, ["one", *exogenous], ["one", *regressors]
    w, h = dense.weights(every, matrix), every[exogenous].to_numpy()
    people = every.people.to_numpy() if "sample_weights" in options else np.ones(len(every))
    effects = EFFECTS[options.get("effects", "entity")] + [["region", "time"]] * (
        "absorb" in options
    )
    q, root = dense.annihilator(every, effects, people), np.sqrt(people)[:, None]
    h = h - h.mean(axis=0) * bool(effects)
    h = q @ (np.hstack([h, w @ h, w @ w @ h]) if spatial != "error" else h)
    y, z = q @ every.y.to_numpy(), q @ every[regressors + ["wy"] * (spatial != "error")].to_numpy()
    estimates, loading, basis = dense.two_stage(root[:, 0] * y, root * z, root * h)
    errors = root[:, 0] * (y - z @ estimates)
    if spatial == "lag":
        count, variance = len(estimates), dense.by_group(basis * errors[:, None], every.entity)
        expected = dense.by_group(loading * errors[:, None], every.entity)
        assert_allclose(result.cov_params().iloc[:count, :count], expected, rtol=1e-7, atol=1e-12)
        efficient, inverse, j = dense.gmm(root[:, 0] * y, root * z, basis, variance)
        second = fitted(model, "gmm", **RAW)
        assert_allclose(second.params[:count], efficient, rtol=1e-7)
        assert_allclose(second.bse[:count], np.sqrt(inverse.diagonal()), rtol=1e-7)
        assert result.test_overidentification().statistic == pytest.approx(j)
        assert result.df_resid == round(q.trace()) - count
    else:
        rho = dense.error_coefficient(y - z @ estimates, w, q)
        b = np.eye(len(w)) - rho * w
        if spatial == "error":
            h[:, 0] = b @ h[:, 0]
        estimates = np.append(
            dense.two_stage(root[:, 0] * (b @ y), root * (b @ z), root * h)[0], rho
        )
    assert_allclose(result.params[:-1], estimates, rtol=2e-6)


@pytest.mark.parametrize("counts", [(0, 0), (1, 2), (2, 1)])
def test_factors_against_the_dense_version(counts):
    sample = iv_design.common_shock(40, 20, lag=0.3, past=0.3, seed=0)
    model = specify(sample, factors=counts, powers=1)
    grid = sample.data.to_numpy().reshape(40, 20, 3).swapaxes(0, 1)
    estimates, inverse, j, own = dense.defactored(
        grid[:, :, 0], grid[:, :, 1:], sample.w.toarray(), counts
    )
    result, means = fitted(model, "gmm", **RAW), fitted(model, "mean_group")
    assert_allclose(result.params[:-1], estimates, rtol=1e-8)
    assert_allclose(result.cov_params().iloc[:-1, :-1], inverse, rtol=1e-7)
    assert result.test_overidentification().statistic == pytest.approx(j)
    assert_allclose(means.entity_params.iloc[:, :-1], own, rtol=1e-7)
    assert_allclose(means.bse[:-1], own.std(axis=0, ddof=1) / np.sqrt(40))
    assert result.n_factors == counts


def test_the_number_of_factors_is_found():
    result = fitted(specify(iv_design.common_shock(100, 30, seed=0), factors="auto"))
    assert (result.method, result.n_factors) == ("gmm", (1, 1))


def test_windmeijers_correction_is_the_derivative_in_the_first_step():
    fit = fitted(specify(iv_design.endogenous(40, 5, seed=0), **LISTS), "gmm")._fit
    first, entities = fit._first, np.arange(40).repeat(5)

    def second_step(coefficients):
        variance = dense.by_group(
            first.basis * (first.y - first.z @ coefficients)[:, None], entities
        )
        return dense.gmm(first.y, first.z, first.basis, variance)[0]

    steps = 1e-6 * np.eye(3)
    slope = (
        np.array(
            [
                second_step(first.coefficients + h) - second_step(first.coefficients - h)
                for h in steps
            ]
        )
        / 2e-6
    )
    assert_allclose(fit.stage.correction, first.loading @ slope, atol=1e-8)


@pytest.mark.parametrize("name", SPLM)
def test_splms_spgm(name):
    (data, w), (spatial, *parts) = sp.datasets.munnell(), name.split("/")
    options = {"spatial": spatial.replace("lag+error", "both"), "entity": "state", "time": "year"}
    exogenous, outside = ["log(pc)", "log(emp)", "unemp"], ["log(hwy)", "log(water)"]

    def lags(terms):
        return [f"{'slag(' * k}{term}{')' * k}" for k in (1, 2) for term in terms]

    if parts:
        has_lag, is_lagged = "lag" in spatial, "lag.instruments" in parts
        listed = outside + lags(outside) * (is_lagged and not has_lag)
        if has_lag and not is_lagged:
            listed, options["powers"] = outside + lags(exogenous), 0
        options |= {"endogenous": "log(pcap)", "instruments": listed}
    formula = f"log(gsp) ~ log(pcap) + {' + '.join(exogenous)}"
    result = fitted(sp.SpatialIV.from_formula(formula, data, w, **options))
    expected = pd.Series(SPLM[name]).rename({"lambda": "spatial_lag", "rho": "spatial_error"})
    expected = expected.drop("sigma^2_v", errors="ignore")
    assert_allclose(result.params[expected.index], expected, atol=1e-6)


def test_without_spatial_terms_it_equals_linearmodels():
    sample = iv_design.endogenous(48, 6, regional=1, leaving=0.2, seed=0)
    options = {"spatial": "none", "absorb": "region:time", "sample_weights": "people"}
    model, data = specify(sample, **LISTS, **options), sample.data.reset_index()
    dummies = pd.get_dummies(
        data[["entity"]].assign(g=data.region * 100 + data.time).astype(str), dtype=float
    )
    dummies = dummies.iloc[
        :, np.sort(linalg.qr(dummies, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(dummies)])
    ]
    parts = data.y, dummies.assign(x=data.x), data[["d"]], data[["z1", "z2"]]
    theirs, clusters = (
        IV2SLS(*parts, weights=data.people),
        {"cov_type": "clustered", "clusters": data.entity},
    )
    for ours, how in (
        (RAW, clusters),
        ({"cov_type": "robust"}, {"cov_type": "robust", "debiased": True}),
        ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
    ):
        result, expected = fitted(model, **ours), theirs.fit(**how)
        assert_allclose(result.params[:2], expected.params[["x", "d"]], rtol=1e-8)
        assert_allclose(result.bse[:2], expected.std_errors[["x", "d"]], rtol=1e-7)
    assert result.df_resid == expected.df_resid
    assert result.first_stage_f["d"] == pytest.approx(
        expected.first_stage.diagnostics["f.stat"].item(), rel=0.02
    )


def test_the_tests_of_the_instruments_equal_linearmodels():
    sample = iv_design.endogenous(200, 3, serial=0, seed=0)
    result, data = (
        fitted(specify(sample, **LISTS, spatial="none", effects="none"), cov_type="robust"),
        sample.data,
    )
    theirs = IVGMM.from_formula("y ~ 1 + x + [d ~ z1 + z2]", data.reset_index()).fit()
    assert result.test_overidentification().statistic == pytest.approx(theirs.j_stat.stat, rel=1e-6)
    assert result.test_endogeneity().statistic == pytest.approx(theirs.c_stat().stat, rel=0.02)


@pytest.mark.parametrize("sets", [1, 2, 3, 4])
def test_absorbing_equals_dummies(sets):
    rng = np.random.default_rng(sets)
    rows = pd.DataFrame(
        {"a": np.arange(300) // 3, "b": np.arange(1, 301) // 4, "c": rng.integers(9, size=300)}
    )
    rows["d"], weights = rows.c // 2, rng.uniform(1, 99, 300) * (rng.uniform(size=300) > 0.1)
    absorber, used = Absorber(list(rows.to_numpy().T[:sets]), weights), weights > 0
    q, values = (
        dense.annihilator(rows[used], list(rows)[:sets], weights[used]),
        rng.normal(size=(300, 2)),
    )
    assert_allclose(absorber.remainder(values + 1e5)[used], q @ values[used], atol=1e-8)
    assert absorber.rank == used.sum() - round(q.trace())
    assert np.abs(q.diagonal()[absorber.singletons[used]]).max() < 1e-9
