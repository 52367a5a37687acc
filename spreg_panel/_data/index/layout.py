"""Place the rows of a long frame on the period by entity grid."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelDataError, count, first_few, quoted
from ..._numerics.memory import require_memory
from ..._typing import Array, ColumnsLike
from .columns import as_categories, is_blank
from .frames import as_pandas
from .ids import as_index, canonical, code_integers, locate, lookalikes
from .periods import Periods, order_periods

READ_AS_MISSING = (
    "pandas reads an id such as 'NA' (Namibia, or Naples) or 'None' as missing: to keep it, read "
    "the file with keep_default_na=False, na_values=['']."
)


@dataclass(frozen=True)
class Layout:
    """The entity and period of each row in use.

    `rows` holds positions in the caller's frame; `entity_of` and `period_of` hold, for each of
    those rows, positions in `entities` and `periods.labels`.
    """

    entities: pd.Index
    periods: Periods
    rows: Array
    entity_of: Array
    period_of: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.periods.labels), len(self.entities)

    @cached_property
    def cell_of(self) -> Array:
        """Each row's position in the flattened grid."""
        return self.period_of * len(self.entities) + self.entity_of

    @cached_property
    def row_of(self) -> Array:
        """(periods, entities): the row in each cell, or -1."""
        rows = np.full(self.shape, -1)
        rows.ravel()[self.cell_of] = np.arange(len(self.rows))
        return rows

    @cached_property
    def has_row(self) -> Array:
        return self.row_of >= 0

    def to_grid(self, values: Array, fill: float = np.nan) -> Array:
        """(rows, ...) to (periods, entities, ...)."""
        if not values.size:
            return np.empty(self.shape + values.shape[1:], values.dtype)
        grid = values.take(self.row_of, axis=0)
        if len(self.rows) < self.row_of.size:
            grid[~self.has_row] = fill
        return grid

    def to_rows(self, grid: Array) -> Array:
        flat = grid.reshape(self.row_of.size, *grid.shape[2:])
        return flat.take(self.cell_of, axis=0)

    def pick(self, data: Any) -> Any:
        """The rows in use of a Series or frame. It may be `data` itself."""
        return _pick(data, self.rows)

    def cells(self, mask: Array) -> str:
        """Name the first few true cells of a (periods, entities) mask."""
        entity, period = np.nonzero(mask.T)
        shown = list(self.entities[entity[:5]])
        if self.periods.labels.name is not None:
            shown = [f"({name}, {self.periods.labels[t]})" for name, t in zip(shown, period)]
        return first_few(shown, total=len(entity))

    def require_no_infinity(self, values: Array, name: str) -> None:
        if (infinite := np.isinf(values)).any():
            raise PanelDataError(
                f"Column {name!r} is infinite at {self.cells(self.to_grid(infinite, False))}. "
                "Correct those values."
            )

    def require_all_rows(self, remedy: str) -> None:
        if (absent := ~self.has_row).any():
            raise PanelDataError(
                f"The panel is unbalanced: there is no row for {self.cells(absent)}."
                f"{misspelt_entities(self)} {remedy}"
            )


def get_column(data: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """A column or an index level, by name."""
    if not isinstance(name, Hashable):
        raise PanelDataError(f"{role} must name one column or index level of the data.")
    if name in data.columns:
        column = data[name]
        if column.ndim > 1:
            raise PanelDataError(f"The data have several columns called {name!r}. Rename them.")
        return column
    if name is not None and name in data.index.names:
        return pd.Series(data.index.get_level_values(name), index=data.index)
    raise PanelDataError(
        f"{role} names {name!r}, which is not a column or an index level. "
        f"{describe_columns(data, name)}"
    )


def describe_columns(data: pd.DataFrame, wanted: Hashable) -> str:
    """For an error about a column that is not there, with the usual causes."""
    listed = f"The columns are {quoted(data.columns, 12)}."
    if twins := [name for name in data.columns if canonical(name) == canonical(wanted)]:
        return f"{listed} {twins[0]!r} differs only in case or spaces: use that name, or rename it."
    if len(data.columns) == 1 and re.search(r"[;,|\t]", str(data.columns[0])):
        return f"{listed} The file was probably read with the wrong sep=."
    if any(str(name).startswith("Unnamed: ") for name in data.columns[1:]):
        return f"{listed} If the file has lines above its header, read it with skiprows=."
    return listed + wide_layout(data)


def wide_layout(data: pd.DataFrame) -> str:
    """A hint, if the columns' names end in periods."""
    parts = [re.fullmatch(r"(.*?)([_. ]?)((?:1[89]|20)?[0-9]{2})", str(name)) for name in data]
    stems = Counter((part[1], part[2]) for part in parts if part and (len(part[3]) == 4 or part[1]))
    repeated = [key for key, number in stems.items() if number > 1]
    if not repeated:
        return ""
    entity = next((name for name, part in zip(data, parts) if not part), "id")
    if repeated[0][0]:
        names, separator = [stem for stem, _ in repeated], repeated[0][1]
        call = f"pd.wide_to_long(data, {names}, i={entity!r}, j='year', sep={separator!r})"
        call += ".reset_index()"
    else:
        others = [name for name, part in zip(data, parts) if not part]
        call = f"data.melt({others}, var_name='year', value_name='y')"
    return (
        " The data seem to be in wide layout, with a column for each period. Reshape them to a "
        f"row per entity and period, as with {call}."
    )


def lay_out(
    data: pd.DataFrame,
    entity: Hashable,
    time: Hashable,
    subset: ColumnsLike = None,
    cross_section: bool = False,
) -> Layout:
    """Find each row's cell, leaving out wholly empty rows and those outside `subset`.

    If a `cross_section` is allowed and no time is given, there is one period, without a name.
    """
    if not isinstance(data, pd.DataFrame):
        raise PanelDataError(
            f"data must be a long DataFrame, with a row per entity and period, not "
            f"{type(data).__name__}."
        )
    keys = _keys(data, entity, time, cross_section and time is None and data.index.nlevels != 2)
    (entity_name, entity_values), (time_name, time_values) = keys
    rows = _select(data, subset)
    no_entity, no_time = (is_blank(_pick(v, rows)) for v in (entity_values, time_values))
    if (unplaced := no_entity | no_time).any():
        suspects = data.iloc[rows[unplaced]]
        filled = ~(no_entity & (no_time | (time_name is None)))[unplaced]
        for _, column in suspects.items():
            filled |= ~is_blank(column)
        if filled.any():
            name = entity_name if no_entity[unplaced][filled].any() else time_name
            raise PanelDataError(
                f"{name!r} is missing in the rows labelled {first_few(suspects.index[filled])}, "
                "which hold other values. Fill it in, or drop those rows."
                + f" {READ_AS_MISSING}"
                * (name == entity_name and entity_values.dtype.kind == "O")
            )
        rows = rows[~unplaced]
    if not rows.size:
        raise PanelDataError("No rows are left to use. Check the data and subset=.")
    entity_of, entities = _code_entities(_pick(entity_values, rows))
    period_of, periods = order_periods(_pick(time_values, rows), str(time_name))
    periods = Periods(periods.labels.rename(time_name), periods.gap, periods.per_year)
    layout = Layout(entities.rename(entity_name), periods, rows, entity_of, period_of)
    n_periods, n = layout.shape
    described = f"A panel of {n} entities by {n_periods} periods"
    require_memory(4 * n_periods * n, described, "Check entity=, time=.")
    if layout.has_row.sum() == len(rows):
        return layout
    repeated = np.bincount(layout.cell_of, minlength=n_periods * n).reshape(layout.shape) > 1
    if time_name is None:
        raise PanelDataError(
            f"These entities appear more than once: {layout.cells(repeated)}. For a panel, name "
            "the period's column with time=."
        )
    raise PanelDataError(
        f"These ({entity_name}, {time_name}) pairs appear more than once: "
        f"{layout.cells(repeated)}. Drop or combine the repeated rows."
    )


def _pick(data: Any, rows: Array) -> Any:
    """`rows` are increasing positions, so as many as the data has are all of them."""
    return data if len(rows) == len(data) else data.iloc[rows]


def entity_labels(
    layout: Layout, data: pd.DataFrame, spec: ColumnsLike, role: str
) -> pd.Categorical:
    """One label per entity, from a column name, a value per row, or a mapping by entity.

    `data` is the frame that `layout.rows` points into.
    """
    if isinstance(spec, pd.Series) and len(spec) >= len(data):
        if spec.index.equals(data.index):
            spec = spec.array
        elif spec.index.is_unique and data.index.isin(spec.index).all():
            spec = spec.loc[data.index].array
    if isinstance(spec, Mapping | pd.Series):
        series = pd.Series(spec if isinstance(spec, pd.Series) else dict(spec))
        if not series.index.is_unique:
            raise PanelDataError(f"{role} lists some entities more than once. Give one label each.")
        positions = locate(layout.entities, as_index(series.index))
        labels = as_categories(series).take(positions, allow_fill=True)
    else:
        if isinstance(spec, Hashable):
            role, spec = f"{role}={spec!r}", get_column(data, spec, role)
        elif np.shape(spec) != (len(data),):
            raise PanelDataError(
                f"{role} has shape {np.shape(spec)}, and {len(data)} rows are in use. Give a "
                "column name, a value per row, or a dict or Series by entity."
            )
        per_row = as_categories(spec)[layout.rows]
        labels = per_row[np.unique(layout.entity_of, return_index=True)[1]]
        if (changes := labels.codes[layout.entity_of] != per_row.codes).any():
            raise PanelDataError(
                f"{role} must be constant within each entity, but changes within "
                f"{first_few(layout.entities[np.unique(layout.entity_of[changes])])}."
            )
    if (unlabelled := labels.codes < 0).any():
        raise PanelDataError(
            f"{role} gives no label for {count(unlabelled.sum(), 'entity')}: "
            f"{first_few(layout.entities[unlabelled])}. Give each entity a label."
        )
    return labels.remove_unused_categories()


def _keys(
    data: pd.DataFrame, entity: Hashable, time: Hashable, timeless: bool
) -> list[tuple[Hashable, pd.Series]]:
    if timeless:
        ids = pd.Series(data.index) if entity is None else get_column(data, entity, "entity=")
        name = (data.index.name or "entity") if entity is None else entity
        return [(name, ids), (None, pd.Series(np.zeros(len(data), dtype=int)))]
    keys = []
    for level, (role, name) in enumerate((("entity", entity), ("time", time))):
        if name is not None:
            keys.append((name, get_column(data, name, f"{role}=")))
        elif data.index.nlevels == 2:
            other = time if level == 0 else entity
            if other is not None and data.index.names[level] == other:
                level = 1 - level
            values = pd.Series(data.index.get_level_values(level))
            keys.append((data.index.names[level] or role, values))
        else:
            raise PanelDataError(
                f"Say which column identifies the {role} with {role}=, or index the data by "
                f"(entity, time). The columns are {quoted(data.columns, 12)}.{wide_layout(data)}"
            )
    if keys[0][0] == keys[1][0]:
        raise PanelDataError(f"entity and time both name {keys[0][0]!r}. They must differ.")
    return keys


def _select(data: pd.DataFrame, subset: ColumnsLike) -> Array:
    """Positions of the rows that ``data.loc[subset]`` picks."""
    positions = np.arange(len(data))
    if subset is None:
        return positions
    try:
        if callable(subset):
            subset = subset(data)
        subset = as_pandas(subset)
        values = np.asarray(subset)
        if values.dtype.kind in "iuf" and values.size > 2 and np.isin(values, (0, 1)).all():
            raise ValueError("it holds zeros and ones, so convert it with .astype(bool)")
        return np.unique(pd.Series(positions, index=data.index).loc[subset])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise PanelDataError(
            f"subset must be a boolean per row, or row labels of the data: {error}"
        ) from error


def _code_entities(values: pd.Series) -> tuple[Array, pd.Index]:
    """Codes into the sorted entities, so that the order of the rows cannot matter."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if (numbered := code_integers(values)) is not None:
        return numbered
    categories = as_categories(values)
    return categories.codes.astype(np.int64), categories.categories


def misspelt_entities(layout: Layout) -> str:
    """A hint for errors that ids such as 'Ohio' and 'ohio ' would explain."""
    twins = lookalikes(layout.entities)
    return f" These ids in the data may be the same entity: {quoted(twins, 6)}." if twins else ""
