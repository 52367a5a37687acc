"""A matrix as a libpysal Graph. libpysal is slow to import, so that waits until one is made."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.memory import require_memory
from .._typing import Matrix

Graph: TypeAlias = Any
# About what a link takes, in 8-byte numbers, on its way into a Graph.
_PER_LINK = 12.0


def require_room_for(links: float, remedy: str) -> None:
    require_memory(_PER_LINK * links, f"A graph of {links:,.0f} links", remedy)


def as_graph(matrix: Matrix, ids: pd.Index) -> Graph:
    import libpysal.graph

    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.eliminate_zeros()
    # A Graph keeps an island as a link to itself with a weight of zero.
    islands = np.diff(matrix.indptr) == 0
    links = sparse.csr_array(matrix + sparse.diags_array(1.0 * islands)).sorted_indices().tocoo()
    index = pd.MultiIndex([ids, ids], [links.row, links.col], names=["focal", "neighbor"])
    adjacency = pd.Series(np.where(islands[links.row], 0.0, links.data), index, name="weight")
    return libpysal.graph.Graph(adjacency, is_sorted=True)
