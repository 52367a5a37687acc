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
from ..._numerics.dense import left_inverse, triangular_factor
from ..._processes.components import stacked
from .factors import best_origin, leading_vectors
from .problem import Problem


def settled(problem: Problem) -> Problem:
    """For entity effects beside estimated factors: with an origin for the factors, or if the data
    leave no room for both, with time effects in their place."""
    if not (problem.factors and problem.layout.entity_effects):
        return problem
    constant = np.array(problem.panel.x_names)[~np.ptp(problem.panel.x, axis=0).any(axis=0)]
    needed = _periods_needed(problem)
    if len(constant) or problem.n_periods < needed:
        cause = f"would absorb {first_few(constant)}" if len(constant) else f"need {needed} periods"
        without = replace(problem, effects="time", factor_origin=None)
        if problem.n_periods >= _periods_needed(without):
            warn(
                f"Entity effects beside the factors {cause}, so the model has none, and has time "
                'effects for its intercept. Say effects="time", or "none", to choose that.',
                EstimationWarning,
            )
        return without
    if problem.factor_origin is None:
        columns = problem.centred[:, :, : problem.n_slopes + 1]
        slopes = left_inverse(stacked(columns[:, :, :-1])) @ columns[:, :, -1].ravel()
        residuals = columns @ np.append(-slopes, 1)
        if problem.n_time_effects:
            residuals = residuals - residuals.mean(axis=0)
        vectors = leading_vectors(residuals.T @ residuals, problem.factors)
        return replace(problem, factor_origin=best_origin(vectors))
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


def check(problem: Problem) -> None:
    panel, needed = problem.panel, _periods_needed(problem)
    if problem.n_periods < needed:
        constant = ', or variance="constant"' * (problem.variance == "time")
        raise DeficientDataError(
            f"This model needs {needed} periods after any lost to lags, and there are "
            f"{problem.n_periods}. Use more periods, or fewer factors or lags{constant}."
        )
    if problem.specification.shares_weights and not panel.x_names:
        raise IdentificationError(INTERCHANGEABLE)
    if not (problem.names() or problem.n_time_effects):
        raise DeficientDataError("The model has no parameter. Add a regressor or a spatial term.")
    changes = np.ptp(panel.roles.scale, axis=0).any(axis=0)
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
    centred = problem.centred[:, :, :width].reshape(-1, width)
    if len(centred) <= width:
        raise DeficientDataError(f"{len(centred)} observations are too few for this model.")
    require_not_absorbed(triangular_factor(centred), lengths, names)
    problem.conditions  # noqa: B018  (they check the memory that they need)
