"""Find which column of a square frame belongs to which row, and which labels are the ids."""

import re

import numpy as np
import pandas as pd

from ..._errors import WeightsError, quoted
from ..._typing import Array
from ..index.ids import as_index, is_numbering, locate, whole_numbers
from .labelled import LabelledMatrix

_STEM_AND_NUMBER = re.compile(r"(\D+)([0-9]+)")


def read_square(frame: pd.DataFrame, label: str) -> LabelledMatrix:
    if frame.shape[0] != frame.shape[1] or frame.empty:
        raise WeightsError(
            f"{label} must be a square matrix, but has shape {frame.shape}. If its first column "
            "holds the ids, use w.set_index(w.columns[0]). For a list of links, use "
            "sp.weights.from_edges."
        )
    rows, columns = as_index(frame.index), as_index(frame.columns)
    if rows.hasnans:
        raise WeightsError(
            f"A row of {label} has no id. If an id is a text such as 'NA', read the file with "
            "keep_default_na=False."
        )
    if not (rows.is_unique and columns.is_unique):
        raise WeightsError(f"The row and column labels of {label} must not repeat.")
    values = frame.to_numpy(dtype=object if frame.isna().any(axis=None) else None)
    read = LabelledMatrix.of(values, None, label)
    order, ids = _pairing(rows, columns, label)
    is_counted = is_numbering(rows) or is_numbering(_numbers_in(columns))
    if (order != np.arange(len(order))).any():
        is_by_position = is_counted and _is_by_position(read, order, columns, label)
        if is_by_position:
            ids = columns if is_numbering(rows) else rows
        else:
            return LabelledMatrix.of(read.matrix[:, order], ids, label)
    return LabelledMatrix.of(read.matrix, ids, label)


def _numbers_in(columns: pd.Index) -> pd.Index:
    """The numbers in names such as m1, V1 and area_1, if all have the same stem."""
    parts = [_STEM_AND_NUMBER.fullmatch(str(name)) for name in columns]
    found = [part for part in parts if part]
    if len(found) < len(parts) or len({part[1] for part in found}) > 1:
        return columns
    numbers = pd.Index([int(part[2]) for part in found])
    return numbers if numbers.is_unique else columns


def _pairing(rows: pd.Index, columns: pd.Index, label: str) -> tuple[Array, pd.Index]:
    """Each row's column by their labels, and the ids."""
    numbers = _numbers_in(columns)
    # R and Stata replace what a variable's name cannot hold.
    plain = [pd.Index([re.sub(r"\W", "_", str(each)) for each in side]) for side in (rows, columns)]
    for wanted, known in ((rows, columns), (rows, numbers), plain):
        if wanted.is_unique and known.is_unique and (order := locate(wanted, known)).min() >= 0:
            return order, rows
    are_default = rows.equals(pd.RangeIndex(len(rows)))
    if is_numbering(numbers, in_order=False):
        order = np.argsort(np.asarray(whole_numbers(numbers)))
        if is_numbering(rows, in_order=False):
            order = order[np.argsort(np.argsort(np.asarray(whole_numbers(rows))))]
        if are_default or numbers is not columns or is_numbering(columns):
            return order, columns[order] if are_default else rows
    if are_default:
        return np.arange(len(rows)), columns
    raise WeightsError(
        f"The rows {quoted(rows[locate(rows, columns) < 0])} of {label} have no column of the same "
        "label. Label rows and columns with the same ids. If the columns are in the order of the "
        "rows, use w.set_axis(w.index, axis=1)."
    )


def _is_by_position(read: LabelledMatrix, order: Array, columns: pd.Index, label: str) -> bool:
    """For labels that may only count, and that pair rows and columns otherwise than their places.

    Only the right pairing is sure to have an empty diagonal, and to keep links mutual.
    """
    by_place = read.matrix != 0
    by_label = by_place[:, order]
    is_empty = [not each.diagonal().any() for each in (by_label, by_place)]
    is_mutual = [not (each != each.T).nnz for each in (by_label, by_place)]
    if not is_empty[1] or by_label.diagonal().all() or is_mutual == [True, False]:
        return False
    if not is_empty[0]:
        return True
    raise WeightsError(
        f"The rows and columns of {label} are numbered in different orders (the columns are "
        f"{quoted(columns)}), and one side may only have been counted. If the k-th column belongs "
        "to the k-th row, pass w.to_numpy() with the entity of each row as w_ids=. If the numbers "
        "are ids, put both sides in one order, as with w.sort_index().sort_index(axis=1)."
    )
