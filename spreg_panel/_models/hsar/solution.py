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
    """`start` holds the spatial coefficients."""
    data, terms, limits = problem.regressions, problem.terms, problem.bound / problem.terms.reach
    if (np.abs(start) > limits * (1 + 1e-9)).any() or not qml.is_admissible(terms, start):
        raise ValueError("start_params has spatial coefficients outside the admissible range.")
    maximum = qml.estimate(data, problem.bound, np.clip(start, -limits, limits), maxiter, tol)
    slopes, sigma2 = data.solve(maximum.point)
    params = data.join(slopes, maximum.point, sigma2)
    curvature = Curvature(data, params)
    at_bound, weak = np.zeros((2, len(params)), dtype=bool)
    at_bound[data.psi_at] = qml.on_bound(terms, maximum.point, problem.bound)
    weak[data.psi_at] = np.sqrt(curvature.unrestricted_inverse[1].diagonal()) * terms.reach > 1
    return Solution(
        params=params,
        method="qml",
        cov_type=cov_type,
        converged=maximum.converged,
        iterations=maximum.iterations,
        llf=float(loglike_by_period(data, params).sum()),
        at_bound=at_bound,
        weak=weak & ~at_bound,
        maxiter=int(maxiter),
        tol=tol,
        curvature=curvature,
    )
