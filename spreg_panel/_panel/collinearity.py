"""Find columns that are linear combinations of earlier ones, whatever their units."""

import numpy as np

from .._typing import Array

# Below this share of its length, what is left of a column is rounding error, or so close to it
# that a covariance matrix would keep no correct digit.
TOLERANCE = 1e-9


def dependent_columns(triangle: Array, lengths: Array) -> Array:
    """From the R of a QR factorisation (..., k, k): which columns add nothing to earlier ones.

    `lengths` (..., k) are the columns' norms before anything was projected out of them.
    """
    return np.abs(np.diagonal(triangle, axis1=-2, axis2=-1)) <= TOLERANCE * lengths


def partners(triangle: Array, lengths: Array, column: int) -> Array:
    """Positions of the earlier columns that a dependent `column` is a combination of."""
    head = triangle[:column, :column] / np.where(lengths > 0, lengths, 1)[:column]
    weights = np.linalg.lstsq(head, triangle[:column, column], rcond=None)[0]
    return np.flatnonzero(np.abs(weights) > 1e-6 * lengths[column])
