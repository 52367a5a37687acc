"""Projected Newton ascent in a box, for smooth criteria that need not be concave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._progress import tick
from .._typing import Array, Matrix
from .positive import SparseInverse

# Both as shares of the width of the box.
_NEAR_BOUND = 1e-3
_LONGEST_STEP = 0.2


@dataclass(frozen=True)
class Maximum:
    point: Array
    converged: bool
    iterations: int


def maximize(
    value: Callable[[Array], float],
    derivatives: Callable[[Array], tuple[Array, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    maxiter: int,
    tol: float,
) -> Maximum:
    """Bertsekas's (1982) method. Converged means that the Newton decrement fell below `tol`.

    `value` may return -inf outside its domain. `derivatives` gives the gradient and the
    negative Hessian, dense or sparse, and is called only at the point last passed to `value`.
    """
    point, height = start, value(start)
    width = upper - lower
    for iteration in range(1, maxiter + 1):
        tick("Maximising")
        gradient, curvature = derivatives(point)
        step, shifted = _step(point, gradient, curvature, lower, upper, width)
        gain = np.abs(gradient @ (np.clip(point + step, lower, upper) - point))
        interior = (point + step > lower) & (point + step < upper)
        settled = max(gain, gradient[interior] @ step[interior]) <= tol**2
        # A long step could leap to a bound, and from there to a lesser maximum.
        floor = np.maximum(lower, point - _LONGEST_STEP * width)
        ceiling = np.minimum(upper, point + _LONGEST_STEP * width)
        for _ in range(50):
            trial = np.clip(point + step, floor, ceiling)
            reached = value(trial)
            promised = max(float(gradient @ (trial - point)), 0.0)
            if reached >= height + 1e-4 * promised - 1e-13 * (len(point) + abs(height)):
                break
            step /= 2
        else:
            return Maximum(point, False, iteration)
        point, height = trial, reached
        if settled:
            return Maximum(point, not shifted, iteration)
    return Maximum(point, False, maxiter)


def _step(
    point: Array, gradient: Array, curvature: Array, lower: Array, upper: Array, width: Array
) -> tuple[Array, bool]:
    """Newton's step for the free coordinates; those pressing on a bound go onto it."""
    projected = np.abs(np.clip(point + gradient * width**2, lower, upper) - point) / width
    margin = width * min(_NEAR_BOUND, float(projected.max()))
    target = np.where(gradient > 0, upper, lower)
    pressing = (np.abs(target - point) <= margin) & (gradient != 0)
    step = np.where(pressing, target - point, 0.0)
    free = np.flatnonzero(~pressing)
    if not free.size:
        return step, False
    block = curvature[free][:, free]
    size = np.abs(block.diagonal())
    size = np.maximum(size, 1e-3 * size.mean() + 1e-300)
    diagonal = sparse.diags_array if sparse.issparse(block) else np.diag
    for shift in (0.0, *(1e-3 * 4.0 ** np.arange(30))):
        solved = _solve(block + diagonal(shift * size) if shift else block, gradient[free])
        if solved is not None:
            step[free] = solved
            return step, shift > 0
    return step, True


def _solve(matrix: Matrix, right: Array) -> Array | None:
    """None unless `matrix` is positive definite."""
    if sparse.issparse(matrix):
        return None if (inverse := SparseInverse.of(matrix)) is None else inverse @ right
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True, clean=False)
    return None if failed else linalg.lapack.dpotrs(factor, right, lower=True)[0]
