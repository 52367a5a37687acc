"""A table with a row for each link."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._errors import WeightsError, first_few, quoted
from ..._typing import Array
from ..index.columns import is_blank, numeric_column
from ..index.ids import as_index, canonical, sort_order

# The first name that a table has is taken.
_FOCAL = ("focal", "origin", "source", "from")
_NEIGHBOR = ("neighbor", "neighbour", "destination", "target", "to")


def read_edges(frame: pd.DataFrame, label: str) -> tuple[pd.Series, pd.Series, Array]:
    """The focal entities, their neighbours, and the weights."""
    focal, neighbor, *rest = _columns(frame, label)
    if len(rest) > 1:
        raise WeightsError(
            f"{label} has the columns {quoted(frame.columns, 8)}. Keep just the focal entity, its "
            "neighbour and, if there is one, the weight; name any period's column with time=."
        )
    if (blank := is_blank(frame[focal]) | is_blank(frame[neighbor])).any():
        raise WeightsError(
            f"{label} has links without an id, in the rows {first_few(frame.index[blank])}. Drop "
            "those rows, and give any islands in ids=. If an id is a text such as 'NA', read the "
            "file with keep_default_na=False."
        )
    values = numeric_column(frame[rest[0]], str(rest[0])) if rest else np.ones(len(frame))
    return frame[focal], frame[neighbor], values


def _columns(frame: pd.DataFrame, label: str) -> list[Hashable]:
    if frame.shape[1] < 2 or not frame.columns.is_unique:
        raise WeightsError(f"{label} needs two columns of ids, but has {quoted(frame.columns)}.")
    named = {canonical(name): name for name in frame.columns}
    ends = [next((named[k] for k in keys if k in named), None) for keys in (_FOCAL, _NEIGHBOR)]
    if None in ends:
        return list(frame.columns)
    if "weight" in named:
        return [*ends, named["weight"]]
    return [*ends, *(name for name in frame.columns if name not in ends)]


def linked_ids(focal: pd.Series, neighbor: pd.Series) -> pd.Index:
    """Sorted. A neighbour may be another form of a focal id, such as '7' for 7."""
    first, second = (as_index(pd.unique(side)) for side in (focal, neighbor))
    known = set(map(canonical, first))
    ids = as_index([*first, *(each for each in second if canonical(each) not in known)])
    return ids[sort_order(ids)]
