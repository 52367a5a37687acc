"""Moran's I on the whitened innovations, allowing for the estimated parameters."""

import numpy as np

from ..._inference.pairs import whitened_pairs
from ..._inference.scores import Scores
from ..._numerics.dense import symmetric_part
from ..._processes.components import scale_components
from ..._processes.filters import multiply
from ..._typing import Matrix
from .problem import Parameters, Problem


def moran(
    problem: Problem, parameters: Parameters, scores: Scores, matrix: Matrix
) -> tuple[float, float]:
    """The standard normal statistic, and its variance over that for known parameters.

    `scores` are the estimation errors, and last the quadratic form in `matrix`.
    """
    slopes, rho, variances = parameters
    disturbances = problem.disturbances(slopes)[:, :, None]
    errors = problem.whiten(disturbances, rho, variances)[:, :, 0]
    pull = symmetric_part(matrix) @ errors
    # How the whitened innovations fall as each coefficient rises. The variances only rescale them.
    lagged = [multiply(m, disturbances) for m in problem.specification.error.matrices]
    falls = [problem.whiten(problem.columns[:, :, :-1], rho, variances)]
    falls += [scale_components(values, variances**-0.5) for values in lagged]
    derivative = -2 * np.tensordot(pull, np.concatenate(falls, axis=2), 2)
    variance = (
        scores.combined(np.append(derivative, [0, 0, 1])[None]).sandwich(whitened_pairs).item()
    )
    plain = 2 * problem.n_periods * (symmetric_part(matrix).data ** 2).sum()
    if variance <= 0:
        return np.nan, 0.0
    return float(np.vdot(errors, pull) / np.sqrt(variance)), variance / plain
