"""One small fit of each kind, and the dense pieces of its equation, read from its parameters."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg

import spreg_panel as sp

from .support import quietly

N, PERIODS = 30, 14
RNG = np.random.default_rng(0)


def _links(*shifts):
    links = sum(np.roll(np.eye(N), k, axis=1) for k in shifts) * RNG.uniform(0.5, 1.5, (N, N))
    links[4] = 0
    return links


# Unstandardised, asymmetric, and with an island.
W, FAR = _links(1, -1, 3), _links(7, -11)
CHANGING = {t: W if t % 2 else FAR for t in range(PERIODS)}


def _data():
    x, z, e = RNG.standard_normal((3, PERIODS, N))
    effects, y = RNG.standard_normal(N), [np.zeros(N)]
    for t in range(PERIODS):
        given = 0.3 * y[-1] + 2 * x[t] + 0.3 * W @ x[t] - z[t] + effects + 0.5 * e[t]
        y.append(np.linalg.solve(np.eye(N) - 0.1 * W, given))
    index = pd.MultiIndex.from_product([range(PERIODS), range(N)], names=["t", "id"])
    columns = {"y": np.ravel(y[1:]), "x": x.ravel(), "z": z.ravel()}
    return pd.DataFrame(columns, index).reset_index().assign(kind=RNG.choice(list("abc"), x.size))


DATA = _data()
DURBIN, DYNAMIC = "y ~ x + slag(x) + z", "y ~ lag(y) + slag(lag(y)) + x + slag(x) + lag(x) + z"
FE = sp.SpatialFixedEffects
KINDS = {
    "lag": (FE, DURBIN, W, {}),
    "both, two-way": (FE, DURBIN, W, {"spatial": "both", "effects": "both", "w_error": FAR}),
    "error": (FE, DURBIN, W, {"spatial": "error"}),
    "several": (FE, "y ~ x + slag(x, 'w') + z", {"w": W, "far": FAR}, {}),
    "changing": (FE, DURBIN, sp.TimeVarying(CHANGING), {}),
    "exponential": (FE, DURBIN, W, {"form": "mess"}),
    "random": (sp.SpatialRandomEffects, DURBIN, W, {"spatial": "both", "mundlak": True}),
    "network": (sp.NetworkGMM, DYNAMIC, W, {"max_lags": 1, "effects": "both"}),
    "dynamic": (sp.DynamicSpatialPanel, DYNAMIC, W, {}),
    "hsar": (sp.HSAR, "y ~ lag(y) + x + slag(x)", W, {"bound": 0.7}),
    "sections": (sp.GS2SLS, DURBIN, W, {"spatial": "lag", "subset": DATA.t.isin([3, 4])}),
}


def fit(model, formula, w, data=DATA, **options):
    with quietly():
        return model.from_formula(
            formula, data, w, entity="id", time="t", eval_env=1, **options
        ).fit()


@cache
def fitted(kind):
    model, formula, w, options = KINDS[kind]
    return fit(model, formula, w, **options)


def pieces(kind, params, t, w=W):
    """A; what the responses take from x; and what they take from the last period's x and y."""
    w = CHANGING[t] if kind == "changing" else w

    def of(name):
        labels = {"hsar": [f"[{i}]" for i in range(N)], "sections": [f"[{t}]"] * N}
        return np.diag([params.get(name + label, 0.0) for label in labels.get(kind, [""] * N)])

    a = np.eye(N) - (of("spatial_lag") + of("spatial_lag[w]")) @ w - of("spatial_lag[far]") @ FAR
    if kind == "exponential":
        a = linalg.expm(params["spatial_lag"] * w)
    spread = of("x") + (of("slag(x)") + of("slag(x, 'w')")) @ w
    return a, spread, of("lag(x)"), of("lag(y)") + of("slag(lag(y))") @ w
