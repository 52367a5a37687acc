"""The diagonals of many functions of the same matrices, from their products with one set of probes.

As in `controls`, each function is first fitted by powers of the matrices, whose diagonals are
known, and only the remainder is estimated. Here the powers' products are worked out once.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._typing import Array
from .controls import fit_controls
from .links import Links
from .probes import signs

_SECONDS, _MOST_POWERS = 0.5, 6


class Sketch:
    """`columns` (n, width) are random signs, independent of those of any other `stream`."""

    def __init__(self, links: Sequence[Links], n: int, width: int, stream: int) -> None:
        self.columns = signs((n, width), stream, width)
        images, known = [self.columns], [np.ones(n)]
        for slope, base in product(links, repeat=2):
            power = self.columns
            for diagonal in slope.power_diagonals(base, _SECONDS, _MOST_POWERS // len(links)):
                images.append(slope.times(power))
                known.append(diagonal)
                power = base.times(power)
        self._controls = np.array(images).reshape(len(images), -1)
        self._gram = self._controls @ self._controls.T
        self._noise = np.array([self._plain(image) for image in images]) - known

    def _plain(self, image: Array) -> Array:
        return np.einsum("ic,ic->i", image, self.columns) / self.columns.shape[1]

    def _fit(self, image: Array) -> tuple[Array, float]:
        gram = np.pad(self._gram, (0, 1))
        gram[-1] = gram[:, -1] = np.append(self._controls @ image.ravel(), np.vdot(image, image))
        return fit_controls(gram)

    def diagonal(self, image: Array) -> Array:
        """(n,): that of G, from the `image` G @ columns."""
        return self._plain(image) - self._fit(image)[0] @ self._noise

    def trace_variance(self, image: Array) -> float:
        """An upper bound for the sum of `diagonal`."""
        return float(2 * self._fit(image)[1] / self.columns.shape[1] ** 2)
