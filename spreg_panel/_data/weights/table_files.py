"""Weights kept as a table: a matrix with or without labels, or a list of links."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import WeightsError, quoted
from ..._typing import Array
from ..index.columns import numeric_column
from ..index.ids import as_index, canonical, is_numbering, whole_numbers
from .edges import linked_ids, read_edges
from .labelled import LabelledMatrix, link_matrix
from .neighbor_files import Lines, is_number, read_neighbor_lists
from .square import read_square

_BY_HAND = "Read it with pandas, and pass a square frame with the ids on its rows and columns."


def split_text(text: str) -> Lines:
    """Into cells, by the separator that most lines have."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    sample = lines[-50:]
    for separator in ";\t|,":
        has_decimal_commas = separator == "," and re.search(r"[0-9] +[0-9]", sample[-1])
        if 2 * sum(separator in line for line in sample) > len(sample) and not has_decimal_commas:
            return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    stripped = (line.replace("\t", " ").strip() for line in lines)
    return list(csv.reader(stripped, delimiter=" ", skipinitialspace=True))


def split_frame(frame: pd.DataFrame) -> Lines:
    return frame.astype(object).where(frame.notna(), "").map(str).to_numpy().tolist()


def read_table(lines: Lines, label: str) -> LabelledMatrix:
    lines = [[cell.strip() for cell in line] for line in lines]
    lines = [line for line in lines if any(line)]
    # Stata's exports begin with the number of rows, which may list only neighbours.
    if len(lines[0]) == 1 and lines[0][0] == str(n := len(lines) - 1):
        lines = lines[1:]
        if {len(line) for line in lines} not in ({n}, {n + 1}):
            return read_neighbor_lists(lines, n, label)
    cells = _rectangle(lines)
    height, width = cells.shape
    return (
        _links(cells, label)
        if width <= 4 and height > width + (width == 4)
        else _matrix(cells, label)
    )


def _rectangle(lines: Lines) -> Array:
    """Less titles, notes and empty columns, and with the corner that R leaves out."""
    is_table = [sum(map(bool, line)) > 1 for line in lines]
    lines = lines[is_table.index(True) : len(lines) - is_table[::-1].index(True)]
    width = max(map(len, lines))
    if len(lines[0]) == width - 1 and all(len(line) == width and line[-1] for line in lines[1:]):
        lines[0] = ["", *lines[0]]
    cells = np.array([line + [""] * (width - len(line)) for line in lines], dtype=object)
    return cells[:, (cells[len(cells) > 1 :] != "").any(axis=0)]


def _has_text(cells: Array) -> bool:
    return any(cell and not is_number(cell) for cell in cells)


def _links(cells: Array, label: str) -> LabelledMatrix:
    first, rest = cells[0], cells[1:]
    is_known = any(cell in rest[:, :2] for cell in first[:2])
    has_header = _has_text(first[2:]) or (_has_text(first) and not is_known)
    frame = pd.DataFrame(rest, columns=first) if has_header else pd.DataFrame(cells)
    if has_header and not first[0]:
        frame = frame.iloc[:, 1:]
    focal, neighbor, values = read_edges(frame, label)
    listed = as_index(pd.concat([focal, neighbor]).unique())
    ids = linked_ids(*(pd.Series(as_ids(as_index(side))) for side in (focal, neighbor)))
    matrix = link_matrix(focal, neighbor, values, ids, label)
    other_order = None if list(map(canonical, listed)) == list(map(canonical, ids)) else listed
    if as_ids(as_index(focal.unique())).is_monotonic_increasing:
        other_order = None
    doubtful = frame.shape[1] > 2 and bool(re.search("dist|km|mile", str(frame.columns[2]), re.I))
    return LabelledMatrix(matrix, ids, other_order=other_order, may_be_distances=doubtful)


def as_ids(labels: pd.Index) -> pd.Index:
    """Whole numbers written as text become integers, unless they have leading zeros."""
    numbers = whole_numbers(labels)
    is_padded = any(re.match(r"0[0-9]", str(each)) for each in labels)
    return labels if numbers is None or is_padded else pd.Index(numbers)


def _matrix(cells: Array, label: str) -> LabelledMatrix:
    height, width = cells.shape
    if width == height + 1 and not cells[0, 0] and is_numbering(pd.Index(cells[1:, 0])):
        # pandas wrote its own row numbers beside the ids.
        cells, width = cells[:, 1:], width - 1
    has_header = height > width or _has_text(cells[0, 1:-1])
    has_header = has_header or (height == width and _is_header(cells, label))
    names, body = (cells[0], cells[1:]) if has_header else (None, cells)
    if body.shape[1] - len(body) not in (0, 1):
        raise WeightsError(
            f"{label} has {height} rows of {width} cells, which is neither a square matrix, with "
            f"or without one row and one column of labels, nor a list of links. {_BY_HAND}"
        )
    ids = None
    if body.shape[1] > len(body):
        is_called_id = names is not None and canonical(names[-1]) == "id"
        is_last = is_called_id or (_has_text(body[:, -1]) and not _has_text(body[:, 0]))
        place = -1 if is_last else 0
        ids, body = as_ids(pd.Index(body[:, place])), np.delete(body, place, axis=1)
        names = None if names is None else np.delete(names, place)
    values = _numbers(body, label)
    if names is None:
        return LabelledMatrix.of(values, ids, label)
    read = read_square(pd.DataFrame(values, ids, as_ids(pd.Index(names))), label)
    # Names such as m1 and V1 only count the columns.
    stems = {re.sub("[0-9]+$", "", str(name)) for name in names}
    if ids is None and len(stems) == 1 and stems != {""}:
        numbers = pd.Index([str(name).removeprefix(*stems) for name in read.ids])
        if is_numbering(numbers):
            return replace(read, ids=pd.RangeIndex(len(body)), positional=True)
    return read


def _is_header(cells: Array, label: str) -> bool:
    """For a square of cells: whether it has labels on both sides, or none."""
    if _has_text(cells[0]):
        return True
    top, left = (whole_numbers(pd.Index(side)) for side in (cells[0, 1:], cells[1:, 0]))
    if top is None or left is None or len(set(top)) < len(top) or len(set(left)) < len(left):
        return False
    if not cells[0, 0]:
        return True
    if len(top) > 3 and set(top) == set(left):
        raise WeightsError(
            f"The first row of {label} ({quoted(cells[0])}) may hold ids or weights. If they are "
            "ids, leave its first cell empty. If they are weights, pass "
            "pd.read_csv(path, header=None).to_numpy() with w_ids=."
        )
    return False


def _numbers(body: Array, label: str) -> Array:
    """An empty diagonal is zero."""
    body = body.copy()
    if not any(body.diagonal()):
        np.fill_diagonal(body, "0")
    try:
        return body.astype(float)
    except ValueError:
        return numeric_column(pd.Series(body.ravel()), label).reshape(body.shape)
