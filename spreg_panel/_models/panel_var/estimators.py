"""The paper's four procedures, each as estimates with their errors.

Parameters are the coefficients row by row, lambda if any, and then the variances.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._inference.covariance import free_inverse, require_information
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import pooled_pairs
from ..._inference.scores import Scores
from ..._numerics.dense import invert_positive
from ..._numerics.roots import Root
from ..._typing import Array
from .bounds import is_inside
from .derivatives import Derivatives
from .gmm import GMM
from .initial import GivenStep, InitialFit, spatial_moments_estimate, variance_errors
from .likelihood import Likelihood
from .problem import Problem
from .qml import Search
from .residuals import Residuals


@dataclass(frozen=True)
class Estimate:
    """`errors` give the sandwich. `strength` (m, K) holds first-stage F statistics."""

    root: Root
    errors: Scores
    nonrobust: Array | None = None
    llf: float | None = None
    strength: Array | float = np.inf
    rival: Array | None = None
    on_bound: bool = False
    derivatives: Derivatives | None = None
    n_moments: int = 0
    overidentification: Overidentification | None = None


def by_instruments(problem: Problem, initial: InitialFit, robust: bool) -> Estimate:
    """The initial estimates of section 3.1 as the final ones."""
    first = initial.first
    residuals = Residuals(problem, first.coefficients, initial.lam)
    errors = first.errors(residuals)
    if not robust:
        # Keep the correlations with the other estimates, and change this block alone.
        sandwich = errors.sandwich(pooled_pairs)
        require_information(sandwich)
        old, new = map(np.linalg.cholesky, (sandwich, first.homoskedastic_covariance(residuals)))
        errors = errors.combined(linalg.solve_triangular(old.T, new.T).T)
    return replace(_with_variances(residuals, errors, initial), strength=first.strength)


def by_gmm(problem: Problem, initial: InitialFit, gmm: GMM, robust: bool) -> Estimate:
    """Two-step GMM on the data filtered by the initial lambda, as in equation 3.2."""
    residuals = Residuals(problem, gmm.coefficients, initial.lam)
    result = _with_variances(residuals, gmm.errors(robust), initial)
    root = replace(result.root, converged=gmm.root.converged, iterations=gmm.root.iterations)
    hansen = Overidentification(np.nan if gmm.is_saturated else gmm.criterion, gmm.df)
    result = replace(result, root=root, strength=gmm.strength(), n_moments=gmm.n_moments)
    return replace(result, overidentification=hansen)


def _with_variances(residuals: Residuals, errors: Scores, initial: InitialFit) -> Estimate:
    errors = errors.joined(initial.errors)
    variances, of_variances = variance_errors(residuals, errors)
    params = np.concatenate([residuals.coefficients.ravel(), initial.lam, variances])
    at_bound = np.pad(initial.at_bound, (residuals.coefficients.size, len(variances)))
    return Estimate(Root(params, at_bound, True, 0), errors.joined(of_variances))


def by_likelihood(search: Search, initial: InitialFit | None, start: Array | None) -> Estimate:
    """Maximise equation 3.31, or 3.35 if `initial` gives lambda.

    The errors are inv(-Hessian) times the scores, plus the effect of the error in a given lambda.
    """
    likelihood = search.likelihood
    root, rival = search.run(None if initial is None else initial.lam, start)
    at_bound, inner = root.at_bound, likelihood.n_inner
    free = ~at_bound if initial is None else np.arange(len(at_bound)) < inner
    derivatives = Derivatives(likelihood, root.point)
    # On a bound the score is not zero, and the Hessian says little about the information.
    is_regular = is_inside(likelihood, root.point)
    information = -derivatives.hessian() if is_regular else derivatives.information()
    scores = derivatives.scores(initial is None)
    if not root.converged and invert_positive(information[np.ix_(free, free)]) is None:
        information = scores.sandwich(pooled_pairs)
    inverse = free_inverse(information, free)
    errors, nonrobust = scores.combined(inverse), inverse
    if initial is not None:
        at_bound = np.append(at_bound[:inner], initial.at_bound)
        by_lam = (np.eye(len(at_bound)) - inverse @ information)[:, inner:]
        errors += initial.errors.combined(by_lam)
        nonrobust = inverse + by_lam @ initial.errors.sandwich(pooled_pairs) @ by_lam.T
    order = likelihood.reporting_order
    to_reported = np.diag(likelihood.scales)[order]
    llf, nonrobust = likelihood.value(root.point), to_reported @ nonrobust @ to_reported.T
    root = replace(root, point=to_reported @ root.point, at_bound=at_bound[order])
    rival = None if rival is None else to_reported @ rival
    result = Estimate(root, errors.combined(to_reported), nonrobust, llf, rival=rival)
    return replace(result, on_bound=not is_regular, derivatives=derivatives)


def first_by_gmm(problem: Problem, gmm: Callable[[Array], GMM]) -> GivenStep:
    """`gmm` takes lambda. Its errors need filtered data, so it runs twice."""
    second = gmm(spatial_moments_estimate(problem, gmm(np.zeros(1)).coefficients))
    return GivenStep(second.coefficients, second.errors(corrected=True))


def first_by_likelihood(problem: Problem, maxiter: int, tol: float) -> GivenStep:
    """Its Phi stays consistent where the first period biases its lambda."""
    estimate = by_likelihood(Search(Likelihood(problem), maxiter, tol), None, None)
    chosen = np.eye(len(estimate.errors))[problem.positions.ravel()]
    return GivenStep(estimate.root.point[problem.positions], estimate.errors.combined(chosen))
