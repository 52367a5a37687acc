"""Henderson's equations for any random effects model, at one set of coefficients.

With the F = inv(L) B of `Process`, F(Ay - Xb) = FAE shift + Z a + e. E selects the missing cells,
whose `shift` is free. The effects a have Ca = mu, of variance `ratio` times that of e, and C is I
unless they are "separate". Z is inv(L) D for "shared" effects, and otherwise FD.

Least squares on e and mu / sqrt(ratio) gives the best predictions of all three. Its Gram matrix is
sparse, and its determinant is all that the likelihood needs beside those of A, B and C.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.dense import to_dense
from ..._numerics.routes import solver_for, suits_dense
from ..._numerics.solver import Solver
from ..._processes.process import Process, Specification
from ..._typing import Array, Matrix
from .problem import Problem


class Residuals(NamedTuple):
    """`errors` and `shift` are (n, T, columns). `effects` (n, columns) are the a, and `pull` is
    Ca / ratio, which stays finite at a ratio of zero."""

    errors: Array
    shift: Array
    effects: Array
    pull: Array


class MixedModel:
    """`delta` holds the coefficients of the `specification`, and then those of C."""

    def __init__(
        self, problem: Problem, specification: Specification, delta: Array, ratio: float
    ) -> None:
        own, of_effects = np.split(delta, [len(specification.units)])
        self.problem, self.ratio, self.process = problem, ratio, Process(specification, own)
        self.effect_filter = problem.effect_weights.at(of_effects)
        self._missing = np.flatnonzero(~problem.observed)
        self._is_filtered = not problem.has_unfiltered_effects
        # Without missing cells or a changing B, Z is a Kronecker product.
        self._is_kronecker = not self._missing.size and (
            self._is_filtered or specification.is_fixed
        )
        time = self.process.time
        self.constant = time.whitener.sum(axis=1)
        # The effects' equations are scaled by this, and their unknowns by the ratio over it. The
        # root of the ratio keeps the matrix symmetric, but has no derivative at zero.
        is_clear = ratio * time.mean_precision > 1e-2
        self._scale = np.sqrt(ratio if is_clear else 1 / time.mean_precision)
        self._is_symmetric = is_clear or not self._missing.size

    def spread(self, effects: Array) -> Array:
        """Z a: (n, T, columns) from (n, columns)."""
        if self._is_filtered:
            return effects[:, None] * self.constant[:, None]
        if self.process.specification.error.is_fixed:
            return self.process.error.apply(effects)[:, None] * self.constant[:, None]
        return self.process.whiten(effects[:, None].repeat(self.process.n_periods, axis=1))

    def _gather(self, values: Array) -> Array:
        """Z' @ values."""
        if self._is_filtered:
            return self.constant @ values
        if self.process.specification.error.is_fixed:
            return self.process.error.apply(self.constant @ values, transpose=True)
        return self.process.whiten_back(values).sum(axis=1)

    def residuals(self, whitened: Array) -> Residuals:
        """Of (n, T, columns), to which F has been applied."""
        process, m, width = self.process, len(self._missing), whitened.shape[2]
        right = self._scale * self._gather(whitened)
        shift = np.zeros(whitened.shape if m else (1, 1, width))
        if m:
            back = process.lag.apply(process.whiten_back(whitened), transpose=True)
            right = np.vstack([back.reshape(-1, width)[self._missing], right])
        solved = self._solver.solve(right)
        scaled = solved[m:] / self._scale
        errors = whitened - self.spread(self.ratio * scaled)
        if m:
            shift.reshape(-1, width)[self._missing] = solved[:m]
            errors -= process.whiten(process.lag.apply(shift))
        return Residuals(errors, shift, self.ratio * scaled, self.effect_filter.apply(scaled))

    # The Gram matrix.

    @cached_property
    def _is_dense(self) -> bool:
        matrices = [
            *self.process.specification.error.matrices,
            *self.problem.effect_weights.matrices,
        ]
        return self._is_kronecker and not self._is_filtered and any(map(suits_dense, matrices))

    def _form(self, matrix: Matrix) -> Matrix:
        return to_dense(matrix) if self._is_dense else sparse.csr_array(matrix)

    def _columns(self, on_responses: Matrix, on_effects: Matrix | None) -> Matrix:
        """[on_responses E, on_effects D], where None stands for zero."""
        missing, dummies = self.problem.unknowns
        return on_responses @ missing + (0 if on_effects is None else on_effects @ dummies)

    @cached_property
    def _design(self) -> Matrix:
        """L[FAE, Z]; for a Kronecker product, its (n, n) factor."""
        process = self.process
        on_effects = (
            process.specification.error.identity if self._is_filtered else process.error.matrix
        )
        if self._is_kronecker:
            return (
                sparse.eye_array(process.n, format="csr")
                if self._is_filtered
                else self._form(on_effects)
            )
        return self._columns(process.expand(process.both_filters), process.expand(on_effects))

    def _weighted(self, whitened: Array) -> Matrix:
        """`_design`, with inv(L)' `whitened` inv(L) applied to each entity's rows."""
        if self._is_kronecker:
            return self._design * float(self.constant @ whitened @ self.constant)
        if self.process.time.is_identity:
            return self._design
        whitener = self.process.time.whitener
        # An autoregression joins only neighbouring periods; the rest is rounding.
        band = sparse.csr_array(np.triu(np.tril(whitener.T @ whitened @ whitener, 1), -1))
        return sparse.kron(sparse.eye_array(self.process.n), band, format="csr") @ self._design

    @cached_property
    def _weighted_design(self) -> Matrix:
        return self._weighted(np.eye(self.process.n_periods))

    @cached_property
    def _products(self) -> Matrix:
        return self._design.T @ self._weighted_design

    def _scaled(self, matrix: Matrix, missing: float = 1.0, ratio: float | None = None) -> Matrix:
        """With the effects' rows and columns scaled, and the other columns times `missing`."""
        ratio, counts = self.ratio if ratio is None else ratio, (len(self._missing), self.process.n)
        if not counts[0]:
            return self._form(matrix * ratio)
        rows, columns = ([1.0, self._scale], [missing, ratio / self._scale])
        scaled = sparse.csr_array(matrix, copy=True)
        scaled.data *= np.repeat(rows, counts).repeat(np.diff(scaled.indptr))
        scaled.data *= np.repeat(columns, counts)[scaled.indices]
        return scaled

    def _among_effects(self, matrix: Matrix) -> Matrix:
        """An (n, n) matrix, in the effects' corner."""
        if not (m := len(self._missing)):
            return self._form(matrix)
        own = sparse.csr_array(matrix)
        parts = own.data, own.indices + m, np.pad(own.indptr, (m, 0))
        return sparse.csr_array(parts, (m + self.process.n,) * 2)

    @cached_property
    def _prior(self) -> Matrix:
        c = self._form(self.effect_filter.matrix)
        return self._among_effects(c.T @ c if len(self.problem.effect_weights) else c)

    @cached_property
    def _solver(self) -> Solver:
        matrix = self._scaled(self._products) + self._prior
        return solver_for(matrix, self._is_symmetric, self.problem.ordering)

    @property
    def precision(self) -> Matrix:
        """Of the errors in a, and then in the shifts, for e of unit variance."""
        order = np.roll(np.arange(self._products.shape[0]), -len(self._missing))
        return sparse.csr_array(self._products + self._prior / self.ratio)[order][:, order]

    @property
    def log_det(self) -> float:
        """Of the covariance of the observed responses, for e of unit variance."""
        of_gram = self._solver.for_traces(1).log_det
        return of_gram - 2 * (self.process.log_det + self.effect_filter.log_det)

    @cached_property
    def traces(self) -> Array:
        """Half the derivatives of `log_det`: in the process's directions, C's, and the ratio."""
        process, c, serial = self.process, self.effect_filter, self.process.time.slopes
        wholes = [process.n_periods * process.trace(j) for j in range(process.n_spatial)]
        wholes += [process.n * slope.trace() for slope in serial]
        wholes += [*map(c.trace, range(len(c.weights))), 0.0]
        slopes = self._slopes()
        used = [slope for slope in slopes if slope is not None]
        found, solver = np.zeros(len(slopes)), self._solver.for_traces(len(used))
        found[[slope is not None for slope in slopes]] = solver.traces(used, self._is_symmetric)
        for j, slope in enumerate(serial if self._is_kronecker else [], process.n_spatial):
            # There psi only rescales the ratio.
            share = self.constant @ slope @ self.constant / process.time.mean_precision
            found[j] = -2 * share * self.ratio * found[-1]
        return wholes - found / 2

    def _slopes(self) -> list[Matrix | None]:
        """Minus the Gram matrix's derivatives, in the order of `traces`; None if not needed."""
        c, slopes = self.effect_filter, self._spatial_slopes()
        for slope in self.process.time.slopes:
            whole = None if self._is_kronecker else self._design.T @ self._weighted(2 * slope)
            slopes.append(None if whole is None else self._scaled(whole))
        for matrix in c.weights.matrices:
            half = self._form(matrix).T @ self._form(c.matrix)
            slopes.append(self._among_effects(half + half.T))
        return [
            *slopes,
            self._scaled(self._products, 0.0, -1.0) if self.problem.has_effects else None,
        ]

    def _spatial_slopes(self) -> list[Matrix | None]:
        process, n_lags = self.process, self.process.n_lags
        changes: list[Matrix | None] = [None] * process.n_spatial
        if not self._is_kronecker:
            on_responses, on_errors = process.slopes(process.expand)
            on_effects = [None] * n_lags + [None if self._is_filtered else m for m in on_errors]
            changes = [self._columns(*pair) for pair in zip(on_responses, on_effects)]
        elif not self._is_filtered:
            changes[n_lags:] = process.error_slopes(self._form)
        halves = (None if each is None else each.T @ self._weighted_design for each in changes)
        return [None if half is None else self._scaled(half + half.T) for half in halves]
