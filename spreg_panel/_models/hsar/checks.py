"""Errors that name the entity whose own regression cannot be estimated."""

import numpy as np
import pandas as pd

from ..._data.collinearity import dependent_columns, partners
from ..._errors import DeficientDataError, count, first_few
from .regressions import Regressions


def check_regressions(
    regressions: Regressions, entities: pd.Index, x_names: tuple[str, ...], y_name: str
) -> None:
    """Each entity needs more periods than coefficients, and columns of full rank."""
    needed = regressions.in_use.sum(axis=1) + 1
    if (short := needed > regressions.n_periods).any():
        raise DeficientDataError(
            f"Too few periods for {count(short.sum(), 'entity')} ({first_few(entities[short])}): "
            f"each has up to {needed.max() - 1} coefficients of its own and so needs "
            f"{needed.max()} periods, but there are {regressions.n_periods}. Use fewer regressors "
            "or links, a longer panel, or a model with common coefficients."
        )
    triangle = regressions.triangle
    lengths = np.linalg.norm(triangle, axis=1)
    dependent = dependent_columns(triangle, lengths)
    if not dependent.any():
        return
    n_spatial = triangle.shape[1] - len(x_names) - 1
    names = np.array([*x_names, *[f"the spatial lag of {y_name}"] * n_spatial, y_name])
    column = int(dependent.any(axis=0).argmax())
    affected = np.flatnonzero(dependent[:, column])
    first = affected[0]
    others = partners(triangle[first], lengths[first], column)
    is_constant = np.ptp(regressions.x[first], axis=0) == 0
    if all(j < len(x_names) and is_constant[j] for j in others):
        fault = "is constant over time"
    else:
        fault = f"is collinear with {first_few(dict.fromkeys(names[others]))}"
    if len(x_names) <= column < len(names) - 1 and others.size and others.min() >= len(x_names):
        fault = "is the same by several of the matrices or links"
    remedy = "Drop the term" if column < len(x_names) else "Check the data and the weights"
    raise DeficientDataError(
        f"{names[column]} {fault} within {count(len(affected), 'entity')}: "
        f"{first_few(entities[affected])}. HSAR estimates a separate regression for each entity. "
        f"{remedy}, or leave those entities out."
    )
