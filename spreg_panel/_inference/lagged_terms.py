"""The quadratic parts of the scores of a dynamic model, which join shocks of different periods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class LaggedTerms:
    """r centred sums, over t and s >= 0, of e_t'D_s e_(t-s), for `errors` e (n, T).

    `forward` gives each sum of D_s v_(t-s) for v (n, T), as (r, n, T), and `backward` each sum of
    D_s'v_(t+s). `diagonals` (T, r, n) are those of the D_s, and `means` (T,) the expectations of
    the sums over t of an entity's e_t e_(t-s).
    """

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    diagonals: Array
    means: Array
    errors: Array

    def _within_entities(self, values: Array) -> Array:
        """`forward`, through the diagonals alone."""
        total = np.zeros((*self.diagonals.shape[1:], len(self.means)))
        for s, diagonal in enumerate(self.diagonals):
            total[:, :, s:] += diagonal[:, :, None] * values[:, : len(self.means) - s]
        return total

    @cached_property
    def own(self) -> Array:
        """(n, T, r)."""
        centres = np.tensordot(self.means, self.diagonals, 1)[:, :, None] / len(self.means)
        return np.moveaxis(self.errors * self._within_entities(self.errors) - centres, 0, 2)

    def between(self, among: Array) -> Array:
        """(n, T, r): each cell's products with the other entities `among` (n, 1)."""
        errors = self.errors * among
        own = self._within_entities(errors) + self._within_entities(errors[:, ::-1])[:, :, ::-1]
        return np.moveaxis(errors * (self.forward(errors) + self.backward(errors) - own), 0, 2)
