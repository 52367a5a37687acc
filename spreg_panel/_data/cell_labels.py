"""Further effects to absorb, and sample weights: a label or a number for each cell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import PanelDataError, quoted
from .._typing import Array, ColumnsLike
from .formula.sources import Columns
from .index.columns import as_categories, numeric_column
from .index.frames import as_pandas
from .index.ids import lookalikes
from .index.layout import Layout, get_column


def _named(given: ColumnsLike, data: pd.DataFrame, role: str) -> list[dict[str, pd.Series]]:
    """For each thing listed, its columns by name. Text may name several, as in "region:year"."""
    given = as_pandas(given)
    if given is None:
        return []
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    is_list = isinstance(given, list | tuple) and all(
        isinstance(g, str) or np.ndim(g) for g in given
    )
    found = []
    for j, each in enumerate(given if is_list else [given]):
        if isinstance(each, str):
            for term in [each] if each in data.columns else each.split("+"):
                names = [term] if term in data.columns else map(str.strip, term.split(":"))
                found.append({name: get_column(data, name, f"{role}=") for name in names})
            continue
        is_misplaced = isinstance(each, pd.Series) and not each.index.equals(data.index)
        if is_misplaced or np.shape(each) != (len(data),):
            raise PanelDataError(
                f"{role}= takes names of columns, or a value for each row of the data."
            )
        name = str(getattr(each, "name", None) or f"{role}{j or ''}")
        column = pd.Series(pd.Series(each).array, data.index)
        is_taken = name in data.columns and not column.equals(data[name])
        found.append({f"{role}{j or ''}" if is_taken else name: column})
    return found


def read_absorbed(
    given: ColumnsLike, data: pd.DataFrame, layout: Layout, needed: Array, columns: Columns
) -> dict[str, Array]:
    """By name, codes (periods, entities) for the `needed` cells. What was read joins `columns`."""
    result = {}
    for parts in _named(given, data, "absorb"):
        codes = np.zeros(layout.shape, dtype=np.int64)
        for name, column in parts.items():
            columns[name] = layout.pick(column)
            labels = as_categories(columns[name]).remove_unused_categories()
            if labels.categories.dtype.kind not in "iuf" and (
                twins := lookalikes(labels.categories)
            ):
                raise PanelDataError(
                    f"{name!r} has labels that look alike: {quoted(twins, 6)}. Spell each one way."
                )
            own = layout.to_grid(labels.codes.astype(np.int64), -1)
            if (lacking := needed & (own < 0)).any():
                raise PanelDataError(
                    f"absorb= has no {name!r} at {layout.cells(lacking)}. Give each row a label."
                )
            codes = codes * len(labels.categories) + np.maximum(own, 0)
            if codes.max() > codes.size:
                codes = np.unique(codes, return_inverse=True)[1].reshape(layout.shape)
        result[":".join(parts)] = codes
    return result


def read_sample_weights(
    given: ColumnsLike, data: pd.DataFrame, layout: Layout, needed: Array, columns: Columns
) -> dict[str, Array]:
    """Under their name, (periods, entities) with zeros outside `needed`; or nothing."""
    listed: Sequence[tuple[str, pd.Series]] = [
        item for parts in _named(given, data, "sample_weights") for item in parts.items()
    ]
    if len(listed) > 1:
        raise PanelDataError("sample_weights= takes one column.")
    result = {}
    for name, column in listed:
        columns[name] = layout.pick(column)
        values = layout.to_grid(numeric_column(columns[name], name))
        if (bad := needed & ~((values > 0) & np.isfinite(values))).any():
            raise PanelDataError(
                f"The sample weights {name!r} must be positive, and are not at "
                f"{layout.cells(bad)}. Correct them."
            )
        result[name] = np.where(needed, values, 0.0)
    return result
