"""What the caller clusters by: a group for each cell of the panel, or each entity's place."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._errors import PanelDataError, quoted
from .._typing import Array, ColumnsLike
from .index.columns import as_categories, numeric_column
from .index.ids import lookalikes
from .index.layout import get_column
from .panel import Panel
from .places import centres_in_degrees, require_degrees, require_longitude_first


def group_codes(panel: Panel, groups: ColumnsLike) -> tuple[Array, str]:
    """Codes from zero, and what to call the groups.

    The codes are (n, 1) for groups of entities, (1, T) for groups of periods, and else (n, T).
    """
    n_periods, n = panel.y.shape
    name = groups if isinstance(groups, str) else getattr(groups, "name", None)
    if isinstance(groups, str) and groups in (panel.entities.name, panel.periods.name):
        is_entity = groups == panel.entities.name
        return np.arange(n)[:, None] if is_entity else np.arange(n_periods)[None], groups
    values = _by_row(panel, groups)
    labels = panel.labels(groups, "groups") if values is None else as_categories(values)
    if twins := lookalikes(labels.remove_unused_categories().categories):
        raise PanelDataError(
            f"groups has labels that differ only in type, case or spacing: {quoted(twins[:4])}. "
            "Spell each group one way."
        )
    if values is None:
        codes = labels.codes[:, None]
    else:
        codes = panel.layout.to_grid(labels.codes, -1)
        lacking = np.pad((codes[panel.lost :] < 0) & panel.present, ((panel.lost, 0), (0, 0)))
        if lacking.any():
            raise PanelDataError(
                f"groups has no label at {panel.layout.cells(lacking)}. Give each row a group."
            )
        codes = _narrowed(codes[panel.lost :].T, panel.present.T)
    return np.unique(codes, return_inverse=True)[1].reshape(codes.shape), str(name or "group")


def _by_row(panel: Panel, groups: ColumnsLike) -> ColumnsLike:
    """A value for each row of the panel's frame; None if the groups are given by entity."""
    index = panel.frame.index
    if isinstance(groups, pd.Series):
        if groups.index.equals(index):
            return groups
        is_by_row = len(groups) >= len(index) and groups.index.is_unique
        return groups.loc[index] if is_by_row and index.isin(groups.index).all() else None
    if isinstance(groups, Mapping):
        return None
    if isinstance(groups, Hashable):
        return get_column(panel.frame, groups, "groups=")
    if np.shape(groups) != (len(index),):
        raise PanelDataError(
            f"groups has shape {np.shape(groups)}, and {len(index)} rows are in use. Give a "
            "column's name, a Series by row or by entity, or a list of two of those."
        )
    return groups


def _narrowed(codes: Array, present: Array) -> Array:
    """Without the axis, if any, along which the codes of the present cells do not change."""
    codes = np.where(present, codes, -1)
    for axis in (1, 0):
        shared = codes.max(axis=axis, keepdims=True)
        if ((codes == shared) | ~present).all():
            codes = shared
            break
    # Cells out of the network have no score, so any group will do for them.
    return np.where(codes < 0, codes.max(), codes)


def entity_coordinates(panel: Panel, coords: ColumnsLike) -> Array:
    """(n, 2): longitude and latitude in degrees."""
    usage = (
        "Give two columns, as in coords=('lon', 'lat'); a frame of those two, indexed by entity; "
        "or a GeoSeries."
    )
    if isinstance(coords, str):
        coords = get_column(panel.frame, coords, "coords=")
    if isinstance(coords, pd.DataFrame) and hasattr(coords, "crs"):
        coords = coords.geometry
    if isinstance(coords, pd.Series) and coords.dtype.name == "geometry":
        coords = centres_in_degrees(coords)
    elif isinstance(coords, list | tuple) and all(isinstance(name, str) for name in coords):
        coords = pd.DataFrame({name: get_column(panel.frame, name, "coords=") for name in coords})
    if not (isinstance(coords, pd.DataFrame) and coords.shape[1] == 2):
        raise PanelDataError(f"coords cannot be read. {usage}")
    require_longitude_first(coords.columns)
    numbers = (pd.Series(numeric_column(v, str(name)), coords.index) for name, v in coords.items())
    points = np.column_stack([panel.labels(each, "coords").astype(float) for each in numbers])
    require_degrees(points, panel.entities)
    return points
