"""What factorising a sparse matrix would cost, predicted without ordering it.

Elimination ends in a dense block for each set of nodes that cuts the graph in two. A breadth-first
search finds such cuts: about the root of n nodes on a map, and a fixed share of all of them in a
network without geometry. The constants are fitted to SuperLU on both kinds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._typing import Array, Matrix
from .memory import fits_in_memory, require_memory
from .remember import remembered
from .selected_inverse import factor_entries

_FEW_LINKS = 4
FILL_REMEDY = (
    "Free some memory, or use weights with only near neighbours: distant links cost the most. In "
    'place of traces="exact", traces="auto" may need far less.'
)


class Fill(NamedTuple):
    """The entries of L and U, and the operations that find them. The entries are as a rule right
    within a factor of three; on a map with many shortcuts they can be twenty times too high."""

    entries: float
    operations: float

    @property
    def seconds(self) -> float:
        """Only ever compared with other such predictions."""
        return 6e-8 * self.entries + self.operations / 5e9


def dense_seconds(order: int) -> float:
    """For the inverse, in the units of `Fill.seconds`."""
    return 2.0 * order**3 / 6e10


def predicted_fill(matrix: Matrix) -> Fill:
    if matrix.format not in ("csr", "csc"):
        matrix = sparse.csr_array(matrix)
    parts = np.ones(len(matrix.indices), dtype=bool), matrix.indices, matrix.indptr
    return _fill(sparse.csr_array(parts, matrix.shape))


def require_room_to_factorise(matrix: Matrix) -> None:
    """Where the prediction leaves doubt, the entries are counted, which takes an ordering."""
    # An entry has a value and an index, SuperLU grows its arrays by halves, and U is copied out.
    n, per_entry = matrix.shape[0], 2.0 + matrix.dtype.itemsize / 4
    if fits_in_memory(per_entry * n**2):
        return
    entries = predicted_fill(matrix).entries
    if not fits_in_memory(4 * per_entry * entries):
        is_hopeless = entries > 0.05 * n**2 and not fits_in_memory(per_entry * entries)
        entries = entries if is_hopeless else 2 * factor_entries(abs(matrix) + abs(matrix.T))
        require_memory(per_entry * entries, f"Factorising weights on {n:,} entities", FILL_REMEDY)


@remembered
def _fill(pattern: Matrix) -> Fill:
    graph = _without_loops(pattern + pattern.T)
    degrees, n = np.diff(graph.indptr), graph.shape[0]
    # A hub is eliminated last, and adds one row and column. It would hide the distances.
    is_hub = degrees > max(3 * np.sqrt(n), 10 * np.median(degrees))
    hubs = float(is_hub.sum())
    entries, operations = graph.nnz + n * (1 + 2 * hubs), float((degrees[~is_hub] ** 2.0).sum())
    core = _core(graph[~is_hub][:, ~is_hub] if hubs else graph)
    if core.nnz:
        sizes, cuts = _widest_cuts(core)
        # The first terms are those of nested dissection on a map, and the others the last block.
        width, share = np.minimum(cuts, np.sqrt(sizes)), cuts / sizes
        entries += float((5 * sizes * np.log2(width) + cuts**2 * (0.5 + 6 * share)).sum())
        operations += float((20 * sizes * width + cuts**3 * (0.1 + 8 * share)).sum())
    return Fill(min(entries, float(n) ** 2), min(operations + n * hubs**2, 2 / 3 * float(n) ** 3))


def _without_loops(graph: Matrix) -> Matrix:
    upper = sparse.triu(graph, 1, format="csr")
    return sparse.csr_array(upper + upper.T)


def _core(graph: Matrix) -> Matrix:
    """What is left once nodes with few links are eliminated, as are all of a tree or a ring."""
    rng = np.random.default_rng(0)
    while graph.nnz:
        degrees = np.diff(graph.indptr)
        if (degrees <= _FEW_LINKS).mean() < 0.2:
            break
        # Of two such neighbours, only the one with fewer links goes in this round.
        rank = np.where(degrees <= _FEW_LINKS, degrees + rng.uniform(size=len(degrees)), np.inf)
        rows, goes = np.arange(len(degrees)).repeat(degrees), np.isfinite(rank)
        goes[rows[rank[graph.indices] < rank[rows]]] = False
        rest = graph[~goes]
        graph = _without_loops(rest[:, ~goes] + rest[:, goes] @ rest[:, goes].T)
    return graph


def _widest_cuts(graph: Matrix) -> tuple[Array, Array]:
    """For each connected part, its size, and the most nodes at one depth that lead further."""
    graph = sparse.csr_matrix((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
    parts = csgraph.connected_components(graph, connection="strong")[1].astype(np.int64)
    roots, sizes = np.unique(parts, return_index=True, return_counts=True)[1:]
    depth = csgraph.dijkstra(graph, indices=roots, min_only=True).astype(np.int64)
    rows = np.arange(len(depth)).repeat(np.diff(graph.indptr))
    onward = depth[graph.indices] > depth[rows]
    names, level_of = np.unique(parts * (depth.max() + 1) + depth, return_inverse=True)
    leads = np.bincount(rows[onward], minlength=len(depth)) > 0
    # The whole of the next level cuts as well.
    widths = np.minimum(np.bincount(level_of, leads)[:-1], np.bincount(level_of)[1:])
    cuts = np.ones(len(sizes))
    part_of = names // (depth.max() + 1)
    np.maximum.at(cuts, part_of[:-1], widths)
    # With many random links the search ends in one level that holds most nodes, and they fill in.
    is_linked = np.bincount(rows[depth[graph.indices] == depth[rows]], minlength=len(depth)) > 0
    linked = np.bincount(level_of, is_linked)
    np.maximum.at(cuts, part_of, 0.3 * linked * (linked > sizes[part_of] / 2))
    return sizes, cuts
