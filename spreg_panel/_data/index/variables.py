"""Numeric columns on the period by entity grid, for functions that fit no model."""

from collections.abc import Hashable

import pandas as pd

from ..._errors import PanelDataError
from ..._typing import Array
from .columns import numeric_column
from .layout import Layout, get_column


def variable_grid(data: pd.DataFrame, layout: Layout, name: Hashable, complete: bool) -> Array:
    """(periods, entities). Gaps are NaN, or an error if the grid must be `complete`."""
    values = numeric_column(get_column(data, name, "The variable").iloc[layout.rows], str(name))
    layout.require_no_infinity(values, str(name))
    grid = layout.to_grid(values)
    if complete and (gaps := pd.isna(grid)).any():
        raise PanelDataError(
            f"{name!r} has no value at {layout.cells(gaps)}. This needs a balanced panel: fill "
            "them in, or keep the entities and periods that are complete."
        )
    return grid
