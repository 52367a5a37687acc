"""Panels unlike the papers': large means, large differences between entities, irregular weights."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

import spreg_panel as sp

from .panels import row_standardized

# In standard deviations of the innovations.
MEAN, SPREAD = 100.0, 10.0
PHI = np.array([[0.4, 0.0], [0.2, 0.4]])
_BURN_IN = 30


def irregular(n: int, rng: np.random.Generator, islands: float = 0.04) -> sparse.csr_array:
    """Two to ten nearest neighbours of clumped points, with unequal weights, row-standardised."""
    points = rng.standard_normal((n, 2)) * rng.lognormal(0, 0.7, (n, 1))
    nearest = spatial.KDTree(points).query(points, 11)[1][:, 1:]
    counts = np.minimum(1 + rng.geometric(0.3, n), 10) * (rng.random(n) >= islands)
    rows, places = np.nonzero(np.arange(10) < counts[:, None])
    links = rng.uniform(0.5, 1.5, len(rows)), (rows, nearest[rows, places])
    return row_standardized(sparse.csr_array(links, (n, n)))


def thinned(w: sparse.csr_array, rng: np.random.Generator) -> sparse.csr_array:
    """Less two links in five, which leaves some entities with none."""
    kept = w.copy()
    kept.data *= rng.random(w.nnz) > 0.4
    kept.eliminate_zeros()
    return row_standardized(kept)


def _solve(w: sparse.csr_array, coefficient: float, values: np.ndarray) -> np.ndarray:
    identity = sparse.eye_array(w.shape[0])
    return (
        splu(sparse.csc_matrix(identity - coefficient * w)).solve(values) if coefficient else values
    )


def _skewed(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return (rng.chisquare(8, shape) - 8) / 4


def _frame(**grids: np.ndarray) -> pd.DataFrame:
    periods, n = next(iter(grids.values())).shape
    index = pd.MultiIndex.from_product([range(n), range(periods)], names=["entity", "time"])
    return pd.DataFrame({name: grid.T.ravel() for name, grid in grids.items()}, index)


def panel(
    n: int,
    periods: int,
    *,
    lag: float = 0.0,
    error: float = 0.0,
    time_lag: float = 0.0,
    effects: str = "fixed",
    changing: bool = False,
    factor: bool = False,
    islands: float = 0.04,
    seed: np.random.Generator | int,
) -> sp.simulate.Sample:
    """y = lag W y + time_lag lag(y) + MEAN + x + e, and e = error W e + effects + u.

    x is mostly its entity's level, which "fixed" effects follow and "random" ones do not; "none"
    has none. z is constant over time, and only fixed effects depend on it. A `factor` adds a
    common shock whose loadings also move x.
    """
    rng, total = np.random.default_rng(seed), periods + _BURN_IN * bool(time_lag)
    w = irregular(n, rng, islands)
    matrices = [thinned(w, rng) if changing else w for _ in range(total)]
    level, own, z, loadings = rng.standard_normal((4, n))
    common = factor * np.outer(np.resize([0, 1.5, -1, 2, 0.5, 1], total), 1 + loadings)
    x = MEAN + SPREAD * level + common / 2 + rng.standard_normal((total, n))
    mu = SPREAD * {"fixed": level + own + z / 2, "random": own, "none": 0 * own}[effects]
    y = [np.zeros(n)]
    for matrix, regressor, shocks in zip(matrices, x, mu + common + _skewed((total, n), rng)):
        given = time_lag * y[-1] + MEAN + regressor + _solve(matrix, error, shocks)
        y.append(_solve(matrix, lag, given))
    fixed = np.tile(MEAN + SPREAD * z, (periods, 1))
    data = _frame(y=np.array(y[-periods:]), x=x[-periods:], z=fixed, level=0 * fixed + level)
    truth = {"x": 1.0, "spatial_lag": lag, "spatial_error": error, "lag(y)": time_lag}
    weights = sp.TimeVarying(dict(enumerate(matrices[-periods:]))) if changing else w
    formula = "y ~ x" + " + lag(y)" * bool(time_lag)
    return sp.simulate.Sample(data, weights, formula, pd.Series(truth))


def vector(
    n: int,
    periods: int,
    *,
    phi: np.ndarray = PHI,
    start: float | None = None,
    seed: np.random.Generator | int,
) -> sp.simulate.Sample:
    """A VAR with a spatial error of 0.5. If `start` is given, the first period's deviations are
    twice as large, and have that spatial coefficient instead."""
    rng = np.random.default_rng(seed)
    w, root = irregular(n, rng), np.linalg.cholesky([[1, 0.3], [0.3, 1]])
    effects, *shocks = _skewed((_BURN_IN + periods + 1, n, 2), rng) @ root.T
    path = [np.zeros((n, 2))]
    for shock in shocks[:_BURN_IN]:
        path = [path[0] @ phi.T + shock]
    path = [_solve(w, 0.5, path[0]) if start is None else 2 * _solve(w, start, path[0])]
    for shock in shocks[_BURN_IN:]:
        path.append(path[-1] @ phi.T + _solve(w, 0.5, shock))
    y = MEAN + SPREAD * _solve(w, 0.5, effects) + np.array(path)
    truth = {f"L1.y{b + 1}[y{a + 1}]": value for (a, b), value in np.ndenumerate(phi)}
    data = _frame(y1=y[..., 0], y2=y[..., 1])
    return sp.simulate.Sample(data, w, "y1 + y2 ~ 1", pd.Series(truth | {"spatial_error": 0.5}))
