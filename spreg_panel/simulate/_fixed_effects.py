"""The design of Meng and Yang (2024), section 4."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.weights.network import standardized
from .._data.weights.reading import TimeVarying
from .._errors import check_choice, check_integer
from .._typing import Matrix, Seed
from ._sample import Sample, draw_errors, long_frame, spatial_solve

Layout = Literal["group", "queen"]


def fixed_effects(
    n: int,
    periods: int,
    *,
    missing: float = 0.1,
    errors: Literal["normal", "mixture", "chi2"] = "normal",
    spatial_lag: float = 0.2,
    spatial_error: float = 0.2,
    ma: float = 0.0,
    layouts: tuple[Layout, Layout] = ("group", "queen"),
    changing: bool = True,
    seed: Seed = None,
) -> Sample:
    """Simulate a spatial lag and error model with two-way effects and missing responses.

    The regressor is N(2, 4) with slope one. An entity's effect is its mean regressor plus a
    standard normal, and the time effects are standard normal.

    Parameters
    ----------
    n, periods : int
    missing : float
        The chance that a response is missing. An entity left with fewer than two is drawn again.
    errors : {"normal", "mixture", "chi2"}
        Standardised: the mixture is 10% N(0, 16) and 90% N(0, 1); the chi-squared has three degrees
        of freedom.
    spatial_lag, spatial_error : float
    ma : float
        The coefficient of a first-order moving average in the innovations.
    layouts : pair of {"group", "queen"}
        For `w` and `w_error`: about sqrt(n) fully linked groups, or a shuffled lattice.
    changing : bool
        Draw new weights for every period.
    seed : int or numpy.random.Generator, optional
    """
    check_integer("n", n, 9)
    check_integer("periods", periods, 2)
    for layout in layouts:
        check_choice("layouts", layout, ("group", "queen"))
    if not (0 <= missing <= 0.9 and max(abs(spatial_lag), abs(spatial_error)) < 1):
        raise ValueError("missing must be from 0 to 0.9, and spatial coefficients within (-1, 1).")
    rng = np.random.default_rng(seed)
    draws = range(periods if changing else 1)
    lag, error = ([_draw_weights(layout, n, rng) for _ in draws] for layout in layouts)
    x = rng.normal(2, 2, (periods, n))
    mean = x + x.mean(axis=0) + rng.standard_normal(n) + rng.standard_normal((periods, 1))
    shocks = draw_errors(errors, (periods + 1, n), rng, chi2_df=3)
    disturbances = spatial_solve(error, spatial_error, shocks[1:] + ma * shocks[:-1])
    y = spatial_solve(lag, spatial_lag, mean + disturbances)
    hidden = np.ones((periods, n), dtype=bool)
    while (again := (~hidden).sum(axis=0) < 2).any():
        hidden[:, again] = rng.uniform(size=(periods, again.sum())) < missing
    truth = {"x": 1.0, "spatial_lag": spatial_lag, "spatial_error": spatial_error}
    w, w_error = (TimeVarying(dict(enumerate(m))) if changing else m[0] for m in (lag, error))
    data = long_frame(y=np.where(hidden, np.nan, y), x=x)
    return Sample(data, w, "y ~ x", pd.Series(truth | {"ma.L1": ma, "sigma2": 1.0}), w_error)


def _draw_weights(layout: str, n: int, rng: np.random.Generator) -> Matrix:
    if layout == "group":
        shares = np.cumsum(rng.uniform(0.5, 1.5, round(n**0.5)))
        sizes = np.diff(np.round(n * shares / shares[-1]).astype(int), prepend=0)
        links = sparse.block_diag([np.ones((size, size)) for size in sizes], format="csr")
    else:
        rows = max(k for k in range(1, int(n**0.5) + 1) if n % k == 0)
        down, across = (np.tri(m, k=1) - np.tri(m, k=-2) for m in (rows, n // rows))
        order = rng.permutation(n)
        links = sparse.kron(down, across, format="csr")[order][:, order]
    return standardized(sparse.csr_array(links - sparse.eye_array(n)), "row")
