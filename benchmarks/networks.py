"""Weights of the kinds that strain a factorisation, or an estimate of traces."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from .panels import row_standardized


def random_map(n: int, seed: int = 0) -> sparse.csr_array:
    """Contiguity between the Voronoi cells of random points, which come in no spatial order."""
    points = np.random.default_rng(seed).uniform(size=(n, 2))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    return row_standardized(sparse.csr_array((np.ones(len(neighbours)), neighbours, starts)))


def friends(n: int, mutual: bool = False, seed: int = 0) -> sparse.csr_array:
    """Each names five others at random; if `mutual`, they name it back."""
    rng, rows = np.random.default_rng(seed), np.arange(n).repeat(5)
    named = (rows + rng.integers(1, n, len(rows))) % n
    links = sparse.csr_array((np.ones(len(rows)), (rows, named)), (n, n))
    return row_standardized(((links + links.T if mutual else links) > 0).astype(float))


def inverse_distances(n: int) -> np.ndarray:
    points = np.random.default_rng(0).uniform(size=(n, 2))
    weights = 1 / (cdist(points, points) + np.diag(np.full(n, np.inf)))
    return weights / weights.sum(axis=1, keepdims=True)


def thinned(w: sparse.csr_array, seed: int) -> sparse.csr_array:
    """Without a random fifth of the links."""
    kept = w.copy()
    kept.data *= np.random.default_rng(seed).uniform(size=w.nnz) > 0.2
    kept.eliminate_zeros()
    return row_standardized(kept)


def hubs(n: int) -> sparse.csr_array:
    """Mutual links, most of them to a few; the first entity has about a tenth as neighbours."""
    rng, rows = np.random.default_rng(0), np.arange(1, n).repeat(3)
    named = (rows * rng.uniform(size=len(rows)) ** 3).astype(int)
    links = sparse.csr_array((np.ones(len(rows)), (rows, named)), (n, n))
    return row_standardized(((links + links.T) > 0).astype(float))


def signed(n: int) -> sparse.csr_array:
    """Friends, of whom a third count against; the largest eigenvalues are complex."""
    w = friends(n)
    w.data *= np.where(np.random.default_rng(1).uniform(size=w.nnz) < 1 / 3, -2.0, 2.0)
    return w


def disconnected(n: int) -> sparse.csr_array:
    """Three networks of friends, a small map, many pairs, and islands."""
    pairs = sparse.kron(sparse.eye_array(n // 40), [[0, 1], [1, 0]])
    parts = [
        *(friends(n // 4, seed % 2 == 1, seed) for seed in range(3)),
        random_map(n // 8),
        pairs,
    ]
    islands = n - sum(part.shape[0] for part in parts)
    whole = sparse.csr_array(sparse.block_diag([*parts, sparse.csr_array((islands, islands))]))
    whole.eliminate_zeros()
    return whole
