"""The paper's four procedures, each as estimates with their errors.

Parameters are the coefficients row by row, lambda if any, and then the variances.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._inference.covariance import free_inverse, require_information
from .._linalg.dense import invert_positive
from .._linalg.roots import Root
from .._typing import Array
from .conditions import Plan
from .first_step import FirstStep
from .forms import Forms
from .gmm import GMM
from .likelihood import Likelihood
from .problem import Problem, Residuals
from .qml import Scores, Search
from .spatial_moments import SpatialMoments, variance_errors


@dataclass(frozen=True)
class Estimate:
    """`errors` give the sandwich. `strength` (m, K) holds first-stage F statistics."""

    found: Root
    errors: Forms
    nonrobust: Array | None = None
    llf: float | None = None
    strength: Array | float = np.inf
    details: dict[str, Any] = field(default_factory=dict)


class Pilot:
    """The first two steps: instrumental variables, then lambda by moments."""

    def __init__(self, problem: Problem, between: bool) -> None:
        self.lam, self.held = np.empty(0), np.empty(0, dtype=bool)
        self.errors = Forms(np.empty((problem.n, 0)))
        if problem.matrices:
            moments = SpatialMoments(problem, FirstStep(problem), between)
            self.lam, self.held = moments.found.point, moments.found.held
            self.errors = moments.errors()


def by_instruments(problem: Problem, pilot: Pilot, robust: bool) -> Estimate:
    first = FirstStep(problem)
    residuals = Residuals(problem, first.coefficients, pilot.lam)
    errors = first.errors(residuals)
    if not robust:
        # Keep the correlations with the other estimates, and change this block alone.
        sandwich = errors.covariance()
        require_information(sandwich)
        old, new = map(np.linalg.cholesky, (sandwich, first.homoskedastic_covariance(residuals)))
        errors = errors.combined(linalg.solve_triangular(old.T, new.T).T)
    return replace(_with_variances(residuals, errors, pilot), strength=first.strength)


def by_gmm(problem: Problem, pilot: Pilot, plan: Plan, robust: bool, *rule: Any) -> Estimate:
    gmm = GMM(problem, pilot.lam, plan, *rule)
    residuals = Residuals(problem, gmm.coefficients, pilot.lam)
    result = _with_variances(residuals, gmm.errors(robust), pilot)
    found = replace(result.found, converged=gmm.found.converged, iterations=gmm.found.iterations)
    criterion = np.nan if gmm.is_saturated else gmm.criterion
    details = {"n_moments": gmm.n_moments, "overidentification": [criterion, gmm.df]}
    return replace(result, found=found, strength=gmm.strength(), details=details)


def _with_variances(residuals: Residuals, errors: Forms, pilot: Pilot) -> Estimate:
    errors = errors.joined(pilot.errors)
    variances, more = variance_errors(residuals, errors)
    params = np.concatenate([residuals.coefficients.ravel(), pilot.lam, variances])
    held = np.pad(pilot.held, (residuals.coefficients.size, len(variances)))
    return Estimate(Root(params, held, True, 0), errors.joined(more))


def reporting_order(likelihood: Likelihood) -> Array:
    """The position in theta of each reported parameter."""
    size, inner = likelihood.problem.m**2, likelihood.n_inner
    return np.r_[:size, inner : len(likelihood.scales), size:inner]


def by_likelihood(search: Search, pilot: Pilot | None, start: Array | None) -> Estimate:
    """Constrained to the `pilot`'s lambda, if there is one."""
    likelihood = search.likelihood
    found, rival = search.run(None if pilot is None else pilot.lam, start)
    held, inner = found.held, likelihood.n_inner
    free = ~held if pilot is None else np.arange(len(held)) < inner
    scores = Scores(likelihood, found.point)
    information, forms = -scores.hessian(), scores.forms(pilot is None)
    if not found.converged and invert_positive(information[np.ix_(free, free)]) is None:
        information = forms.covariance()
    inverse = free_inverse(information, free)
    errors, nonrobust = forms.combined(inverse), inverse
    if pilot is not None:
        held = np.append(held[:inner], pilot.held)
        path = (np.eye(len(held)) - inverse @ information)[:, inner:]
        errors += pilot.errors.combined(path)
        nonrobust = inverse + path @ pilot.errors.covariance() @ path.T
    order = reporting_order(likelihood)
    change = np.diag(likelihood.scales)[order]
    return Estimate(
        replace(found, point=change @ found.point, held=held[order]),
        errors.combined(change),
        change @ nonrobust @ change.T,
        likelihood.value(found.point),
        details={"rival": None if rival is None else change @ rival},
    )
