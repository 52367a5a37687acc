"""The diagonals of many functions of the same matrices, from their products with one set of probes.

As in `controls`, each function is first fitted by powers of the matrices, whose diagonals are
known, and only the remainder is estimated. Here the powers' products are worked out once.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._typing import Array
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
        controls = np.array(images).reshape(len(images), -1)
        sizes = np.linalg.norm(controls, axis=1, keepdims=True) + 1e-300
        noise = np.array([self._plain(image) for image in images]) - known
        self._controls, self._noise = controls / sizes, noise / sizes
        self._inverse = np.linalg.pinv(self._controls @ self._controls.T, 1e-11, hermitian=True)

    def _plain(self, image: Array) -> Array:
        return np.einsum("ic,ic->i", image, self.columns) / self.columns.shape[1]

    def _weights(self, image: Array) -> Array:
        return self._inverse @ (self._controls @ image.ravel())

    def diagonal(self, image: Array) -> Array:
        """(n,): that of G, from the `image` G @ columns."""
        return self._plain(image) - self._weights(image) @ self._noise

    def trace_variance(self, image: Array) -> float:
        """An upper bound for the sum of `diagonal`."""
        remainder = image.ravel() - self._weights(image) @ self._controls
        return float(2 * remainder @ remainder / self.columns.shape[1] ** 2)
