"""Q for a complete panel with fixed weights: a T by T projection times an n by n one.

The latter is I - bb', with b along B1, or zero without time effects.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._linalg.multipliers import multiplier_moments
from .._linalg.transform import Transform
from .._typing import Array, Matrix
from .projection import Forms, Regression


class CompleteProjection:
    def __init__(self, transform: Transform, entity_effects: bool, time_effects: bool) -> None:
        self._transform, self._entity, self._time = transform, entity_effects, time_effects
        self._serial = transform.time.demeaned() if entity_effects else transform.time
        self._rank_n, self._rank_t = transform.n - time_effects, self._serial.rank
        self.rank = self._rank_n * self._rank_t

    @cached_property
    def _filtered_ones(self) -> Array:
        return self._transform.error.apply(np.ones(self._transform.n))

    @cached_property
    def _b(self) -> Array:
        return self._filtered_ones / np.linalg.norm(self._filtered_ones) * self._time

    def regress(self, values: Array) -> Regression:
        transform, (n, n_periods, width) = self._transform, values.shape
        entity, time = np.zeros((n, width)), np.zeros((n_periods, width))
        if self._entity:
            entity = transform.time.mean(values)
            values = values - entity[:, None]
        if self._time:
            weights = transform.error.apply(self._filtered_ones, transpose=True)
            time = np.tensordot(weights / weights.sum(), values, 1)
            values = values - time
        return Regression(values, np.zeros((1, 1, width)), entity, time)

    def _on_b(self, j: int, transpose: bool = False) -> Array:
        return self._transform.multiplier(j, self._b, transpose) if self._time else self._b

    def traces(self) -> Array:
        transform = self._transform
        spatial = [transform.trace(j) - self._b @ self._on_b(j) for j in range(transform.n_spatial)]
        serial = [slope.trace() for slope in self._serial.slopes]
        return np.append(self._rank_t * np.array(spatial), self._rank_n * np.array(serial))

    def log_volume(self) -> float:
        transform = self._transform
        over_time = 2 * transform.time.log_det
        over_entities = -2 * (transform.lag.log_det + transform.error.log_det)
        if self._entity:
            over_time += np.log(transform.time.mean_precision / transform.n_periods)
        if self._time:
            common = transform.lag.solve(np.ones(transform.n))
            over_entities += np.log((self._filtered_ones**2).sum() / (common**2).sum())
        return float(self._rank_n * over_time + self._rank_t * over_entities)

    def forms(self) -> Forms:
        transform, b = self._transform, self._b
        time, count = self._serial, transform.n_spatial
        product, slopes = transform.explicit()
        # Each form is a T by T matrix times an n by n one: a multiplier, or last the identity.
        moments = multiplier_moments(product, slopes).with_identity()
        right, left = (
            np.array([*(self._on_b(j, transpose) for j in range(count)), b])
            for transpose in (False, True)
        )
        moments, middle = moments.projected(b, right, left), right @ b
        diagonals, products = moments.diagonals, moments.products
        # A lag's form is QG; the others are QGQ.
        others = slice(transform.n_lags, None)
        diagonals[others] += b * (middle[others, None] * b - right[others])

        projector = time.shocks @ time.shocks.T
        serial = [*[projector] * count, *time.slopes, projector]
        which = np.minimum(np.arange(len(serial)), count)
        gaussian = np.einsum("ist,jst->ij", serial, serial) * products[np.ix_(which, which)]
        in_time = np.array([(time.shocks * (a @ time.shocks)).sum(axis=0) for a in serial])
        full = (diagonals[which, :, None] * in_time[:, None, :]).reshape(len(serial), -1)

        q_time = time.whitener.T @ time.shocks
        in_time = np.append(
            [(q_time**k).sum() for k in (2, 3, 4)], ((q_time**2).sum(axis=1) ** 2).sum()
        )
        return Forms(gaussian, full, in_time * _power_sums(product.T, b))


def _power_sums(matrix: Matrix, b: Array) -> Array:
    """`Forms.powers` for matrix @ (I - bb'), a sparse matrix less one of rank one."""
    entries, u = sparse.coo_array(matrix), matrix @ b
    background = -u[entries.row] * b[entries.col]
    sums = [
        ((-u) ** k).sum() * (b**k).sum() + ((entries.data + background) ** k - background**k).sum()
        for k in (2, 3, 4)
    ]
    row_squares = np.bincount(entries.row, entries.data**2, len(b)) - u**2
    return np.append(sums, (row_squares**2).sum())
