"""Sixty places with four neighbours each, as a fixed effects panel to feed with untidy input."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import spreg_panel as sp

N, KEYS = 60, {"entity": "id", "time": "year"}
IDS, POINTS = np.arange(1, N + 1), np.random.default_rng(0).random((N, 2))
DISTANCE = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
LINKS = (DISTANCE.argsort().argsort() <= 4) & (DISTANCE > 0)
W = pd.DataFrame(LINKS / 4, IDS, IDS)


def panel():
    rng, w = np.random.default_rng(1), W.to_numpy()
    x, z, e = rng.normal(size=(3, 10, N))
    y = (x - z / 2 + 0.8 * x @ w.T + rng.normal(size=N) + e) @ np.linalg.inv(np.eye(N) - 0.6 * w).T
    columns = {"y": y, "x": x, "z": z, "wx": x @ w.T, "wy": y @ w.T, "p": np.exp(z)}
    keys = {"id": np.tile(IDS, 10), "year": np.arange(2000, 2010).repeat(N)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def fit(formula="y ~ x + z", data=None, w=W, model=sp.SpatialFixedEffects, **options):
    data = panel() if data is None else data
    how = {"cov_type": "robust"}
    return model.from_formula(formula, data, w, **KEYS | {"eval_env": 1} | options).fit(**how)


@cache
def baseline():
    return fit()


def assert_same(result, expected=None):
    assert_allclose(result.params, (expected or baseline()).params, rtol=1e-6)


def as_frame(graph):
    """A Graph by its own list of links, on sorted ids."""
    return (
        graph.adjacency.astype(float)
        .unstack(fill_value=0.0)
        .reindex(columns=graph.unique_ids, fill_value=0.0)
        .sort_index()
        .sort_index(axis=1)
    )
