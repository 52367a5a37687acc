"""Changes to a matrix that keep its eigenvalues, and make them far less sensitive to rounding.

Where links run mostly one way, as along a river, an error of 1e-16 in the matrix can move an
eigenvalue in its first digit. A `potential` p stands for the matrix W[i, j] * exp(p[j] - p[i]).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._typing import Array, Matrix
from .routes import solver_for

_NEWTON_STEPS, _LARGE, _LONG_PATH = 50, 2000, 30


def strong_components(matrix: Matrix) -> Array:
    """(n,): a label that two entities share if each can reach the other."""
    return csgraph.connected_components(_pattern(matrix), connection="strong")[1]


def _pattern(matrix: Matrix) -> Matrix:
    """With the 32-bit indices that older graph routines need."""
    links = sparse.csr_array(matrix)
    return sparse.csr_matrix((np.ones(links.nnz), links.indices, links.indptr), links.shape)


def _forest(matrix: Matrix) -> tuple[Array, Array]:
    """Each entity's depth and parent in a breadth-first tree of its strong component."""
    roots = np.unique(strong_components(matrix), return_index=True)[1]
    options = {"indices": roots, "return_predecessors": True, "min_only": True}
    return csgraph.dijkstra(_pattern(matrix), **options)[:2]


def within(matrix: Matrix, components: Array) -> Matrix:
    """Without the links between `strong_components`, which lie on no cycle."""
    links = sparse.coo_array(matrix)
    keep = (components[links.row] == components[links.col]) & (links.data != 0)
    return sparse.csr_array((links.data[keep], (links.row[keep], links.col[keep])), matrix.shape)


def similar(matrix: Matrix, potential: Array) -> Matrix:
    links = sparse.coo_array(matrix)
    values = links.data * np.exp(potential[links.col] - potential[links.row])
    return sparse.csr_array((values, (links.row, links.col)), matrix.shape)


def symmetrizing_potential(matrix: Matrix) -> Array | None:
    """The one that makes the matrix symmetric, as for row-standardised contiguity; else None."""
    matrix, turned, n = matrix.sorted_indices(), sparse.csr_array(matrix.T), matrix.shape[0]
    has_same_links = all(
        np.array_equal(getattr(matrix, part), getattr(turned, part))
        for part in ("indptr", "indices")
    )
    if not has_same_links or (np.sign(matrix.data) != np.sign(turned.data)).any():
        return None
    steps, potential = np.log(turned.data / matrix.data) / 2, np.zeros(n)
    if not steps.any():
        return potential
    # Add up the steps along a spanning forest, by doubling the distance to an ancestor.
    parent = _forest(matrix)[1]
    rows = np.arange(n).repeat(np.diff(matrix.indptr))
    on_tree = parent[matrix.indices] == rows
    potential[matrix.indices[on_tree]] = steps[on_tree]
    parent = np.where(parent < 0, np.arange(n), parent)
    for _ in range(n.bit_length()):
        potential, parent = potential + potential[parent], parent[parent]
    gaps = potential[matrix.indices] - potential[rows] - steps
    return potential if np.abs(gaps).max() < 1e-9 else None


def balancing_potential(matrix: Matrix, tol: float = 1e-12) -> Array:
    """The one that minimises the sum of the absolute weights, by Newton's method, to that share.

    Every link must lie on a cycle. A large network with only short paths is left as it is: it has
    no room for a steep potential, and its factorisation would fill in.
    """
    potential, balanced = np.zeros(matrix.shape[0]), abs(matrix)
    if len(potential) > _LARGE and _forest(matrix)[0].max() < _LONG_PATH:
        return potential
    for _ in range(_NEWTON_STEPS):
        inward, outward = balanced.sum(axis=0), balanced.sum(axis=1)
        # The Hessian is a graph's Laplacian, which a constant in each component leaves singular.
        degrees = (inward + outward) * (1 + 1e-13) + (inward + outward == 0)
        hessian = sparse.csr_array(sparse.diags_array(degrees) - balanced - balanced.T)
        step = solver_for(hessian).solve(outward - inward)
        if (outward - inward) @ step <= tol * outward.sum():
            break
        rows, columns = balanced.nonzero()
        # Within this change of a weight, the step is sure to lower the sum.
        step /= max(np.abs(step[rows] - step[columns]).max(), 1.0)
        potential, balanced = potential + step, similar(balanced, step)
    return potential
