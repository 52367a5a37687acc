"""Moran's I for each equation's innovations, allowing for the estimated parameters."""

import numpy as np

from ..._inference.scores import Scores
from ..._numerics.dense import symmetric_part
from ..._numerics.multipliers import Multipliers
from ..._processes.filters import multiply
from ..._typing import Array, Matrix
from .residuals import Residuals


def moran(residuals: Residuals, scores: Scores, matrices: list[Matrix]) -> tuple[Array, Scores]:
    """The moments e'W e of each equation (m,) and their scores (m, m), derived here.

    The unit is their standard deviation for known parameters. `scores` are the errors of all
    the parameters; `matrices` has one per equation.
    """
    problem, errors = residuals.problem, residuals.parts[0]
    networks = {id(matrix): Multipliers([symmetric_part(matrix)]) for matrix in matrices}
    blocks = {key: np.zeros((problem.m, *(errors[0].size,) * 2)) for key in networks}
    moments, slopes = np.zeros(problem.m), []
    for a, matrix in enumerate(matrices):
        network, variance = networks[id(matrix)], residuals.variances[0][a, a]
        scale = 1 / (variance * np.sqrt((problem.n_periods - 1) * network.products.item()))
        lagged = np.zeros(errors.shape)
        lagged[..., a] = scale * multiply(network.slopes[0], errors[..., a])
        moments[a] = np.vdot(lagged, errors)
        if problem.time_effects:
            b = problem.filters[problem.group[a]].at(residuals.lam).apply(np.ones(problem.n))
            moments[a] += scale * variance * (problem.n_periods - 1) * b @ (matrix @ b) / (b @ b)
        slopes.append(residuals.slopes(2 * lagged))
        blocks[id(matrix)][a] = np.diag(np.tile(scale * np.eye(problem.m)[a], problem.n_periods))
    unused = (0, 0), (0, len(scores) - len(slopes[0]))
    total = scores.combined(np.pad(slopes, unused))
    for key, network in networks.items():
        total += Scores.quadratic(network, errors, blocks[key])
    return moments, total
