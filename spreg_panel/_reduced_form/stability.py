"""Whether the fitted dynamics die out."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._numerics.routes import solver_for
from .._numerics.similarity import (
    balancing_potential,
    similar,
    strong_components,
    symmetrizing_potential,
    within,
)
from .._numerics.spectrum import checked_extreme, growth_rate, operator_extreme
from .._typing import Array, Matrix
from .equation import Dynamics

# A root this close to one is found again, more exactly.
_ROUGH, _FINE, _NEAR_ONE = 1e-3, 1e-6, 5e-3


def largest_root(lag: Matrix, dynamics: Dynamics) -> float:
    """The spectral radius of A y_t = sum(dynamics[k] @ y_(t-k)); below one if it is stable."""
    if not dynamics:
        return 0.0
    system = {k: sparse.csr_array(matrix) for k, matrix in ({0: lag} | dynamics).items()}
    components = strong_components(_links(system))
    system = {k: within(matrix, components) for k, matrix in system.items()}
    root = _root(system, _ROUGH)
    return _root(system, _FINE) if abs(root - 1) < _NEAR_ONE else root


def _links(system: Dynamics) -> Matrix:
    return sum(map(abs, system.values()))


def _root(system: Dynamics, tol: float) -> float:
    """`system` has A under the lag 0."""
    links = _links(system)
    if (potential := symmetrizing_potential(links)) is not None:
        root = operator_extreme(_companion(system, potential), "LM", tol)
        if not np.isnan(root):
            return root
    else:
        found = checked_extreme(_companion(system, np.zeros(links.shape[0])), "LM", tol)
        if found.is_confirmed:
            return found.value
        potential = balancing_potential(links - sparse.diags_array(links.diagonal()))
    companion = _companion(system, potential)
    root = checked_extreme(companion, "LM", tol, dense=True).value
    return growth_rate(companion) if np.isnan(root) else root


def _companion(system: Dynamics, potential: Array) -> LinearOperator:
    """What takes (y_(t-1), y_(t-2), ...) one period on."""
    n, matrices = len(potential), {k: similar(m, potential) for k, m in system.items()}
    solver, size = solver_for(matrices.pop(0)), n * max(system)

    def forward(state: Array) -> Array:
        right = sum(matrix @ state[(k - 1) * n : k * n] for k, matrix in matrices.items())
        return np.concatenate([solver.solve(np.asarray(right)), state[:-n]])

    def backward(state: Array) -> Array:
        first, result = solver.solve(state[:n], transpose=True), np.zeros(state.shape)
        result[:-n] = state[n:]
        for k, matrix in matrices.items():
            result[(k - 1) * n : k * n] += matrix.T @ first
        return result

    return LinearOperator((size, size), forward, backward, forward, float, backward)
