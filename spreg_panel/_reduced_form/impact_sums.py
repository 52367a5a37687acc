"""Sums over inv(A) S, the derivative of the responses in one variable's values.

S is the variable's impact matrix, such as bI + cW.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._numerics.multipliers import Multipliers
from .._numerics.routes import solver_for
from .._numerics.solver import Solver
from .._typing import Array, Matrix
from .equation import Equation, FilterDerivative


class RegressorDerivative(NamedTuple):
    """Regressor `column` changes by `weight * matrix` times a change in its variable. Those with
    the same `key` have the same matrix."""

    column: int
    weight: float
    matrix: Matrix
    key: Hashable


Regressors: TypeAlias = Sequence[RegressorDerivative]


class Impacts:
    """In one period, among the `present` entities. `feedback` are the regressors of the response's
    own past, which act in the long run."""

    def __init__(self, equation: Equation, present: Array, feedback: Regressors = ()) -> None:
        self._equation, self._ones = equation, present.astype(float)
        self._derivatives = equation.lag_derivatives + self._derivatives_of(feedback)
        self._matrix = equation.lag - self._impact_matrix(feedback) if feedback else equation.lag
        self._solver = solver_for(self._matrix) if feedback else equation.lag_solver
        self._has_feedback = bool(feedback)
        self._multipliers = Multipliers([d.matrix for d in self._derivatives], self._solver)
        self._traces: dict[Hashable, tuple[float, Array]] = {}

    def _derivatives_of(self, regressors: Regressors) -> list[FilterDerivative]:
        equation, derivatives = self._equation, []
        for regressor in regressors:
            positions = np.broadcast_to(equation.slope_positions[:, regressor.column], equation.n)
            has = np.flatnonzero(positions >= 0)
            matrix = regressor.weight * regressor.matrix[has]
            derivatives.append(FilterDerivative(matrix, has, positions[has]))
        return derivatives

    def _impact_matrix(self, regressors: Regressors) -> Matrix:
        """(n, n): S, the sum of weight * diag(slope) @ matrix over the regressors."""
        slopes = self._equation.slopes * np.ones((self._equation.n, 1))
        parts = [sparse.diags_array(r.weight * slopes[:, r.column]) @ r.matrix for r in regressors]
        return sparse.csr_array(sum(parts[1:], parts[0]))

    @cached_property
    def _column_sums(self) -> Array:
        """The column sums of inv(A)."""
        return self._solver.solve(self._ones, transpose=True)

    def by_entity(self, variables: Sequence[Regressors]) -> Array:
        """(n, variables, 3): the direct effect, and the rest of the entity's row and column."""
        impact_matrices = [self._impact_matrix(regressors) for regressors in variables]
        direct = solver_for(self._matrix.T).multiplier_diagonals([s.T for s in impact_matrices])
        rows = np.array([self._solver.solve(s @ self._ones) for s in impact_matrices])
        columns = np.array([s.T @ self._column_sums for s in impact_matrices])
        return np.stack([direct, rows - direct, columns - direct]).T

    def sums(self, regressors: Regressors) -> tuple[Array, Array]:
        """tr(inv(A) S) and 1' inv(A) S 1, and their gradients (2, parameters).

        The gradients follow from d(inv(A) S) = inv(A) (dS - dA inv(A) S).
        """
        impact_matrix, own = self._impact_matrix(regressors), self._derivatives_of(regressors)
        row_sums, size = self._solver.solve(impact_matrix @ self._ones), len(self._equation.params)
        total = np.zeros(size)
        for derivatives, values in ((own, self._ones), (self._derivatives, row_sums)):
            for derivative in derivatives:
                rows = self._column_sums[derivative.owner] * (derivative.matrix @ values)
                total += np.bincount(derivative.positions, rows, size)
        if len(self._equation.slope_positions) == 1:
            trace, gradient = self._common_trace(regressors)
        else:
            trace, gradient = self._varying_trace(impact_matrix, own)
        return np.array([trace, self._ones @ row_sums]), np.array([gradient, total])

    def _common_trace(self, regressors: Regressors) -> tuple[float, Array]:
        """tr(inv(A) S) and its gradient, for common slopes. Variables share their few traces."""
        equation = self._equation
        trace, gradient = 0.0, np.zeros(len(equation.params))
        for regressor in regressors:
            if regressor.key not in self._traces:
                unit_trace, slopes = self._unit_trace(regressor.matrix)
                changes = np.zeros(len(gradient))
                np.add.at(changes, [d.positions[0] for d in self._derivatives] or [0], slopes)
                self._traces[regressor.key] = unit_trace, changes
            unit_trace, changes = self._traces[regressor.key]
            coefficient = regressor.weight * equation.slopes[0, regressor.column]
            trace, gradient = trace + coefficient * unit_trace, gradient + coefficient * changes
            gradient[equation.slope_positions[0, regressor.column]] += regressor.weight * unit_trace
        return trace, gradient

    def _unit_trace(self, matrix: Matrix) -> tuple[float, Array | float]:
        """tr(inv(A) M), and its derivative in each parameter of A."""
        solver, equation = self._solver, self._equation
        if not self._derivatives:
            return solver.trace(matrix), 0.0
        if len(self._derivatives) == 1 and not self._has_feedback and equation.is_autoregressive:
            # inv(A) = I + cG, so for I and W both follow from the fit's tr G and tr GG.
            (derivative,), identity = self._derivatives, sparse.eye_array(equation.n, format="csr")
            coefficient = equation.params[derivative.positions[0]]
            if (is_identity := _equal(matrix, identity)) or _equal(matrix, derivative.matrix):
                first, second = solver.trace(derivative.matrix), self._multipliers.own_traces[0, 0]
                if is_identity:
                    return equation.n + coefficient * first, first + coefficient * second
                return first, second
        return solver.trace(matrix), self._multipliers.traces(Multipliers([matrix], solver))[:, 0]

    def _varying_trace(self, s: Matrix, own: list[FilterDerivative]) -> tuple[float, Array]:
        """tr(inv(A) S) and its gradient (parameters,), where the slopes differ by entity."""
        gradient = np.zeros(len(self._equation.params))
        for derivative, values in zip(own, derivative_diagonals(self._solver, own)):
            gradient += np.bincount(derivative.positions, values, len(gradient))
        trace = float(gradient @ self._equation.params)
        if not s.count_nonzero():
            return trace, gradient
        # inv(A) S inv(A) is the derivative of inv(A - hS). The step is short against inv(A) S.
        step = 1e-5 / np.abs(self._solver.solve(abs(s) @ self._ones)).max()
        nearby = (solver_for(self._matrix - h * s) for h in (step, -step))
        up, down = (derivative_diagonals(solver, self._derivatives) for solver in nearby)
        for derivative, above, below in zip(self._derivatives, up, down):
            difference = (above - below) / (2 * step)
            gradient += np.bincount(derivative.positions, difference, len(gradient))
        return trace, gradient


def _equal(first: Matrix, second: Matrix) -> bool:
    return bool(first.nnz == second.nnz and not (first != second).nnz)


def derivative_diagonals(solver: Solver, derivatives: Sequence[FilterDerivative]) -> list[Array]:
    """For each derivative, entry `owner[r]` of row r of its matrix times the solver's inverse."""
    entries = [(derivative.matrix.tocoo(), derivative.owner) for derivative in derivatives]
    pattern = sparse.csr_array(solver.matrix.shape)
    for links, owner in entries:
        pattern += sparse.csr_array((abs(links.data), (owner[links.row], links.col)), pattern.shape)
    inverse = solver.inverse_entries(pattern)
    return [
        np.bincount(links.row, links.data * inverse[links.col, owner[links.row]], len(owner))
        for links, owner in entries
    ]
