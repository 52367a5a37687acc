"""Quasi maximum likelihood with the bias correction of Yu, de Jong and Lee (2008)."""

from dataclasses import dataclass

import numpy as np

from ..._base.estimation import PanelSolution
from ..._typing import Array, Matrix
from .information import Information
from .problem import Problem
from .reduced_form import DynamicReducedForm


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`bias_correction` is what was asked for, and `bias_corrected` what could be done."""

    arguments = ("bias_correction",)
    bias_correction: bool
    bias_corrected: bool


def solve(
    problem: Problem, cov_type: str, start: Array, maxiter: int, tol: float, bias_correction: bool
) -> Solution:
    """Maximise the likelihood from the spatial lags in `start`, then remove the bias."""
    likelihood, k = problem.likelihood, problem.k
    root = likelihood.maximize(start, maxiter, tol)
    maximum, at_bound = likelihood.concentrated(root.point), np.pad(root.at_bound, (k, 1))
    corrected = without_bias(problem, maximum, ~at_bound) if bias_correction else None
    params = maximum if corrected is None else corrected
    periods = likelihood.n_periods - (corrected is not None)
    information = Information(likelihood, params)
    covariance = information.covariance(~at_bound, cov_type == "robust", periods)
    return Solution(
        params=params,
        method="qml",
        cov_type=cov_type,
        converged=root.converged,
        iterations=root.iterations,
        llf=likelihood.loglike(maximum),
        at_bound=at_bound,
        weak=np.pad(np.sqrt(covariance.diagonal()[k:-1]) > problem.specification.units, (k, 1)),
        covariance=covariance,
        bias_correction=bias_correction,
        bias_corrected=corrected is not None,
    )


def without_bias(problem: Problem, params: Array, free: Array) -> Array | None:
    """The maximum `params` less its bias of order 1/T; None where that has no such formula."""
    dynamics, likelihood = DynamicReducedForm(problem, params), problem.likelihood
    root, margin = dynamics.largest_root, 1 / likelihood.n_periods
    if root > 1 + margin:
        return None
    # The formula's 1 / (1 - root) explodes near a unit root, where the bias has T / 2 in its
    # place (Yu, de Jong and Lee, 2012). Discounting the past brings it down to that.
    discount = (1 - 2 * margin) / root if root > 1 - margin else 1.0
    corrected = params + Information(likelihood, params).bias(dynamics.feedback, discount, free)
    is_usable = corrected[-1] > 0 and likelihood.weights.admits(corrected[problem.k : -1])
    return corrected if is_usable else None


def moran(problem: Problem, solution: Solution, matrix: Matrix) -> tuple[float, float]:
    """`Information.moran` at corrected estimates, since biased ones would shift the statistic."""
    params, free = solution.params, ~solution.at_bound
    corrected = None if solution.bias_corrected else without_bias(problem, params, free)
    information = Information(problem.likelihood, params if corrected is None else corrected)
    return information.moran(matrix, free)
