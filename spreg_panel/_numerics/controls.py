"""The diagonal of G = P f(N) from probes, with the first powers as control variates.

The diagonals of I and of each P N^k are known exactly. Least squares on the probes finds the
combination of them that is closest to G, and only what it leaves is estimated. That shrinks
geometrically with the degree, and its measured size bounds the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .krylov import Rule, Space, basis_length
from .links import Links
from .probes import Probes
from .threads import in_threads

_RIDGE, _SPACE_RESIDUAL = 1e-13, 1e-9


class Diagonal(NamedTuple):
    """`values` is the diagonal (n,), or its sum, whose standard deviation is at most `error`.

    `norm` is the Frobenius norm of G, and `spread` that of G less its mean diagonal and its leading
    direction, which effects may remove. `reach` and `gain` are the norms of P and G along it.
    """

    values: Array
    error: float
    norm: float
    spread: float
    reach: float
    gain: float


def fit_controls(gram: Array) -> tuple[Array, float]:
    """Least squares of the last image on the others, from all their inner products: the weights,
    and the sum of squares that is left."""
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    unit = gram / np.outer(size, size)
    weights = np.linalg.solve(unit[:-1, :-1] + _RIDGE * np.eye(len(unit) - 1), unit[:-1, -1])
    left = max(unit[-1, -1] - weights @ unit[:-1, -1], 0.0) * size[-1] ** 2
    return weights * size[-1] / size[:-1], left


@dataclass(frozen=True)
class Controlled:
    """f is the `rule`, which `function` applies. `known` (powers, n) holds each diag(P N^k)."""

    links: Links
    slope: Links
    rule: Rule
    function: Callable[[Array], Array]
    known: Array
    probes: Probes
    summed: bool

    def estimate(self, runs: list[slice]) -> Diagonal:
        """The first of the `runs` has one column, and none has both leading and random ones."""
        n, rank = self.probes.leading.shape
        count, diagonals = runs[-1].stop - rank, np.zeros((1, 1))
        on_random, whole = np.zeros((2, len(self.known) + 2, len(self.known) + 2))
        for run, (parts, gram) in zip(runs, in_threads(self._products, runs)):
            if not run.start:
                gain = float(np.sqrt(gram[-1, -1]))
            weight = 1.0 if run.start < rank else 1 / count
            diagonals = diagonals + weight * parts
            on_random += weight * gram * (run.start >= rank)
            whole += weight * gram * (run.start > 0)
        weights, left = fit_controls(on_random)
        exact = np.vstack([np.ones(n), self.known])
        noise = diagonals[:-1] - (exact.sum(axis=1, keepdims=True) if self.summed else exact)
        values = diagonals[-1] - weights @ noise
        centred = max(whole[-1, -1] - whole[0, -1] ** 2 / whole[0, 0], 0.0)
        first = self.probes.leading[:, 0]
        reach = float(np.linalg.norm(self.slope.times(first, transpose=True)))
        error, norm, spread = np.sqrt([2 * left / count, whole[-1, -1], centred])
        return Diagonal(values, error, norm, spread, reach, gain)

    def _products(self, run: slice) -> tuple[Array, Array]:
        """For I, each P N^k and G: the run's part of their diagonals, and of their products."""
        if self.summed and self.slope is self.links and (gram := self._in_space(run)) is not None:
            return gram[:, :1], gram
        power = columns = self.probes.columns(run)
        last = self.slope.times(self.function(columns))
        images = np.empty((len(self.known) + 2, *columns.shape))
        images[0], images[-1] = columns, last
        for k in range(1, len(images) - 1):
            images[k] = self.slope.times(power)
            if k < len(self.known):
                power = images[k] if self.slope is self.links else self.links.times(power)
        flat = images.reshape(len(images), -1)
        gram = flat @ flat.T
        return gram[:, :1] if self.summed else np.einsum("kic,ic->ki", images, columns), gram

    def _in_space(self, run: slice) -> Array | None:
        """The products, from a Krylov space that is found once for all coefficients."""
        size = self.links.order * (run.stop - run.start)
        # A bound inflates the first direction alone, and with it any rounding.
        times = self.links.times_roughly if run.start else self.links.times
        if not self.links.is_dense:
            lengths: tuple[int, ...] = (14, 24, 40)
        else:
            lengths = (12, 24) if run.start < self.probes.leading.shape[1] else (8, 12, 24)
        for steps in lengths:
            if steps > 3 * basis_length(size):
                break
            key = self.probes.name, run.start, run.stop, steps
            if (space := self.links.spaces.get(key)) is None:
                space = Space.of(times, self.probes.columns(run), steps)
                self.links.spaces[key] = space
            if (images := space.images(self.rule, len(self.known), _SPACE_RESIDUAL)) is not None:
                return images @ space.gram @ images.T
        return None
