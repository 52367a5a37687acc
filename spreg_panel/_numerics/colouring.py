"""The trace of a matrix that is known only by its action, and falls off with distance in a graph.

Nodes that are near each other never share a probe, so only the far entries bring noise.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from .._progress import tick
from .._typing import Array, Matrix
from .probes import Estimate, first_sufficient, runs_of, signs
from .remember import remembered
from .threads import in_threads

_LEAST_PROBES, _LEAST_REPEATS, _MOST_OPERATIONS = 16, 3, 2e8


def coloured_trace(
    times: Callable[[Array], Array], graph: Matrix, tolerance: float, height: int
) -> float:
    """To that standard deviation. `times` applies the matrix to (n, columns), and its arrays have
    that `height`."""
    return float(first_sufficient(_estimates(times, graph, tolerance, height)))


def _estimates(
    times: Callable[[Array], Array], graph: Matrix, tolerance: float, height: int
) -> Iterator[Estimate]:
    pattern = sparse.csr_array((abs(graph) + abs(graph.T)).astype(bool))
    n, distance, least = pattern.shape[0], 0, _LEAST_PROBES
    colours = np.zeros(n, dtype=np.int64)
    while True:
        count = colours.max() + 1
        repeats = max(_LEAST_REPEATS, least // count)
        if count * repeats >= n:
            break
        tick(f"Traces, from {count * repeats} probes")
        parts = _by_probe(times, colours, signs((n, repeats), 1, distance), height)
        error = np.sqrt(parts.var(axis=1, ddof=1).sum() / repeats)
        yield Estimate(parts.mean(axis=1).sum(), error / tolerance, count * repeats)
        # Neighbours of neighbours are the first that are worth keeping apart.
        distance = max(distance + 1, 2)
        further = _colours(pattern, distance)
        if further.size and further.max() < 4 * max(count * repeats, _LEAST_PROBES):
            colours = further
        else:
            distance, least = distance - 1, 4 * count * repeats
    yield Estimate(_by_probe(times, np.arange(n), np.ones((n, 1)), height).sum(), 0.0, 0)


def _by_probe(times: Callable[[Array], Array], colours: Array, drawn: Array, height: int) -> Array:
    """(colours, repeats): v'Mv, for v with a column of `drawn` on the nodes of one colour."""
    repeats = drawn.shape[1]

    def forms(run: slice) -> Array:
        colour, repeat = np.divmod(np.arange(run.start, run.stop), repeats)
        probes = drawn[:, repeat] * (colours[:, None] == colour)
        return np.einsum("ic,ic->c", probes, times(probes))

    runs = runs_of(0, (colours.max() + 1) * repeats, height)
    return np.concatenate(list(in_threads(forms, runs))).reshape(-1, repeats)


@remembered
def _colours(pattern: Matrix, distance: int) -> Array:
    """(n,): different for nodes within that distance, greedily; empty if too many are."""
    n = pattern.shape[0]
    near = step = sparse.csr_array(pattern + sparse.eye_array(n, dtype=bool))
    for _ in range(distance - 1):
        if np.diff(step.indptr)[near.indices].sum() > _MOST_OPERATIONS:
            return np.arange(0)
        near = near @ step
    colours, starts = np.full(n, n), near.indptr.tolist()
    last_seen = np.full(n + 1, -1)
    for node in range(n):
        taken = colours[near.indices[starts[node] : starts[node + 1]]]
        last_seen[taken] = node
        colours[node] = (last_seen[: len(taken)] != node).argmax()
    return colours
