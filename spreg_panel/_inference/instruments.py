"""Spatial instruments and two-stage least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._data.formula.durbin import lag_name
from .._errors import IdentificationError
from .._numerics.dense import TOLERANCE, cholesky_factor, independent_columns
from .._processes.filters import multiply
from .._typing import Array, Matrix

# The customary threshold for a first-stage F statistic.
WEAK_F = 10
# Montiel Olea and Pflueger's for an effective F: the bias is then below a tenth of its worst case.
WEAK_EFFECTIVE_F = 23.1


def spatial_instruments(
    exog: Array, lags: list[Matrix], errors: list[Matrix], powers: int
) -> Array:
    """[X, WX, WWX, ...] over all products of the lag matrices, and MX, along the last axis."""
    lagged, latest = [exog], [exog]
    for _ in range(powers):
        latest = [multiply(matrix, values) for matrix in lags for values in latest]
        lagged += latest
    return np.concatenate(lagged + [multiply(matrix, exog) for matrix in errors], axis=-1)


def spatial_instrument_names(names: list[str], networks: list[str], powers: int) -> list[str]:
    """For `spatial_instruments` on the lag matrices of those names, without error matrices."""
    every, latest = list(names), names
    for _ in range(powers):
        latest = [lag_name(name, network, networks) for network in networks for name in latest]
        every += latest
    return every


def instrument_basis(instruments: Array, lengths: Array | None = None) -> Array:
    """An orthonormal basis of (rows, columns), which prunes the redundant ones."""
    return independent_columns(instruments, lengths)[0]


@dataclass(frozen=True)
class TwoStage:
    """`loading` (rows, k) takes the disturbances to the estimation error: Zhat inv(Zhat'Zhat)."""

    coefficients: Array
    loading: Array


def two_stage(y: Array, z: Array, basis: Array | None) -> TwoStage:
    """Two-stage least squares of `y` (rows,) on `z` (rows, k), with an orthonormal `basis` (rows,
    instruments). Without one, least squares."""
    if basis is None and (root := cholesky_factor(z.T @ z)) is not None and root.diagonal().all():
        inverse = np.linalg.inv(root)
        loading = z @ (inverse @ inverse.T)
        return TwoStage(y @ loading, loading)
    projected = z if basis is None else basis.T @ z
    orthogonal, triangle = linalg.qr(projected, mode="economic", check_finite=False)
    lengths = np.sqrt(np.einsum("ij,ij->j", z, z))
    if len(triangle) < z.shape[1] or (np.abs(triangle.diagonal()) <= TOLERANCE * lengths).any():
        raise IdentificationError(
            "The instruments cannot identify every coefficient. A spatial lag needs a regressor "
            "that differs from its own spatial lag (with random effects, one that varies over "
            "time), and each endogenous regressor an instrument of its own. Add regressors or "
            "instruments, or estimate by likelihood: SpatialFixedEffects, or SpatialRandomEffects "
            'with method="ml".'
        )
    loading = orthogonal @ np.linalg.inv(triangle).T
    loading = loading if basis is None else basis @ loading
    coefficients = y @ loading
    # One refinement: with large levels, the first product loses digits to cancellation.
    return TwoStage(coefficients + (y - z @ coefficients) @ loading, loading)


def first_stage_strength(z: Array, basis: Array, loading: Array) -> Array:
    """For each regressor, the F statistic of its instruments given the other regressors' (Angrist
    and Pischke, 2009). Infinite for one that is its own instrument."""
    (rows, count), k = basis.shape, z.shape[1]
    noise = ((z - basis @ (basis.T @ z)) ** 2).sum(axis=0) / (rows - count)
    with np.errstate(divide="ignore"):
        return 1 / ((loading**2).sum(axis=0) * noise * (count - k + 1))


def effective_strength(
    z: Array, basis: Array, column: int, total_variance: Callable[[Array, Array], float]
) -> float:
    """Montiel Olea and Pflueger's (2013) effective F for one regressor, given the other regressors'
    fitted values. `total_variance` sums the variances of H'e, from instruments H and errors e."""
    projected = basis.T @ z
    others = np.delete(projected, column, axis=1)
    excluded = linalg.qr(others / np.linalg.norm(others, axis=0))[0][:, others.shape[1] :]
    signal, residuals = projected[:, column] @ excluded, z[:, column] - basis @ projected[:, column]
    noise = total_variance(basis @ excluded, residuals)
    return float(signal @ signal / noise) if noise > 0 else np.inf
