"""Extreme eigenvalues of a weights matrix.

An eigensolver bounds its residual, which bounds the eigenvalue's error only for a symmetric matrix.
So a matrix is made symmetric if it can be. Otherwise its transpose must give the same answer, and
if it does not, the matrix is balanced first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, aslinearoperator, eigs, eigsh

from .._typing import Array, Matrix
from .remember import remembered
from .routes import solver_for
from .similarity import (
    balancing_potential,
    similar,
    strong_components,
    symmetrizing_potential,
    within,
)

# Up to the first order all eigenvalues are cheaper than one, and up to the second affordable.
_DENSE_LIMIT, _LAST_RESORT = 400, 2000
# Asked for fewer eigenvalues than this, ARPACK may settle on a neighbour of the outermost.
CROWDED = 6
# By ARPACK's name for an end of the spectrum, what is largest there.
_MEASURES: dict[str, Callable[[Array], Array]] = {
    "LM": np.abs,
    "LR": np.real,
    "SR": lambda values: -values.real,
}


class Extreme(NamedTuple):
    """The outermost of the values found, or NaN; and whether it can be trusted."""

    value: float
    is_confirmed: bool


def radius_bound(matrix: Matrix) -> float:
    """A cheap and positive upper bound on the spectral radius, close to it for most weights."""
    absolute, reached, bounds = abs(matrix), np.ones(matrix.shape[0]), []
    for power in range(1, 9):
        reached = absolute @ reached
        bounds.append(reached.max() ** (1 / power))
    # Without cycles the powers vanish, and only the first says anything about the scale.
    return float(min(bounds) or bounds[0])


@remembered
def spectral_radius(matrix: Matrix) -> float:
    """The largest modulus among the eigenvalues of a sparse matrix."""
    cycles = _cyclic_part(matrix)
    if cycles.nnz and cycles.data.min() > 0:
        return _perron_root(cycles, 1e-13)
    value = _extreme(cycles, "LM", 1e-13)
    return growth_rate(aslinearoperator(cycles)) if np.isnan(value) else value


@remembered
def real_extreme(matrix: Matrix, sign: int) -> float:
    """The greatest real part of the eigenvalues, or with a `sign` of -1 the least.

    I - cW is invertible for all c between the reciprocals of the two. If no method finds the value,
    this is a bound beyond it.
    """
    cycles = _cyclic_part(matrix)
    if cycles.nnz and (sign * cycles.data).min() > 0:
        return sign * _perron_root(sign * cycles, 1e-6)
    value = _extreme(cycles, "LR" if sign > 0 else "SR", 1e-6)
    return sign * (_perron_root(abs(cycles), 1e-6) if np.isnan(value) else value)


def is_below(matrix: Matrix, limit: float) -> bool:
    """Whether all eigenvalues' real parts are. A search asks often, so a bound comes first."""
    return radius_bound(matrix) < limit or real_extreme(matrix, 1) < limit


def _checked_extreme(
    operator: LinearOperator, which: str, tol: float, count: int = CROWDED, dense: bool = False
) -> Extreme:
    """`operator_extreme`, from the operator and from its transpose."""
    first = operator_extreme(operator, which, tol, count, dense)
    if np.isnan(first):
        return Extreme(first, False)
    second = operator_extreme(operator.T, which, tol, count, dense)
    is_same = abs(first - second) <= max(3 * tol, 1e-11) * abs(first)
    return Extreme(first if is_same else float(np.fmax(first, second)), is_same)


def operator_extreme(
    operator: LinearOperator, which: str, tol: float, count: int, dense: bool = False
) -> float:
    """One of the `_MEASURES` at its largest, unchecked; NaN if the iteration fails.

    It is that of `count` eigenvalues, or if `dense` of all where that is affordable.
    """
    order = operator.shape[0]
    if order <= (_LAST_RESORT if dense else _DENSE_LIMIT):
        return float(_MEASURES[which](linalg.eigvals(operator @ np.eye(order))).max())
    return _iterate(partial(eigs, k=count, which=which, ncv=30, maxiter=400), operator, which, tol)


def growth_rate(operator: LinearOperator, steps: int = 2000) -> float:
    """The spectral radius by Gelfand's formula, for spectra too crowded for any iteration."""
    state, logs = np.random.default_rng(0).uniform(0.5, 1.5, operator.shape[0]), []
    for _ in range(steps):
        state = operator @ (state / np.linalg.norm(state))
        if not state.any():
            return 0.0
        logs.append(np.log(np.linalg.norm(state)))
    return float(np.exp(np.mean(logs[steps // 2 :])))


def _iterate(solver: Callable[..., Any], operator: Matrix, which: str, tol: float) -> float:
    start = np.random.default_rng(0).uniform(0.5, 1.5, operator.shape[0])
    try:
        values = solver(operator, v0=start, tol=tol, return_eigenvectors=False)
    except ArpackError:
        return np.nan
    return float(_MEASURES[which](values).max())


def _first_try(cycles: Matrix, which: str, tol: float, count: int = CROWDED) -> Extreme:
    if (potential := symmetrizing_potential(cycles)) is None:
        return _checked_extreme(aslinearoperator(cycles), which, tol, count)
    symmetric = similar(cycles, potential)
    if cycles.shape[0] <= _DENSE_LIMIT:
        return Extreme(float(_MEASURES[which](linalg.eigvalsh(symmetric.toarray())).max()), True)
    lanczos = partial(eigsh, k=1, which=which.replace("R", "A"), ncv=30, maxiter=1000)
    value = _iterate(lanczos, symmetric, which, 10 * tol)
    return Extreme(value, not np.isnan(value))


def _extreme(cycles: Matrix, which: str, tol: float) -> float:
    """Rounding spreads eigenvalues outwards, so an unconfirmed value errs on that side."""
    if not cycles.nnz:
        return 0.0
    if (found := _first_try(cycles, which, tol)).is_confirmed:
        return found.value
    balanced = similar(cycles, balancing_potential(cycles))
    return _checked_extreme(aslinearoperator(balanced), which, tol, dense=True).value


def _perron_root(cycles: Matrix, tol: float) -> float:
    """For positive weights. Equal row sums are the root, so most matrices need no iteration."""
    components = strong_components(cycles)

    def bounds(matrix: Matrix) -> tuple[float, float]:
        """Collatz and Wielandt's."""
        sums, least = matrix @ np.ones(matrix.shape[0]), np.full(components.max() + 1, np.inf)
        np.minimum.at(least, components, sums)
        return float(least.max()), float(sums.max())

    lower, upper = bounds(cycles)
    if lower >= upper * (1 - 1e-12):
        return lower
    if (found := _first_try(cycles, "LR", tol, 1)).is_confirmed:
        return found.value
    # Noda's iteration: each step is a similarity that lowers the largest row sum.
    matrix, before = similar(cycles, balancing_potential(cycles)), np.inf
    identity = sparse.eye_array(cycles.shape[0], format="csr")
    for _ in range(500):
        lower, upper = bounds(matrix)
        if min(upper - lower, before - upper) <= 1e-14 * upper:
            break
        vector = solver_for(upper * (1 + 1e-13) * identity - matrix).solve(np.ones(len(components)))
        matrix, before = similar(matrix, np.log(vector)), upper
    return upper


def _cyclic_part(matrix: Matrix) -> Matrix:
    """Keep the links that lie on a cycle: the others only add ill-conditioned zero roots."""
    inner = within(matrix, strong_components(matrix))
    linked = np.flatnonzero(np.diff(inner.indptr))
    return inner[linked][:, linked]
