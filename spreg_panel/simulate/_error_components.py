"""Designs for the models of Kapoor (2003), on a map of nearest neighbours."""

from typing import Literal

import numpy as np
import pandas as pd

from .._errors import check_integer
from .._typing import Seed
from ._sample import Sample, draw_errors, long_frame, nearest_neighbors, spatial_solve

Law = Literal["normal", "mixture", "chi2"]


def random_effects(
    n: int,
    periods: int,
    *,
    neighbors: int = 4,
    spatial_lag: float = 0.0,
    spatial_error: float = 0.4,
    sigma2_entity: float = 1.0,
    errors: Law = "normal",
    seed: Seed = None,
) -> Sample:
    """Simulate equations 4 to 6, with a spatial lag if wanted.

    The intercept and the slopes on ``x`` and on the time-invariant ``z`` are one, as is ``sigma2``.

    Parameters
    ----------
    n, periods : int
    neighbors : int
        Entities lie at random on a square, and give equal weight to this many nearest ones.
    spatial_lag, spatial_error, sigma2_entity : float
    errors : {"normal", "mixture", "chi2"}
        The law of both components, as in `fixed_effects`.
    seed : int or numpy.random.Generator, optional
    """
    truth = {"spatial_lag": spatial_lag, "spatial_error": spatial_error}
    truth |= {"sigma2": 1.0, "sigma2_entity": sigma2_entity}
    return _draw(n, periods, neighbors, truth, errors, False, seed)


def cross_sections(
    n: int,
    periods: int = 1,
    *,
    neighbors: int = 1,
    spatial_lag: float = 0.4,
    spatial_error: float = 0.4,
    errors: Law = "normal",
    heteroskedastic: bool = False,
    seed: Seed = None,
) -> Sample:
    """Simulate equations 52 and 53, with the same coefficients in every period.

    The design is that of `random_effects`, with innovations of variance one. With several periods,
    half of that variance persists. With one, ``data`` is indexed by entity alone.

    Parameters
    ----------
    n, periods, neighbors, spatial_lag, spatial_error, errors, seed
        As in `random_effects`.
    heteroskedastic : bool
        Make the innovations' variance proportional to ``1 + z ** 2``.
    """
    sigma2_entity = 0.5 * (periods > 1)
    truth = {"spatial_lag": spatial_lag, "spatial_error": spatial_error}
    truth |= {"sigma2": 1 - sigma2_entity, "sigma2_entity": sigma2_entity}
    sample = _draw(n, periods, neighbors, truth, errors, heteroskedastic, seed)
    params = sample.params.drop("sigma2_entity")
    params["sigma2"] = 1.0
    if periods == 1:
        return Sample(sample.data.droplevel("time"), sample.w, sample.formula, params)
    by_period = {f"{name}[{t}]": value for name, value in params.items() for t in range(periods)}
    return Sample(sample.data, sample.w, sample.formula, pd.Series(by_period))


def _draw(
    n: int,
    periods: int,
    neighbors: int,
    truth: dict[str, float],
    law: str,
    heteroskedastic: bool,
    seed: Seed,
) -> Sample:
    check_integer("periods", periods, 1)
    lag, error = truth["spatial_lag"], truth["spatial_error"]
    if max(abs(lag), abs(error)) >= 1 or truth["sigma2_entity"] < 0:
        raise ValueError("Spatial coefficients must be within (-1, 1), and variances not negative.")
    rng = np.random.default_rng(seed)
    w = nearest_neighbors(n, neighbors, rng)
    x, z = rng.standard_normal((periods, n)), np.tile(rng.standard_normal(n), (periods, 1))
    draws = draw_errors(law, (periods + 1, n), rng, chi2_df=3)
    innovations = np.sqrt(truth["sigma2_entity"]) * draws[0] + np.sqrt(truth["sigma2"]) * draws[1:]
    if heteroskedastic:
        innovations *= np.sqrt((1 + z**2) / np.mean(1 + z**2))
    y = spatial_solve([w], lag, 1 + x + z + spatial_solve([w], error, innovations))
    params = pd.Series({"Intercept": 1.0, "x": 1.0, "z": 1.0} | truth)
    return Sample(long_frame(y=y, x=x, z=z), w, "y ~ x + z", params)
