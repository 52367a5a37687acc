"""Whether the fitted dynamics die out."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._numerics.links import Links
from .._numerics.routes import is_cheap_to_factorise, solver_for
from .._numerics.similarity import (
    balancing_potential,
    similar,
    strong_components,
    symmetrizing_potential,
    within,
)
from .._numerics.spectrum import CROWDED, growth_rate, operator_extreme
from .._typing import Array, Matrix
from .equation import Dynamics

# A root this close to one is found again, more exactly.
_ROUGH, _FINE, _NEAR_ONE = 1e-3, 1e-6, 5e-3
_LARGE, _FEW_STEPS, _FAR_BELOW_ONE = 10_000, 120, 0.9


def largest_root(lag: Matrix, dynamics: Dynamics) -> float:
    """The spectral radius of A y_t = sum(dynamics[k] @ y_(t-k)); below one if it is stable."""
    if not dynamics:
        return 0.0
    system = {k: sparse.csr_array(matrix) for k, matrix in ({0: lag} | dynamics).items()}
    components = strong_components(_links(system))
    system = {k: within(matrix, components) for k, matrix in system.items()}
    # So rough an answer is often the same for the transpose and still wrong, so always rescale.
    if (potential := symmetrizing_potential(links := _links(system))) is None:
        potential = balancing_potential(links, _ROUGH / 10)
    # On a large network the roots crowd, and an eigensolver needs thousands of solves.
    if len(potential) > _LARGE and not is_cheap_to_factorise(Links(links)):
        root = growth_rate(_companion(system, potential, rough=True), _FEW_STEPS)
        if root < _FAR_BELOW_ONE:
            return root
    companion = _companion(system, potential)
    # Without weights of both signs, the largest root is as a rule real, and stands clear.
    is_signed = any(each.min() < 0 < each.max() for each in map(_between_entities, system.values()))
    root = operator_extreme(companion, "LM", _ROUGH, CROWDED if is_signed else 1)
    if abs(root - 1) < _NEAR_ONE:
        finer = operator_extreme(companion, "LM", _FINE, CROWDED)
        root = root if np.isnan(finer) else finer
    if np.isnan(root):
        root = operator_extreme(companion, "LM", _ROUGH, CROWDED, dense=True)
    return growth_rate(companion) if np.isnan(root) else root


def _between_entities(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))


def _links(system: Dynamics) -> Matrix:
    return _between_entities(sum(map(abs, system.values())))


def _companion(system: Dynamics, potential: Array, rough: bool = False) -> LinearOperator:
    """What takes (y_(t-1), y_(t-2), ...) one period on. `system` has A under the lag 0."""
    n, matrices = len(potential), {k: similar(m, potential) for k, m in system.items()}
    solver, size = solver_for(matrices.pop(0)), n * max(system)

    def forward(state: Array) -> Array:
        right = sum(matrix @ state[(k - 1) * n : k * n] for k, matrix in matrices.items())
        solve = solver.solve_roughly if rough else solver.solve
        return np.concatenate([solve(np.asarray(right)), state[:-n]])

    return LinearOperator((size, size), forward, matmat=forward, dtype=float)
