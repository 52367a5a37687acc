"""What the network GMM cannot estimate, and the defaults that it takes from the data."""

from dataclasses import replace

import numpy as np

from ..._data.collinearity import require_not_absorbed
from ..._data.model_weights import INTERCHANGEABLE
from ..._errors import (
    DeficientDataError,
    EstimationWarning,
    IdentificationError,
    PanelDataError,
    first_few,
    warn,
)
from ..._numerics.dense import triangular_factor
from .factors import best_origin
from .patterns import spread
from .problem import Problem


def settled(problem: Problem) -> Problem:
    """For entity effects beside estimated factors: with an origin for the factors, or if the data
    leave no room for both, with time effects in their place."""
    if not (problem.factors and problem.layout.entity_effects):
        return problem
    panel = problem.panel
    constant = np.array(panel.x_names)[~spread(panel.x, panel.present[:, :, None], 0).any(axis=0)]
    needed, longest = _periods_needed(problem), problem.used.sum(axis=1).max()
    if len(constant) or longest < needed:
        cause = f"would absorb {first_few(constant)}" if len(constant) else f"need {needed} periods"
        without = replace(problem, effects="time", factor_origin=None)
        if longest >= _periods_needed(without):
            warn(
                f"Entity effects beside the factors {cause}, so the model has none, and has time "
                'effects for its intercept. Say effects="time", or "none", to choose that.',
                EstimationWarning,
            )
        return without
    if problem.factor_origin is None:
        return replace(problem, factor_origin=best_origin(problem.rough_vectors))
    if problem.factor_origin >= (limit := problem.n_periods - problem.factors):
        raise ValueError(f"factor_origin must be below {limit}: the last periods set the scale.")
    return problem


def _periods_needed(problem: Problem) -> int:
    needed = least = problem.layout.total + 1
    if problem.variance == "time":
        # The transformed errors' covariance must have an entry for each variance.
        while (needed - least + 1) * (needed - least + 2) < 2 * needed:
            needed += 1
    return needed


def _check_unbalanced(problem: Problem, needed: int) -> None:
    panel, remedy = problem.panel, ""
    if (problem.used != problem.present).any():
        remedy = 'Use spatial="lag", or leave out the entities that enter or return.'
        if panel.roles.networks:
            raise IdentificationError(
                "With a spatial error, the neighbours of an entity that lacks its lags cannot be "
                "fitted, and an endogenous network would choose those rows by their errors. "
                + remedy
            )
        remedy = (
            " With a spatial error, the neighbours of an entity that lacks its lags cannot be "
            f"fitted. {remedy}"
        )
    if (longest := problem.used.sum(axis=1).max()) < needed:
        constant = ', or variance="constant"' * (problem.variance == "time")
        raise DeficientDataError(
            f"This model needs {needed} periods of an entity, beside any lost to lags, and none "
            f"has more than {longest}.{remedy or f' Use fewer factors or lags{constant}.'}"
        )
    empty = panel.periods[~problem.in_moments.any(axis=0)]
    if len(empty) and (problem.n_time_effects or problem.factors or problem.variance == "time"):
        otherwise = (
            ' Leave those periods out, or use effects="entity" with one variance and no factor.'
        )
        raise DeficientDataError(
            f"No entity with enough periods can be fitted in {first_few(empty)}, so that period's "
            f"effect, factor or variance is unknown.{remedy or otherwise}"
        )


def check(problem: Problem) -> None:
    panel, needed = problem.panel, _periods_needed(problem)
    if problem.n_periods < needed:
        constant = ', or variance="constant"' * (problem.variance == "time")
        raise DeficientDataError(
            f"This model needs {needed} periods after any lost to lags, and there are "
            f"{problem.n_periods}. Use more periods, or fewer factors or lags{constant}."
        )
    if not panel.present.all():
        _check_unbalanced(problem, needed)
    if problem.specification.shares_weights and not panel.x_names:
        raise IdentificationError(INTERCHANGEABLE)
    if not (problem.names() or problem.n_time_effects):
        raise DeficientDataError("The model has no parameter. Add a regressor or a spatial term.")
    changes = spread(panel.roles.scale, ~np.isnan(panel.roles.scale), 0).any(axis=0)
    if len(varying := np.array(panel.roles.scale_names)[changes]):
        raise PanelDataError(
            f"scale= must not change over time, as {first_few(varying)} does. Use its mean by "
            'entity, and variance="time" for changes.'
        )
    width = problem.n_slopes + 1
    names = ["the time effects"] * problem.n_time_effects
    names += [f"the row sums of {name}" for name, _ in problem.row_sum_terms] + problem.names()
    names = [*names[: width - 1], panel.y_name]
    lengths = np.linalg.norm(problem.as_given(), axis=(0, 1))
    centred = problem.centred[:, :, :width][problem.in_moments]
    if len(centred) <= width:
        raise DeficientDataError(f"{len(centred)} observations are too few for this model.")
    require_not_absorbed(triangular_factor(centred), lengths, names)
    problem.conditions  # noqa: B018  (they check the memory that they need)
