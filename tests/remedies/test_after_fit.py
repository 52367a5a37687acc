"""Remedies in refits, tests of the model, predictions, tables, plots and saved files."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import spreg_panel as sp
from spreg_panel.diagnostics import bsk_tests, lm_tests, lr_test

from .following import (
    CHANGING,
    DATA,
    DYN,
    FE,
    GS,
    HSAR,
    IV,
    KEYS,
    NEXT,
    RE,
    VAR,
    W,
    first,
    fit,
    fitted,
    follows,
    model,
    same,
)

BINARY = (W > 0) * 1.0
EMPTY = DATA.assign(y=DATA.y.mask(DATA.t == 1995))
LATE = DATA.drop(DATA.index[(DATA.id == 1001) & (DATA.t < 1994)])
RENAMED, RENAMED_W = DATA.replace({"id": {1001: 7}}), W.rename({1001: 7}).T.rename({1001: 7}).T
EVENTS = DATA.assign(k=(DATA.t + DATA.id // 2) % 3 - 1)
LATER = NEXT.assign(t=2004)


@cache
def fe(formula="y ~ x", **options):
    return fit(FE, formula, EVENTS, **options)


@cache
def scaled():
    return fit(FE, "y ~ x", w=BINARY, standardize="row")


@cache
def by_period():
    return model(FE, "y ~ x").fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 1})


@cache
def changing():
    return fit(FE, w=CHANGING)


@cache
def ml(formula):
    return model(RE, formula, spatial="lag").fit("ml")


def finds_the_lag(result):
    return result.params.filter(like="spatial_lag").mean() == pytest.approx(0.3, abs=0.15)


def table(results, **options):
    return "spatial_lag" in sp.compare(results, **options).as_text()


CASES = {
    "refit: a misspelt option": (
        lambda: fe().refit(effect="both"),
        "The options are .*effects",
        lambda: same(fe().refit(effects="both"), fe(effects="both")),
    ),
    "refit: weights as they were": (
        lambda: scaled().refit(standardize=None),
        "Give them again as w=",
        lambda: same(scaled().refit(w=W / 2, standardize=None), fit(FE, "y ~ x", w=W / 2)),
    ),
    "refit: weights on another scale": (
        lambda: fe().refit(BINARY),
        'Pass standardize="row", or standardize=None',
        lambda: same(fe().refit(BINARY, standardize="row"), fe()),
        lambda: same(fe().refit(W / 2, standardize=None), fit(FE, "y ~ x", w=W / 2)),
    ),
    "refit: other periods": (
        lambda: by_period().refit(formula="y ~ x + lag(x)"),
        "give cov_type= and cov_kwds= again",
        lambda: by_period().refit(
            formula="y ~ x + lag(x)", cov_type="driscoll-kraay", cov_kwds={"maxlags": 1}
        ),
    ),
    "HSAR: test_durbin": (
        lambda: fitted(HSAR).test_durbin(),
        r'Use wald_test_terms\(\), after fit\(cov_type="analytic"\)',
        lambda: model(HSAR).fit(cov_type="analytic").wald_test_terms().table["pvalue"],
    ),
    "VAR: test_durbin": (
        lambda: fitted(VAR).test_durbin(),
        r"Use wald_test_terms\(\)\.",
        lambda: fitted(VAR).wald_test_terms().table["pvalue"],
    ),
    "RE: test_effects": (
        lambda: fitted(RE).test_effects(),
        "after SpatialFixedEffects or DynamicSpatialPanel, or sp.diagnostics.bsk_tests",
        lambda: fe().test_effects(),
        lambda: fitted(DYN).test_effects(),
        lambda: bsk_tests("y ~ x", DATA, W, **KEYS),
    ),
    "lr_test: the order": (
        lambda: lr_test(fe("y ~ x + z"), fe()),
        "Give the restricted fit first",
        lambda: lr_test(fe(), fe("y ~ x + z")),
    ),
    "lr_test: not nested": (
        lambda: lr_test(fe("y ~ x + trend"), fe("y ~ x + z + v")),
        "Compare their aic",
        lambda: [fe("y ~ x + trend").aic, fe("y ~ x + z + v").aic],
    ),
    "lr_test: moments": (
        lambda: lr_test(fitted(RE), fitted(RE)),
        "Fit by likelihood, or use the Wald tests",
        lambda: lr_test(ml("y ~ x"), ml("y ~ x + z")),
        lambda: fitted(RE).wald_test("spatial_error = 0"),
    ),
    "lr_test: lost periods": (
        lambda: lr_test(fe(), fe("y ~ x + lag(x)")),
        "give the fit with fewer lags a subset= that starts later",
        lambda: lr_test(fit(FE, "y ~ x", subset=DATA.t > 1991), fe("y ~ x + lag(x)")),
    ),
    "lr_test: two models": (
        lambda: lr_test(ml("y ~ x"), fe("y ~ x + z")),
        "Fit both in the same way",
        lambda: lr_test(ml("y ~ x"), ml("y ~ x + z")),
    ),
    "lr_test: other effects": (
        lambda: lr_test(fe(effects="entity"), fe(effects="both")),
        r"use test_effects\(\)",
        lambda: fe(effects="both").test_effects(),
    ),
    "lr_test: no convergence": (
        lambda: lr_test(fe(), fe("y ~ x + z").refit(maxiter=1, start_params=[2, 0, -0.8, 1])),
        "a fit did not converge. Raise maxiter=",
        lambda: lr_test(fe(), fe("y ~ x + z").refit(maxiter=50, start_params=[2, 0, -0.8, 1])),
    ),
    "lr_test: changing weights": (
        lambda: lr_test(fit(FE, "y ~ x", w=CHANGING), changing()),
        r"do not maximise.*wald_test\(\) or test_durbin\(\)",
        lambda: changing().wald_test("slag(x) = 0"),
        lambda: changing().test_durbin(),
    ),
    "lr_test: clusters": (
        lambda: lr_test(fe(), fitted(FE).refit(cov_type="cluster")),
        r"clustering allows.*wald_test\(\) or test_durbin\(\)",
        lambda: fitted(FE).refit(cov_type="cluster").wald_test("slag(x) = 0"),
        lambda: fitted(FE).refit(cov_type="cluster").test_durbin(),
    ),
    "impacts: at a number": (
        lambda: fe("y ~ x * z").impacts(at=1.5),
        'at must be "average", or a dict such as',
        lambda: fe("y ~ x * z").impacts(at="average"),
        lambda: fe("y ~ x * z").impacts(at={"z": 1.5}),
    ),
    "impacts: at several values": (
        lambda: fe("y ~ x * z").impacts(at={"z": [0, 1]}),
        "Call impacts once for each",
        lambda: [fe("y ~ x * z").impacts(at={"z": z}).params for z in (0, 1)],
    ),
    "impacts: a variable with a flat stretch": (
        lambda: fe("y ~ x * np.maximum(z, 0)").impacts(at="average"),
        "Compute it as a column beforehand",
        lambda: fit(FE, "y ~ x * c", DATA.assign(c=np.maximum(DATA.z, 0))).impacts(at="average"),
    ),
    "durbin: not a regressor": (
        lambda: fe(durbin="z"),
        r"add slag\(z\) to the formula",
        lambda: fe("y ~ x + slag(z)"),
    ),
    "durbin: a number": (
        lambda: fe(durbin=2),
        "True, False or a list of terms",
        lambda: same(fit(FE, "y ~ x", durbin=["x"]), fitted(FE)),
    ),
    "compare: nothing": (
        lambda: table({}),
        "Give a dict of results by name",
        lambda: table({"lag": fe()}),
    ),
    "compare: at without impacts": (
        lambda: table([fe("y ~ x * z")], at={"z": 1}),
        "at= is for impacts=True",
        lambda: table([fe("y ~ x * z")], at={"z": 1}, impacts=True),
    ),
    "compare: a short row": (
        lambda: table([fe(), fitted(FE)], rows={"Durbin": "no"}),
        "a value for each of the 2 columns",
        lambda: table([fe(), fitted(FE)], rows={"Durbin": ["no", "yes"]}),
    ),
    "lm_tests: an empty period": (
        lambda: lm_tests("y ~ x", EMPTY, W, **KEYS),
        "SpatialRandomEffects estimate with missing ones.*leave their rows out",
        lambda: lm_tests("y ~ x", EMPTY.dropna(), W, **KEYS),
        lambda: fit(FE, "y ~ x", EMPTY),
        lambda: fit(RE, "y ~ x", EMPTY),
    ),
    "bsk_tests: one period": (
        lambda: bsk_tests("y ~ x", first(1), W, **KEYS),
        "For one cross-section, use lm_tests",
        lambda: lm_tests("y ~ x", first(1), W, **KEYS),
    ),
    "bsk_tests: a response that never changes": (
        lambda: bsk_tests("size ~ x", DATA, W, **KEYS),
        "does not vary over time.*use lm_tests on the rows of one period",
        lambda: lm_tests("size ~ x", first(1), W, **KEYS),
    ),
    "DYN: unbalanced": (
        lambda: fit(DYN, data=LATE),
        'keep entities and periods that are complete.*unbalanced="exit".*SpatialIV',
        lambda: fit(DYN, data=LATE[LATE.t >= 1994]),
        lambda: fit(IV, "y ~ lag(y) + x", LATE, unbalanced="exit"),
        lambda: fit(FE, "y ~ x", LATE, unbalanced="exit"),
    ),
    **{
        f"{name}: slag(y) beside a spatial error": (
            lambda name=name: fit(name, "y ~ x + slag(y)", spatial="error"),
            'Drop it.*"lag" or "both"',
            lambda name=name: finds_the_lag(fit(name, "y ~ x", spatial="lag")),
            lambda name=name: finds_the_lag(fit(name, "y ~ x", spatial="both")),
        )
        for name in (FE, GS)
    },
    "GS2SLS: forecast": (
        lambda: fitted(GS).forecast(),
        "only for the periods it was fitted to.*that period's label",
        lambda: same(fitted(GS).predict(NEXT.assign(t=2002)), fitted(GS).predict()[NEXT.index]),
    ),
    "GS2SLS: no regressor": (
        lambda: fit(GS, "y ~ 1"),
        'Add regressors.*SpatialFixedEffects, or SpatialRandomEffects with method="ml"',
        lambda: fitted(GS),
        lambda: fe("y ~ 1"),
        lambda: ml("y ~ 1"),
    ),
    **{
        f"{name}: a renamed entity": (
            lambda name=name: fitted(name).predict(RENAMED),
            "did not have 7.*give rows for the fit's entities.*weights for all as w=",
            lambda name=name: same(fitted(name).predict(DATA), fitted(name).predict()),
            lambda: same(fitted(GS).predict(RENAMED, w=RENAMED_W), fitted(GS).predict()),
            lambda: fitted(RE).predict(RENAMED, w=RENAMED_W),
        )
        for name in (FE, RE)
    },
    **{
        f"{name}: a gap before the forecast": (
            lambda name=name: fitted(name).forecast(data=LATER),
            "skip from 2002 to 2004.*Give rows for the periods between.*continue the fit's",
            lambda name=name: fitted(name).forecast(data=pd.concat([NEXT, LATER])),
            lambda name=name: fitted(name).forecast(data=LATER.assign(t=2003)),
        )
        for name in (DYN, VAR)
    },
}
test_following = follows(CASES)


def test_a_file_that_is_cut_short_opens_when_it_is_whole():
    fe().save(file := io.BytesIO())
    with pytest.raises(ValueError, match="damaged or cut short"):
        sp.load(file.getvalue()[:-200])
    assert same(sp.load(file.getvalue()), fe())


@cache
def shapes():
    geopandas, places = pytest.importorskip("geopandas"), first(1).reset_index(drop=True)
    return geopandas.GeoDataFrame(
        {"code": places.id}, geometry=geopandas.points_from_xy(places.lon, places.lat)
    )


def plot(name, *args, **options):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    getattr(sp.plots, name)(*args, ax=axes, **options)
    return axes.has_data()


DUMMIES = "y ~ x + C(k, Treatment(-1))"
PLOTS = {
    "map: ids in a column": (
        lambda: plot("entity_map", fitted(HSAR), shapes()),
        "Name the column that holds the entities with on=",
        lambda: plot("entity_map", fitted(HSAR), shapes(), on="code"),
    ),
    "map: repeated shapes": (
        lambda: plot("entity_map", fitted(HSAR), pd.concat([shapes()] * 2), on="code"),
        "Keep a row per entity",
        lambda: plot("entity_map", fitted(HSAR), shapes(), on="code"),
    ),
    "common coefficients": (
        lambda: plot("entity_coefficients", fe()),
        "For other models, map impacts with",
        lambda: plot("entity_map", fe(), shapes(), "x", impact="direct", on="code"),
    ),
    "impulse responses of one equation": (
        lambda: plot("impulse_responses", fitted(DYN)),
        r"see impacts\(\)",
        lambda: fitted(DYN).impacts(),
    ),
    "impacts of a parameter": (
        lambda: plot("sensitivity", {"lag": fe()}, impacts=True),
        "With impacts=, name a variable",
        lambda: plot("sensitivity", {"lag": fe()}, "x", impacts=True),
    ),
    "impacts of other estimates": (
        lambda: plot("coefficients", fitted(HSAR).mean_group(), impacts=True),
        r"needs fits of this package, or their impacts\(\)",
        lambda: plot("coefficients", fe(), impacts=True),
        lambda: plot("coefficients", fe().impacts(), impacts=True),
    ),
    "no event dummies": (
        lambda: plot("coefficients", fe("y ~ x + z"), event="k"),
        r"Put C\(k, Treatment\(-1\)\) in the formula, or give event= a dict",
        lambda: plot("coefficients", fe(DUMMIES), event="k"),
        lambda: plot("coefficients", fe("y ~ x + z"), event={"x": 0, "z": 1}),
    ),
}
test_plots = follows(PLOTS)
