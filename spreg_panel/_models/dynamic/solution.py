"""Quasi maximum likelihood with the bias correction of Yu, de Jong and Lee (2008), or the root
of the adjusted scores."""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered, flagged_weak
from ..._base.estimation import NOT_SAVED, PanelSolution
from ..._inference.clustering import is_over_time
from ..._inference.default_check import residual_faults
from ..._inference.scores import Scores
from ..._inference.serial_correlation import SerialTest, if_possible
from ..._numerics.accuracy import note_probes
from ..._numerics.dense import symmetric_part
from ..._typing import Array, Matrix
from .adjusted import AdjustedScores
from .information import Information
from .problem import Problem
from .reduced_form import DynamicReducedForm


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`bias_correction` is what was asked for, and `bias_corrected` what could be done.

    `errors` are the estimation errors of "aqs", which are costly and serve all its tests.
    """

    arguments = ("bias_correction",)
    bias_correction: bool
    bias_corrected: bool
    errors: Scores | None = field(default=None, metadata=NOT_SAVED)

    @property
    def needed_format(self) -> int:
        return 4 if self.method == "aqs" else super().needed_format


def solve(
    problem: Problem,
    method: str,
    choice: CovarianceChoice,
    start: Array,
    maxiter: int,
    tol: float,
    bias_correction: bool,
) -> Solution:
    """Maximise the likelihood from the spatial lags in `start`, then remove the bias."""
    likelihood, k = problem.likelihood, problem.k
    root = likelihood.maximize(start, maxiter, tol)
    maximum, at_bound = likelihood.concentrated(root.point), np.pad(root.at_bound, (k, 1))
    corrected: Array | None = None
    errors = None
    if method == "aqs":
        scores = AdjustedScores(problem)
        corrected, root = scores.solve(maximum, maxiter, tol)
        at_bound[k:-1] = root.at_bound[len(root.point) - len(start) :]
        errors = scores.estimation_errors(corrected, ~at_bound)
    elif bias_correction:
        corrected = without_bias(problem, maximum, ~at_bound)
    solution = Solution(
        params=maximum if corrected is None else corrected,
        method=method,
        converged=root.converged,
        iterations=root.iterations,
        llf=likelihood.loglike(maximum) if method == "qml" else None,
        at_bound=at_bound,
        weak=np.zeros_like(at_bound),
        bias_correction=bias_correction,
        bias_corrected=corrected is not None,
        errors=errors,
    )
    return with_covariance(problem, solution, choice)


def check_covariance(method: str, choice: CovarianceChoice) -> None:
    if method == "aqs" and choice.clustering is None:
        raise ValueError(
            f'cov_type="{choice.cov_type}" is for method="qml". With "aqs" use cov_type="cluster".'
        )


def with_errors(problem: Problem, solution: Solution) -> Solution:
    """With the `errors` of "aqs", which a saved file leaves out."""
    if solution.method != "aqs" or solution.errors is not None:
        return solution
    errors = AdjustedScores(problem).estimation_errors(solution.params, ~solution.at_bound)
    return replace(solution, errors=errors)


def with_covariance(problem: Problem, solution: Solution, choice: CovarianceChoice) -> Solution:
    clustering = choice.clustering
    information, free = Information(problem.likelihood, solution.params), ~solution.at_bound
    periods = problem.likelihood.n_periods - solution.bias_corrected
    own = partial(information.covariance, free, choice.cov_type == "robust", periods)
    errors = cache(partial(estimation_errors, solution, information))
    # Without the correction the test would need it, and so waits until it is asked for.
    if solution.bias_corrected and solution.converged:
        solution = replace(
            solution, serial_test=if_possible(lambda: information.serial_test(errors()))
        )
    faults = partial(
        residual_faults, problem.panel, information.residuals[:, :, None], serial=False
    )
    # Clusters over time need many periods, and with those the lags count as given.
    is_long = clustering is not None and is_over_time(clustering.kind, clustering.groups)
    by_cell = partial(information.estimation_errors, free)
    scores = by_cell if is_long and solution.method == "aqs" else errors
    return flagged_weak(problem, covered(problem, solution, choice, own, scores, faults))


def estimation_errors(solution: Solution, information: Information) -> Scores:
    """For a solution that is `with_errors`."""
    if solution.method != "aqs":
        return information.estimation_errors(~solution.at_bound)
    assert solution.errors is not None
    note_probes(solution.probes)
    return solution.errors


def uncorrected_root(problem: Problem, solution: Solution) -> float:
    """The largest root at the likelihood's maximum."""
    lags = problem.likelihood.maximize(solution.params[problem.k : -1], 100, 1e-8).point
    return DynamicReducedForm(problem, problem.likelihood.concentrated(lags)).largest_root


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
    if solution.clustering:
        information = _for_tests(problem, solution)
        return information.clustered_moran(matrix, estimation_errors(solution, information))
    return _for_tests(problem, solution, symmetric_part(matrix)).moran(~solution.at_bound)


def residual_serial_test(problem: Problem, solution: Solution) -> SerialTest:
    information = _for_tests(problem, solution)
    return information.serial_test(estimation_errors(solution, information))


def _for_tests(problem: Problem, solution: Solution, *tested: Matrix) -> Information:
    """At corrected estimates, since biased ones would shift the statistics."""
    params, free = solution.params, ~solution.at_bound
    corrected = None if solution.bias_corrected else without_bias(problem, params, free)
    return Information(problem.likelihood, params if corrected is None else corrected, tested)
