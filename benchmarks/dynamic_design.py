"""A dynamic panel that starts far from its long run, with large levels and skewed errors."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import spreg_panel as sp

from .networks import random_map


@cache
def _networks(n: int, lag: float, second: float) -> tuple[Any, Any, Any]:
    """Two matrices, and what inverts their spatial filter."""
    w, order = random_map(n), np.random.default_rng(1).permutation(n)
    other = sparse.csr_array(w[order][:, order])
    return w, other, splu(sparse.csc_matrix(sparse.eye_array(n) - lag * w - second * other)).solve


def unsettled(
    n: int,
    periods: int,
    *,
    root: float = 0.6,
    time_effects: bool = False,
    two_matrices: bool = False,
    unequal: bool = False,
    related: bool = True,
    seed: Any = None,
) -> sp.simulate.Sample:
    """`root` is that along the leading eigenvector. The first period is related to the entity
    effects, but does not come from the process. Unless the effects are `related`, they are
    independent of the first period and of the regressor."""
    rng, lag, second = np.random.default_rng(seed), 0.3, 0.15 * two_matrices
    w, other, solve = _networks(n, lag, second)
    past = 0.8 * root
    space_time = root * (1 - lag - second) - past
    effects = 3 * rng.standard_normal(n)
    x = 100 + effects + rng.standard_normal((periods + 1, n))
    scale = np.sqrt(rng.uniform(0.2, 1.8, n)) if unequal else 1.0
    y = [50 + effects / 2 + rng.standard_normal(n)]
    drift = x - 100 - effects + (1 - root) * (25 + effects)
    if not related:
        drift = x - 100 + rng.standard_normal(n) / 2
    for t in range(1, periods + 1):
        shocks = scale * (rng.chisquare(6, n) - 6) / np.sqrt(12) + time_effects * rng.normal()
        y.append(solve(past * y[-1] + space_time * (w @ y[-1]) + drift[t] + shocks))
    index = pd.MultiIndex.from_product([range(periods + 1), range(n)], names=["time", "entity"])
    data = pd.DataFrame({"y": np.ravel(y), "x": x.ravel()}, index).swaplevel()
    if not two_matrices:
        truth = {"lag(y)": past, "slag(lag(y))": space_time, "x": 1.0, "spatial_lag": lag}
        return sp.simulate.Sample(data, w, "y ~ lag(y) + slag(lag(y)) + x", pd.Series(truth))
    truth = {"lag(y)": past, "slag(lag(y), 'near')": space_time, "x": 1.0}
    truth |= {"spatial_lag[near]": lag, "spatial_lag[far]": second}
    formula = "y ~ lag(y) + slag(lag(y), 'near') + x"
    return sp.simulate.Sample(data, {"near": w, "far": other}, formula, pd.Series(truth))
