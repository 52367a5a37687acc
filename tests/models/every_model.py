"""One small panel that all eight models can fit."""

from functools import cache

import numpy as np
import pandas as pd

import spreg_panel as sp

from ..support import quietly

N, PERIODS = 25, 12
MODELS = {
    "HSAR": ("y ~ x", {}),
    "SpatialFixedEffects": ("y ~ x + slag(x)", {}),
    "SpatialRandomEffects": ("y ~ x", {"spatial": "both"}),
    "GS2SLS": ("y ~ x", {"spatial": "lag"}),
    "NetworkGMM": ("y ~ x + lag(y)", {"max_lags": 1}),
    "SpatialPanelVAR": ("y + x ~ 1", {}),
    "SpatialIV": ("y ~ x + slag(x)", {}),
    "DynamicSpatialPanel": ("y ~ lag(y) + x", {}),
}


def panel():
    """A long frame on a five by five grid, and row-standardised weights labelled by id."""
    rng, line = np.random.default_rng(0), np.eye(5, k=1) + np.eye(5, k=-1)
    w = np.kron(line, np.eye(5)) + np.kron(np.eye(5), line)
    w /= w.sum(axis=1, keepdims=True)
    x, e = rng.standard_normal((2, N, PERIODS))
    y = np.linalg.solve(np.eye(N) - 0.3 * w, 2 * x + rng.standard_normal((N, 1)) + 0.5 * e)
    ids = 1001 + 2 * np.arange(N)
    columns = {"id": ids.repeat(PERIODS), "t": np.tile(1991 + np.arange(PERIODS), N)}
    data = pd.DataFrame(columns | {"y": y.ravel().round(4), "x": x.ravel().round(4)})
    return data, pd.DataFrame(w, ids, ids)


def fit(name, data, w, formula=None, **options):
    usual, settings = MODELS[name]
    with quietly():
        keys = {"entity": "id", "time": "t"} | settings | options
        return getattr(sp, name).from_formula(formula or usual, data, w, **keys).fit()


@cache
def baseline(name):
    return fit(name, *panel())


def assert_same_fit(result, name):
    """In any order, since labels may have changed."""
    for attribute in ("params", "bse"):
        found, expected = (np.sort(getattr(r, attribute)) for r in (result, baseline(name)))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)
