"""Errors for specifications that the network GMM cannot estimate."""

import numpy as np

from ..._data.collinearity import require_full_rank
from ..._data.model_weights import INTERCHANGEABLE
from ..._errors import DeficientDataError, IdentificationError, PanelDataError, first_few
from ..._numerics.dense import TOLERANCE, triangular_factor
from .problem import Problem


def check(problem: Problem) -> None:
    panel, least = problem.panel, max(problem.factors, 1) + 1
    needed = least
    if problem.variance == "time":
        # The transformed errors' covariance must have an entry for each variance.
        while (needed - least + 1) * (needed - least + 2) < 2 * needed:
            needed += 1
    if problem.n_periods < needed:
        raise DeficientDataError(
            f"This model needs {needed} periods after any lost to lags, and there are "
            f'{problem.n_periods}. Use fewer factors or lags, or variance="constant".'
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
    names = ["the time effects"] * problem.n_time_effects + problem.names()
    names = [*names[: width - 1], panel.y_name]
    lengths = np.linalg.norm(problem.columns[:, :, :width], axis=(0, 1))
    centred = problem.centred[:, :, :width].reshape(-1, width)
    if (absorbed := np.linalg.norm(centred, axis=0) <= TOLERANCE * lengths).any():
        raise DeficientDataError(
            f"The entity effects absorb {first_few(np.array(names)[absorbed])}, which do not "
            "vary over time. Drop those terms."
        )
    if len(centred) <= width:
        raise DeficientDataError(f"{len(centred)} observations are too few for this model.")
    require_full_rank(triangular_factor(centred), lengths, names)
    problem.conditions  # noqa: B018  (they check the memory that they need)
