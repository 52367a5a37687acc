"""Q for a complete panel with fixed weights: a T by T projection times an n by n one.

The latter is I - bb', with b along B1, or zero without time effects.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._inference.cell_terms import SpatialForms
from ..._numerics.blocks import blocks
from ..._processes.process import Process
from ..._typing import Array, Matrix
from .projection import QuadraticForms, Regression, StandardErrors, sums_of_powers


class CompleteProjection:
    """A `Projection` in closed form, derived here from the Kronecker product."""

    def __init__(self, process: Process, entity_effects: bool, time_effects: bool) -> None:
        self._process, self._entity, self._time = process, entity_effects, time_effects
        self._serial = process.time.demeaned() if entity_effects else process.time
        self._rank_n, self._rank_t = process.n - time_effects, self._serial.rank
        self.rank = self._rank_n * self._rank_t

    @cached_property
    def _filtered_ones(self) -> Array:
        return self._process.error.apply(np.ones(self._process.n))

    @cached_property
    def _b(self) -> Array:
        return self._filtered_ones / np.linalg.norm(self._filtered_ones) * self._time

    def regress(self, values: Array) -> Regression:
        process, (n, n_periods, width) = self._process, values.shape
        entity, time = np.zeros((n, width)), np.zeros((n_periods, width))
        if self._entity:
            entity = process.time.mean(values)
            values = values - entity[:, None]
        if self._time:
            weights = process.error.apply(self._filtered_ones, transpose=True)
            time = np.tensordot(weights / weights.sum(), values, 1)
            values = values - time
        return Regression(values, np.zeros((1, 1, width)), entity, time)

    def loadings(self, on_entities: Array, on_periods: Array) -> Array:
        process = self._process
        result = np.zeros((process.n, *on_periods.shape))
        if self._time:
            weights = process.error.apply(self._filtered_ones, transpose=True)
            result = np.multiply.outer(weights / weights.sum(), on_periods)
        if self._entity:
            result += process.time.spread(on_entities - result.sum(axis=1))
        return result

    def _times_b(self, j: int, transpose: bool = False) -> Array:
        """(n,): X_j b, or X_j'b."""
        return self._process.multiplier(j, self._b, transpose) if self._time else self._b

    def traces(self) -> Array:
        """tr(Q G_j): rank_t (tr X_j - b'X_j b) if spatial, else rank_n tr(slopes[j])."""
        process = self._process
        spatial = [process.trace(j) - self._b @ self._times_b(j) for j in range(process.n_spatial)]
        serial = [slope.trace() for slope in self._serial.slopes]
        return np.append(self._rank_t * np.array(spatial), self._rank_n * np.array(serial))

    def centres(self, forms: SpatialForms) -> Array:
        return forms.hollowing()

    def log_volume(self) -> float:
        """Each Kronecker factor's log-determinant, times the rank of the other."""
        process = self._process
        over_time = 2 * process.time.log_det
        over_entities = -2 * (process.lag.log_det + process.error.log_det)
        if self._entity:
            over_time += np.log(process.time.mean_precision / process.n_periods)
        if self._time:
            common = process.lag.solve(np.ones(process.n))
            over_entities += np.log((self._filtered_ones**2).sum() / (common**2).sum())
        return float(self._rank_n * over_time + self._rank_t * over_entities)

    def quadratic_forms(self, errors: StandardErrors | None = None) -> QuadraticForms:
        process, b = self._process, self._b
        time, count = self._serial, process.n_spatial
        # Each form is a T by T matrix times an n by n one: a multiplier, or last the identity.
        multipliers = process.multipliers
        right = np.array([*(self._times_b(j) for j in range(count)), b])
        left = np.array([*(self._times_b(j, transpose=True) for j in range(count)), b])
        diagonals, products = multipliers.projected(b, right, left)
        # A lag's form is QG; the others are QGQ.
        others = slice(process.n_lags, None)
        diagonals[others] += b * ((right @ b)[others, None] * b - right[others])

        projector = time.shocks @ time.shocks.T
        serial = [*[projector] * count, *time.slopes, projector]
        which = np.minimum(np.arange(len(serial)), count)
        gaussian = np.einsum("ist,jst->ij", serial, serial) * products[np.ix_(which, which)]
        in_time = np.array([(time.shocks * (a @ time.shocks)).sum(axis=0) for a in serial])
        full = (diagonals[which, :, None] * in_time[:, None, :]).reshape(len(serial), -1)

        q_time = time.whitener.T @ time.shocks
        powers = [(q_time**k).sum() for k in (2, 3, 4)] + [((q_time**2).sum(axis=1) ** 2).sum()]
        return QuadraticForms(gaussian, full, _power_sums(process.both_filters, b) * powers)


def _power_sums(matrix: Matrix, b: Array) -> Array:
    """`QuadraticForms.powers` for matrix' (I - bb'), a sparse matrix less one of rank one."""
    u, sums, row_squares = matrix.T @ b, np.zeros(3), np.zeros(len(b))
    if not sparse.issparse(matrix):
        for rows in blocks(len(b), len(b), 2**16):
            q = matrix[rows] - np.outer(b[rows], u) if b.any() else matrix[rows]
            sums += sums_of_powers(q)
            row_squares += np.einsum("ij,ij->j", q, q)
        return np.append(sums, row_squares @ row_squares)
    entries = sparse.coo_array(matrix)
    background = -u[entries.col] * b[entries.row]
    sums += sums_of_powers(-u) * sums_of_powers(b)
    sums += sums_of_powers(entries.data + background) - sums_of_powers(background)
    row_squares += np.bincount(entries.col, entries.data**2, len(b)) - u**2
    return np.append(sums, row_squares @ row_squares)
