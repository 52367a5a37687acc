"""The intercept, where no effect absorbs it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._data.weights.network import Network
from ..._typing import Array
from .patterns import overall_mean, spread


def varies(sums: Array, cells: Array, axis: int) -> bool:
    """Whether the row sums of those `cells` differ along that axis, by more than the rounding of
    weights in a file."""
    return bool(spread(sums, cells, axis).max() > 1e-6 * np.abs(sums).max())


def row_sum_terms(
    errors: Mapping[str, Network], cells: Array, time_effects: bool, factors: bool
) -> list[tuple[str, int | None]]:
    """The error matrices whose row sums are regressors, each with its period if it has one.

    The filter turns an intercept c into c - c rho M_t 1, and no effect absorbs the second part if
    it changes over time. It gets a coefficient of its own, which unlike c is identified at rho = 0
    too. Beside factors, time effects leave an intercept in every period. Only the `cells` (T, n)
    that enter the moments count.
    """
    terms: list[tuple[str, int | None]] = []
    for name, network in errors.items():
        sums = network.row_sums
        # Sums that are the same for all entities only add to the time effects.
        if not varies(sums, cells, 0) or (time_effects and not varies(sums, cells, 1)):
            continue
        by_period = [(name, t) for t, own in enumerate(sums) if varies(own, cells[t], 0)]
        terms += by_period if time_effects and factors else [(name, None)]
    return terms


class Centring(NamedTuple):
    """Beside a reported intercept the other columns lose their `means`, so that the search is the
    same from any origin. `which` marks its column. Both cover the slopes, and then the response."""

    which: Array
    means: Array

    @classmethod
    def of(cls, columns: Array, present: Array) -> "Centring":
        is_intercept = (columns == 1)[present].all(axis=0)
        means = overall_mean(columns, present) * ~is_intercept * is_intercept.any()
        return cls(1.0 * is_intercept, means)

    def gap(self, theta: Array) -> Array:
        """What the parameters for the columns as given have more than those for the centred."""
        count = len(self.means) - 1
        gap = self.which[:-1] * (self.means[-1] - self.means[:-1] @ theta[:count])
        return np.pad(gap, (0, len(theta) - count))

    def gap_slope(self, size: int) -> Array:
        """(size, size): the derivative of `gap`."""
        slope = -np.outer(self.which[:-1], self.means[:-1])
        return np.pad(slope, (0, size - len(slope)))
