"""The traces of products of multipliers, as inner products of their images of the same probes.

Any combination of the multipliers then has its squared norm to about the same relative error, also
one that nearly cancels, as in a test on weights much like the model's own.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from .._progress import tick
from .._typing import Array
from .accuracy import note_probes
from .dense import inner_product
from .iterative_solver import IterativeSolver
from .links import Links
from .probes import VARIANCE_ERROR, Probes
from .threads import in_threads

# Each multiplier, or with True its transpose, times (n, columns).
Images: TypeAlias = Callable[[Array, bool], list[Array]]
_PILOT = 16


def probed_products(
    images: Images, traces: Array, solver: IterativeSolver, slopes: Sequence[Links] = ()
) -> Array | None:
    """(2, count, count): tr(G_i G_j), and tr(G_i G_j'); None if the exact route is cheaper.

    `traces` are those of the multipliers, and `solver` is theirs. If each multiplier is close to
    one of `slopes` outside the leading directions, only the products' differences are estimated.
    """
    links, per_probe = solver.links, (1 + len(traces)) / 2
    known = _exact_products(slopes) if slopes else 0.0
    for rank, steps, most in solver.levels():
        if not solver.is_cheaper_than_exact(per_probe * (2 * rank + most)):
            return None
        sides = [links.leading(rank, steps, transpose) for transpose in (True, False)]
        probes = Probes(np.linalg.qr(np.stack(sides, axis=2).reshape(links.order, -1))[0])
        # The mean diagonals, but for the two directions that a bound inflates.
        first = probes.leading[:, :2]
        means = (traces - [np.vdot(first, image) for image in images(first, False)]) / links.order
        work = partial(_with_controls, images, means, slopes, probes)
        found = np.concatenate(list(in_threads(work, solver.runs(0, 2 * rank + _PILOT))))
        # More probes help less than more leading directions once they are this many.
        while (needed := _needed(found, 2 * rank)) <= 64 * most:
            drawn = len(found) - 2 * rank
            if needed <= drawn:
                note_probes(drawn)
                left = found[: 2 * rank, 1].sum(axis=0) + found[2 * rank :, 1].mean(axis=0)
                shift = np.outer(means, traces - links.order * means / 2)
                return known + left + shift + shift.T
            if not solver.is_cheaper_than_exact(per_probe * needed):
                break
            tick(f"Standard errors, from {needed:,.0f} probes")
            runs = solver.runs(len(found), 2 * rank + int(1.2 * needed) + 1)
            found = np.concatenate([found, *in_threads(work, runs)])
    return None


def _exact_products(slopes: Sequence[Links]) -> Array:
    entries = [slope.entries for slope in slopes]
    sides = [each.T for each in entries], entries
    return np.array([[[inner_product(a, b) for b in side] for a in entries] for side in sides])


def _with_controls(
    images: Images, means: Array, slopes: Sequence[Links], probes: Probes, run: slice
) -> Array:
    """(columns, 2, 2, count, count): `_by_column`, and the same less that of the `slopes`."""

    def of_slopes(values: Array, transpose: bool) -> list[Array]:
        return [slope.times_roughly(values, transpose) for slope in slopes]

    own = _by_column(images, means, probes, run)
    controls = _by_column(of_slopes, 0 * means, probes, run) if slopes else 0.0
    return np.stack([own, own - controls], axis=1)


def _by_column(images: Images, means: Array, probes: Probes, run: slice) -> Array:
    """(columns, 2, count, count): each probe's part, for the multipliers less their means."""
    columns = probes.columns(run)
    sides = [*images(columns, False), *images(columns, True)]
    centred = np.empty((columns.shape[1], len(sides), len(columns)))
    for j, (image, mean) in enumerate(zip(sides, np.tile(means, 2))):
        centred[:, j] = (image - mean * columns).T
    gram = (centred @ centred.transpose(0, 2, 1)).reshape(-1, 2, len(means), 2, len(means))
    return (
        np.stack([gram[:, 0, :, 1] + gram[:, 1, :, 0], gram[:, 0, :, 0] + gram[:, 1, :, 1]], 1) / 2
    )


def _needed(found: Array, rank: int) -> float:
    """The random probes for the accuracy. Effects may remove the first two directions."""
    squares = (found[2:rank, 0, 1].sum(axis=0) + found[rank:, 0, 1].mean(axis=0)).diagonal()
    squares = squares + 1e-12 * squares.max() + 1e-150
    relative = found[rank:, 1].var(axis=0, ddof=1) / np.outer(squares, squares)
    return float(relative.max() / VARIANCE_ERROR**2)
