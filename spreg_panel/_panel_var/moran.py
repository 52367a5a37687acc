"""Moran's I for each equation's innovations, allowing for the estimated parameters."""

import numpy as np

from .._inference.error_moments import symmetric_part
from .._linalg.filters import multiply
from .._linalg.multipliers import Multiplier
from .._typing import Array, Matrix
from .forms import Forms
from .problem import Residuals


def moran(residuals: Residuals, of_estimates: Forms, matrices: list[Matrix]) -> tuple[Array, Array]:
    """The moments and their covariance, in units of their spread for known parameters.

    `of_estimates` are the errors of the coefficients and lambda; `matrices` has one per equation.
    """
    problem, errors = residuals.problem, residuals.parts[0]
    networks = {id(matrix): Multiplier(symmetric_part(matrix)) for matrix in matrices}
    blocks = {key: np.zeros((problem.m, *(errors[0].size,) * 2)) for key in networks}
    moments, slopes = np.zeros(problem.m), []
    for a, matrix in enumerate(matrices):
        network, variance = networks[id(matrix)], residuals.variances[0][a, a]
        scale = 1 / (variance * np.sqrt(2 * (problem.n_periods - 1) * network.overlap(network)))
        pull = np.zeros(errors.shape)
        pull[..., a] = scale * multiply(network.slope, errors[..., a])
        moments[a] = np.vdot(pull, errors)
        if problem.time_effects:
            b = problem.filters[problem.group[a]].at(residuals.lam).apply(np.ones(problem.n))
            moments[a] += scale * variance * (problem.n_periods - 1) * b @ (matrix @ b) / (b @ b)
        slopes.append(residuals.slopes(2 * pull))
        blocks[id(matrix)][a] = np.diag(np.tile(scale * np.eye(problem.m)[a], problem.n_periods))
    total = of_estimates.combined(np.array(slopes))
    for key, network in networks.items():
        total += Forms.quadratic(network, errors, blocks[key])
    return moments, total.covariance()
