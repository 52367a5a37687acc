"""The estimates of one of Mutl's (2009) four procedures, with their covariance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.estimation import PanelSolution
from ..._errors import DeficientDataError
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import pooled_pairs
from ..._inference.scores import Scores
from ..._typing import Array
from .conditions import MomentSet
from .estimators import Estimate, by_gmm, by_instruments, by_likelihood
from .gmm import GMM
from .initial import InitialFit
from .likelihood import Likelihood
from .problem import Problem
from .qml import Search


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
    """The arguments of `fit`."""

    method: str
    cov_type: str
    moments: str
    spatial_moments: str
    maxiter: int
    tol: float


def solve(problem: Problem, procedure: Procedure, start: Array | None) -> Solution:
    """`start` holds the reported parameters, for the likelihoods."""
    estimate = _estimate(problem, procedure, start)
    root, units, covariance = estimate.root, problem.units, estimate.nonrobust
    if procedure.cov_type == "robust" or covariance is None:
        covariance = estimate.errors.sandwich(pooled_pairs)
    if not (covariance.diagonal()[~root.at_bound] > 0).all():
        raise DeficientDataError(
            "A few observations dominate the fit, so it has no standard errors. Look for outliers."
        )
    errors = np.sqrt(covariance.diagonal()[problem.positions])
    weak = ((errors > units / 2) | (estimate.strength < WEAK_F)).ravel()
    return Solution(
        **procedure._asdict(),
        params=root.point,
        converged=root.converged,
        iterations=root.iterations,
        llf=estimate.llf,
        at_bound=root.at_bound,
        weak=np.pad(weak, (0, len(root.point) - len(weak))),
        covariance=covariance,
        rival=estimate.rival,
        n_moments=estimate.n_moments,
        overidentification=estimate.overidentification,
    )


def estimation_errors(problem: Problem, solution: Solution) -> Scores:
    """Of the reported parameters."""
    procedure = Procedure(**solution.fit_options)._replace(cov_type="robust")
    return _estimate(problem, procedure, solution.params).errors


def _estimate(problem: Problem, procedure: Procedure, start: Array | None) -> Estimate:
    method, cov_type, moments, spatial_moments, maxiter, tol = procedure
    between = spatial_moments == "all"
    if method.endswith("qml"):
        search = Search(Likelihood(problem), maxiter, tol)
        theta = None if start is None else _admissible(search.likelihood, start)
        initial = None if method == "qml" else InitialFit(problem, between)
        return by_likelihood(search, initial, theta)
    initial = InitialFit(problem, between)
    if method == "iv":
        return by_instruments(problem, initial, cov_type == "robust")
    moment_set = MomentSet(moments, problem.max_lags, problem.collapse)
    gmm = GMM(problem, initial.lam, moment_set, maxiter, tol)
    return by_gmm(problem, initial, gmm, cov_type == "robust")


def _admissible(likelihood: Likelihood, start: Array) -> Array:
    theta = likelihood.theta(start)
    is_admissible = likelihood.problem.range.admits(theta[likelihood.n_inner :])
    if not (is_admissible and np.isfinite(likelihood.kernel(theta))):
        raise ValueError(
            "start_params must give a positive definite Sigma and an admissible spatial_error."
        )
    return theta
