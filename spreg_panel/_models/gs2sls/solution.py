"""All periods' estimates with their joint covariance, and the Moran test after them.

Innovations are independent across entities, but an entity's may be correlated over time.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.estimation import PanelSolution
from ..._data.weights.network import Network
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


def solve(problem: Problem, method: str, cov_type: str, maxiter: int, tol: float) -> Solution:
    periods = [Steps(section, method, maxiter, tol) for section in problem.sections]
    first, *rest = (steps.estimation_errors() for steps in periods)
    # From period after period to term after term.
    order = np.argsort(problem.positions.T.ravel())
    covariance = _covariance(first.joined(*rest), cov_type == "robust")[np.ix_(order, order)]
    flags = np.array([_flags(*pair) for pair in zip(problem.sections, periods)])
    return Solution(
        params=np.concatenate([steps.params for steps in periods])[order],
        method=method,
        cov_type=cov_type,
        converged=all(steps.root.converged for steps in periods),
        iterations=max(steps.root.iterations for steps in periods),
        llf=None,
        at_bound=flags[:, 0].ravel()[order],
        weak=flags[:, 1].ravel()[order],
        covariance=covariance,
        maxiter=int(maxiter),
        tol=tol,
    )


def _covariance(scores: Scores, robust: bool) -> Array:
    return scores.sandwich(observed_pairs) if robust else gaussian_covariance(scores, False)


def _flags(section: CrossSection, steps: Steps) -> Array:
    """(2, parameters): on the bound, and weakly instrumented."""
    flags, width = np.zeros((2, len(steps.params)), dtype=bool), section.z.shape[1]
    flags[0, width:-1] = steps.root.at_bound
    if section.basis is not None:
        strength = first_stage_strength(section.z, section.basis, steps.first.loading)
        flags[1, :width] = strength < WEAK_F
    return flags


def innovations(problem: Problem, params: Array) -> Array:
    """(T, n): the errors of equation 58, (I - rho M)(y - Z theta) in each period."""
    rows = []
    for section, own in zip(problem.sections, params[problem.positions].T):
        slopes, rho = np.split(own[:-1], [section.z.shape[1]])
        error = section.network.specification.error.at(rho)
        rows.append(error.apply(section.y - section.z @ slopes))
    return np.array(rows)


def moran(problem: Problem, solution: Solution, network: Network) -> tuple[float, float]:
    """Equation 56, added over the periods, and the share of its variance that estimation leaves."""
    matrices = [Multipliers([symmetric_part(matrix)]) for matrix in network.matrices]
    periods = (Steps(s, solution.method, solution.maxiter, solution.tol) for s in problem.sections)
    moments, scores = zip(*(s.moran(matrices[i]) for s, i in zip(periods, network.matrix_of)))
    # Equation 56 has no squared errors in it, and so needs no fourth moments.
    robust = solution.method != "classic" or bool(problem.weights.errors)
    variance, plain = _covariance(sum(scores[1:], scores[0]), robust).diagonal()
    if variance <= 0:
        return np.nan, 0.0
    return float(sum(moments) / np.sqrt(variance)), float(variance / plain)
