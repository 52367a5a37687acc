"""Errors for specifications that a fixed effects model cannot estimate."""

import numpy as np

from .._base.spatial import INTERCHANGEABLE
from .._errors import (
    DeficientDataError,
    IdentificationError,
    PanelWarning,
    count,
    first_few,
    warn,
)
from .._linalg.dense import TOLERANCE
from .._panel.collinearity import require_full_rank
from .._panel.panel import Panel
from .problem import Problem
from .scores import Evaluation


def check_identified(problem: Problem, names: list[str], y_name: str) -> None:
    dependence = problem.dependence
    if not problem.observed.any():
        raise DeficientDataError(f"{y_name} is missing in every row that can be used.")
    if not np.ptp(problem.y[problem.observed]):
        raise DeficientDataError(f"{y_name} is the same in every row. Nothing is left to explain.")
    if dependence.ma > dependence.n_periods - 1 - problem.entity_effects:
        needed = dependence.ma + 1 + problem.entity_effects
        raise DeficientDataError(
            f"This model needs at least {needed} periods, and there are {dependence.n_periods}. "
            'Lower ma=, or use effects="time" on a single period.'
        )
    if dependence.shares_weights and not names:
        raise IdentificationError(INTERCHANGEABLE)
    at = Evaluation(problem, dependence.start, "aqs")
    if at.projection.rank <= len(names) + len(dependence.units):
        raise DeficientDataError(
            f"After the effects, {at.projection.rank} degrees of freedom are left: too few for "
            f"{len(names) + len(dependence.units) + 1} parameters. Use more data or fewer terms."
        )
    lengths = np.linalg.norm(np.concatenate([problem.x, problem.y], axis=2), axis=(0, 1))
    absorbed = np.linalg.norm(at.whitened, axis=0) <= TOLERANCE * lengths
    if absorbed[:-1].any():
        raise DeficientDataError(_absorbed_message(problem, names, absorbed[:-1]))
    if len(dependence.lag) and problem.is_complete:
        # An exact fit shows only without the spatial lag of the response.
        at = Evaluation(problem, 0 * dependence.start, "aqs")
    require_full_rank(at.triangle, lengths, [*names, y_name], " once the effects are removed")


def _absorbed_message(problem: Problem, names: list[str], absorbed: np.ndarray) -> str:
    x = np.ma.masked_array(problem.x, ~problem.observed[:, :, None].repeat(len(names), axis=2))
    in_time = np.abs(x - x.mean(axis=1, keepdims=True)).max(axis=(0, 1)).filled(0)
    invariant = absorbed & (in_time <= TOLERANCE * np.abs(problem.x).max(axis=(0, 1)))
    if problem.entity_effects and invariant.any():
        return (
            f"The entity effects absorb {first_few(np.array(names)[invariant])}, which do not vary "
            "over time where the response is observed. Drop those terms, or use random effects "
            "(SpatialRandomEffects)."
        )
    return (
        f"The effects absorb {first_few(np.array(names)[absorbed])}, which vary only by period, "
        'or as a sum of entity and period parts. Drop those terms, or use effects="entity".'
    )


def sparse_entity_notes(problem: Problem, panel: Panel) -> list[str]:
    """Entities seen too seldom to help."""
    seen, notes = problem.observed.sum(axis=1), []
    for times, phrase, consequence in (
        (1, "seen only once", "such a response is absorbed by the entity's effect"),
        (0, "never seen", "no effect is identified for them, nor for those they feed into"),
    ):
        if problem.entity_effects and (few := seen == times).any():
            listed = first_few(panel.entities[few])
            notes.append(f"{count(few.sum(), 'entity')} {phrase} ({listed}): {consequence}.")
    return notes


def report_sparse_entities(problem: Problem, panel: Panel) -> None:
    if notes := sparse_entity_notes(problem, panel):
        warn(" ".join(notes), PanelWarning)
