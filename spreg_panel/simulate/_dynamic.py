"""A design for the model of Yu, de Jong and Lee (2008)."""

import numpy as np
import pandas as pd

from .._errors import check_integer
from .._processes.filters import Weights
from .._typing import Seed
from ._error_components import Law
from ._sample import Sample, draw_errors, long_frame, nearest_neighbors

_BURN_IN = 50


def dynamic(
    n: int,
    periods: int,
    *,
    neighbors: int = 4,
    spatial_lag: float = 0.3,
    time_lag: float = 0.4,
    space_time_lag: float = -0.1,
    time_effects: bool = False,
    errors: Law = "normal",
    seed: Seed = None,
) -> Sample:
    """Simulate a spatial dynamic panel in the periods 0 to `periods`, after 50 that are discarded.

    The slope on ``x`` is one, that on ``slag(x)`` is a half, and ``sigma2`` is one.

    Parameters
    ----------
    n, periods, neighbors, errors, seed
        As in `random_effects`.
    spatial_lag, time_lag, space_time_lag : float
        The coefficients on ``slag(y)``, ``lag(y)`` and ``slag(lag(y))``.
    time_effects : bool
    """
    check_integer("periods", periods, 1)
    if abs(spatial_lag) >= 1:
        raise ValueError("spatial_lag must be within (-1, 1).")
    rng, total = np.random.default_rng(seed), _BURN_IN + periods + 1
    w = nearest_neighbors(n, neighbors, rng)
    effects, x = rng.standard_normal(n), rng.standard_normal((total, n))
    x += effects
    drift = x + 0.5 * x @ w.T + effects + time_effects * rng.standard_normal((total, 1))
    solve, y = Weights([w], n).at(np.array([spatial_lag])).solve, [np.zeros(n)]
    for given in drift + draw_errors(errors, (total, n), rng, chi2_df=3):
        y.append(solve(given + time_lag * y[-1] + space_time_lag * (w @ y[-1])))
    truth = {"lag(y)": time_lag, "slag(lag(y))": space_time_lag, "x": 1.0, "slag(x)": 0.5}
    truth |= {"spatial_lag": spatial_lag, "sigma2": 1.0}
    data = long_frame(y=np.array(y[-periods - 1 :]), x=x[-periods - 1 :])
    return Sample(data, w, "y ~ lag(y) + slag(lag(y)) + x + slag(x)", pd.Series(truth))
