"""Solve a few estimating equations that behave like a gradient, but have no criterion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._progress import tick
from .._typing import Array

_LONGEST_STEP = 0.3
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Root:
    """`at_bound` marks the coordinates of `point` that the score presses against a bound."""

    point: Array
    at_bound: Array
    converged: bool
    iterations: int


def find_root(
    score: Callable[[Array], Array],
    constrain: Callable[[Array], Array | None],
    start: Array,
    units: Array,
    maxiter: int,
    tol: float,
    is_known: Callable[[Array], bool] = lambda point: False,
) -> Root:
    """Broyden's method, kept uphill so that it finds a root like a maximum, not a minimum.

    `constrain` maps a point into the admissible set, or gives None. Steps, and `tol`, are measured
    in `units`. A coordinate that the score presses against a bound is held there. The search is
    given up at a point that `is_known` to lead to a root found before.
    """
    point, at_bound = start, np.zeros(len(start), dtype=bool)
    if not len(start):
        return Root(point, at_bound, True, 0)
    value, slope = units * score(point), None
    for iteration in range(1, maxiter + 1):
        tick("Solving")
        is_fresh = slope is None
        if slope is None:
            nearby = [units * score(point + shift) for shift in np.diag(_DIFFERENCE * units)]
            slope = (value - np.array(nearby)).T / _DIFFERENCE
        nudged = constrain(point + 1e-9 * units * np.sign(value))
        at_bound = (nudged == point) & (value != 0)
        step, is_definite = _step(slope, value, ~at_bound)
        size = np.abs(step).max()
        if not is_definite and not is_fresh:
            slope = None
            continue
        if size < tol:
            last = constrain(point + units * step)
            return Root(point if last is None else last, at_bound, is_definite, iteration)
        step *= min(1.0, _LONGEST_STEP / size)
        for _ in range(30):
            proposed = point + units * step
            if (trial := constrain(proposed)) is not None:
                taken, reached = (trial - point) / units, units * score(trial)
                # By the trapezoid rule, this is how far a criterion would have risen.
                if taken.any() and ((value + reached) @ taken >= 0 or size < 1e-6):
                    break
            step /= 2
        else:
            if is_fresh:
                return Root(point, at_bound, False, iteration)
            slope = None
            continue
        assert trial is not None
        is_slow = np.abs(reached[~at_bound]).max() > 0.7 * np.abs(value[~at_bound]).max()
        if (trial != proposed).any() or (is_slow and len(point) > 1):
            slope = None
        else:
            slope = slope + np.outer(value - reached - slope @ taken, taken) / (taken @ taken)
        point, value = trial, reached
        if is_known(point):
            return Root(point, at_bound, False, iteration)
    return Root(point, at_bound, False, maxiter)


def _step(slope: Array, value: Array, free: Array) -> tuple[Array, bool]:
    step = np.zeros(len(value))
    if not free.any():
        return step, True
    block = slope[np.ix_(free, free)]
    roots = np.linalg.eigvals(block).real
    is_definite = bool(roots.min() > 1e-10 * np.abs(roots).max())
    shift = 0.0 if is_definite else 2 * abs(roots.min()) + 1e-6 * np.abs(roots).max() + 1e-12
    step[free] = np.linalg.solve(block + shift * np.eye(len(block)), value[free])
    return step, is_definite
