"""Meng and Yang's (2024) estimators with their covariances, and the Moran test after them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered, flagged_weak
from ..._base.estimation import PanelSolution
from ..._errors import IdentificationError
from ..._inference.default_check import residual_faults
from ..._processes.serial import largest_ma_root, without_autoregression
from ..._typing import Array, Matrix
from .cell_scores import clustered_moran
from .problem import Problem
from .scores import Evaluation, estimate
from .variance import ScoreVariance, Shape


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """The clustered covariances do not need the `shape`, which is costly."""

    shape: Shape | None = None
    maxiter: int
    tol: float


def solve(
    problem: Problem, method: str, choice: CovarianceChoice, start: Array, maxiter: int, tol: float
) -> Solution:
    """`start` holds the lag, error and serial coefficients."""
    root = estimate(problem, method, start, maxiter, tol)
    evaluation = Evaluation(problem, root.point, method)
    params, at_bound = evaluation.concentrated(), np.pad(root.at_bound, (problem.k, 1))
    if largest_ma_root(problem.specification.split(root.point)[2][problem.ar :]) > 1 - 1e-5:
        at_bound[-1 - problem.ma : -1] = True
    solution = Solution(
        params=params,
        method=method,
        converged=root.converged,
        iterations=root.iterations,
        llf=None if method == "heteroskedastic" else evaluation.loglike(params),
        at_bound=at_bound,
        weak=np.zeros_like(at_bound),
        maxiter=int(maxiter),
        tol=tol,
    )
    return with_covariance(problem, solution, choice, evaluation)


def with_covariance(
    problem: Problem,
    solution: Solution,
    choice: CovarianceChoice,
    evaluation: Evaluation | None = None,
) -> Solution:
    """`evaluation` is the solution's, if it is at hand."""
    params, free = solution.params, ~solution.at_bound
    require_valid_covariance(solution.method, choice)
    evaluation = evaluation or Evaluation(problem, params[problem.k : -1], solution.method)
    variance = ScoreVariance(evaluation, params)

    def faults() -> list[str]:
        innovations = np.where(problem.observed, evaluation.innovations(params), np.nan)
        innovations = without_autoregression(innovations, evaluation.process.time)
        return residual_faults(
            problem.panel, innovations[:, :, None], problem.entity_effects, problem.ma
        )

    own = partial(variance.covariance, choice.cov_type, free, solution.converged)
    solution = covered(
        problem, solution, choice, own, partial(variance.estimation_errors, free), faults
    )
    if problem.panel.absorbed and choice.clustering and choice.clustering.use_correction:
        # Many levels across the clusters shrink the residuals.
        shrinkage = 1 - problem.lost_share(choice.clustering)
        solution = replace(solution, covariance=np.asarray(solution.covariance) / shrinkage)
    return flagged_weak(
        problem, solution if choice.clustering else replace(solution, shape=variance.shape)
    )


def require_valid_covariance(method: str, choice: CovarianceChoice) -> None:
    if method == "heteroskedastic" and choice.clustering is None:
        raise ValueError(
            f'cov_type="{choice.cov_type}" assumes equal variances, which method="heteroskedastic" '
            'does not. Use cov_type="cluster", its default.'
        )


def moran(problem: Problem, solution: Solution, matrix: Matrix) -> tuple[float, float]:
    """The statistic and the share of its variance that estimation leaves, for an (n, n) or (nT, nT)
    `matrix`."""
    delta, method = solution.params[problem.k : -1], solution.method.replace("qml", "aqs")
    if solution.method == "qml":
        # The score of the test has mean zero only at consistent estimates.
        root = estimate(problem, "aqs", problem.specification.start, solution.maxiter, solution.tol)
        if not root.converged:
            raise IdentificationError('The test needs a converged fit by method="aqs".')
        delta = root.point
    tested = Evaluation(problem.with_moran_matrix(matrix), delta, method)
    params = tested.concentrated()
    if solution.clustering is None:
        return ScoreVariance(tested, params).moran()
    variance = ScoreVariance(Evaluation(problem, delta, method), params)
    return clustered_moran(tested, params, variance.estimation_errors(~solution.at_bound))
