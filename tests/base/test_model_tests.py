"""The tests that choose a model, against their definitions. benchmarks/ has their sizes."""

import warnings

import esda
import libpysal
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..county_panel import IDS, KEYS, N, W, baseline, fit, panel
from ..models import every_model
from ..support import quietly

FE, RE = sp.SpatialFixedEffects, sp.SpatialRandomEffects


@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
@pytest.mark.parametrize("model", [FE, RE, sp.NetworkGMM])
def test_durbin_tests_are_wald_tests(model, cov_type):
    with quietly():
        result = fit(model=model, durbin=True).get_robustcov_results(cov_type)
    tests, p = result.test_durbin(), result.params
    for key, text in (("lag", "slag(x) = 0, slag(z) = 0"), ("slx", "spatial_lag = 0")):
        assert tests[key].pvalue == pytest.approx(float(result.wald_test(text).pvalue), rel=1e-8)
    names, lam = ["x", "z", "slag(x)", "slag(z)", "spatial_lag"], p["spatial_lag"]
    gradient = np.array([[lam, 0, 1, 0, p["x"]], [0, lam, 0, 1, p["z"]]])
    gap = p[names[2:4]].to_numpy() + lam * p[names[:2]].to_numpy()
    chi2 = gap @ np.linalg.solve(
        gradient @ result.cov_params(column=names).to_numpy() @ gradient.T, gap
    )
    assert tests["error"].statistic == pytest.approx(chi2 / (2 if result.use_t else 1))


@pytest.mark.parametrize(
    ("formula", "options", "df"),
    [
        ("x + z", {"durbin": ["x"]}, {"lag": 1, "slx": 1}),
        ("x + slag(z) + slag(x)", {}, {"lag": 2, "error": 2, "slx": 1}),
        ("x * z + year", {"durbin": True}, {"lag": 3, "error": 3, "slx": 1}),
        ("x", {"durbin": True, "spatial": "error"}, {"error": 1, "slx": 1}),
        ("x", {"durbin": True, "spatial": "both"}, {"lag": 2, "error": 2, "slx": 2}),
        ("x", {"durbin": True, "model": sp.DynamicSpatialPanel}, {"lag": 1, "error": 2, "slx": 2}),
        (
            "x",
            {"durbin": True, "model": sp.GS2SLS, "spatial": "lag"},
            {"lag": 10, "error": 10, "slx": 10},
        ),
    ],
)
def test_which_durbin_tests_apply(formula, options, df):
    with quietly():
        assert {
            k: test.df for k, test in fit(f"y ~ {formula}", **options).test_durbin().items()
        } == df


def test_tests_that_do_not_apply():
    with pytest.raises(sp.IdentificationError, match="durbin=True"):
        baseline().test_durbin()
    with pytest.raises(ValueError, match="after SpatialFixedEffects"):
        every_model.baseline("HSAR").test_effects()
    with pytest.warns(sp.EstimationWarning, match="time effects cannot be tested"):
        assert np.isnan(fit("y ~ x + year").test_effects()["time"].pvalue)


@pytest.mark.parametrize("effects", ["entity", "time", "both"])
@pytest.mark.parametrize("gaps", [False, True])
def test_without_spatial_terms_the_effects_tests_are_f_tests(effects, gaps):
    data = panel().assign(y=lambda d: d.y.mask(gaps & (d.index % 13 == 0)))
    result = FE.from_formula("y ~ x + z", data, None, **KEYS, spatial="none", effects=effects)
    tests = result.fit(cov_type="nonrobust").test_effects()
    for kind, own, other in (("entity", "C(id)", "C(year)"), ("time", "C(year)", "C(id)")):
        rest = "y ~ x + z" + f" + {other}" * (effects != kind)
        f, p, df = smf.ols(f"{rest} + {own}", data).fit().compare_f_test(smf.ols(rest, data).fit())
        assert_allclose(
            [tests[kind].statistic, tests[kind].pvalue, tests[kind].df], [f, p, df], rtol=1e-5
        )


def test_clustered_tests_of_the_effects_are_those_of_least_squares():
    data = panel().assign(mx=lambda d: d.groupby("id").x.transform("mean"))
    result = fit("y ~ x", data, None, spatial="none", effects="both")
    tests = result.get_robustcov_results("cluster", use_correction=False).test_effects()
    how = {"cov_type": "cluster", "cov_kwds": {"groups": data.id, "use_correction": False}}
    for kind, formula, term in (
        ("entity", "mx + C(year)", "mx"),
        ("time", "C(id) + C(year)", "C(year)"),
    ):
        ols = smf.ols(f"y ~ x + {formula}", data).fit(**how)
        rows = np.eye(len(ols.params))[ols.params.index.str.startswith(term)]
        chi2, q = ols.wald_test(rows, use_f=False, scalar=True).statistic, len(rows)
        assert tests[kind].statistic == pytest.approx(chi2 * (N - q) / (q * (N - 1)), rel=1e-6)


@pytest.mark.parametrize("model", [FE, sp.DynamicSpatialPanel])
@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
def test_the_tests_find_effects_and_ignore_units(model, cov_type):
    data = panel().eval("y = y + 9 * (id % 7) + 9 * (year % 2)").eval("x = x + id % 7")
    with quietly():
        first, second = (
            fit(data=d, model=model).get_robustcov_results(cov_type).test_effects().summary_frame()
            for d in (data, data.eval("y = 1e4 * y + 1e6").eval("x = x + 100"))
        )
    assert (first["pvalue"] < 0.01).all()
    assert_allclose(first["statistic"], second["statistic"], rtol=1e-4)


def test_likelihood_ratios():
    full, test = fit(durbin=True), sp.diagnostics.lr_test
    for restricted, df in (
        (baseline(), 2),
        (fit(spatial="error"), 2),
        (fit(spatial="none", durbin=True), 1),
    ):
        found = test(restricted, full)
        assert (found.statistic, found.df) == (pytest.approx(2 * (full.llf - restricted.llf)), df)
    with pytest.warns(sp.EstimationWarning, match="needs independent errors"):
        test(baseline(), full.get_robustcov_results())
    uneven = {"w": W * IDS / 30, "effects": "both"}
    with quietly():
        for first, second, message in (
            (full, baseline(), "restricted fit first"),
            (fit(effects="both"), full, "different effects"),
            (fit("I(2 * y) ~ x"), full, "different responses"),
            (fit("y ~ p"), full, "lacks some of the regressors"),
            (fit(w=W.T), full, "lacks that spatial lag"),
            (fit(spatial="error"), fit("y ~ x + z + p"), "spatial lags"),
            (baseline().refit(method="qml"), full, "different models or methods"),
            (baseline().refit(method="heteroskedastic"), full, "has none"),
            (fit(**uneven), fit(durbin=True, **uneven), "do not maximise"),
        ):
            with pytest.raises(ValueError, match=message):
                test(first, second)


def test_the_delta_method():
    result = baseline().get_robustcov_results()
    p, cov = result.params, result.cov_params().to_numpy()
    found = result.delta_method(
        lambda b: {"ratio": b["x"] / b["z"], "total": b["x"] / (1 - b["spatial_lag"])}
    )
    gradient = np.array([1 / p["z"], -p["x"] / p["z"] ** 2, 0, 0])
    assert found.bse["ratio"] == pytest.approx(np.sqrt(gradient @ cov @ gradient), rel=1e-7)
    assert_allclose(
        found.summary_frame().loc["total"],
        result.impacts().summary_frame().loc["total[x]"],
        rtol=1e-6,
    )
    again = result.impacts().delta_method(lambda e: e["direct[x]"] + e["indirect[x]"])
    assert_allclose(again.conf_int(), found.conf_int(cols="total"), rtol=1e-6)
    with pytest.raises(ValueError, match="finite numbers"):
        result.delta_method(lambda b: np.log(b["z"]))


def test_the_within_r_squared():
    data = panel().assign(y=lambda d: d.y.mask(d.index % 13 == 0))
    for effects, dummies in (("entity", "C(id)"), ("both", "C(id) + C(year)")):
        with_x, without = (smf.ols(f"y ~ {x}{dummies}", data).fit().ssr for x in ("x + z + ", ""))
        result = fit(data=data, w=None, spatial="none", effects=effects)
        assert result.rsquared_within == pytest.approx(1 - with_x / without)
    p, data = baseline().params, panel()
    mean = (p["x"] * data.x + p["z"] * data.z).to_numpy().reshape(10, N)
    fitted = mean @ np.linalg.inv(np.eye(N) - p["spatial_lag"] * W).T
    y = data.y.to_numpy().reshape(10, N)
    correlation = np.corrcoef((y - y.mean(axis=0)).ravel(), (fitted - fitted.mean(axis=0)).ravel())
    assert baseline().rsquared_within == pytest.approx(correlation[0, 1] ** 2)


@pytest.mark.parametrize("assumption", ["randomization", "normality"])
def test_morans_i_by_period_equals_esdas(assumption):
    data = panel().assign(p=lambda d: d.p.mask(d.index == 4)).sample(frac=1, random_state=0)
    with pytest.warns(sp.PanelWarning, match=r"no value at \(5, 2000\)"):
        table = sp.diagnostics.moran(
            data, "p", 4 * W, **KEYS, standardize="row", assumption=assumption
        )
    for year, rows in data.dropna().sort_values("id").groupby("year"):
        with warnings.catch_warnings(action="ignore"):
            w = libpysal.weights.full2W(W.loc[rows.id, rows.id].to_numpy())
            theirs = esda.Moran(rows.p.to_numpy(), w, permutations=0)
        short = assumption[:4]
        expected = theirs.I, theirs.EI, getattr(theirs, f"z_{short}"), getattr(theirs, f"p_{short}")
        assert_allclose(table.loc[year], expected, rtol=1e-9)


def test_weak_instruments_of_random_effects():
    strong, noise = fit(model=RE), panel().assign(x=lambda d: np.sin(d.index**2))
    assert strong.first_stage_f["spatial_lag"] > 100
    assert "First-Stage F" in str(strong.summary())
    with pytest.warns(sp.EstimationWarning) as caught:
        fit("y ~ x", noise, model=RE)
    assert any('fit("ml")' in str(warning.message) for warning in caught)
