"""Quasi maximum likelihood (Aquaro, Bailey and Pesaran, 2019, section 3)."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, chosen
from ..._base.estimation import NOT_SAVED, PanelSolution
from ..._inference.clustered import period_influence
from ..._inference.clustering import read_clustering
from ..._inference.default_check import LEVEL, describe, matter
from ..._inference.serial_correlation import if_possible
from ..._typing import Array
from . import qml, rivals
from .entity_table import EntityTable
from .information import Curvature
from .likelihood import loglike_by_period
from .problem import Problem
from .serial_correlation import residual_serial_test

_STRONG_AUTOCORRELATION, _LONG_PANEL = 0.2, 100


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """The covariance is too large to write out. It comes, factored, from the `curvature`.

    `starts` is what was asked for; the three fields after it are those of `rivals.Search`.
    """

    arguments = ("maxiter", "tol", "starts")
    maxiter: int
    tol: float
    starts: int | None = 0
    n_starts: int = 0
    rival: Array | None = None
    is_exhaustive: bool = True
    curvature: Curvature | None = field(default=None, metadata=NOT_SAVED)


def solve(
    problem: Problem,
    choice: CovarianceChoice,
    start: Array,
    starts: int | None,
    maxiter: int,
    tol: float,
) -> Solution:
    """Maximise equation 7, from the spatial coefficients in `start` (p,)."""
    system, terms = problem.regressions, problem.terms
    limits = problem.bound / terms.weight_norms
    if (np.abs(start) > limits * (1 + 1e-9)).any() or not qml.is_admissible(terms, start):
        raise ValueError("start_params has spatial coefficients outside the admissible range.")
    first = qml.estimate(system, problem.bound, np.clip(start, -limits, limits), maxiter, tol)
    search = rivals.search(system, problem.bound, first, starts, maxiter, tol)
    maximum = search.maximum
    params = system.params_given(maximum.point)
    curvature = Curvature(system, params)
    at_bound, weak = np.zeros((2, len(params)), dtype=bool)
    at_bound[system.psi_index] = np.abs(maximum.point) >= limits * (1 - 1e-12)
    weak[system.psi_index] = np.sqrt(curvature.psi_variances) * terms.weight_norms > 1
    solution = Solution(
        params=params,
        method="qml",
        converged=maximum.converged,
        iterations=maximum.iterations,
        llf=float(loglike_by_period(system, params).sum()),
        at_bound=at_bound,
        weak=weak & ~at_bound,
        maxiter=int(maxiter),
        tol=tol,
        starts=starts,
        n_starts=search.n_starts,
        rival=search.rival,
        is_exhaustive=search.is_exhaustive,
        curvature=curvature,
    )
    solution = chosen(solution, choice)
    if not solution.converged or not (choice.is_default or problem.panel.is_dynamic):
        return solution
    test = if_possible(partial(residual_serial_test, curvature, problem.panel.is_dynamic))
    if problem.panel.is_dynamic:
        return replace(solution, serial_test=test)
    if test is None or test.test().pvalue >= LEVEL:
        return solution
    # The statistic is about the autocorrelation times the root of the number of cells.
    is_strong = abs(test.statistic) > _STRONG_AUTOCORRELATION * np.sqrt(system.lengths.sum())
    warning = _default_warning(problem, solution, curvature, is_strong)
    return replace(solution, covariance_warning=warning)


def _default_warning(
    problem: Problem, solution: Solution, curvature: Curvature, is_strong: bool
) -> str:
    """For a static fit with serial correlation. It compares the entities' typical errors."""
    default = curvature.covariance("robust", ~solution.at_bound[problem.regressions.psi_index])
    if default is None or default.left is None or problem.panel.layout.periods.gap is not None:
        return ""
    clustering = read_clustering(problem.panel, "driscoll-kraay", {})
    wider = period_influence(default.left, clustering)
    table, own = EntityTable.of(problem.regressions, problem.panel.x_names), default.variances()
    ratios = np.sqrt((wider**2).sum(axis=1) / np.where(own > 0, own, np.nan))
    by_term = {name: ratios[table.column(name).indices] for name in table.columns[:-1]}
    medians = {
        name: np.nanmedian(each) for name, each in by_term.items() if np.isfinite(each).any()
    }
    typical = np.array(list(medians.values()))
    # In a short panel both kinds are too small, so their ratio cannot clear the default.
    is_short = is_strong and len(problem.panel.periods) < _LONG_PANEL
    if not medians or not (is_short or matter(typical)):
        return ""
    kind, advice = "By Driscoll and Kraay's method, at the median", 'Use cov_type="driscoll-kraay".'
    advice += " With so few periods, expect those to be too small as well." * is_short
    return describe(["serial correlation"], kind, typical, list(medians), advice)
