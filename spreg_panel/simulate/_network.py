"""The design of Kuersteiner and Prucha (2020), sections 2.2 and 2.4."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.weights.network import standardized
from .._data.weights.predicted_network import common_neighbors, nearby_pairs, undirected
from .._data.weights.reading import TimeVarying
from .._errors import check_integer
from .._typing import Array, Matrix, Seed
from ._sample import Sample, long_frame, spatial_solve


def network(
    n: int,
    periods: int = 2,
    *,
    spatial_lag: float = 0.5,
    contrast: float = 1.0,
    endogenous: bool = False,
    homophily: float = -1.0,
    spatial_error: float = 0.0,
    time_lag: float = 0.0,
    factor: Sequence[float] | None = None,
    heteroskedastic: bool = False,
    seed: Seed = None,
) -> Sample:
    """Simulate equation 1 on a network formed by equations 10 and 11.

    The slope on ``z`` is one, and that on ``slag(z)`` is ``-(spatial_lag + contrast)``. Earlier
    links and common neighbours each enter equation 11 with a coefficient of one.

    Parameters
    ----------
    n, periods : int
    spatial_lag : float
    contrast : float
        The paper's Delta. At zero, linear moments cannot identify the model.
    endogenous : bool
        Let the shocks to a link depend on the errors of its two ends. Predict such a network from
        ``data["location"]``, with `spreg_panel.predicted_network`.
    homophily : float
        The coefficient on the difference between two entities' effects, in forming a link.
    spatial_error, time_lag : float
        With a time lag of the response, one more period is drawn to serve as the first lag.
    factor : sequence of float, optional
        The common factor in each period; by default one. If given, its loadings have a mean of one
        and are correlated with ``z``. Its true values are those of a fit with ``effects="none"``.
    heteroskedastic : bool
        Make the errors' variance rise over time and with ``data["size"]``.
    seed : int or numpy.random.Generator, optional
    """
    check_integer("n", n, 2)
    check_integer("periods", periods, 1)
    if max(abs(spatial_lag), abs(spatial_error)) >= 1:
        raise ValueError("Spatial coefficients must be within (-1, 1).")
    values = np.ones(periods) if factor is None else np.asarray(factor, dtype=float)
    if values.shape != (periods,) or values[-1] == 0:
        raise ValueError("factor needs a value for each period, and the last must not be zero.")
    rng, first = np.random.default_rng(seed), int(time_lag != 0)
    total = periods + first
    effects, size = rng.standard_normal((2, n))
    z, errors = rng.standard_normal((2, total, n))
    if heteroskedastic:
        errors *= np.sqrt(np.linspace(0.5, 1.5, total)[:, None] * np.exp(0.8 * size - 0.32))
    location = np.arange(n) + rng.uniform(0, 2, n)
    matrices = _form_links(location, effects, errors * endogenous, homophily, rng)

    neighbors_slope = -(spatial_lag + contrast)
    loadings = effects if factor is None else 1 + effects + z.mean(axis=0)
    composite = errors + np.outer(np.append(np.ones(first), values), loadings)
    drift = z + spatial_solve(matrices, spatial_error, composite)
    y = np.zeros((total, n))
    for t, matrix in enumerate(matrices):
        given = drift[t] + neighbors_slope * (matrix @ z[t]) + time_lag * y[t - 1]
        y[t] = spatial_solve([matrix], spatial_lag, given[None])[0]

    truth = {"z": 1.0, "slag(z)": neighbors_slope, "lag(y)": time_lag}
    truth |= {"spatial_lag": spatial_lag, "spatial_error": spatial_error}
    truth |= {f"factor[{t}]": value / values[-1] for t, value in enumerate(values, first)}
    fixed = {"location": np.tile(location, (total, 1)), "size": np.tile(size, (total, 1))}
    formula = "y ~ z + slag(z)" + " + lag(y)" * first
    w = TimeVarying(dict(enumerate(matrices)))
    return Sample(long_frame(y=y, z=z, **fixed), w, formula, pd.Series(truth))


def _form_links(
    location: Array, effects: Array, errors: Array, homophily: float, rng: np.random.Generator
) -> list[Matrix]:
    """Equations 10 and 11: nearby pairs link in the periods in which their utility is positive.

    Takes `location` and `effects` (n,) and `errors` (T, n); gives T row-standardised matrices.
    """
    pairs, distances = nearby_pairs(location[:, None], 10)
    sociability = rng.standard_normal(len(location))
    dissimilarity = np.abs(np.subtract(*effects[pairs]))
    pair_utility = 1 - distances + sociability[pairs].sum(axis=0) + homophily * dissimilarity
    history, matrices = np.zeros(len(distances)), []
    for shocks in errors:
        utility = pair_utility + history + shocks[pairs].mean(axis=0)
        linked = 1.0 * (utility + rng.logistic(size=len(utility)) > 0)
        links = undirected(pairs, linked, len(location))
        history = linked + common_neighbors(links, pairs)
        matrices.append(standardized(links, "row"))
    return matrices
