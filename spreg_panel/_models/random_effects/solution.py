"""Kapoor's (2003) estimators, by moments or by likelihood, with their covariances."""

from dataclasses import dataclass

import numpy as np

from ..._base.estimation import PanelSolution
from ..._inference.pairs import whitened_pairs
from ..._inference.quadratic import gaussian_covariance
from ..._inference.scores import Scores
from ..._typing import Array, Matrix
from .likelihood import Likelihood
from .moments import MomentEstimator
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`leakage` is that of `MomentEstimator`."""

    arguments = ("maxiter", "tol", "moments")
    moments: str
    leakage: float
    maxiter: int
    tol: float


def solve(
    problem: Problem,
    method: str,
    cov_type: str,
    start: Array,
    maxiter: int,
    tol: float,
    moments: str,
) -> Solution:
    """`start` holds the spatial coefficients, for the likelihood."""
    k, llf, leakage = problem.k, None, 0.0
    at_bound = np.zeros(len(problem.names()), dtype=bool)
    if method == "gm":
        estimator = MomentEstimator(problem, moments, maxiter, tol)
        root, parameters = estimator.found, estimator.parameters
        at_bound[len(parameters.slopes) :] = [*root.at_bound, False, estimator.no_entity_variance]
        errors, leakage = estimator.estimation_errors(), estimator.leakage()
    else:
        likelihood = Likelihood(problem)
        root = likelihood.maximize(start, maxiter, tol)
        parameters = likelihood.concentrate(root.point)
        at_bound[k:] = [*root.at_bound, False, np.ptp(parameters.variances) == 0]
        errors = likelihood.estimation_errors(parameters, ~at_bound)
        llf = likelihood.value(parameters)
    if cov_type == "nonrobust":
        covariance = gaussian_covariance(errors, whitened=True)
    else:
        covariance = errors.sandwich(whitened_pairs)
    return Solution(
        params=problem.pack(*parameters),
        method=method,
        cov_type=cov_type,
        converged=root.converged,
        iterations=root.iterations,
        llf=llf,
        at_bound=at_bound,
        weak=np.pad(np.sqrt(covariance.diagonal()[k:-2]) > problem.specification.units, (k, 2)),
        covariance=covariance,
        moments=moments,
        leakage=leakage,
        maxiter=int(maxiter),
        tol=tol,
    )


def estimation_errors(problem: Problem, solution: Solution, moran_matrix: Matrix | None) -> Scores:
    """As the solution's estimator gives them."""
    if solution.method == "ml":
        parameters = problem.unpack(solution.params)
        return Likelihood(problem).estimation_errors(parameters, ~solution.at_bound, moran_matrix)
    estimator = MomentEstimator(problem, solution.moments, solution.maxiter, solution.tol)
    return estimator.estimation_errors(moran_matrix)
