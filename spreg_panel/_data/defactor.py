"""Remove common factors and seasons from panel series."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from .._errors import DeficientDataError, PanelDataError, check_integer, first_few, quoted
from .._typing import Array, ColumnsLike
from .index.columns import as_categories
from .index.frames import as_pandas
from .index.layout import Layout, entity_labels, get_column, lay_out
from .index.variables import variable_grid


def defactor(
    data: pd.DataFrame,
    columns: str | Sequence[Hashable],
    *,
    entity: Hashable = None,
    time: Hashable = None,
    groups: ColumnsLike = None,
    seasonal: bool | int | str | None = None,
) -> pd.DataFrame:
    """Replace series by what is left after common factors, entity by entity.

    Each series is regressed on a constant and on the cross-sectional means of all of `columns`,
    as in section 6.1 of Aquaro, Bailey and Pesaran (2019).

    Parameters
    ----------
    data : pandas.DataFrame
        A balanced long panel. It is not changed.
    columns : str or list of str
    entity, time : str, optional
        Columns or index levels. By default a two-level index is read as (entity, time).
    groups : str, or mapping by entity, optional
        Also regress on the means within the entity's group, such as its region.
    seasonal : int, str or True, optional
        Also regress on seasonal dummies: the number of periods in a year, a column that holds the
        season, or True to read it from monthly or quarterly periods.

    Returns
    -------
    pandas.DataFrame
        A copy of `data` with the residuals in `columns`.
    """
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    data = as_pandas(data)
    layout = lay_out(data, entity, time)
    keys = {layout.entities.name, layout.periods.labels.name}
    if not names or keys & set(names):
        raise PanelDataError("columns must name the series to de-factor, not the entity or time.")
    series = np.stack([variable_grid(data, layout, name, complete=True) for name in names], axis=2)
    n_periods, n = layout.shape
    # Series of unit size keep the rank decision below independent of their units.
    rounding = 1e-12 * np.abs(series).max(axis=0)
    series = series - series.mean(axis=0)
    size = np.maximum(np.sqrt((series**2).mean(axis=(0, 1))), np.finfo(float).tiny)
    common = [_seasons(data, layout, seasonal), series.mean(axis=1) / size]
    labels = pd.Categorical([0] * n)
    if groups is not None:
        labels = entity_labels(layout, data, groups, "groups")
    if (alone := np.bincount(labels.codes)[labels.codes] < 2).any():
        raise DeficientDataError(
            f"{first_few(layout.entities[alone])} would be regressed on itself, having no other "
            "entity in its group. Merge small groups."
        )
    for code in range(len(labels.categories)):
        block = series[:, labels.codes == code]
        basis = linalg.orth(np.hstack([*common, block.mean(axis=1) / size]), rcond=1e-10)
        if basis.shape[1] >= n_periods:
            raise DeficientDataError(
                f"{n_periods} periods are too few to remove these means and seasons: nothing would "
                "be left. De-factor fewer columns together, or use a longer panel."
            )
        flat = block.reshape(n_periods, -1)
        series[:, labels.codes == code] = (flat - basis @ (basis.T @ flat)).reshape(block.shape)
    if (emptied := np.abs(series).max(axis=0) <= rounding).any():
        position = int(emptied.any(axis=0).argmax())
        remedy = "Leave it out of columns."
        if not emptied[:, position].all():
            remedy = "Leave those entities out, or leave it out of columns."
        raise DeficientDataError(
            f"Nothing is left of {names[position]!r} for "
            f"{first_few(layout.entities[emptied[:, position]])}: it is constant over time, or the "
            f"same for all entities. {remedy}"
        )
    result = data.copy()
    for position, name in enumerate(names):
        values = np.full(len(data), np.nan)
        values[layout.rows] = layout.to_rows(series[:, :, position])
        result[name] = values
    return result


def _seasons(data: pd.DataFrame, layout: Layout, seasonal: bool | int | str | None) -> Array:
    """(periods, seasons) dummies; a constant if there are no seasons."""
    n_periods = layout.shape[0]
    if seasonal is None or seasonal is False:
        return np.ones((n_periods, 1))
    if isinstance(seasonal, str):
        column = get_column(data, seasonal, "seasonal=").iloc[layout.rows]
        codes = layout.to_grid(as_categories(column).codes, -1)
        if (unclear := (codes != codes[:, :1]).any(axis=1) | (codes[:, 0] < 0)).any():
            raise PanelDataError(
                f"seasonal={seasonal!r} must give one season for each period, but does not for "
                f"{first_few(layout.periods.labels[unclear])}."
            )
        season = codes[:, 0]
    else:
        layout.periods.require_even_steps("seasonal=")
        cycle = layout.periods.per_year if seasonal is True else seasonal
        if cycle is None:
            raise PanelDataError(
                f"The periods {quoted(layout.periods.labels, 3)} do not show their season. Give "
                "the number of periods in a year, such as seasonal=4."
            )
        check_integer("seasonal", cycle, 1)
        season = np.arange(n_periods) % cycle
    return (season[:, None] == np.unique(season)).astype(float)
