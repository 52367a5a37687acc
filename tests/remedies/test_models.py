"""The remedies for a model that cannot be posed or fitted lead to one that can."""

import pandas as pd

from ..models.every_model import MODELS
from .following import (
    CHANGING,
    DATA,
    DYN,
    FE,
    GMM,
    GS,
    HSAR,
    RE,
    RING,
    VAR,
    W,
    first,
    fit,
    fitted,
    follows,
    model,
    same,
)

SEVERAL = {"near": W, "far": RING}
CORRELATED = DATA.assign(x=DATA.x + DATA["size"], y=DATA.y + 12 * DATA["size"])
EXPLOSIVE = DATA.assign(y=DATA.z + DATA["size"] * 1.5 ** (DATA.t - 1991))
LAGGED = DATA.assign(wy=(W.to_numpy() @ DATA.y.to_numpy().reshape(25, 12)).ravel())
CODES = DATA.assign(c=DATA.era.map("{:02}".format))


def var(method="qml", how=None, formula=None, data=DATA, **options):
    return model(VAR, formula, data, **options).fit(method, **how or {})


CASES = {
    **{
        f"{name}: no convergence": (
            lambda name=name, method=method: model(name).fit(*method, maxiter=1),
            "Raise maxiter=, try start_params=",
            lambda name=name, method=method: model(name).fit(*method, maxiter=200),
            lambda name=name, method=method: model(name).fit(
                *method, start_params=(model(name).fit(*method) if method else fitted(name)).params
            ),
        )
        for name in (HSAR, FE, RE, GMM, VAR, DYN)
        for method in [["ml"] * (name == RE)]
    },
    "VAR: no convergence of GMM": (
        lambda: var("gmm", {"maxiter": 1, "moments": "ahn_schmidt"}, max_lags=2, collapse=True),
        "Raise maxiter=, or simplify",
        lambda: var("gmm", {"moments": "ahn_schmidt"}, max_lags=2, collapse=True),
    ),
    **{
        f"{name}: changing weights": (
            lambda name=name: fit(name, w=CHANGING),
            f"Give one matrix, or use {other}",
            lambda name=name: fitted(name),
            lambda other=other, formula=formula: fit(other, formula, w=CHANGING),
        )
        for name, other, formula in (
            (HSAR, FE, "y ~ x"),
            (DYN, GMM, "y ~ lag(y) + x"),
            (VAR, GMM, "y ~ lag(y) + lag(x)"),
        )
    },
    "HSAR: changing weights and a lag": (
        lambda: fit(HSAR, "y ~ lag(y) + x", w=CHANGING),
        "Give one matrix, or use NetworkGMM",
        lambda: fit(GMM, "y ~ lag(y) + x", w=CHANGING),
    ),
    **{
        f"{name}: lag and error alike": (
            lambda name=name: fit(name, "y ~ 1", spatial="both"),
            'Add a regressor, give w_error=, or use spatial="lag"',
            lambda name=name: fit(name, "y ~ x", spatial="both"),
            lambda name=name, how=how: model(name, "y ~ 1", spatial="both", w_error=RING).fit(*how),
            lambda name=name, how=how: model(name, "y ~ 1", spatial="lag").fit(*how),
        )
        for name, how in ((FE, []), (RE, ["ml"]), (GMM, []))
    },
    "RE: lag and error alike, by moments": (
        lambda: fit(RE, "y ~ 1", spatial="lag"),
        "Add regressors or instruments, or estimate by likelihood",
        lambda: fit(RE, "y ~ x", spatial="lag"),
        lambda: model(RE, "y ~ 1", spatial="lag").fit("ml"),
    ),
    **{
        f"{name}: period dummies": (
            lambda name=name: fit(name, MODELS[name][0] + " + C(t)"),
            'Drop them, and use effects="both"',
            lambda name=name: fit(name, effects="both"),
        )
        for name in (FE, DYN)
    },
    **{
        f"{name}: no time effects": (
            lambda name=name: fitted(name).time_effects,
            'Use effects=.*"both"',
            lambda name=name: fit(name, effects="both").time_effects,
        )
        for name in (FE, VAR, DYN)
    },
    "FE: no entity effects": (
        lambda: fit(FE, effects="time").entity_effects,
        'Use effects="entity" or "both"',
        lambda: fitted(FE).entity_effects,
        lambda: fit(FE, effects="both").entity_effects,
    ),
    "FE: a lag of the response": (
        lambda: fit(FE, "y ~ x + lag(y)"),
        "DynamicSpatialPanel or HSAR with many periods, and NetworkGMM or .*aqs.* with few",
        *(lambda other=other: fit(other, "y ~ x + lag(y)") for other in (DYN, HSAR, GMM)),
        lambda: model(DYN, "y ~ x + lag(y)").fit("aqs"),
    ),
    "RE: no convergence of the moments": (
        lambda: model(RE, w=SEVERAL).fit(maxiter=1),
        "Raise maxiter=, or simplify",
        lambda: model(RE, w=SEVERAL).fit(maxiter=100),
    ),
    "RE: correlated effects": (
        lambda: fit(RE, data=CORRELATED, spatial="error"),
        'Use method="ml", or mundlak=True',
        lambda: model(RE, data=CORRELATED, spatial="error").fit("ml"),
        lambda: fit(RE, data=CORRELATED, spatial="error", mundlak=True),
    ),
    "VAR: the first period's process": (
        lambda: var(),
        'biases spatial_error.*Use method="constrained_qml" with first_step="qml"',
        lambda: var("constrained_qml", {"first_step": "qml"}),
    ),
    "VAR: not stable": (
        lambda: var(formula="y ~ 1", data=EXPLOSIVE, initial="stationary"),
        'Use "free" or "unit_root"',
        lambda: var(formula="y ~ 1", data=EXPLOSIVE, initial="free"),
        lambda: var(formula="y ~ 1", data=EXPLOSIVE, initial="unit_root"),
    ),
    "VAR: few periods for the order": (
        lambda: model(VAR, "y ~ 1", first(5)).select_order(3),
        "Lower maxlags=",
        lambda: model(VAR, "y ~ 1", first(5)).select_order(2).table["bic"],
    ),
    "VAR: many moments for the order": (
        lambda: model(VAR).select_order(1),
        "Specify the model with max_lags= and collapse=True",
        lambda: model(VAR, max_lags=2, collapse=True).select_order(1).table["bic"],
    ),
    "FE: covariates of two kinds": (
        lambda: fit(FE, effects="both").invariant_effects(["size", "trend"]),
        "Give each kind in its own call",
        lambda: fit(FE, effects="both").invariant_effects("size"),
    ),
    "FE: a covariate that is not absorbed": (
        lambda: fitted(FE).invariant_effects("trend"),
        "Put that in the model's formula",
        lambda: fit(FE, "y ~ x + trend"),
    ),
    "FE: a fixed remainder with clusters": (
        lambda: model(FE).fit(cov_type="cluster").invariant_effects("size", remainder="fixed"),
        'Use "random"',
        lambda: model(FE).fit(cov_type="cluster").invariant_effects("size", remainder="random"),
    ),
    "VAR: an absorbed response": (
        lambda: fit(VAR, "y + size ~ 1"),
        "absorb the response size.*Use one that varies",
        lambda: fitted(VAR),
    ),
    "formula: leading zeros": (
        lambda: fit(FE, "y ~ x + c", CODES),
        r"Convert it with pd.to_numeric. If the values are labels, write C\(c\)",
        lambda: fit(FE, "y ~ x + c", CODES.assign(c=pd.to_numeric(CODES.c))),
        lambda: same(fit(FE, "y ~ x + C(c)", CODES), fit(FE, "y ~ x + C(era)")),
    ),
    "a handmade lag of the response": (
        lambda: fit(FE, "y ~ x + wy", LAGGED, spatial="error"),
        'Drop it, and let the model add its own spatial lag.*"lag" or "both"',
        lambda: fit(FE, "y ~ x", spatial="both").params["spatial_lag"] > 0.2,
    ),
    "FE: invariant term": (
        lambda: fit(FE, "y ~ x + size"),
        r"invariant_effects\(\), or use SpatialRandomEffects",
        lambda: fitted(FE).invariant_effects("size"),
        lambda: fit(RE, "y ~ x + size"),
    ),
    "FE: a term by period": (
        lambda: fit(FE, "y ~ x + trend", effects="both"),
        r'use effects="entity".*invariant_effects\(\)',
        lambda: fit(FE, "y ~ x + trend"),
        lambda: fit(FE, effects="both").invariant_effects("trend"),
    ),
    "FE: exponential of several": (
        lambda: fit(FE, "y ~ x", w=SEVERAL, form="mess"),
        'Use form="sar"',
        lambda: fit(FE, "y ~ x", w=SEVERAL, form="sar"),
    ),
    "FE: one period": (
        lambda: fit(FE, data=first(1)),
        'use effects="time" on a single period',
        lambda: fit(FE, data=first(1), effects="time"),
    ),
    "FE: a long moving average": (
        lambda: fit(FE, data=first(4), ma=3),
        "Lower ma=",
        lambda: fit(FE, data=first(4), ma=1),
    ),
    "FE: unequal variances": (
        lambda: model(FE).fit("heteroskedastic", "nonrobust"),
        'Use cov_type="cluster"',
        lambda: model(FE).fit("heteroskedastic", "cluster"),
    ),
    "RE: one period": (
        lambda: fit(RE, data=first(1)),
        "use GS2SLS",
        lambda: fit(GS, data=first(1)),
    ),
    "GS2SLS: a lag of the response": (
        lambda: fit(GS, "y ~ x + lag(y)"),
        "List it in endogenous=, with instruments",
        lambda: fit(GS, "y ~ x + lag(y)", endogenous="lag(y)", instruments="lag(x)"),
    ),
    "DYN: a nonlinear lag": (
        lambda: fit(DYN, "y ~ x + lag(y) + I(lag(y) ** 2)"),
        r"Write lag\(y\), or use NetworkGMM",
        lambda: fitted(DYN),
        lambda: fit(GMM, "y ~ x + lag(y) + I(lag(y) ** 2)"),
    ),
    "DYN: few periods": (
        lambda: fit(DYN, data=first(5)),
        r'Use fit\("aqs"\) or NetworkGMM',
        lambda: model(DYN, data=first(5)).fit("aqs"),
        lambda: fit(GMM, "y ~ lag(y) + x", first(5)),
    ),
    "DYN: no common eigenvector": (
        lambda: fit(DYN, "y ~ x", w={"a": W > 0, "b": RING}).test_stability(),
        r'Use standardize="row" without islands, or see is_stable\(\)',
        lambda: fit(DYN, "y ~ x", w={"a": W > 0, "b": RING}, standardize="row").test_stability(),
        lambda: fit(DYN, "y ~ x", w={"a": W > 0, "b": RING}).is_stable(),
    ),
    "HSAR: few periods": (
        lambda: fit(HSAR, "y ~ x + z + v", first(5)),
        "Use fewer regressors or links, a longer panel, or a model with common",
        lambda: fit(HSAR, "y ~ x + z + v"),
        lambda: fit(FE, "y ~ x + z + v", first(5)),
    ),
    "HSAR: links and groups": (
        lambda: fit(HSAR, per_link=True, lag_groups="lat"),
        "Choose per_link=True or lag_groups=",
        lambda: fit(HSAR, lag_groups="lat"),
    ),
    "HSAR: biased mean group": (
        lambda: fit(HSAR, "y ~ lag(y)", lag_groups="one").mean_group(),
        r"mean_group\(jackknife=True\)",
        lambda: fit(HSAR, "y ~ lag(y)", lag_groups="one").mean_group(jackknife=True),
    ),
    "GMM: few periods for the variances": (
        lambda: fit(GMM, "y ~ x", first(2), variance="time"),
        'variance="constant"',
        lambda: fit(GMM, "y ~ x", first(2), variance="constant"),
    ),
    "GMM: few periods for the lags": (
        lambda: fit(GMM, data=first(2)),
        r"Use more periods, or fewer factors or lags\.",
        lambda: fit(GMM, data=first(4)),
        lambda: fit(GMM, "y ~ x", first(2)),
    ),
    "GMM: no parameter": (
        lambda: fit(GMM, "y ~ 1", spatial="none"),
        "Add a regressor or a spatial term",
        lambda: fit(GMM, "y ~ x", spatial="none"),
        lambda: fit(GMM, "y ~ 1"),
    ),
    "GMM: a changing scale": (
        lambda: fit(GMM, scale="z"),
        'Use its mean by entity, and variance="time"',
        lambda: fit(
            GMM,
            data=DATA.assign(z=DATA.groupby("id").z.transform("mean")),
            scale="z",
            variance="time",
        ),
    ),
    "GMM: linear moments for an error": (
        lambda: model(GMM, spatial="error").fit("2sls"),
        'Use method="gmm"',
        lambda: fit(GMM, spatial="error"),
    ),
    "GMM: differences with factors": (
        lambda: fit(GMM, "y ~ x", first(5), factors=1, effects="time").test_serial_correlation(),
        r"Use test_overidentification\(\)",
        lambda: fit(GMM, "y ~ x", first(5), factors=1, effects="time").test_overidentification(),
    ),
    "VAR: two lags by likelihood": (
        lambda: var(lags=2),
        'use method="gmm" or method="iv"',
        lambda: var("gmm", lags=2, max_lags=3, collapse=True),
        lambda: var("iv", lags=2),
    ),
    **{
        f"VAR: a first step by likelihood for {method}": (
            lambda method=method: var(method, {"first_step": "qml"}, lags=2),
            'Use method="gmm", with first_step="gmm"',
            lambda: var("gmm", {"first_step": "gmm"}, lags=2, max_lags=3, collapse=True),
        )
        for method in ("gmm", "constrained_qml")
    },
    "VAR: unrestricted random effects": (
        lambda: var(random_effects=True, initial="unrestricted"),
        'Use "free"',
        lambda: var(random_effects=True, initial="free"),
    ),
    "VAR: few instruments": (
        lambda: var("gmm", lags=2, max_lags=1, collapse=True),
        r"Raise max_lags= to at least lags=.*fewer variables\.",
        lambda: var("gmm", lags=2, max_lags=2, collapse=True),
    ),
    "VAR: too many moments": (
        lambda: var("gmm", formula="y ~ 1"),
        "Use max_lags= and collapse=True",
        lambda: var("gmm", formula="y ~ 1", max_lags=2, collapse=True),
    ),
    "VAR: a long order": (
        lambda: model(VAR, max_lags=2, collapse=True).select_order(3),
        "Lower maxlags, or raise max_lags",
        lambda: model(VAR, max_lags=2, collapse=True).select_order(2).table["bic"],
        lambda: model(VAR, max_lags=3, collapse=True).select_order(3).table["bic"],
    ),
    "VAR: other keys": (
        lambda: fit(VAR, w=SEVERAL),
        "or a dict with one for each of 'y', 'x'",
        lambda: same(fit(VAR, w={"y": W, "x": W}).params[:4], fitted(VAR).params[:4]),
    ),
    "VAR: a lag as a regressor": (
        lambda: fit(VAR, "y ~ lag(y, 2)"),
        "Drop it: lags= sets",
        lambda: var("iv", formula="y ~ 1", lags=2),
    ),
}

test_remedy = follows(CASES)
