"""Moran's I on the whitened innovations, allowing for the estimated parameters."""

from dataclasses import replace

import numpy as np

from .._inference.error_moments import symmetric_part
from .._linalg.components import scale_components
from .._linalg.filters import multiply
from .._typing import Matrix
from .influence import Influence
from .problem import Parameters, Problem


def moran(
    problem: Problem, parameters: Parameters, influence: Influence, matrix: Matrix
) -> tuple[float, float]:
    """The standard normal statistic, and its variance over that for known parameters."""
    slopes, rho, variances = parameters
    disturbances = problem.disturbances(slopes)[:, :, None]
    errors = problem.whiten(disturbances, rho, variances)[:, :, 0]
    pull = symmetric_part(matrix) @ errors
    # How the whitened innovations fall as each coefficient rises. The variances only rescale them.
    lagged = [multiply(m, disturbances) for m in problem.dependence.error.matrices]
    falls = [problem.whiten(problem.columns[:, :, :-1], rho, variances)]
    falls += [scale_components(values, variances**-0.5) for values in lagged]
    derivative = -2 * np.tensordot(pull, np.concatenate(falls, axis=2), 2)
    moved = influence.combined(np.append(derivative, [0.0, 0.0])[None])
    quadratic = moved.quadratic.copy()
    quadratic[0, :, influence.probe] += 1
    variance = replace(moved, quadratic=quadratic).sandwich(errors).item()
    plain = problem.n_periods * influence.bases.products[influence.probe, influence.probe]
    if variance <= 0:
        return np.nan, 0.0
    return float(np.vdot(errors, pull) / np.sqrt(variance)), variance / plain
