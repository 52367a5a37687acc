"""Quasi maximum likelihood (Aquaro, Bailey and Pesaran, 2019, section 3)."""

from dataclasses import dataclass, field

import numpy as np

from ..._base.estimation import NOT_SAVED, PanelSolution
from ..._typing import Array
from . import qml
from .information import Curvature
from .likelihood import loglike_by_period
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """The covariance is too large to write out. It comes, factored, from the `curvature`."""

    maxiter: int
    tol: float
    curvature: Curvature | None = field(default=None, metadata=NOT_SAVED)


def solve(problem: Problem, cov_type: str, start: Array, maxiter: int, tol: float) -> Solution:
    """Maximise equation 7, from the spatial coefficients in `start` (p,)."""
    system, terms = problem.regressions, problem.terms
    limits = problem.bound / terms.weight_norms
    if (np.abs(start) > limits * (1 + 1e-9)).any() or not qml.is_admissible(terms, start):
        raise ValueError("start_params has spatial coefficients outside the admissible range.")
    maximum = qml.estimate(system, problem.bound, np.clip(start, -limits, limits), maxiter, tol)
    params = system.params_given(maximum.point)
    curvature = Curvature(system, params)
    at_bound, weak = np.zeros((2, len(params)), dtype=bool)
    at_bound[system.psi_index] = np.abs(maximum.point) >= limits * (1 - 1e-12)
    _, covariance = curvature.unrestricted_inverse
    weak[system.psi_index] = np.sqrt(covariance.diagonal()) * terms.weight_norms > 1
    return Solution(
        params=params,
        method="qml",
        cov_type=cov_type,
        converged=maximum.converged,
        iterations=maximum.iterations,
        llf=float(loglike_by_period(system, params).sum()),
        at_bound=at_bound,
        weak=weak & ~at_bound,
        maxiter=int(maxiter),
        tol=tol,
        curvature=curvature,
    )
