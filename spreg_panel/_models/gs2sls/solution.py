"""All periods' estimates with their joint covariance, and the Moran test after them.

Innovations are independent across entities, but an entity's may be correlated over time.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered
from ..._base.estimation import PanelSolution
from ..._data.weights.network import Network
from ..._inference.clustered import made_positive
from ..._inference.default_check import residual_faults
from ..._inference.instruments import WEAK_F, first_stage_strength
from ..._inference.pairs import observed_pairs
from ..._inference.quadratic import gaussian_covariance
from ..._inference.scores import Scores
from ..._numerics.dense import symmetric_part
from ..._numerics.multipliers import Multipliers
from ..._typing import Array
from .problem import CrossSection, Problem
from .steps import Steps


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    maxiter: int
    tol: float


def solve(
    problem: Problem, method: str, choice: CovarianceChoice, maxiter: int, tol: float
) -> Solution:
    periods = [Steps(section, method, maxiter, tol) for section in problem.sections]
    flags = np.array([_flags(*pair) for pair in zip(problem.sections, periods)])
    order = _order(problem)
    solution = Solution(
        params=np.concatenate([steps.params for steps in periods])[order],
        method=method,
        converged=all(steps.root.converged for steps in periods),
        iterations=max(steps.root.iterations for steps in periods),
        llf=None,
        at_bound=flags[:, 0].ravel()[order],
        weak=flags[:, 1].ravel()[order],
        corrects_tests=True,
        maxiter=int(maxiter),
        tol=tol,
    )
    return with_covariance(problem, solution, choice, periods)


def with_covariance(
    problem: Problem,
    solution: Solution,
    choice: CovarianceChoice,
    periods: list[Steps] | None = None,
) -> Solution:
    """`periods` are the solution's steps, if they are at hand."""
    periods = periods or _steps(problem, solution)
    errors = estimation_errors(problem, solution, periods)

    def faults() -> list[str]:
        # The default is clustered already, but the classic spatial error needs equal variances.
        if solution.method != "classic" or not problem.weights.errors:
            return []
        residuals = np.where(problem.panel.present, [steps.errors for steps in periods], np.nan)
        return residual_faults(
            problem.panel, residuals.T[:, :, None], has_effects=False, serial=False
        )

    if choice.clustering is not None:
        choice = choice._replace(clustering=choice.clustering.among(problem.used))
    own = partial(_covariance, errors, choice.cov_type == "robust")
    solution = covered(problem, solution, choice, own, lambda: errors, faults)
    if choice.cov_type != "nonrobust" or problem.panel.present.all():
        return solution
    # Correlations that come from different entities for each pair of periods need not fit together.
    assert solution.covariance is not None
    covariance, repaired = made_positive(solution.covariance)
    return replace(solution, covariance=covariance, repaired=repaired)


def estimation_errors(
    problem: Problem, solution: Solution, periods: list[Steps] | None = None
) -> Scores:
    first, *rest = (steps.estimation_errors() for steps in periods or _steps(problem, solution))
    return first.joined(*rest).combined(np.eye(len(solution.params))[_order(problem)])


def _steps(problem: Problem, solution: Solution) -> list[Steps]:
    return [Steps(s, solution.method, solution.maxiter, solution.tol) for s in problem.sections]


def _order(problem: Problem) -> Array:
    """From period after period to term after term."""
    return np.argsort(problem.positions.T.ravel())


def _covariance(scores: Scores, robust: bool) -> Array:
    return scores.sandwich(observed_pairs) if robust else gaussian_covariance(scores, False)


def _flags(section: CrossSection, steps: Steps) -> Array:
    """(2, parameters): on the bound, and weakly instrumented."""
    flags, width = np.zeros((2, len(steps.params)), dtype=bool), section.z.shape[1]
    flags[0, width:-1] = steps.root.at_bound
    if section.basis is not None:
        rows = section.network.present
        strength = first_stage_strength(
            section.z[rows], section.basis[rows], steps.first.loading[rows]
        )
        flags[1, :width] = strength < WEAK_F
    return flags


def innovations(problem: Problem, params: Array) -> Array:
    """(T, n): the errors of equation 58, (I - rho M)(y - Z theta) in each period. They are zero
    where an entity is absent."""
    rows = []
    for section, own in zip(problem.sections, params[problem.positions].T):
        slopes, rho = np.split(own[:-1], [section.z.shape[1]])
        error = section.network.specification.error.at(rho)
        rows.append(error.apply(section.y - section.z @ slopes))
    return np.array(rows)


def moran(problem: Problem, solution: Solution, network: Network) -> tuple[float, float]:
    """Equation 56, added over the periods, and the share of its variance that estimation leaves."""
    matrices = [Multipliers([symmetric_part(matrix)]) for matrix in network.matrices]
    periods = _steps(problem, solution)
    moments, scores = zip(*(s.moran(matrices[i]) for s, i in zip(periods, network.matrix_of)))
    # Equation 56 has no squared errors in it, and so needs no fourth moments.
    robust = solution.method != "classic" or bool(problem.weights.errors or solution.clustering)
    variance, plain = _covariance(sum(scores[1:], scores[0]), robust).diagonal()
    if variance <= 0:
        return np.nan, 0.0
    return float(sum(moments) / np.sqrt(variance)), float(variance / plain)
