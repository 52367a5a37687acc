"""Errors for specifications that a random effects model cannot estimate."""

import numpy as np

from ..._data.collinearity import require_independent
from ..._data.model_weights import INTERCHANGEABLE
from ..._errors import DeficientDataError, IdentificationError
from .problem import Problem


def check(problem: Problem, otherwise: str = "GS2SLS") -> None:
    """`otherwise` names what serves the caller on one cross-section."""
    panel, observed = problem.panel, problem.observed
    names = [*problem.names()[: problem.k + len(problem.weights.lags)], panel.y_name]
    if not observed.any():
        raise DeficientDataError(f"{panel.y_name} is missing in every row that can be used.")
    if (periods := observed.sum(axis=1).max()) < 2 and problem.has_effects:
        raise DeficientDataError(
            f"Random effects need two periods or more. For one cross-section, use {otherwise}."
        )
    if problem.ar:
        _check_autoregression(problem, periods)
    if problem.is_kapoor:
        within, between = problem.triangles
        require_independent(np.vstack([within, between]), names, rows=panel.y.size)
        over_time, size = np.linalg.norm(within[:, -1]), np.linalg.norm(between[:, -1])
    else:
        require_independent(problem.columns[observed], names)
        y = np.ma.masked_invalid(panel.y)
        over_time, size = (
            np.linalg.norm((y - y.mean(axis=0)).compressed()),
            np.linalg.norm(y.compressed()),
        )
    if over_time <= 1e-9 * size and (problem.has_effects or problem.ar):
        raise DeficientDataError(
            f"{panel.y_name} does not vary over time. For one cross-section, use {otherwise} on "
            "the rows of one period."
        )
    if problem.specification.shares_weights and problem.k <= panel.has_constant:
        raise IdentificationError(INTERCHANGEABLE)
    problem.effect_weights  # noqa: B018  (they must not change over time)


def _check_autoregression(problem: Problem, periods: int) -> None:
    problem.panel.require_autoregression()
    if periods < 2 + problem.has_effects:
        raise DeficientDataError(
            f"This model needs entities with at least {2 + problem.has_effects} periods, to tell "
            f"serial correlation from the rest, and none has more than {periods}. Use ar=0."
        )
