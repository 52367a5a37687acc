"""Extreme eigenvalues of a weights matrix."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from .._typing import Array, Matrix
from .remember import remembered

_DENSE_LIMIT = 300


def radius_bound(matrix: Matrix) -> float:
    """A cheap and positive upper bound on the spectral radius, close to it for most weights."""
    absolute, reached, bounds = abs(matrix), np.ones(matrix.shape[0]), []
    for power in range(1, 9):
        reached = absolute @ reached
        bounds.append(reached.max() ** (1 / power))
    # Without cycles the powers vanish, and only the first says anything about the scale.
    return float(min(bounds) or bounds[0])


@remembered
def spectral_radius(matrix: Matrix) -> float:
    """The largest modulus among the eigenvalues of a sparse matrix."""
    cycles = _cyclic_part(matrix)
    if cycles.nnz and cycles.data.min() > 0:
        return _perron_root(cycles, 0.0)
    return float(np.abs(_extreme(cycles, "LM", 0.0)).max())


@remembered
def real_extreme(matrix: Matrix, sign: int) -> float:
    """The greatest real part of the eigenvalues, or with a `sign` of -1 the least.

    I - cW is invertible for all c between the reciprocals of the two.
    """
    cycles = _cyclic_part(matrix)
    try:
        if sign > 0 and cycles.nnz and cycles.data.min() > 0:
            return _perron_root(cycles, 1e-6)
        return sign * float((sign * _extreme(cycles, "LR" if sign > 0 else "SR", 1e-5).real).max())
    except ArpackNoConvergence:
        return sign * radius_bound(matrix)


def _perron_root(cycles: Matrix, tolerance: float) -> float:
    """For positive weights. Equal row sums are the root, so most matrices need no iteration."""
    count, component = sparse.csgraph.connected_components(cycles)
    sums = cycles @ np.ones(cycles.shape[0])
    least = np.full(count, np.inf)
    np.minimum.at(least, component, sums)
    if least.max() >= sums.max() * (1 - 1e-12):
        return float(least.max())
    return float(_extreme(cycles, "LR", tolerance).real.max())


def _extreme(cycles: Matrix, which: str, tolerance: float) -> Array:
    """Eigenvalues that include the extreme one named in ARPACK's terms."""
    order = cycles.shape[0]
    if order <= _DENSE_LIMIT:
        return linalg.eigvals(cycles.toarray()) if order else np.zeros(1)
    start = np.random.default_rng(0).uniform(0.5, 1.5, order)
    options = {"v0": start, "ncv": 30, "tol": tolerance, "maxiter": 3000}
    return eigs(cycles, 1, which=which, return_eigenvectors=False, **options)


def _cyclic_part(matrix: Matrix) -> Matrix:
    """Keep the links that lie on a cycle: the others only add ill-conditioned zero roots."""
    _, component = sparse.csgraph.connected_components(matrix, connection="strong")
    links = matrix.tocoo()
    keep = component[links.row] == component[links.col]
    inner = sparse.csr_array((links.data[keep], (links.row[keep], links.col[keep])), matrix.shape)
    linked = np.flatnonzero(np.diff(inner.indptr))
    return inner[linked][:, linked]
