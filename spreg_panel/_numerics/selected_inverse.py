"""Entries of the inverse of a sparse positive definite matrix, at the cost of factorising it.

A multifrontal elimination runs up the elimination tree, and Takahashi's recursion runs back down.
Nodes are merged into fronts of some tens, so that the work is in dense products, not in Python.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spilu

from .._typing import Array, Matrix
from .memory import require_memory
from .remember import remembered

_FRONT = 48
_REMEDY = "Use weights with only near neighbours."


def selected_inverse(matrix: Matrix, pattern: Matrix) -> Matrix:
    """inv(matrix) where the symmetric `pattern` has entries; it must cover those of `matrix`."""
    pattern = sparse.csr_array(pattern.astype(bool))
    pattern.sort_indices()
    order, edges, children = _fronts(pattern)
    upper, wanted = _upper(matrix, order), _upper(pattern, order).astype(float)

    nodes = list(_front_nodes(wanted, edges, children))
    stored = np.diff(edges) @ np.array([len(each) for each in nodes], dtype=float)
    require_memory(stored + 4.0 * max(map(len, nodes)) ** 2, "Inverting these weights", _REMEDY)
    eliminated: list[tuple[Array, Array]] = []
    updates: dict[int, Array] = {}
    for f, (start, stop) in enumerate(pairwise(edges)):
        size = stop - start
        front = np.zeros((len(nodes[f]),) * 2)
        rows, columns, span = _entries(upper, start, stop, nodes[f])
        front[rows, columns] = front[columns, rows] = upper.data[span]
        for child in children[f]:
            positions = np.searchsorted(nodes[f], nodes[child][edges[child + 1] - edges[child] :])
            # One index is faster than a pair.
            places = positions[:, None] * len(front) + positions
            front.ravel()[places.ravel()] += updates.pop(child).ravel()
        cholesky = linalg.cho_factor(front[:size, :size], check_finite=False)[0]
        pivot = linalg.lapack.dpotrs(cholesky, np.eye(size))[0]
        coupling = pivot @ front[:size, size:]
        updates[f] = front[size:, size:] - front[size:, :size] @ coupling
        eliminated.append((pivot, coupling))

    # What is left in `updates` are the roots' empty blocks, which start the way down.
    for f in reversed(range(len(nodes))):
        (pivot, coupling), outer = eliminated.pop(), updates.pop(f)
        cross = -coupling @ outer
        front, size = np.empty((len(nodes[f]),) * 2), len(pivot)
        front[:size, :size], front[:size, size:] = pivot - cross @ coupling.T, cross
        front[size:, :size], front[size:, size:] = cross.T, outer
        rows, columns, span = _entries(wanted, edges[f], edges[f + 1], nodes[f])
        wanted.data[span] = front[rows, columns]
        for child in children[f]:
            positions = np.searchsorted(nodes[f], nodes[child][edges[child + 1] - edges[child] :])
            updates[child] = front.take(positions, 0).take(positions, 1)
    entries = wanted.tocoo()
    rows, columns = order[entries.row], order[entries.col]
    half = sparse.csr_array((entries.data / (1 + (rows == columns)), (rows, columns)), wanted.shape)
    return half + half.T


def _upper(matrix: Matrix, order: Array) -> Matrix:
    """The upper triangle, with the rows and columns in that order."""
    entries = sparse.coo_array(matrix)
    rank = np.argsort(order).astype(entries.row.dtype)
    rows, columns = rank[entries.row], rank[entries.col]
    kept = rows <= columns
    return sparse.csr_array((entries.data[kept], (rows[kept], columns[kept])), matrix.shape)


def factor_entries(pattern: Matrix) -> float:
    """At least those of the Cholesky factor of a matrix with this symmetric pattern."""
    pattern = sparse.csr_array(pattern.astype(bool))
    pattern.sort_indices()
    order, edges, children = _fronts(pattern)
    upper = _upper(pattern, order)
    widths, sizes = [len(each) for each in _front_nodes(upper, edges, children)], np.diff(edges)
    return float(sizes @ (widths - (sizes - 1) / 2))


def _front_nodes(upper: Matrix, edges: Array, children: list[list[int]]) -> Iterator[Array]:
    """For each front, its own nodes and then the later ones that they reach."""
    passed_on: dict[int, Array] = {}
    for f, (start, stop) in enumerate(pairwise(edges)):
        own = upper.indices[upper.indptr[start] : upper.indptr[stop]]
        inherited = map(passed_on.pop, children[f])
        nodes = np.unique(np.concatenate([np.arange(start, stop), own, *inherited]))
        passed_on[f] = nodes[stop - start :]
        yield nodes


def _entries(matrix: Matrix, start: int, stop: int, nodes: Array) -> tuple[Array, Array, slice]:
    """Where the stored entries of some rows lie within their front, and within `matrix.data`."""
    span = slice(matrix.indptr[start], matrix.indptr[stop])
    rows = np.repeat(np.arange(stop - start), np.diff(matrix.indptr[start : stop + 1]))
    return rows, np.searchsorted(nodes, matrix.indices[span]), span


@remembered
def _fronts(pattern: Matrix) -> tuple[Array, Array, list[list[int]]]:
    """An order of the nodes, where each front starts in it, and each front's children."""
    n = pattern.shape[0]
    order = _minimum_degree(pattern)
    parent = _elimination_tree(_upper(pattern, order))
    # With the roots in a chain, small parts of the graph share a front.
    for root, following in pairwise([node for node in range(n) if parent[node] < 0]):
        parent[root] = following
    merged, below = [1] * n, [1] * n
    joins_parent = [False] * n
    for node, above in enumerate(parent):
        if above >= 0:
            below[above] += below[node]
            # Fronts high in the tree are wide, so fewer and larger ones save copying.
            if merged[above] + merged[node] <= max(_FRONT, below[node] ** 0.5):
                merged[above] += merged[node]
                joins_parent[node] = True
    top = list(range(n))
    branches: dict[int, list[int]] = {}
    for node in reversed(range(n)):
        if joins_parent[node]:
            top[node] = top[parent[node]]
        else:
            branches.setdefault(top[parent[node]] if parent[node] >= 0 else -1, []).append(node)
    # Children just before their parent, so that few blocks wait in memory at a time.
    sequence = list(_depth_first(branches))[::-1]
    rank = np.zeros(n, dtype=np.int64)
    rank[sequence] = np.arange(len(sequence))
    front_of = rank[top]
    edges = np.append(0, np.cumsum(np.bincount(front_of)))
    children = [rank[branches.get(node, [])].tolist() for node in sequence]
    return order[np.argsort(front_of, kind="stable")], edges, children


def _minimum_degree(pattern: Matrix) -> Array:
    """SuperLU's ordering, which SciPy gives out only with a (here trivial) factorisation."""
    n = pattern.shape[0]
    ones = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=(n, n))
    dominant = sparse.csc_matrix(ones + 2.0 * n * sparse.eye_array(n))
    options = {"SymmetricMode": True}
    factor = spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", panel_size=1, options=options)
    return np.argsort(factor.perm_c)


def _elimination_tree(upper: Matrix) -> list[int]:
    """Each node's parent, or -1, by Liu's algorithm with path compression."""
    # Only the links that first join two parts count, and they form a minimum spanning tree.
    parts = upper.indices + 1.0, upper.indices.astype(np.int32), upper.indptr.astype(np.int32)
    tree = minimum_spanning_tree(sparse.csr_matrix(parts, upper.shape), overwrite=True)
    lower = sparse.csr_array(sparse.tril(tree + tree.T, -1))
    n, starts, columns = lower.shape[0], lower.indptr.tolist(), lower.indices.tolist()
    parent, ancestor = [-1] * n, [-1] * n
    for row in range(n):
        for node in columns[starts[row] : starts[row + 1]]:
            while (above := ancestor[node]) != row:
                ancestor[node] = row
                if above < 0:
                    parent[node] = row
                    break
                node = above
    return parent


def _depth_first(branches: dict[int, list[int]]) -> Iterator[int]:
    stack = list(branches[-1])
    while stack:
        yield (node := stack.pop())
        stack += branches.get(node, [])
