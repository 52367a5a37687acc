"""Rough panels with entity effects, serial correlation, missing responses and turnover."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spreg_panel as sp

from .panels import row_standardized
from .rough_design import MEAN, irregular


def _solve(w: sparse.csr_array, coefficient: float, values: np.ndarray) -> np.ndarray:
    return spsolve(sparse.csc_array(sparse.eye_array(w.shape[0]) - coefficient * w), values)


def panel(
    n: int = 150,
    periods: int = 6,
    *,
    effects: str = "independent",
    lag: float = 0.3,
    error: float = 0.5,
    ar: float = 0.0,
    variance: float = 2.0,
    missing: float = 0.0,
    turnover: float = 0.0,
    stranded: bool = False,
    normal: bool = False,
    unequal: bool = False,
    seed: np.random.Generator | int,
) -> sp.simulate.Sample:
    """y = lag W y + MEAN + x + z + u, on irregular weights that are the same in every sample.

    x has a mean of MEAN, and z is constant over time and smooth in space. Effects and shocks are
    skewed unless `normal`, and the shocks' variances differ by entity if `unequal`. A share
    `turnover` of the entities enter late or leave early, and a share of the responses is `missing`.
    An entity whose neighbours are all absent is absent too, unless it may be `stranded`.
    """
    rng, w = np.random.default_rng(seed), irregular(n, np.random.default_rng(0), islands=0)
    shape = (periods + 1, n)
    mu, *shocks = rng.standard_normal(shape) if normal else (rng.chisquare(8, shape) - 8) / 4
    v = np.array(shocks) * (np.sqrt(rng.uniform(0.2, 1.8, n)) if unequal else 1)
    v[0] /= np.sqrt(1 - ar**2)
    for t in range(1, periods):
        v[t] += ar * v[t - 1]
    own = 0.4 * (effects == "separate")
    mu = _solve(w, own, mu) * np.sqrt(variance) * (effects != "none")
    time, date = np.arange(periods)[:, None], rng.integers(1, periods, n)
    present = ~(
        np.where(rng.random(n) < 0.5, time < date, time >= date) & (rng.random(n) < turnover)
    )
    while not stranded and (alone := present & (present @ w.T == 0)).any():
        present &= ~alone
    x = MEAN + rng.standard_normal(n) + rng.standard_normal((periods, n))
    z, frames = _solve(w, 0.8, rng.standard_normal(n)), {}
    for t, at in enumerate(map(np.flatnonzero, present)):
        cut = row_standardized(w[at][:, at])
        inside, outside = (mu[at], 0.0) if effects == "shared" else (0.0, mu[at])
        u = _solve(cut, error, v[t, at] + inside) + outside
        y = _solve(cut, lag, MEAN + x[t, at] + z[at] + u)
        y[rng.random(len(at)) < missing] = np.nan
        frames[t] = pd.DataFrame({"y": y, "x": x[t, at], "z": z[at]}, at)
    data = pd.concat(frames, names=["time", "entity"]).swaplevel()
    truth = {"Intercept": MEAN, "x": 1, "z": 1, "spatial_lag": lag, "spatial_error": error}
    truth |= {"ar.L1": ar, "spatial_effects": own, "sigma2": 1, "sigma2_entity": variance}
    return sp.simulate.Sample(data, w, "y ~ x + z", pd.Series(truth, dtype=float))
