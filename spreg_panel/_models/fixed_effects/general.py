"""Q for any pattern of missing responses and changing weights, through the sparse Z'Z."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._inference.cell_terms import SpatialForms
from ..._numerics.accuracy import allowed
from ..._numerics.blocks import blocks, unit_columns
from ..._numerics.dense import inner_product, to_dense
from ..._numerics.memory import require_memory
from ..._numerics.routes import is_filled, solver_for
from ..._numerics.solver import Solver
from ..._processes.process import Process
from ..._typing import Array, Matrix
from .blockwise import BlockwiseForms
from .centres import Centres
from .changing import ChangingLag
from .few_missing import few_missing_forms
from .probed import ProbedForms
from .projection import QuadraticForms, Regression, StandardErrors
from .whitened import Whitened

# The seconds that the blockwise pass may take; and what it takes for each pair of cells, and for
# each cell and pair of effects.
MOST_SECONDS, _PER_PAIR, _PER_EFFECT = 0.5, 2.5e-9, 1e-10
# The most entities times cells for which a solve for each entity, in each iteration, is quick.
MOST_FOR_SOLVES = 10**6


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
    """A `Projection` off Z = F[AE, D], which is (nT, p)."""

    def __init__(self, process: Process, nuisance: Nuisance) -> None:
        self._process, self._nuisance = process, nuisance
        self._shape = process.n, process.n_periods
        self._size, self._m = process.n * process.n_periods, len(nuisance.missing)
        self._time = process.time.demeaned() if nuisance.demeaned else process.time
        self.rank = process.n * self._time.rank - self._m - nuisance.dummies.shape[1]
        # Fixed lag weights map the entity dummies into their own span, which gives closed forms.
        self._n_closed = nuisance.n_entities if process.specification.lag.is_fixed else 0

    def _whiten(self, values: Array) -> Array:
        """F @ values: from (n, T, columns) to (nT, columns)."""
        filtered = self._process.error.apply(values)
        return self._time.mix(self._time.whitener, filtered).reshape(self._size, -1)

    def _over_time(self, mixing: Array, matrix: Matrix) -> Matrix:
        """Apply a matrix with T columns to each entity's rows."""
        if self._time.is_identity:
            return matrix
        return sparse.kron(sparse.eye_array(self._shape[0]), mixing, format="csr") @ matrix

    @cached_property
    def _columns(self) -> Matrix:
        """[AE, D]."""
        lag = self._process.expand(self._process.lag.matrix)
        columns = sparse.hstack([lag[:, self._nuisance.missing], self._nuisance.dummies])
        return sparse.csr_array(columns)

    @cached_property
    def _filtered(self) -> Matrix:
        """B[AE, D]."""
        if not len(self._process.specification.error):
            return self._columns
        return self._process.expand(self._process.error.matrix) @ self._columns

    @cached_property
    def _z(self) -> Matrix:
        return _compact(self._over_time(self._time.whitener, self._filtered), 0.2)

    @cached_property
    def _gram(self) -> Solver:
        z = _compact(self._z, 0.06)
        return solver_for(z.T @ z, positive=True)

    @cached_property
    def _z_inverse(self) -> Array | None:
        """Z inv(Z'Z), if it is small enough to be the fastest way to the traces."""
        is_small = self._gram.is_dense and self._size * self._z.shape[1] < 2**22
        return self._z @ self._gram.inverse if is_small else None

    def regress(self, values: Array) -> Regression:
        """The coefficients are inv(Z'Z) Z'F values: equation 2.4, with the missing cells added."""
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

    def loadings(self, on_entities: Array, on_periods: Array) -> Array:
        nuisance, time, width = self._nuisance, self._time, on_entities.shape[1]
        weights = np.vstack(
            [
                np.zeros((self._m, width)),
                on_entities[: nuisance.n_entities],
                on_periods[nuisance.periods],
            ]
        )
        weights = np.pad(weights, ((0, self._z.shape[1] - len(weights)), (0, 0)))
        direct = time.spread(on_entities * nuisance.demeaned)
        weights = weights - self._columns.T @ direct.reshape(self._size, -1)
        whitened = (self._z @ self._gram.solve(weights)).reshape(direct.shape)
        return direct + self._process.error.apply(time.mix(time.whitener.T, whitened), True)

    @cached_property
    def _g_z(self) -> list[Matrix]:
        """G_j Z for each direction, except that a lag's is left at zero in the dummies' columns."""
        process, nuisance, time = self._process, self._nuisance, self._time
        on_responses, on_errors = process.slopes(self._process.expand)
        on_dummies = [sparse.csr_array(nuisance.dummies.shape)] * process.n_lags
        on_dummies += [slope @ nuisance.dummies for slope in on_errors]
        on_missing = [slope[:, nuisance.missing] for slope in on_responses]
        spatial = [sparse.csr_array(sparse.hstack(pair)) for pair in zip(on_missing, on_dummies)]
        g_z = [self._over_time(time.whitener, matrix) for matrix in spatial]
        g_z += [self._over_time(slope @ time.whitener, self._filtered) for slope in time.slopes]
        return g_z if sparse.issparse(self._z) else [matrix.toarray() for matrix in g_z]

    @cached_property
    def _whitened(self) -> Whitened:
        return Whitened(self._process, self._time, self._z, self._gram, self._m)

    @cached_property
    def _seen(self) -> Array:
        """(n, T): one, but zero in the missing cells."""
        seen = np.ones(self._shape)
        seen.flat[self._nuisance.missing] = 0
        return seen

    @cached_property
    def _changing(self) -> ChangingLag | None:
        """If a lag moves the entity dummies, and a solve for each would take long."""
        if (self._nuisance.n_entities - self._n_closed) * self._size <= MOST_FOR_SOLVES:
            return None
        return ChangingLag(self._whitened, self._nuisance.dummies, self._seen)

    def traces(self) -> Array:
        return self._traces

    @cached_property
    def _traces(self) -> Array:
        """Derived here: tr(Q G_j) = tr G_j - tr(inv(Z'Z) Z'G_j Z)."""
        process, nuisance = self._process, self._nuisance
        if self._changing and nuisance.dummies.shape[1] > nuisance.n_entities:
            return self._traces_in_two_steps()
        whole = [self._lag_trace(j) for j in range(process.n_lags)]
        whole += [self._time.rank * process.trace(j) for j in range(len(whole), process.n_spatial)]
        whole += [process.n * slope.trace() for slope in self._time.slopes]
        if self._z_inverse is None:
            projected = [self._gram.trace(self._z.T @ g_z) for g_z in self._g_z]
        else:
            projected = [inner_product(g_z, self._z_inverse) for g_z in self._g_z]
        return np.array(whole) - projected

    def _traces_in_two_steps(self) -> Array:
        """Off the entity dummies first, and then off what that leaves of the few others."""
        dummies, n = self._nuisance.dummies, self._nuisance.n_entities
        first = replace(self._nuisance, dummies=dummies[:, :n], periods=np.arange(0))
        inner = GeneralProjection(self._process, first)
        others = dummies[:, n:].toarray().reshape(*self._shape, -1)
        left = self._whiten(inner.regress(others).remainder)
        basis = np.linalg.qr(left)[0].reshape(others.shape)
        directions = (self._whitened.direction(j, basis) for j in range(self._whitened.count))
        return inner.traces() - [np.vdot(basis, image) for image in directions]

    def _lag_trace(self, j: int) -> float:
        if self._changing and (trace := self._changing.trace(j)) is not None:
            return trace
        return self._time.rank * self._process.trace(j) - self._trace_on_dummies(j)

    def _trace_on_dummies(self, j: int) -> float:
        """The part of tr(inv(Z'Z) Z'G_j Z) that `_g_z` leaves out for a lag."""
        process, width = self._process, self._z.shape[1]
        dummies, first = self._nuisance.dummies[:, self._n_closed :], self._m + self._n_closed
        total = process.trace(j) if self._n_closed else 0.0
        for block in blocks(dummies.shape[1], self._size):
            columns = dummies[:, block].toarray().reshape(*self._shape, -1)
            g_z = self._whiten(process.lag.multiplier(j, columns))
            own = slice(first + block.start, first + block.stop)
            if self._z_inverse is None:
                total += inner_product(self._gram.solve(unit_columns(width, own)), self._z.T @ g_z)
            else:
                total += inner_product(self._z_inverse[:, own], g_z)
        return total

    def centres(self, forms: SpatialForms) -> Array:
        return Centres(self._whitened, self._g_z).of(forms)

    def log_volume(self) -> float:
        """Derived here: log|Z'Z| - 2 log|FA| - `_log_det_of_effects`."""
        process, log_det = self._process, self._gram.log_det
        if self._nuisance.demeaned:
            log_det += process.n * np.log(self._time.mean_precision) + 2 * process.error.log_det
        return log_det - 2 * process.log_det - self._log_det_of_effects()

    def _log_det_of_effects(self) -> float:
        """log|H'H|, where H holds the observed rows of inv(A) D."""
        if self._changing and (estimate := self._changing.log_det()) is not None:
            return estimate
        nuisance, lag, seen = self._nuisance, self._process.lag, self._seen[:, :, None]
        counts, dummies = seen.sum(axis=1, keepdims=True), nuisance.dummies[:, self._n_closed :]
        within_entities = self._n_closed or nuisance.demeaned
        total = np.log(counts).sum() - 2 * lag.log_det if within_entities else 0.0
        require_memory(2.0 * dummies.shape[1] ** 2, "The exact likelihood", 'Use traces="auto".')
        gram = np.empty((dummies.shape[1],) * 2)
        for block in blocks(len(gram), self._size):
            reduced = seen * lag.solve(dummies[:, block].toarray().reshape(*self._shape, -1))
            if within_entities:
                reduced -= seen * reduced.sum(axis=1, keepdims=True) / counts
            gram[:, block] = dummies.T @ lag.solve(reduced, transpose=True).reshape(self._size, -1)
        return float(total + np.linalg.slogdet(gram)[1])

    def quadratic_forms(self, errors: StandardErrors) -> QuadraticForms:
        """Exactly, unless that would take long and estimates are allowed."""
        process, nuisance, time = self._process, self._nuisance, self._time
        traces, forms, p = np.append(self.traces(), self.rank), None, self._z.shape[1]
        if self._size * (_PER_PAIR * self._size + _PER_EFFECT * p**2) > MOST_SECONDS:
            if process.specification.is_fixed and p == self._m > 0:
                forms = few_missing_forms(self._whitened, traces)
            if forms is None and allowed():
                entity_effects = nuisance.demeaned or nuisance.n_entities > 0
                is_open = nuisance.dummies.shape[1] > self._n_closed
                probed = ProbedForms(self._whitened, traces, self._seen, entity_effects, is_open)
                forms = probed.forms(errors)
        if forms is not None:
            return forms
        product = process.expand(process.error.matrix) @ process.expand(process.lag.matrix)
        to_residuals = sparse.csr_array(self._over_time(time.whitener, product).T)
        z, gram = self._z, self._gram
        blockwise = BlockwiseForms(process, time, self._filtered, z, gram, self._g_z, to_residuals)
        return blockwise.quadratic_forms(traces)


def _compact(matrix: Matrix, fill: float) -> Matrix:
    """Dense if more than this share of it is filled, since dense products are then faster."""
    return to_dense(matrix) if is_filled(matrix, fill) else sparse.csr_array(matrix)
