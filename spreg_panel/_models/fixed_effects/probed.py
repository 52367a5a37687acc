"""`QuadraticForms` for a large general panel, from seeded random signs in place of the shocks.

Derived here. All are sums over the cells, so their relative error falls as the panel grows. Probes
come in sevens, as the products of three independent signs. Those are independent in pairs, and the
images of a, b and ab, or of a, b, c and abc, multiply to a third or fourth power on average.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.accuracy import note_probes
from ..._numerics.memory import require_memory
from ..._numerics.probes import VARIANCE_ERROR, signs
from ..._numerics.threads import MOST_WORKERS, in_threads
from ..._processes.filters import multiply
from ..._progress import tick
from ..._typing import Array
from .projection import QuadraticForms, StandardErrors
from .whitened import Whitened

# Column k - 1 is the product of the signs whose bits are in k.
_SEVEN = 7
_TRIPLES = [(a - 1, b - 1, (a ^ b) - 1) for a, b in combinations(range(1, 8), 2) if a ^ b > b]
# Independent parts, whose spread measures the error.
_PARTS = 10


class _Sums(NamedTuple):
    """Of some probes: the parts of `QuadraticForms`, with each direction less its mean."""

    products: Array
    diagonals: Array
    powers: Array


class ProbedForms:
    """`traces` are tr(Q G_j), and last tr Q. `seen` (n, T) marks the cells that are not missing.

    `has_open_dummies` says that a lag moves some dummies out of the span of Z.
    """

    def __init__(
        self,
        whitened: Whitened,
        traces: Array,
        seen: Array,
        entity_effects: bool,
        has_open_dummies: bool,
    ) -> None:
        self._whitened, self._traces, self._has_open_dummies = whitened, traces, has_open_dummies
        self._means, time = traces[:-1] / traces[-1], whitened.process.time
        # The control for q: that of the complete panel, without the missing cells.
        self._plain = time.demeaned() if entity_effects else time
        self._seen = seen.astype(float)
        earlier = time.shocks.shape[1] - seen.shape[1]
        self._seen_shocks = np.pad(self._seen, ((0, 0), (earlier, 0)), constant_values=1)
        size = self._seen_shocks.size * (
            3 * _PARTS * len(traces) + MOST_WORKERS * _SEVEN * (9 + len(traces))
        )
        require_memory(size, "Standard errors with missing responses", "Free some memory.")
        self._control_powers = self._powers_of_control()

    def forms(self, errors: StandardErrors) -> QuadraticForms | None:
        """With as many probes as the `errors` need; None if that is more than there are cells."""
        parts = [_Sums(*np.zeros((3, 1)))] * _PARTS
        done, wanted = 0, 1
        while wanted * _PARTS * _SEVEN < self._seen.size:
            groups = range(done * _PARTS, wanted * _PARTS)
            for group, sums in zip(groups, in_threads(self._sums, groups)):
                tick(f"Standard errors, probe {group * _SEVEN:,}")
                parts[group % _PARTS] = _Sums(*map(np.add, parts[group % _PARTS], sums))
            done = wanted
            # The jackknife, for the logarithms of the standard errors.
            others = (parts[:i] + parts[i + 1 :] for i in range(_PARTS))
            logs = np.log([errors(self._pooled(rest, done)) for rest in others])
            excess = (
                np.nan_to_num(logs.var(axis=0)).max() * (_PARTS - 1) / (0.6 * VARIANCE_ERROR) ** 2
            )
            if excess <= 1:
                note_probes(done * _PARTS * _SEVEN)
                return self._pooled(parts, done)
            wanted = int(done * min(excess, 4)) + 1
        return None

    def _pooled(self, parts: list[_Sums], groups: int) -> QuadraticForms:
        count, means = len(parts), self._means
        products, diagonals, powers = (np.mean(each, axis=0) / groups for each in zip(*parts))
        gaps = (part.diagonals / groups - diagonals for part in parts)
        noise = sum(gap @ gap.T for gap in gaps) / (count * (count - 1))
        gaussian = np.pad(2 * (products + self._traces[-1] * np.outer(means, means)), (0, 1))
        gaussian[-1] = gaussian[:, -1] = 2 * self._traces
        return QuadraticForms(gaussian, diagonals, powers + self._control_powers, noise)

    def _sums(self, group: int) -> _Sums:
        whitened, time = self._whitened, self._whitened.time
        shocks = _seven(self._seen_shocks.shape, group)
        values = time.mix(time.shocks, shocks)
        coefficients = whitened.coefficients(values)
        projected = values - whitened.fitted(coefficients)
        centred, diagonals = np.empty((whitened.count, projected.size)), []
        for form in self._forms(projected, coefficients, centred):
            diagonals.append(
                np.einsum("isc,isc->is", shocks, time.mix(time.shocks.T, form)).ravel()
            )
        control = self._plain.mix(self._plain.shocks, shocks * self._seen_shocks[:, :, None])
        control = whitened.to_residuals(control) * self._seen[:, :, None]
        powers = _powers(whitened.to_residuals(projected)) - _powers(control)
        return _Sums(centred @ centred.T / _SEVEN, np.array(diagonals) / _SEVEN, powers)

    def _forms(self, projected: Array, coefficients: Array, centred: Array) -> Iterator[Array]:
        """The probes' images with each form's diagonal. `centred` gets those by Q(H_j - mean)Q."""
        whitened = self._whitened
        for j, mean in enumerate(self._means):
            both = whitened.direction(j, projected) + whitened.direction(j, projected, True)
            form = whitened.project(both / 2)
            centred[j] = (form - mean * projected).ravel()
            if j < whitened.process.n_lags and self._has_open_dummies:
                of_dummies = coefficients.copy()
                of_dummies[: whitened.n_missing] = 0
                form += whitened.project(whitened.direction(j, whitened.fitted(of_dummies)))
            yield form
        yield projected

    def _powers_of_control(self) -> Array:
        filters, q_time = (
            self._whitened.process.both_filters.T,
            self._plain.whitener.T @ self._plain.shocks,
        )
        by_row = []
        for k in (2, 3, 4):
            entries = filters.power(k) if sparse.issparse(filters) else filters**k
            by_row.append(self._seen * multiply(entries, self._seen_shocks @ q_time.T**k))
        return np.array([*map(np.sum, by_row), np.vdot(by_row[0], by_row[0])])


def _seven(shape: tuple[int, ...], group: int) -> Array:
    products = np.empty((*shape, _SEVEN))
    for bit, drawn in zip((1, 2, 4), signs((3, *shape), 0, group)):
        products[..., bit - 1] = drawn
        products[..., bit : 2 * bit - 1] = products[..., : bit - 1] * drawn[..., None]
    return products


def _powers(images: Array) -> Array:
    """`QuadraticForms.powers`, from q times seven probes."""
    rows = np.ascontiguousarray(images.reshape(-1, _SEVEN).T)
    third = fourth = 0.0
    for triple in _TRIPLES:
        a, b, c, d = (row for k, row in enumerate(rows) if k not in triple)
        third += (rows[triple[0]] * rows[triple[1]]) @ rows[triple[2]]
        fourth += (a * b) @ (c * d)
    squares = rows * rows
    total = squares.sum(axis=0)
    paired = (total @ total - np.vdot(squares, squares)) / (_SEVEN - 1)
    return np.array([total.sum(), third, fourth, paired]) / _SEVEN
