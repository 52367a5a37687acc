"""The design of Aquaro, Bailey and Pesaran (2019), section 5."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from .._data.weights.network import standardized
from .._errors import check_integer
from .._numerics.routes import solver_for
from .._typing import Array, Matrix, Seed
from ._sample import Sample, draw_errors, long_frame


def hsar(
    n: int,
    periods: int,
    *,
    connections: int = 4,
    errors: Literal["normal", "chi2"] = "normal",
    spatial_lag: ArrayLike | None = None,
    slope: ArrayLike | None = None,
    intercept: ArrayLike | None = None,
    sigma2: ArrayLike | None = None,
    seed: Seed = None,
) -> Sample:
    """Simulate ``y = intercept + spatial_lag * Wy + slope * x + e`` (equations 63 to 66).

    Entities lie on a line, and the regressor is spatially correlated with coefficient 0.5.

    Parameters
    ----------
    n, periods : int
    connections : int
        An even number of neighbours, half on each side. Entities at the ends have fewer.
    errors : {"normal", "chi2"}
        "chi2" is a standardised chi-squared with two degrees of freedom.
    spatial_lag, slope, intercept, sigma2 : float or array_like (n,), optional
        Fixed values. Those left out are drawn afresh, as in the paper: U(0, 0.8), U(0, 1),
        N(1, 1) and chi2(2) / 4 + 0.5.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Sample
        ``params`` holds each entity's values (``spatial_lag[0]``), and the means that the mean
        group estimator aims at (``spatial_lag``).
    """
    check_integer("n", n, 2)
    check_integer("periods", periods, 1)
    check_integer("connections", connections, 2)
    if connections % 2:
        raise ValueError("connections must be even: half of them lie on each side.")
    rng = np.random.default_rng(seed)
    designs = {
        "Intercept": (intercept, rng.normal(1, 1, n), 1.0),
        "x": (slope, rng.uniform(0, 1, n), 0.5),
        "spatial_lag": (spatial_lag, rng.uniform(0, 0.8, n), 0.4),
        "sigma2": (sigma2, rng.chisquare(2, n) / 4 + 0.5, 1.0),
    }
    own: dict[str, Array] = {}
    truth: dict[str, float] = {}
    for name, (given, drawn, mean) in designs.items():
        if given is not None and np.shape(given) not in ((), (n,)):
            raise ValueError(f"The values for {name} must be one number, or one per entity.")
        own[name] = drawn if given is None else np.broadcast_to(np.asarray(given, float), n)
        truth |= {f"{name}[{i}]": value for i, value in enumerate(own[name])}
        truth[name] = mean if given is None else own[name].mean()
    if not (np.abs(own["spatial_lag"]).max() < 1 and own["sigma2"].min() > 0):
        raise ValueError("spatial_lag must lie between -1 and 1, and sigma2 must be positive.")

    offsets = [k for k in range(-connections // 2, connections // 2 + 1) if 0 < abs(k) < n]
    band = sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(n, n), format="csr")
    w = standardized(band, "row")
    x = _unit_variance_process(w, rng.standard_normal((n, periods)))
    shocks = np.sqrt(own["sigma2"])[:, None] * draw_errors(errors, (n, periods), rng, chi2_df=2)
    spatial_filter = sparse.eye_array(n) - sparse.diags_array(own["spatial_lag"]) @ w
    x_beta = own["Intercept"][:, None] + own["x"][:, None] * x
    y = splu(spatial_filter.tocsc()).solve(x_beta + shocks)
    return Sample(long_frame(y=y.T, x=x.T), w, "y ~ x", pd.Series(truth))


def _unit_variance_process(w: Matrix, innovations: Array) -> Array:
    """Equations 65 and 66: an (n, T) spatial autoregression whose variances average one."""
    identity = sparse.eye_array(w.shape[0], format="csr")
    matrix = identity - 0.5 * w
    total_variance = solver_for(matrix.T @ matrix).trace(identity)
    return solver_for(matrix).solve(innovations) * np.sqrt(w.shape[0] / total_variance)
