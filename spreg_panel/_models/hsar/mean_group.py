"""Mean group estimates (section 4) and the half-panel jackknife."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import DeficientDataError, IdentificationError
from ..._typing import Array
from . import qml
from .checks import check_regressions
from .problem import Problem
from .regressions import Regressions
from .solution import Solution

_HALVES = ("first", "second")


def mean_group(values: Array) -> tuple[Array, Array]:
    """Column means of (entities, coefficients) and their covariance: equations 52, 57 and 59.

    NaN marks a coefficient that an entity does not have, such as an island's spatial lag.
    """
    known = ~np.isnan(values)
    counts = known.sum(axis=0)
    means = np.where(known, values, 0).sum(axis=0) / np.where(counts > 0, counts, np.nan)
    scale = np.sqrt(np.where(counts > 1, counts * (counts - 1), np.nan))
    deviations = np.where(known, values - means, 0) / scale
    return means, (deviations.T @ deviations if len(values) else np.outer(means, means))


def jackknife(problem: Problem, solution: Solution) -> Array:
    """(parameters,): twice the estimates, less the mean of those from each half of the periods.

    It removes the bias of order 1/T (Chudik and Pesaran, 2019).
    """
    system, panel = problem.regressions, problem.panel
    start, estimates = solution.params[system.psi_index], []
    if not system.is_balanced:
        halves = _own_halves(system)
        names = [f"{name} ({half} half)" for half in _HALVES for name in panel.entities]
        context = "The jackknife cannot fit each half of every entity's periods."
        both = _fit(problem, solution, halves, pd.Index(names), np.tile(start, 2), context)
        means = (np.mean(np.split(part, 2), axis=0) for part in halves.split(both))
        return 2 * solution.params - system.join(*means)
    for periods in (slice(system.n_periods // 2), slice(system.n_periods // 2, None)):
        y, x, observed = (values[:, periods] for values in (system.y, system.x, system.observed))
        half_panel, labels = replace(system, y=y, x=x, observed=observed), panel.periods[periods]
        context = f"The jackknife cannot fit the periods {labels[0]} to {labels[-1]} alone."
        estimates.append(_fit(problem, solution, half_panel, panel.entities, start, context))
    return 2 * solution.params - (estimates[0] + estimates[1]) / 2


def _fit(
    problem: Problem,
    solution: Solution,
    system: Regressions,
    entities: pd.Index,
    start: Array,
    context: str,
) -> Array:
    try:
        check_regressions(system, entities, problem.panel.x_names, problem.panel.y_name)
    except DeficientDataError as error:
        raise DeficientDataError(f"{context} {error}") from None
    maximum = qml.estimate(system, problem.bound, start, solution.maxiter, solution.tol)
    if not maximum.converged:
        raise IdentificationError(f"{context} It did not converge: fit with a higher maxiter=.")
    return system.params_given(maximum.point)


def _own_halves(system: Regressions) -> Regressions:
    """The system of 2n entities: each one in the first half of its own periods, then in the second.

    One date cannot halve series that start at different dates. So each entity takes new
    coefficients at its own midpoint, and all are fitted together. In a balanced panel that would be
    the two separate fits.
    """
    terms, (n, n_periods) = system.terms, system.y.shape
    is_late = system.observed.cumsum(axis=1) > system.lengths[:, None] // 2
    halves = np.vstack([~is_late, is_late])
    observed = halves & np.tile(system.observed, (2, 1))
    doubled = replace(
        terms,
        owner=np.append(terms.owner, terms.owner + n),
        family=np.tile(terms.family, 2),
        coefficient=np.append(terms.coefficient, terms.coefficient + len(terms.names)),
        names=tuple(f"{name} ({half} half)" for half in _HALVES for name in terms.names),
    )
    weights, periods = [], []
    for spell in terms.spells:
        sets, set_of = np.unique(halves[:, spell.periods], axis=1, return_inverse=True)
        tiled = sparse.block_array([[spell.terms.weights] * 2] * 2, format="csr")
        for position, current in enumerate(1.0 * sets.T):
            cut = sparse.diags_array(current[doubled.owner]) @ tiled @ sparse.diags_array(current)
            weights.append(sparse.csr_array(cut).sorted_indices())
            periods.append(np.arange(n_periods)[spell.periods][set_of.ravel() == position])
    y, x = np.tile(system.y, (2, 1)) * halves, np.tile(system.x, (2, 1, 1)) * observed[:, :, None]
    slopes = np.tile(system.present, (2, 1))
    return Regressions(y, x, slopes, doubled.in_spells(weights, periods), observed)
