"""Errors that name the entity whose own regression cannot be estimated."""

import numpy as np
import pandas as pd

from ..._data.collinearity import dependent_columns, partners
from ..._errors import DeficientDataError, count, first_few
from .regressions import Regressions

# A coefficient fits so few periods almost exactly, and its sandwich variance is then near zero.
_FEWEST_SHARED = 3


def check_regressions(
    regressions: Regressions, entities: pd.Index, x_names: tuple[str, ...], y_name: str
) -> None:
    """Each entity needs more periods than coefficients, and columns of full rank."""
    needed = regressions.in_use.sum(axis=1) + 1
    short = needed > regressions.lengths
    if short.any() and not regressions.is_balanced:
        each = zip(entities[short], regressions.lengths[short], needed[short])
        raise DeficientDataError(
            f"Too few periods for {count(short.sum(), 'entity')}: "
            f"{first_few(f'{name} has {has} and needs {needs}' for name, has, needs in each)}. "
            "Each needs one more than its own coefficients, beside any lost to lags. Leave those "
            "entities out, use fewer regressors or links, or a model with common coefficients."
        )
    if short.any():
        raise DeficientDataError(
            f"Too few periods for {count(short.sum(), 'entity')} ({first_few(entities[short])}): "
            f"each has up to {needed.max() - 1} coefficients of its own and so needs "
            f"{needed.max()} periods, but there are {regressions.n_periods}. Use fewer regressors "
            "or links, a longer panel, or a model with common coefficients."
        )
    if not regressions.is_balanced:
        _require_shared_periods(regressions)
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
    is_constant = np.ptp(regressions.x[first, regressions.observed[first]], axis=0) == 0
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


def _require_shared_periods(regressions: Regressions) -> None:
    terms = regressions.terms
    if (few := terms.gather(regressions.linked.sum(axis=1)) < _FEWEST_SHARED).any():
        raise DeficientDataError(
            f"Too few periods for {first_few(np.array(terms.names)[few])}: a spatial coefficient "
            f"needs {_FEWEST_SHARED} in which its entity and a neighbour are both present. Remove "
            "those links from the weights, or leave those entities out."
        )
