"""Extreme eigenvalues of a weights matrix."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigs

from .._typing import Array, Matrix

_DENSE_LIMIT = 600


def common_row_sum(matrix: Matrix) -> float | None:
    """The sum that all non-empty rows share, if they do."""
    sums = (matrix @ np.ones(matrix.shape[1]))[np.diff(matrix.indptr) > 0]
    if sums.size and np.ptp(sums) <= 1e-12 * abs(sums[0]):
        return float(sums.mean())
    return None


def spectral_radius(matrix: Matrix) -> float:
    """The largest modulus among the eigenvalues of a sparse matrix."""
    blocks = _cyclic_part(matrix)
    if blocks.shape[0] == 0:
        return 0.0
    if blocks.shape[0] <= _DENSE_LIMIT:
        values: Array = linalg.eigvals(blocks.toarray())
    else:
        start = np.random.default_rng(0).uniform(0.5, 1.5, blocks.shape[0])
        which = "LR" if blocks.data.min() > 0 else "LM"
        values = eigs(blocks, k=1, which=which, v0=start, ncv=40, return_eigenvectors=False)
    return float(np.abs(values).max())


def _cyclic_part(matrix: Matrix) -> Matrix:
    """Keep the links that lie on a cycle: the others only add ill-conditioned zero roots."""
    _, component = sparse.csgraph.connected_components(matrix, connection="strong")
    links = matrix.tocoo()
    keep = component[links.row] == component[links.col]
    inner = sparse.csr_array((links.data[keep], (links.row[keep], links.col[keep])), matrix.shape)
    linked = np.flatnonzero(np.diff(inner.indptr))
    return inner[linked][:, linked]
