"""Meng and Yang's (2024) estimators with their covariances, and the Moran test after them."""

from dataclasses import dataclass

import numpy as np

from ..._base.estimation import PanelSolution
from ..._errors import IdentificationError
from ..._processes.moving_average import largest_ma_root
from ..._typing import Array, Matrix
from .problem import Problem
from .scores import Evaluation, estimate
from .variance import ScoreVariance, Shape


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    shape: Shape
    maxiter: int
    tol: float


def solve(
    problem: Problem, method: str, cov_type: str, start: Array, maxiter: int, tol: float
) -> Solution:
    """`start` holds the lag, error and moving average coefficients."""
    specification, k = problem.specification, problem.k
    root = estimate(problem, method, start, maxiter, tol)
    evaluation = Evaluation(problem, root.point, method)
    params, at_bound = evaluation.concentrated(), np.pad(root.at_bound, (k, 1))
    if largest_ma_root(specification.split(root.point)[2]) > 1 - 1e-5:
        at_bound[-1 - problem.ma : -1] = True
    variance = ScoreVariance(evaluation, params)
    covariance = variance.covariance(cov_type, ~at_bound, root.converged)
    return Solution(
        params=params,
        method=method,
        cov_type=cov_type,
        converged=root.converged,
        iterations=root.iterations,
        llf=evaluation.loglike(params),
        at_bound=at_bound,
        weak=np.pad(np.sqrt(covariance.diagonal()[k:-1]) > specification.units, (k, 1)),
        covariance=covariance,
        shape=variance.shape,
        maxiter=int(maxiter),
        tol=tol,
    )


def moran(problem: Problem, solution: Solution, matrix: Matrix) -> tuple[float, float]:
    """`ScoreVariance.moran`, for an (n, n) or (nT, nT) `matrix`."""
    delta = solution.params[problem.k : -1]
    if solution.method == "qml":
        # The score of the test has mean zero only at consistent estimates.
        root = estimate(problem, "aqs", problem.specification.start, solution.maxiter, solution.tol)
        if not root.converged:
            raise IdentificationError('The test needs a converged fit by method="aqs".')
        delta = root.point
    evaluation = Evaluation(problem.with_moran_matrix(matrix), delta, "aqs")
    return ScoreVariance(evaluation, evaluation.concentrated()).moran()
