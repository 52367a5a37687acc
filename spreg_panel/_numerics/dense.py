"""Small dense helpers that do not depend on the units of the variables."""

import numpy as np
from scipy import linalg, sparse

from .._typing import Array, Matrix

# A variance inflated beyond this has lost most of its digits.
_MAX_INFLATION = 1e11
# Below this share of its length, what is left of a column is rounding error, or so close to it
# that a covariance matrix would keep no correct digit.
TOLERANCE = 1e-9


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def to_sparse(matrix: Array) -> Matrix:
    """In compressed rows, several times faster than by SciPy's list of coordinates."""
    linked, kind = matrix != 0, np.int32 if matrix.size < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=kind), matrix.shape)[linked]
    starts = np.append(0, np.count_nonzero(linked, axis=1).cumsum()).astype(kind)
    return sparse.csr_array((matrix[linked], columns, starts), matrix.shape)


def inner_product(first: Matrix, second: Matrix) -> float:
    """The sum of the elementwise product of two matrices, each dense or sparse."""
    if sparse.issparse(second):
        return float(second.multiply(first).sum())
    if not sparse.issparse(first):
        return float(np.einsum("ij,ij->", first, second))
    if first.nnz > 0.2 * second.size:
        return inner_product(first.toarray(), second)
    entries = first.tocoo()
    return float(entries.data @ second[entries.row, entries.col])


def invert_positive(matrix: Array) -> Array | None:
    """The inverse of a positive definite matrix; None if it is singular or indefinite."""
    diagonal = matrix.diagonal()
    if not diagonal.size:
        return matrix.copy()
    if not (diagonal > 0).all() or not np.isfinite(matrix).all():
        return None
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    if (lower.diagonal() * diagonal).max() > _MAX_INFLATION:
        return None
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def left_inverse(matrix: Array) -> Array:
    """The least squares operator, whatever the units of the columns."""
    size = np.linalg.norm(matrix, axis=0)
    size[size == 0] = 1
    return np.linalg.pinv(matrix / size, 1e-13) / size[:, None]


def cholesky_factor(gram: Array) -> Array | None:
    """R with R'R = X'X, if X is so well conditioned that squaring it costs no useful digit."""
    size = np.sqrt(gram.diagonal())
    used = size > 0
    if not used.any() or not ((size[used] > 1e-100) & (size[used] < 1e100)).all():
        return None
    block = np.ix_(used, used)
    correlations = gram[block] / np.outer(size[used], size[used])
    if np.linalg.eigvalsh(correlations)[0] < 1e-2:
        return None
    triangle = np.zeros(gram.shape)
    triangle[block] = np.linalg.cholesky(correlations).T * size[used]
    return triangle


def triangular_factor(columns: Array) -> Array:
    """The R of a QR factorisation of (..., rows, columns).

    A tall matrix goes by runs of rows short enough to stay in the cache.
    """
    height = max(4096, 8 * columns.shape[-1])
    if columns.ndim == 2 and len(columns) > 4096:
        if (quick := cholesky_factor(columns.T @ columns)) is not None:
            return quick
        runs = np.split(columns, range(height, len(columns), height))
        columns = np.vstack([np.linalg.qr(run, mode="r") for run in runs])
    return np.asarray(np.linalg.qr(columns, mode="r"))


def independent_columns(columns: Array, lengths: Array | None = None) -> tuple[Array, Array]:
    """An orthonormal basis of the columns' span, and the positions of columns that span it.

    `lengths` are the columns' norms before anything was projected out of them.
    """
    if not columns.size:
        return np.empty((len(columns), 0)), np.arange(0)
    if lengths is None:
        lengths = np.linalg.norm(columns, axis=0)
    scaled = columns / np.where(lengths > 0, lengths, 1)
    basis, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True, overwrite_a=True)
    rank = int((np.abs(triangle.diagonal()) > TOLERANCE).sum())
    return basis[:, :rank], np.sort(order[:rank])


def flat_directions(matrix: Array) -> Array:
    """Positions that take part in the (nearly) null space of a symmetric matrix."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = 1
    values, vectors = linalg.eigh(matrix / np.outer(size, size))
    flat = values <= max(values[0], 10 / _MAX_INFLATION)
    return np.flatnonzero((vectors[:, flat] ** 2).sum(axis=1) > 1e-3)


def symmetric_part(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) * 0.5


def inverse_root(covariance: Array) -> Array:
    """U with U'U the inverse, or a generalised one if some moments repeat others."""
    size = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    kept = values > 1e-10
    return (vectors[:, kept] / np.sqrt(values[kept])).T / size


def selection(positions: Array, size: int) -> Matrix:
    """The sparse matrix that picks `positions` from a vector of length `size`."""
    rows = np.arange(len(positions))
    return sparse.csr_array((np.ones(len(rows)), (rows, positions)), shape=(len(rows), size))


def new_columns(triangle: Array, lengths: Array) -> Array:
    """From the R of some columns, which of them the earlier ones do not span.

    `lengths` are the columns' norms before anything was projected out of them.
    """
    basis, is_new = np.empty((len(triangle), 0)), []
    for column, length in zip(triangle.T, lengths):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        is_new.append(np.linalg.norm(column) > TOLERANCE * length)
        if is_new[-1]:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
    return np.array(is_new, dtype=bool)
