"""Errors for specifications that a fixed effects model cannot estimate."""

import numpy as np

from ..._data.collinearity import dummy_notes, require_full_rank
from ..._data.model_weights import INTERCHANGEABLE
from ..._errors import DeficientDataError, IdentificationError, WeightsError, count, first_few
from ..._numerics.dense import TOLERANCE
from ..._typing import Array
from .problem import Problem
from .scores import Evaluation


def check(problem: Problem) -> None:
    specification, panel = problem.specification, problem.panel
    names, y_name = problem.names()[: problem.k], panel.y_name
    if problem.ma:
        panel.layout.periods.require_even_steps(f"ma={problem.ma}")
    if problem.ar:
        panel.require_autoregression()
    if problem.form == "mess" and max(len(specification.lag), len(specification.error)) > 1:
        raise WeightsError(
            'form="mess" takes one matrix for the lag and one for the error: the exponential '
            'of a sum has no closed derivative. Use form="sar" for several.'
        )
    if not problem.observed.any():
        raise DeficientDataError(f"{y_name} is missing in every row that can be used.")
    if not np.ptp(problem.y[problem.observed]):
        raise DeficientDataError(f"{y_name} is the same in every row. Nothing is left to explain.")
    if specification.n_periods < (needed := problem.ar + problem.ma + 1 + problem.entity_effects):
        raise DeficientDataError(
            f"This model needs at least {needed} periods, and there are {specification.n_periods}. "
            f'Lower {"ar= or " * problem.ar}ma=, or use effects="time" on a single period.'
        )
    if specification.shares_weights and not names:
        raise IdentificationError(INTERCHANGEABLE)
    evaluation = Evaluation(problem, specification.start, "aqs")
    rank, n_params = evaluation.projection.rank, len(names) + len(specification.units) + 1
    if rank < n_params:
        raise DeficientDataError(
            f"After the effects, {rank} degrees of freedom are left: too few for "
            f"{n_params} parameters. Use more data or fewer terms."
        )
    lengths = np.linalg.norm(np.concatenate([problem.x, problem.y], axis=2), axis=(0, 1))
    absorbed = np.linalg.norm(evaluation.whitened, axis=0) <= TOLERANCE * lengths
    if absorbed[:-1].any():
        raise DeficientDataError(_absorbed_message(problem, names, absorbed[:-1]))
    if len(specification.lag) and problem.is_complete:
        # An exact fit shows only without the spatial lag of the response.
        evaluation = Evaluation(problem, 0 * specification.start, "aqs")
    where = " once the effects are removed"
    require_full_rank(evaluation.triangle, lengths, [*names, y_name], where)


def _absorbed_message(problem: Problem, names: list[str], absorbed: Array) -> str:
    if problem.panel.absorbed:
        listed = first_few(np.array(names)[absorbed])
        return f"The effects absorb {listed}. Drop those terms, or absorb less."
    x = np.ma.masked_array(problem.x, ~problem.observed[:, :, None].repeat(len(names), axis=2))
    in_time = np.abs(x - x.mean(axis=1, keepdims=True)).max(axis=(0, 1)).filled(0)
    invariant = absorbed & (in_time <= TOLERANCE * np.abs(problem.x).max(axis=(0, 1)))
    if problem.entity_effects and invariant.any():
        return (
            f"The entity effects absorb {first_few(np.array(names)[invariant])}, which do not vary "
            "over time where the response is observed. Drop those terms and recover their slopes "
            "with the result's invariant_effects(), or use SpatialRandomEffects."
        )
    return (
        f"The effects absorb {first_few(np.array(names)[absorbed])}, which vary only by period, "
        'or as a sum of entity and period parts. Drop those terms, or use effects="entity". The '
        "result's invariant_effects() recovers the slope of one that varies only by period."
    )


def sparse_entity_notes(problem: Problem) -> list[str]:
    """Entities seen too seldom to help."""
    seen, notes = problem.observed.sum(axis=1), []
    for times, phrase, consequence in (
        (1, "seen only once", "such a response is absorbed by the entity's effect"),
        (0, "never seen", "no effect is identified for them, nor for those they feed into"),
    ):
        if problem.entity_effects and (few := seen == times).any():
            listed = first_few(problem.panel.entities[few])
            notes.append(f"{count(few.sum(), 'entity')} {phrase} ({listed}): {consequence}.")
    return notes


def design_notes(problem: Problem) -> list[str]:
    """What to warn of before fitting."""
    notes = sparse_entity_notes(problem)
    notes += problem.singleton_notes() if problem.panel.absorbed else []
    if problem.weights.names and problem.effects != "both":
        notes += dummy_notes(problem.panel, problem.effects)
    return notes
