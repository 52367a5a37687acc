"""The estimates of one of Mutl's (2009) four procedures, with their covariance."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered
from ..._base.estimation import PanelSolution
from ..._errors import DeficientDataError
from ..._inference.covariance import Covariance
from ..._inference.default_check import residual_faults
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import pooled_pairs
from ..._inference.scores import Scores
from ..._inference.serial_correlation import if_possible
from ..._typing import Array
from .conditions import MomentSet
from .estimators import Estimate, by_gmm, by_instruments, by_likelihood
from .gmm import GMM
from .initial import InitialFit
from .likelihood import Likelihood
from .problem import Problem
from .qml import Search
from .residuals import residuals_at


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`rival` is a second maximum of a likelihood that is nearly as good. GMM adds the rest."""

    arguments = ("moments", "spatial_moments", "maxiter", "tol")
    moments: str
    spatial_moments: str
    maxiter: int
    tol: float
    rival: Array | None = None
    n_moments: int = 0
    overidentification: Overidentification | None = None


class Procedure(NamedTuple):
    """The arguments of `fit` that decide the estimates."""

    method: str
    moments: str
    spatial_moments: str
    maxiter: int
    tol: float


def solve(
    problem: Problem, procedure: Procedure, choice: CovarianceChoice, start: Array | None
) -> Solution:
    """`start` holds the reported parameters, for the likelihoods."""
    estimate = _estimate(problem, procedure, choice.cov_type != "nonrobust", start)
    solution = Solution(
        **procedure._asdict(),
        params=estimate.root.point,
        converged=estimate.root.converged,
        iterations=estimate.root.iterations,
        llf=estimate.llf,
        at_bound=estimate.root.at_bound,
        weak=np.zeros_like(estimate.root.at_bound),
        rival=estimate.rival,
        n_moments=estimate.n_moments,
        overidentification=estimate.overidentification,
    )
    return with_covariance(problem, solution, choice, estimate)


def with_covariance(
    problem: Problem, solution: Solution, choice: CovarianceChoice, estimate: Estimate | None = None
) -> Solution:
    """`estimate` is the solution's, if it is at hand."""
    is_robust, residuals = choice.cov_type != "nonrobust", residuals_at(problem, solution.params)
    estimate = estimate or _repeated(problem, solution, is_robust)

    def own() -> Array:
        if is_robust or estimate.nonrobust is None:
            return estimate.errors.sandwich(pooled_pairs)
        return estimate.nonrobust

    def faults() -> list[str]:
        # The default clusters the own terms already, and only the spatial error has others.
        return (
            residual_faults(problem.panel, residuals.scaled, serial=False)
            if problem.matrices
            else []
        )

    solution = covered(problem, solution, choice, own, lambda: estimate.errors, faults)
    variances = Covariance(solution.covariance).variances()
    if not (variances[~solution.at_bound] > 0).all():
        raise DeficientDataError(
            "A few observations dominate the fit, so it has no standard errors. Look for outliers."
        )
    is_vague = variances[problem.positions] > (problem.units / 2) ** 2
    weak = (is_vague | (estimate.strength < WEAK_F)).ravel()
    test = (
        if_possible(partial(residuals.serial_test, lambda: estimate.errors))
        if solution.converged
        else None
    )
    return replace(solution, weak=np.pad(weak, (0, len(variances) - len(weak))), serial_test=test)


def estimation_errors(problem: Problem, solution: Solution) -> Scores:
    """Of the reported parameters."""
    return _repeated(problem, solution, robust=True).errors


def _repeated(problem: Problem, solution: Solution, robust: bool) -> Estimate:
    procedure = Procedure(*(getattr(solution, name) for name in Procedure._fields))
    return _estimate(problem, procedure, robust, solution.params)


def _estimate(
    problem: Problem, procedure: Procedure, robust: bool, start: Array | None
) -> Estimate:
    method, moments, spatial_moments, maxiter, tol = procedure
    between = spatial_moments == "all"
    if method.endswith("qml"):
        search = Search(Likelihood(problem), maxiter, tol)
        theta = None if start is None else _admissible(search.likelihood, start)
        initial = None if method == "qml" else InitialFit(problem, between)
        return by_likelihood(search, initial, theta)
    initial = InitialFit(problem, between)
    if method == "iv":
        return by_instruments(problem, initial, robust)
    moment_set = MomentSet(moments, problem.max_lags, problem.collapse)
    gmm = GMM(problem, initial.lam, moment_set, maxiter, tol)
    return by_gmm(problem, initial, gmm, robust)


def _admissible(likelihood: Likelihood, start: Array) -> Array:
    theta = likelihood.theta(start)
    is_admissible = likelihood.problem.range.admits(theta[likelihood.n_inner :])
    if not (is_admissible and np.isfinite(likelihood.kernel(theta))):
        raise ValueError(
            "start_params must give a positive definite Sigma and an admissible spatial_error."
        )
    return theta
