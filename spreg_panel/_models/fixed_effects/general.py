"""Q for any pattern of missing responses and changing weights, through the sparse Z'Z."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._numerics.blocks import blocks, unit_columns
from ..._numerics.dense import inner_product, to_dense
from ..._numerics.routes import is_filled, solver_for
from ..._numerics.solver import Solver
from ..._processes.filters import stack_periods
from ..._processes.process import Process
from ..._typing import Array, Matrix
from .blockwise import BlockwiseForms
from .projection import QuadraticForms, Regression


@dataclass(frozen=True)
class Nuisance:
    """The columns of E and D, over cells numbered entity by entity.

    `dummies` (nT, d) holds the entity dummies if any, then those of the periods in `periods`, then
    any others. Together with AE they have full column rank. With fixed weights the entity effects
    can be `demeaned` away instead, which leaves a far smaller Z'Z if few responses are missing.
    """

    missing: Array
    dummies: Matrix
    n_entities: int
    periods: Array
    demeaned: bool = False


class GeneralProjection:
    def __init__(self, process: Process, nuisance: Nuisance) -> None:
        self._process, self._nuisance = process, nuisance
        self._shape = process.n, process.n_periods
        self._size, self._m = process.n * process.n_periods, len(nuisance.missing)
        self._time = process.time.demeaned() if nuisance.demeaned else process.time
        self.rank = process.n * self._time.rank - self._m - nuisance.dummies.shape[1]
        # Fixed lag weights map the entity dummies into their own span, which gives closed forms.
        self._closed = nuisance.n_entities if process.specification.lag.is_fixed else 0

    def _whiten(self, values: Array) -> Array:
        """(nT, columns)."""
        filtered = self._process.error.apply(values)
        return self._time.mix(self._time.whitener, filtered).reshape(self._size, -1)

    def _expand(self, matrix: Matrix) -> Matrix:
        """As a sparse (nT, nT) matrix."""
        if matrix.shape[0] == self._size:
            return sparse.csr_array(matrix)
        return stack_periods([sparse.coo_array(matrix)] * self._shape[1])

    def _over_time(self, mixing: Array, matrix: Matrix) -> Matrix:
        """Apply a matrix with T columns to each entity's rows."""
        if self._time.is_identity:
            return matrix
        return sparse.kron(sparse.eye_array(self._shape[0]), mixing, format="csr") @ matrix

    @cached_property
    def _columns(self) -> Matrix:
        """[AE, D]."""
        lag = self._expand(self._process.lag.matrix)
        return sparse.csr_array(
            sparse.hstack([lag[:, self._nuisance.missing], self._nuisance.dummies])
        )

    @cached_property
    def _filtered(self) -> Matrix:
        """B[AE, D]."""
        if not len(self._process.specification.error):
            return self._columns
        return self._expand(self._process.error.matrix) @ self._columns

    @cached_property
    def _z(self) -> Matrix:
        return _compact(self._over_time(self._time.whitener, self._filtered), 0.2)

    @cached_property
    def _gram(self) -> Solver:
        z = _compact(self._z, 0.06)
        return solver_for(z.T @ z, positive=True)

    @cached_property
    def _weights(self) -> Array | None:
        """Z inv(Z'Z), if it is small enough to be the fastest way to the traces."""
        is_small = self._gram.is_dense and self._size * self._z.shape[1] < 2**22
        return self._z @ self._gram.inverse if is_small else None

    def regress(self, values: Array) -> Regression:
        nuisance, flat = self._nuisance, values.reshape(self._size, -1)
        coefficients = self._gram.solve(self._z.T @ self._whiten(values))
        shift = np.zeros(flat.shape)
        shift[nuisance.missing] = coefficients[: self._m]
        entity, time = (np.zeros((count, flat.shape[1])) for count in self._shape)
        effects = coefficients[self._m :]
        entity[: nuisance.n_entities] = effects[: nuisance.n_entities]
        time[nuisance.periods] = effects[nuisance.n_entities :][: len(nuisance.periods)]
        remainder = (flat - self._columns @ coefficients).reshape(values.shape)
        if nuisance.demeaned:
            entity = self._time.mean(remainder)
            remainder -= entity[:, None]
        return Regression(remainder, shift.reshape(values.shape), entity, time)

    @cached_property
    def _moves(self) -> list[Matrix]:
        """G_j Z for each direction, except that a lag's is left at zero in the dummies' columns."""
        process, nuisance, time = self._process, self._nuisance, self._time
        on_responses, on_errors = process.slopes(self._expand)
        on_dummies = [sparse.csr_array(nuisance.dummies.shape)] * process.n_lags
        on_dummies += [slope @ nuisance.dummies for slope in on_errors]
        spatial = [
            sparse.csr_array(sparse.hstack([slope[:, nuisance.missing], rest]))
            for slope, rest in zip(on_responses, on_dummies)
        ]
        moves = [self._over_time(time.whitener, matrix) for matrix in spatial]
        moves += [self._over_time(slope @ time.whitener, self._filtered) for slope in time.slopes]
        return moves if sparse.issparse(self._z) else [move.toarray() for move in moves]

    def traces(self) -> Array:
        process = self._process
        whole = [self._time.rank * process.trace(j) for j in range(process.n_spatial)]
        whole += [process.n * slope.trace() for slope in self._time.slopes]
        if self._weights is None:
            traces = np.array(whole) - [self._gram.trace(self._z.T @ move) for move in self._moves]
        else:
            traces = np.array(whole) - [inner_product(move, self._weights) for move in self._moves]
        for j in range(process.n_lags):
            traces[j] -= self._trace_on_dummies(j)
        return traces

    def _trace_on_dummies(self, j: int) -> float:
        """The part of tr(inv(Z'Z) Z'G_j Z) that `_moves` leaves out for a lag."""
        process, nuisance, width = self._process, self._nuisance, self._z.shape[1]
        skipped = self._closed
        total, dummies = process.trace(j) if skipped else 0.0, nuisance.dummies[:, skipped:]
        for block in blocks(dummies.shape[1], self._size):
            columns = dummies[:, block].toarray().reshape(*self._shape, -1)
            moved = self._whiten(process.lag.multiplier(j, columns))
            first = self._m + skipped
            own = slice(first + block.start, first + block.stop)
            if self._weights is None:
                total += inner_product(
                    self._gram.solve(unit_columns(width, own)), self._z.T @ moved
                )
            else:
                total += inner_product(self._weights[:, own], moved)
        return total

    def log_volume(self) -> float:
        process, log_det = self._process, self._gram.log_det
        if self._nuisance.demeaned:
            log_det += process.n * np.log(self._time.mean_precision) + 2 * process.error.log_det
        return log_det - 2 * process.log_det - self._log_det_of_effects()

    def _log_det_of_effects(self) -> float:
        """log|H'H|, where H holds the observed rows of inv(A) D."""
        nuisance, lag = self._nuisance, self._process.lag
        seen = np.ones((*self._shape, 1))
        seen.flat[nuisance.missing] = 0
        counts, dummies = seen.sum(axis=1, keepdims=True), nuisance.dummies[:, self._closed :]
        within_entities = self._closed or nuisance.demeaned
        total = np.log(counts).sum() - 2 * lag.log_det if within_entities else 0.0
        gram = np.empty((dummies.shape[1],) * 2)
        for block in blocks(len(gram), self._size):
            reduced = seen * lag.solve(dummies[:, block].toarray().reshape(*self._shape, -1))
            if within_entities:
                reduced -= seen * reduced.sum(axis=1, keepdims=True) / counts
            gram[:, block] = dummies.T @ lag.solve(reduced, transpose=True).reshape(self._size, -1)
        return float(total + np.linalg.slogdet(gram)[1])

    def quadratic_forms(self) -> QuadraticForms:
        process, time = self._process, self._time
        product = self._expand(process.error.matrix) @ self._expand(process.lag.matrix)
        to_residuals = sparse.csr_array(self._over_time(time.whitener, product).T)
        sweep = BlockwiseForms(
            process, time, self._filtered, self._z, self._gram, self._moves, to_residuals
        )
        return sweep.quadratic_forms(np.append(self.traces(), self.rank))


def _compact(matrix: Matrix, fill: float) -> Matrix:
    """Dense if more than this share of it is filled, since dense products are then faster."""
    return to_dense(matrix) if is_filled(matrix, fill) else sparse.csr_array(matrix)
