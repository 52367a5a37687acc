"""Small dense helpers that do not depend on the units of the variables."""

import numpy as np
from scipy import linalg, sparse

from .._typing import Array, Matrix

# A variance inflated beyond this has lost most of its digits.
_MAX_INFLATION = 1e11


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def invert_positive(matrix: Array) -> Array | None:
    """The inverse of a positive definite matrix; None if it is singular or indefinite."""
    diagonal = matrix.diagonal()
    if not diagonal.size:
        return matrix.copy()
    if not (diagonal > 0).all() or not np.isfinite(matrix).all():
        return None
    scale = np.outer(diagonal**-0.5, diagonal**-0.5)
    factor, failed = linalg.lapack.dpotrf(matrix * scale, lower=True)
    if failed:
        return None
    half = linalg.lapack.dpotri(factor, lower=True)[0]
    if half.diagonal().max() > _MAX_INFLATION:
        return None
    return (half + np.tril(half, -1).T) * scale


def flat_directions(matrix: Array) -> Array:
    """Positions that take part in the (nearly) null space of a symmetric matrix."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = 1
    values, vectors = linalg.eigh(matrix / np.outer(size, size))
    flat = values <= max(values[0], 10 / _MAX_INFLATION)
    return np.flatnonzero((vectors[:, flat] ** 2).sum(axis=1) > 1e-3)
