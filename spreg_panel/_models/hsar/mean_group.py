"""Mean group estimates (section 4) and the half-panel jackknife."""

import numpy as np

from ..._errors import DeficientDataError, IdentificationError
from ..._typing import Array
from . import qml
from .checks import check_regressions
from .problem import Problem
from .solution import Solution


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
    middle, start, estimates = system.n_periods // 2, solution.params[system.psi_index], []
    for periods in (slice(middle), slice(middle, None)):
        half_panel, labels = system.during(periods), panel.periods[periods]
        context = f"The jackknife cannot fit the periods {labels[0]} to {labels[-1]} alone."
        try:
            check_regressions(half_panel, panel.entities, panel.x_names, panel.y_name)
        except DeficientDataError as error:
            raise DeficientDataError(f"{context} {error}") from None
        maximum = qml.estimate(half_panel, problem.bound, start, solution.maxiter, solution.tol)
        if not maximum.converged:
            raise IdentificationError(f"{context} It did not converge: fit with a higher maxiter=.")
        estimates.append(half_panel.params_given(maximum.point))
    return 2 * solution.params - (estimates[0] + estimates[1]) / 2
