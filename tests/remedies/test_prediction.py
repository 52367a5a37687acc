"""The remedies for predictions, forecasts and impacts lead to the right numbers."""

from functools import cache

import numpy as np
import pandas as pd

import spreg_panel as sp

from ..models.every_model import MODELS
from .following import (
    CHANGING,
    DATA,
    DYN,
    FE,
    GMM,
    GS,
    HSAR,
    NEXT,
    RE,
    RING,
    VAR,
    W,
    fit,
    fitted,
    follows,
    model,
    same,
)

LATER = pd.concat([NEXT, NEXT.assign(t=2004)])
HANDMADE = DATA.assign(wx=(W @ DATA.pivot(index="id", columns="t", values="x")).to_numpy().ravel())
GROWING = DATA.assign(y=(DATA.y + DATA.t - 1991).groupby(DATA.id).cumsum() * 1.0)
GROWING["x"] = DATA.groupby("id").x.cumsum()
DIFFERENCED = DATA.assign(**GROWING.groupby("id")[["y", "x"]].diff()).dropna()


def arrays(columns, **options):
    keys = {"entity": DATA.id, "time": DATA.t}
    return sp.SpatialFixedEffects(DATA.y, HANDMADE[columns], W, **keys, **options).fit()


@cache
def changing():
    return fit(FE, w=CHANGING)


@cache
def changing_errors():
    return fit(FE, spatial="both", w_error=CHANGING)


@cache
def two_way(name):
    return fit(name, effects="both")


CASES = {
    **{
        f"{name}: a model does not predict": (
            lambda name=name: model(name).predict(fitted(name).params),
            r"Use fit\(\).predict\(\)",
            lambda name=name: fitted(name).predict().dropna(),
        )
        for name in MODELS
    },
    **{
        f"{name}: future regressors": (
            lambda name=name: fitted(name).forecast(),
            "Give the future rows as data=",
            lambda name=name: same(fitted(name).forecast(data=NEXT), fitted(name).predict(NEXT)),
        )
        for name in (HSAR, FE, RE, GMM, DYN)
    },
    "GS2SLS: no future": (
        lambda: fitted(GS).forecast(data=NEXT),
        "only for the periods it was fitted to.*give the rows that period's label",
        lambda: same(fitted(GS).predict(NEXT.assign(t=2002)), fitted(GS).predict()[NEXT.index]),
    ),
    "arrays: future regressors": (
        lambda: arrays(["x"]).forecast(),
        "Give the future rows as data=",
        lambda: same(arrays(["x"]).forecast(data=NEXT), fit(FE, "y ~ x").forecast(data=NEXT)),
    ),
    "data twice": (
        lambda: fitted(FE).predict(NEXT, exog=NEXT),
        "Give one of them",
        lambda: same(fitted(FE).predict(NEXT), fitted(FE).predict(exog=NEXT)),
    ),
    "steps and data": (
        lambda: fitted(DYN).forecast(3, LATER),
        "Leave steps out",
        lambda: fitted(DYN).forecast(data=LATER),
    ),
    "a forecast of the past": (
        lambda: fitted(DYN).forecast(data=DATA[DATA.t == 2002]),
        r"use predict\(\)",
        lambda: same(fitted(DYN).predict(DATA[DATA.t == 2002]), fitted(DYN).predict()[NEXT.index]),
    ),
    **{
        f"{name}: unknown lags": (
            lambda name=name: fitted(name).predict(LATER.assign(y=np.nan)),
            r"(Fill in those values;|Give them, or use) forecast\(\)",
            lambda name=name: fitted(name).predict(LATER),
            lambda name=name: fitted(name).forecast(data=LATER.assign(y=np.nan)),
        )
        for name in (GMM, VAR, DYN)
    },
    "weights without rows": (
        lambda: fitted(VAR).forecast(w=RING),
        "need the future rows as data=",
        lambda: same(fitted(VAR).forecast(data=NEXT, w=RING), fitted(VAR).forecast()),
    ),
    "changing weights": (
        lambda: changing().forecast(data=NEXT),
        "w changes over time. Give it for the new periods as w=",
        lambda: same(
            changing().forecast(data=NEXT, w=RING),
            changing().predict()[NEXT.index],
        ),
    ),
    "changing weights of the errors": (
        lambda: changing_errors().forecast(data=NEXT),
        r"w_error changes over time. Give it for the new periods as w_error= in predict\(\)",
        lambda: same(
            changing_errors().predict(NEXT, w_error=RING), changing_errors().predict()[NEXT.index]
        ),
    ),
    **{
        f"{name}: future time effects": (
            lambda name=name: two_way(name).forecast(data=NEXT),
            "Give time_effects=0 for an average period, or a dict by t, with the keys 2003",
            lambda name=name: same(
                two_way(name).forecast(data=NEXT, time_effects=0),
                two_way(name).forecast(data=NEXT, time_effects={2003: 0}),
            ),
        )
        for name in (FE, GMM, DYN)
    },
    "VAR: future time effects": (
        lambda: two_way(VAR).forecast(),
        "a dict by step, with the keys 1 and in each a dict by variable",
        lambda: same(
            two_way(VAR).forecast(time_effects={1: {"y": 1, "x": 0}}),
            two_way(VAR).forecast(time_effects=0) + np.array([1, 0]),
        ),
    ),
    "VAR: conditional": (
        lambda: fitted(VAR).predict(NEXT.assign(y=np.nan), kind="conditional"),
        'Use "reduced"',
        lambda: same(fitted(VAR).predict(NEXT.assign(y=np.nan)), fitted(VAR).forecast()),
    ),
    "VAR: impacts": (
        lambda: fitted(VAR).impacts(),
        r"See irf\(\)",
        lambda: fitted(VAR).irf(2).irfs,
    ),
    "a handmade lag": (
        lambda: fit(FE, "y ~ x + wx", HANDMADE).impacts(),
        r"Drop it, and write slag\(x\) or use durbin=",
        lambda: same(fitted(FE).impacts(), fit(FE, "y ~ x", durbin=True).impacts()),
    ),
    "arrays: a handmade lag": (
        lambda: arrays(["x", "wx"]).impacts(),
        "Drop it, and.* use durbin=",
        lambda: same(arrays(["x"], durbin=["x"]).impacts(), fitted(FE).impacts()),
    ),
    "no long run": (
        lambda: fit(DYN, data=GROWING).impacts(horizon="long"),
        "Use the short run, or difference the data",
        lambda: fit(DYN, data=GROWING).impacts(horizon="short"),
        lambda: fit(DYN, "y ~ x", DIFFERENCED).impacts(horizon="long"),
    ),
    "a pooled term": (
        lambda: fit(FE, "y ~ I(x - x.mean())").predict(NEXT),
        r"Refit with center\(x\) or standardize\(x\)",
        lambda: same(fit(FE, "y ~ center(x)").predict(NEXT), fit(FE, "y ~ x").predict(NEXT)),
        lambda: same(fit(FE, "y ~ standardize(x)").predict(NEXT), fit(FE, "y ~ x").predict(NEXT)),
    ),
}

test_remedy = follows(CASES)
