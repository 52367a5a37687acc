"""What a design returns, and the pieces that designs share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

from .._errors import check_choice, check_integer
from .._typing import Array, Matrix, WeightsLike


@dataclass(frozen=True)
class Sample:
    """One simulated panel.

    Attributes
    ----------
    data : pandas.DataFrame
        Indexed by (entity, time), so models need neither ``entity=`` nor ``time=``.
    w : weights
    formula : str
        The formula that generated the data.
    params : pandas.Series
        The true values, under the names that the estimates have.
    w_error : weights or None
        The disturbances' weights, in designs that have their own.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(20, 3, spatial_error=0.5, seed=0)
    >>> sample.formula, sample.data.shape, float(sample.params["spatial_error"])
    ('y ~ x + z', (60, 3), 0.5)
    """

    data: pd.DataFrame
    w: WeightsLike
    formula: str
    params: pd.Series
    w_error: WeightsLike = None


def draw_errors(law: str, shape: tuple[int, ...], rng: np.random.Generator, chi2_df: int) -> Array:
    """Independent errors of mean zero and variance one."""
    check_choice("errors", law, ("normal", "mixture", "chi2"))
    if law == "chi2":
        return (rng.chisquare(chi2_df, shape) - chi2_df) / np.sqrt(2 * chi2_df)
    errors = rng.standard_normal(shape)
    if law == "mixture":
        errors *= np.where(rng.uniform(size=shape) < 0.1, 4, 1) / np.sqrt(2.5)
    return errors


def nearest_neighbors(n: int, neighbors: int, rng: np.random.Generator) -> Matrix:
    """Equal weights on the nearest of `n` random points on a square."""
    check_integer("neighbors", neighbors, 1)
    check_integer("n", n, neighbors + 1)
    points = rng.uniform(size=(n, 2))
    nearest = spatial.KDTree(points).query(points, neighbors + 1)[1][:, 1:].ravel()
    links = np.repeat(np.arange(n), neighbors), nearest
    return sparse.csr_array((np.full(len(nearest), 1 / neighbors), links), shape=(n, n))


def long_frame(**grids: Array) -> pd.DataFrame:
    """(periods, entities) arrays as columns, with entities and periods numbered from zero."""
    n_periods, n = next(iter(grids.values())).shape
    index = pd.MultiIndex.from_product([range(n), range(n_periods)], names=["entity", "time"])
    return pd.DataFrame({name: grid.T.ravel() for name, grid in grids.items()}, index=index)


def spatial_solve(matrices: list[Matrix], rho: float, values: Array) -> Array:
    """(I - rho W_t)^-1 values[t] for (periods, entities), with one matrix or one per period."""
    if len(matrices) > 1:
        return np.array([spatial_solve([w], rho, v[None])[0] for w, v in zip(matrices, values)])
    spatial_filter = sparse.eye_array(values.shape[1]) - rho * matrices[0]
    return splu(sparse.csc_matrix(spatial_filter)).solve(values.T).T
