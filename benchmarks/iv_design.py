"""Samples for `SpatialIV`: irregular weights, large levels, skewed errors of unequal variances."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spreg_panel as sp

from .networks import random_map, thinned


def endogenous(
    n: int,
    periods: int,
    *,
    lag: float = 0.4,
    error: float = 0.0,
    past: float = 0.0,
    serial: float = 0.5,
    endogeneity: float = 0.6,
    regional: float = 0.0,
    leaving: float = 0.0,
    changing: bool = False,
    seed: Any = None,
) -> sp.simulate.Sample:
    """y has slopes of 1 on x and 0.5 on d, which z1 and z2 instrument. `regional` is the size of
    region-by-year shocks, which x follows too. A share of the entities enters late or leaves."""
    rng, full, start = np.random.default_rng(seed), random_map(n), 8 * bool(past)
    region, total = np.arange(n) % max(n // 12, 2), periods + start
    x, z1, z2, noise = rng.standard_normal((4, total, n))
    v = (rng.chisquare(4, (total, n)) - 4) / 8**0.5 * rng.uniform(0.5, 1.5, n)
    for t in range(1, total):
        v[t] = serial * v[t - 1] + (1 - serial**2) ** 0.5 * v[t]
        x[t] += 0.5 * x[t - 1]
    shocks, level = (
        regional * rng.standard_normal((total, n))[:, region],
        5 * rng.standard_normal(n),
    )
    x, d = 50 + level + x + shocks, 20 + z1 + z2 / 2 + endogeneity * v + noise
    present, moves = np.ones((total, n), dtype=bool), np.flatnonzero(rng.uniform(size=n) < leaving)
    for i, when in zip(moves, rng.integers(start + 1, total - 2, len(moves))):
        present[slice(when) if i % 2 else slice(when + 2, None), i] = False
    y, by_period = np.zeros((total + 1, n)), {}
    for t in range(total):
        by_period[t] = thinned(full, t) if changing else full
        w = sparse.csc_array(
            by_period[t].multiply(np.outer(present[t], present[t])) if leaving else by_period[t]
        )
        w = sparse.diags_array(1 / np.maximum(w.sum(axis=1), 1e-300)) @ w
        lag_filter, error_filter = (
            sparse.csc_array(sparse.eye_array(n) - c * w) for c in (lag, error)
        )
        u = spsolve(error_filter, v[t]) if error else v[t]
        y[t] = spsolve(lag_filter, past * y[t - 1] + x[t] + d[t] / 2 + level + shocks[t] + u)
    columns = {
        "y": y[:-1],
        "x": x,
        "d": d,
        "z1": z1,
        "z2": z2,
        "region": np.tile(region, (total, 1)),
    }
    columns["people"] = np.tile(rng.uniform(1, 4, n), (total, 1)) + rng.uniform(size=(total, n))
    index = pd.MultiIndex.from_product(
        [range(total), range(n)], names=["time", "entity"]
    ).swaplevel()
    present[:start] = False
    data = pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index)[present.ravel()]
    truth = {"lag(y)": past, "x": 1.0, "d": 0.5, "spatial_lag": lag, "spatial_error": error}
    w = sp.TimeVarying(by_period) if changing else full
    return sp.simulate.Sample(
        data, w, "y ~ " + "lag(y) + " * bool(past) + "x + d", pd.Series(truth)
    )


def common_shock(
    n: int, periods: int, *, lag: float = 0.0, past: float = 0.0, seed: Any = None
) -> sp.simulate.Sample:
    """One shock moves y and both regressors. Entities feel it unequally, and neighbours alike."""
    rng, w, total = np.random.default_rng(seed), random_map(n), periods + 10
    identity = sparse.eye_array(n)
    smooth = spsolve(sparse.csc_array(identity - 0.8 * w), rng.standard_normal((n, 3)))
    smooth /= smooth.std(axis=0)
    loadings = 1 + smooth * 0.5 + 0.5 * smooth[:, :1]
    shock, y = rng.standard_normal(total), np.zeros((total + 1, n))
    x1, x2, v = rng.standard_normal((3, total, n)) + shock[:, None] * loadings.T[::-1, None]
    effects, solve = (
        rng.standard_normal(n),
        sparse.linalg.splu(sparse.csc_matrix(identity - lag * w)).solve,
    )
    for t in range(total):
        y[t] = solve(past * y[t - 1] + x1[t] + x2[t] / 2 + effects + v[t])
    index = pd.MultiIndex.from_product([range(n), range(periods)], names=["entity", "time"])
    columns = {"y": y[:-1], "x1": x1, "x2": x2}
    data = pd.DataFrame({name: v[10:].T.ravel() for name, v in columns.items()}, index)
    truth = {"lag(y)": past, "x1": 1.0, "x2": 0.5, "spatial_lag": lag}
    return sp.simulate.Sample(
        data, w, "y ~ " + "lag(y) + " * bool(past) + "x1 + x2", pd.Series(truth)
    )
