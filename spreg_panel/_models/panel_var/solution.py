"""The estimates of one of Mutl's (2009) four procedures, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered
from ..._base.estimation import PanelSolution
from ..._errors import DeficientDataError, IdentificationError
from ..._inference.covariance import Covariance
from ..._inference.default_check import residual_faults
from ..._inference.hypothesis import HypothesisTest
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import pooled_pairs
from ..._inference.scores import Scores
from ..._inference.serial_correlation import if_possible
from ..._typing import Array
from .assumptions import random_effects_test, spatial_process_test
from .conditions import MomentSet
from .derivatives import Derivatives
from .dynamics import eigenvalues
from .estimators import (
    Estimate,
    by_gmm,
    by_instruments,
    by_likelihood,
    first_by_gmm,
    first_by_likelihood,
)
from .gmm import GMM
from .initial import InitialFit, spatial_moments_estimate
from .likelihood import Likelihood
from .problem import Problem
from .profile import Profile
from .qml import Search
from .residuals import residuals_at

# An assumption rejected at this level gives a warning.
_LEVEL = 0.01
# The likelihood ratio two standard errors away should be 4. With this, a 95% interval covers 91%.
_FLAT, _NEAR_UNIT_ROOT = 3.0, 0.9


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`rival` is a second maximum of a likelihood that is nearly as good. `initial_on_bound` says
    that a variance is on its bound in `bounds`, `is_flat` is that of `_is_flat`, and
    `contradictions` are the assumptions that
    the data reject. GMM adds the rest."""

    arguments = ("moments", "spatial_moments", "maxiter", "tol", "first_step")
    moments: str
    spatial_moments: str
    maxiter: int
    tol: float
    first_step: str = "iv"
    initial_on_bound: bool = False
    is_flat: bool = False
    contradictions: Sequence[str] = ()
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
    first_step: str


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
        corrects_tests=True,
        initial_on_bound=estimate.on_bound,
        rival=estimate.rival,
        n_moments=estimate.n_moments,
        overidentification=estimate.overidentification,
    )
    if solution.converged:
        messages = _contradictions(problem, solution, estimate)
        is_flat = _is_flat(problem, solution, estimate)
        solution = replace(solution, contradictions=messages, is_flat=is_flat)
    return with_covariance(problem, solution, choice, estimate)


def process_test(
    problem: Problem, solution: Solution, derivatives: Derivatives | None = None
) -> HypothesisTest:
    """Of whatever the method takes to follow the innovations' spatial process."""
    if solution.method != "qml" and not problem.random_effects:
        composite = residuals_at(problem, solution.params).composite
        return spatial_process_test(problem, composite, "the effects")
    derivatives = derivatives or Derivatives(*likelihood_at(problem, solution))
    subject = "the effects and " * problem.random_effects + "the first period's deviations"
    return spatial_process_test(problem, derivatives.residuals, subject)


def likelihood_at(problem: Problem, solution: Solution) -> tuple[Likelihood, Array]:
    likelihood = Likelihood(problem)
    return likelihood, likelihood.theta(solution.params)


def profile_of(problem: Problem, solution: Solution) -> Profile:
    if not solution.method.endswith("qml") or problem.initial == "unrestricted":
        raise IdentificationError(
            'Likelihood ratios need method="qml" or "constrained_qml", and an initial= other than '
            '"unrestricted".'
        )
    maxima = [params for params in (solution.params, solution.rival) if params is not None]
    is_robust = solution.cov_type != "nonrobust"
    return Profile(Likelihood(problem), maxima, is_robust, solution.clustering)


def _is_flat(problem: Problem, solution: Solution, estimate: Estimate) -> bool:
    """Whether a variable's own lag can rise by two standard errors at far less than the usual loss
    of likelihood. A free Psi does that near a unit root, where the information is singular."""
    if problem.initial != "free" or estimate.nonrobust is None:
        return False
    own, errors = problem.positions.diagonal()[:, None], np.sqrt(estimate.nonrobust.diagonal())
    root = abs(eigenvalues(problem.unpack(solution.params)[0])[0])
    if root + 3 * errors[own].max() < _NEAR_UNIT_ROOT:
        return False
    profile, limits = profile_of(problem, solution), solution.params + 2 * errors
    return any(profile.ratio(j, limits[j]) < _FLAT for j in own)


def _contradictions(problem: Problem, solution: Solution, estimate: Estimate) -> list[str]:
    """Warnings for the rejected assumptions that bias this method's estimates."""
    messages = []
    if problem.matrices and (solution.method == "qml" or solution.spatial_moments == "all"):
        test = process_test(problem, solution, estimate.derivatives)
        if test.pvalue < _LEVEL:
            (within,) = spatial_moments_estimate(problem, solution.params[problem.positions])
            remedy = 'spatial_moments="within"'
            if solution.method == "qml":
                remedy = 'method="constrained_qml" with first_step="qml"'
            messages.append(
                f"The data reject that {test.null} (p = {test.pvalue:.2g}), which biases "
                f"spatial_error. The within moments, which do not assume it, give {within:.3g}. "
                f"Use {remedy}."
            )
    if problem.random_effects:
        test = random_effects_test(*likelihood_at(problem, solution))
        if test.pvalue < _LEVEL:
            messages.append(
                f"The data reject that {test.null} (p = {test.pvalue:.2g}), which biases the "
                "coefficients. Use random_effects=False."
            )
    return messages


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
    method, moments, spatial_moments, maxiter, tol, first_step = procedure
    moment_set = MomentSet(moments, problem.max_lags, problem.collapse)
    gmm = partial(GMM, problem, moment_set=moment_set, maxiter=maxiter, tol=tol)
    others = {
        "gmm": partial(first_by_gmm, problem, gmm),
        "qml": partial(first_by_likelihood, problem, maxiter, tol),
    }
    first = partial(InitialFit, problem, spatial_moments == "all", others.get(first_step))
    if method.endswith("qml"):
        search = Search(Likelihood(problem), maxiter, tol)
        theta = None if start is None else _admissible(search.likelihood, start)
        return by_likelihood(search, None if method == "qml" else first(), theta)
    initial = first()
    if method == "iv":
        return by_instruments(problem, initial, robust)
    return by_gmm(problem, initial, gmm(initial.lam), robust)


def _admissible(likelihood: Likelihood, start: Array) -> Array:
    theta = likelihood.theta(start)
    is_admissible = likelihood.problem.range.admits(theta[likelihood.n_inner :])
    if not (is_admissible and np.isfinite(likelihood.kernel(theta))):
        raise ValueError(
            "start_params must give a positive definite Sigma and an admissible spatial_error."
        )
    return theta
