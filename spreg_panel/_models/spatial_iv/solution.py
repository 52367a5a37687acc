"""The estimates of a `SpatialIV` model, with their covariance and first-stage statistics."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, chosen
from ..._base.estimation import NOT_SAVED, PanelSolution
from ..._errors import IdentificationError
from ..._inference.clustered import clustered_covariance, entity_covariance, made_positive
from ..._inference.clustering import Clustering, is_over_time
from ..._inference.instruments import WEAK_EFFECTIVE_F, effective_strength
from ..._inference.overidentification import Overidentification
from ..._inference.scores import OwnTerms, Scores
from ..._processes.components import stacked
from ..._typing import Array
from .estimator import Estimator
from .mean_group import MeanGroup
from .problem import Problem

Fit = Estimator | MeanGroup


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`first_stage_f` is for the instrumented regressors. After GMM without the small-sample
    correction, `understated` is the largest factor by which that would raise a standard error."""

    maxiter: int
    tol: float
    first_stage_f: Array | None = None
    overidentification: Overidentification | None = None
    understated: float = 1.0
    # With factors from standardised instruments, the estimates without that.
    unstandardized: Array | None = None
    fit: Fit | None = field(default=None, metadata=NOT_SAVED)


def fitted(problem: Problem, method: str, maxiter: int, tol: float) -> Fit:
    return (
        MeanGroup(problem) if method == "mean_group" else Estimator(problem, method, maxiter, tol)
    )


def solve(
    problem: Problem, method: str, choice: CovarianceChoice, maxiter: int, tol: float
) -> Solution:
    fit = fitted(problem, method, maxiter, tol)
    at_bound, converged, iterations = np.zeros(len(fit.params), dtype=bool), True, 0
    if isinstance(fit, Estimator):
        at_bound[len(fit.stage.coefficients) : -1] = fit.root.at_bound
        converged, iterations = fit.root.converged, fit.root.iterations
    solution = Solution(
        params=fit.params,
        method=method,
        converged=converged,
        iterations=iterations,
        llf=None,
        at_bound=at_bound,
        weak=np.zeros_like(at_bound),
        maxiter=int(maxiter),
        tol=tol,
        unstandardized=_unstandardized(problem, method, maxiter, tol),
        fit=fit,
    )
    return with_covariance(problem, solution, choice, fit)


def _unstandardized(problem: Problem, method: str, maxiter: int, tol: float) -> Array | None:
    if not (problem.factors[0] and problem.standardize_factors):
        return None
    try:
        return fitted(replace(problem, standardize_factors=False), method, maxiter, tol).params
    except IdentificationError:
        return None


def with_covariance(
    problem: Problem, solution: Solution, choice: CovarianceChoice, fit: Fit
) -> Solution:
    solution, clustering = chosen(solution, choice), choice.clustering
    if isinstance(fit, MeanGroup):
        if clustering is None or is_over_time(clustering.kind, clustering.groups):
            raise ValueError(
                "The mean group's errors come from the spread over the entities. Use "
                'cov_type="cluster" with groups of entities, or "conley".'
            )
        covariance, repaired = made_positive(
            clustered_covariance(fit.estimation_errors(), clustering)
        )
        return replace(solution, covariance=covariance, repaired=repaired)
    stage, count = fit.stage, len(fit.stage.coefficients)
    corrects = clustering is None or clustering.use_correction
    factor = _small_sample_factor(problem, fit, clustering) if corrects else 1.0
    errors = fit.estimation_errors(corrects and choice.cov_type != "nonrobust")
    covariance = factor * _of_scores(errors, clustering)
    if choice.cov_type == "nonrobust":
        covariance[:count], covariance[:, :count] = 0.0, 0.0
        covariance[:count, :count] = fit.params[-1] * stage.loading.T @ stage.loading
    covariance, repaired = made_positive(covariance)

    def total_variance(instruments: Array, errors: Array) -> float:
        return float(moment_variance(problem, solution, instruments, errors).trace())

    columns = np.flatnonzero(problem.is_instrumented)
    strength = np.array(
        [effective_strength(stage.z, stage.basis, j, total_variance) for j in columns.tolist()]
    )
    weak, understated = np.zeros(len(fit.params), dtype=bool), 1.0
    weak[columns] = strength < WEAK_EFFECTIVE_F
    if solution.method == "gmm" and not corrects:
        plain, full = (entity_covariance(fit.coefficient_errors(each)) for each in (False, True))
        understated = float(np.sqrt(full.diagonal()[:count] / plain.diagonal()[:count]).max())
    return replace(
        solution,
        covariance=covariance,
        repaired=repaired,
        weak=weak,
        first_stage_f=strength,
        overidentification=stage.overidentification(partial(moment_variance, problem, solution)),
        understated=understated,
    )


def _small_sample_factor(problem: Problem, fit: Estimator, clustering: Clustering | None) -> float:
    """For the regressors, and for the effects and factors that do not lie within the clusters."""
    cells = problem.present.sum()
    if clustering is None:
        return float(cells / fit.df_resid)
    return float(
        (cells - 1) / (cells * (1 - problem.lost_share(clustering)) - len(fit.stage.coefficients))
    )


def _of_scores(scores: Scores, clustering: Clustering | None) -> Array:
    """Without a clustering, each cell is a cluster."""
    if clustering is not None:
        return clustered_covariance(scores, clustering)
    own, between = stacked(scores.own_parts()), stacked(scores.between_parts())
    return own.T @ own + between.T @ between / 2


def moment_variance(
    problem: Problem, solution: Solution, instruments: Array, errors: Array
) -> Array:
    """The fit's kind of covariance for H'e, with orthonormal `instruments` H (cells, q)."""
    if solution.cov_type == "nonrobust":
        return np.eye(instruments.shape[1]) * (errors @ errors) / problem.rank
    parts = instruments * errors[:, None]
    if solution.clustering is None:
        return parts.T @ parts * problem.present.sum() / problem.rank
    scores = Scores.of(OwnTerms(parts.reshape(*problem.present.shape, -1)))
    return made_positive(
        clustered_covariance(scores, solution.clustering._replace(use_correction=False))
    )[0]
