"""Kapoor's (2003) estimators, by moments or by likelihood, with covariances and the Moran test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered, flagged_weak
from ..._base.estimation import PanelSolution
from ..._inference.clustered import entity_covariance
from ..._inference.default_check import residual_faults
from ..._inference.pairs import whitened_pairs
from ..._inference.quadratic import gaussian_covariance
from ..._inference.scores import LinearTerms, Scores
from ..._numerics.dense import symmetric_part
from ..._processes.components import scale_components
from ..._processes.filters import multiply
from ..._typing import Array, Matrix
from .likelihood import Likelihood
from .moments import MomentEstimator
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`leakage` and `strength` are those of `MomentEstimator`."""

    arguments = ("maxiter", "tol", "moments")
    moments: str
    leakage: float
    strength: Array | None = None
    maxiter: int
    tol: float


def solve(
    problem: Problem, method: str, start: Array, maxiter: int, tol: float, moments: str
) -> tuple[Solution, Callable[[], Scores]]:
    """A solution without a covariance, and what gives its estimation errors.

    `start` holds the spatial coefficients, for the likelihood.
    """
    k, llf, leakage, strength = problem.k, None, 0.0, None
    errors: Callable[[], Scores]
    at_bound = np.zeros(len(problem.names()), dtype=bool)
    if method == "gm":
        estimator = MomentEstimator(problem, moments, maxiter, tol)
        root, parameters = estimator.root, estimator.parameters
        at_bound[len(parameters.slopes) :] = [*root.at_bound, False, estimator.no_entity_variance]
        errors, leakage = estimator.estimation_errors, estimator.leakage()
        strength = estimator.strength()
    else:
        likelihood = Likelihood(problem)
        root = likelihood.maximize(start, maxiter, tol)
        parameters = likelihood.concentrate(root.point)
        at_bound[k:] = [*root.at_bound, False, np.ptp(parameters.variances) == 0]
        errors = partial(likelihood.estimation_errors, parameters, ~at_bound)
        llf = likelihood.value(parameters)
    solution = Solution(
        params=problem.pack(*parameters),
        method=method,
        converged=root.converged,
        iterations=root.iterations,
        llf=llf,
        at_bound=at_bound,
        weak=np.zeros_like(at_bound),
        moments=moments,
        leakage=leakage,
        strength=strength,
        maxiter=int(maxiter),
        tol=tol,
    )
    return solution, errors


def with_covariance(
    problem: Problem, solution: Solution, choice: CovarianceChoice, errors: Scores | None = None
) -> Solution:
    """`errors` are the solution's estimation errors, if they are at hand."""
    scores = errors or _estimation_errors(problem, solution, None)

    def own() -> Array:
        if choice.cov_type == "nonrobust":
            return gaussian_covariance(scores, whitened=True)
        return scores.sandwich(whitened_pairs)

    def faults() -> list[str]:
        # The default clusters the own terms already, and only these estimates have others.
        if not (problem.weights.errors or (problem.weights.lags and solution.method == "ml")):
            return []
        whitened = next(terms.errors for terms in scores.weights if isinstance(terms, LinearTerms))
        return residual_faults(problem.panel, whitened[:, :, None])

    return flagged_weak(problem, covered(problem, solution, choice, own, lambda: scores, faults))


def _estimation_errors(problem: Problem, solution: Solution, moran_matrix: Matrix | None) -> Scores:
    if solution.method == "ml":
        parameters = problem.unpack(solution.params)
        return Likelihood(problem).estimation_errors(parameters, ~solution.at_bound, moran_matrix)
    estimator = MomentEstimator(problem, solution.moments, solution.maxiter, solution.tol)
    return estimator.estimation_errors(moran_matrix)


def moran(problem: Problem, solution: Solution, matrix: Matrix) -> tuple[float, float]:
    """The standard normal statistic, and its variance over that for known parameters.

    Derived here: e'Ae over its standard deviation, allowing for the estimated parameters, where e
    (n, T) are the whitened innovations and A is `matrix` (n, n).
    """
    slopes, rho, variances = problem.unpack(solution.params)
    scores = _estimation_errors(problem, solution, matrix)
    disturbances = problem.disturbances(slopes)[:, :, None]
    errors = problem.whiten(disturbances, rho, variances)[:, :, 0]
    symmetric = symmetric_part(matrix)
    lagged_errors = symmetric @ errors
    # Minus the derivative of `errors` in the slopes and rho. The variances only rescale them.
    lagged = [multiply(m, disturbances) for m in problem.specification.error.matrices]
    regressors = [problem.whiten(problem.columns[:, :, :-1], rho, variances)]
    regressors += [scale_components(values, variances**-0.5) for values in lagged]
    derivative = -2 * np.tensordot(lagged_errors, np.concatenate(regressors, axis=2), 2)
    corrected = scores.combined(np.append(derivative, [0, 0, 1])[None])
    covariance = (
        entity_covariance(corrected) if solution.clustering else corrected.sandwich(whitened_pairs)
    )
    variance = covariance.item()
    plain = 2 * problem.n_periods * (symmetric.data**2).sum()
    if variance <= 0:
        return np.nan, 0.0
    return float(np.vdot(errors, lagged_errors) / np.sqrt(variance)), variance / plain
