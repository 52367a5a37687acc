"""The paper's four procedures, each as estimates with their errors.

Parameters are the coefficients row by row, lambda if any, and then the variances.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._inference.covariance import free_inverse, require_information
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import pooled_pairs
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import invert_positive
from ..._numerics.roots import Root
from ..._typing import Array
from .conditions import Plan
from .first_step import FirstStep
from .gmm import GMM
from .problem import Problem
from .qml import Derivatives, Search
from .residuals import Residuals
from .spatial_moments import SpatialMoments, variance_errors


@dataclass(frozen=True)
class Estimate:
    """`errors` give the sandwich. `strength` (m, K) holds first-stage F statistics."""

    found: Root
    errors: Scores
    nonrobust: Array | None = None
    llf: float | None = None
    strength: Array | float = np.inf
    rival: Array | None = None
    n_moments: int = 0
    overidentification: Overidentification | None = None


class Pilot:
    """The first two steps: instrumental variables, then lambda by moments."""

    def __init__(self, problem: Problem, between: bool) -> None:
        self._problem, self.lam, self.held = problem, np.empty(0), np.empty(0, dtype=bool)
        self.errors = Scores.of(OwnTerms(np.empty((problem.n, 0))))
        if problem.matrices:
            moments = SpatialMoments(problem, self.first, between)
            self.lam, self.held = moments.found.point, moments.found.at_bound
            self.errors = moments.errors()

    @cached_property
    def first(self) -> FirstStep:
        return FirstStep(self._problem)


def by_instruments(problem: Problem, pilot: Pilot, robust: bool) -> Estimate:
    first = pilot.first
    residuals = Residuals(problem, first.coefficients, pilot.lam)
    errors = first.errors(residuals)
    if not robust:
        # Keep the correlations with the other estimates, and change this block alone.
        sandwich = errors.sandwich(pooled_pairs)
        require_information(sandwich)
        old, new = map(np.linalg.cholesky, (sandwich, first.homoskedastic_covariance(residuals)))
        errors = errors.combined(linalg.solve_triangular(old.T, new.T).T)
    return replace(_with_variances(residuals, errors, pilot), strength=first.strength)


def by_gmm(
    problem: Problem, pilot: Pilot, plan: Plan, robust: bool, maxiter: int, tol: float
) -> Estimate:
    gmm = GMM(problem, pilot.lam, plan, maxiter, tol)
    residuals = Residuals(problem, gmm.coefficients, pilot.lam)
    result = _with_variances(residuals, gmm.errors(robust), pilot)
    found = replace(result.found, converged=gmm.found.converged, iterations=gmm.found.iterations)
    criterion = np.nan if gmm.is_saturated else gmm.criterion
    result = replace(result, found=found, strength=gmm.strength(), n_moments=gmm.n_moments)
    return replace(result, overidentification=Overidentification(criterion, gmm.df))


def _with_variances(residuals: Residuals, errors: Scores, pilot: Pilot) -> Estimate:
    errors = errors.joined(pilot.errors)
    variances, more = variance_errors(residuals, errors)
    params = np.concatenate([residuals.coefficients.ravel(), pilot.lam, variances])
    held = np.pad(pilot.held, (residuals.coefficients.size, len(variances)))
    return Estimate(Root(params, held, True, 0), errors.joined(more))


def by_likelihood(search: Search, pilot: Pilot | None, start: Array | None) -> Estimate:
    """Constrained to the `pilot`'s lambda, if there is one."""
    likelihood = search.likelihood
    found, rival = search.run(None if pilot is None else pilot.lam, start)
    held, inner = found.at_bound, likelihood.n_inner
    free = ~held if pilot is None else np.arange(len(held)) < inner
    scores = Derivatives(likelihood, found.point)
    information, forms = -scores.hessian(), scores.scores(pilot is None)
    if not found.converged and invert_positive(information[np.ix_(free, free)]) is None:
        information = forms.sandwich(pooled_pairs)
    inverse = free_inverse(information, free)
    errors, nonrobust = forms.combined(inverse), inverse
    if pilot is not None:
        held = np.append(held[:inner], pilot.held)
        path = (np.eye(len(held)) - inverse @ information)[:, inner:]
        errors += pilot.errors.combined(path)
        nonrobust = inverse + path @ pilot.errors.sandwich(pooled_pairs) @ path.T
    order = likelihood.reporting_order
    change = np.diag(likelihood.scales)[order]
    return Estimate(
        replace(found, point=change @ found.point, at_bound=held[order]),
        errors.combined(change),
        change @ nonrobust @ change.T,
        likelihood.value(found.point),
        rival=None if rival is None else change @ rival,
    )
