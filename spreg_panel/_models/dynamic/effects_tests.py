"""Which effects a dynamic model needs. Both tests are clustered, by entity at least."""

from dataclasses import replace

import numpy as np

from ..._base.covariance_choice import CovarianceChoice
from ..._errors import IdentificationError
from ..._inference.effects_tests import by_entity, clustered_test
from ..._inference.hypothesis import HypothesisTest
from ..._processes.components import entities_first
from ..._processes.filters import multiply
from .information import Information
from .problem import Problem, check
from .solution import Solution, estimation_errors, solve


def effects_test(problem: Problem, solution: Solution, kind: str) -> HypothesisTest:
    panel, k = problem.panel, problem.k
    clustering = by_entity(solution.clustering, len(panel.entities), panel.entities.name)
    full = replace(problem, effects="both") if kind == "time" else problem
    if full.effects != problem.effects or not solution.bias_correction:
        check(full)
        choice = CovarianceChoice(clustering.kind, clustering, True, False)
        solution = solve(full, solution.method, choice, full.specification.start, 100, 1e-8, True)
    if not solution.converged:
        raise IdentificationError(f"The model with {kind} effects did not converge.")
    y, x = entities_first(panel.y[:, :, None]), entities_first(panel.x)
    lags = [multiply(matrix, y) for matrix in full.specification.lag.matrices]
    columns = np.concatenate([x, *lags, y], axis=2)
    n, n_periods = y.shape[:2]
    axes: tuple[int, ...]
    if kind == "time":
        directions, axes = np.broadcast_to(np.eye(n_periods), (n, n_periods, n_periods)), (1,)
    else:
        # Lags of the response are given only in the first period; later ones hold the errors.
        is_past = panel.roles.of_regressors > 0
        directions = np.where(is_past, x[:, :1], x.mean(axis=1, keepdims=True)).repeat(n_periods, 1)
        axes = (0,) if full.effects == "both" else (0, 1)
    lengths = np.linalg.norm(directions, axis=(0, 1))
    columns, directions = (v - v.mean(axis=axes, keepdims=True) for v in (columns, directions))
    directions = directions[:, :, np.linalg.norm(directions, axis=(0, 1)) > 1e-9 * lengths]
    residuals = columns @ np.append(-solution.params[:-1], 1.0)
    derivative = -columns * (np.arange(k + len(lags) + 1) < k + len(lags))
    errors = estimation_errors(solution, Information(full.likelihood, solution.params))
    return clustered_test(kind, directions, residuals, derivative, errors, clustering)
