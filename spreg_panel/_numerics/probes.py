"""Seeded random signs that stand in for the identity matrix, and the rule for when they suffice.

For columns V with E VV' = I, the sum of v'Mv estimates tr M without bias (Hutchinson, 1989).
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .accuracy import note_probes
from .threads import MOST_WORKERS

# Not a seed that a caller's simulation would share.
_SEED = 0x5E1F_1989
# Standard deviations that are allowed. A trace's is in those of the score in which it stands, and
# a variance's is relative. Both leave four to five to spare of the 1% and 0.5% that are promised.
TRACE_ERROR, VARIANCE_ERROR = 2e-3, 1.6e-3


def signs(shape: tuple[int, ...], *stream: int) -> Array:
    """Of 1 and -1; the same for the same `stream`, and independent of all others."""
    bits = np.random.default_rng([_SEED, len(stream), *stream]).integers(0, 2, shape, np.int8)
    return 2.0 * bits - 1


def runs_of(first: int, last: int, height: int, is_dense: bool = False) -> list[slice]:
    """Columns in runs that fit the cache, and that the workers can share. BLAS wants them wide."""
    count = last - first
    width = 256 if is_dense else int(np.clip(min(2**17 // height, count // MOST_WORKERS), 8, 64))
    return [slice(start, min(start + width, last)) for start in range(first, last, width)]


@dataclass(frozen=True)
class Probes:
    """The orthonormal `leading` directions (n, r) count in full, and random signs cover the rest.

    A few large eigenvalues would otherwise bring most of the noise. `name` tells these probes from
    others for the same matrix.
    """

    leading: Array
    name: Hashable = None

    def columns(self, run: slice) -> Array:
        """Those from r on are random."""
        (n, rank), width = self.leading.shape, run.stop - run.start
        known = self.leading[:, run]
        drawn = signs((n, width - known.shape[1]), max(run.start - rank, 0))
        return np.hstack([known, drawn - self.leading @ (self.leading.T @ drawn)])


class Estimate(NamedTuple):
    """`excess` is the measured error over the allowed one. No `probes` means that it is exact."""

    value: Array
    excess: float
    probes: int


def first_sufficient(levels: Iterable[Estimate]) -> Array:
    """From ever better estimates, of which the last is exact.

    One that only just suffices is blended with the next. The result is then a smooth function of
    the coefficients, which a search and a numerical derivative need.
    """
    total, rest = np.zeros(()), 1.0
    for value, excess, probes in levels:
        margin = float(np.clip(2 - 2 * np.nan_to_num(excess, nan=1.0), 0, 1))
        if share := rest * margin**2 * (3 - 2 * margin):
            total, rest = total + share * value, rest - share
            note_probes(probes)
        if margin == 1:
            return np.asarray(total)
    raise AssertionError("The last level is exact.")
