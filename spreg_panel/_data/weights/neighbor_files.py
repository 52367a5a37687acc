"""GAL, GWT and KWT files. libpysal's readers pass over damage, and fail on a GWT file's islands."""

import re

import numpy as np
import pandas as pd

from ..._typing import Array, Matrix
from ..index.ids import whole_numbers
from .labelled import LabelledMatrix, link_matrix

Lines = list[list[str]]


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?([0-9][0-9.,]*|[.,][0-9]+)(e[+-]?[0-9]+)?|nan|inf", text, re.I))


def read_gal(lines: Lines, label: str) -> LabelledMatrix:
    header, *body = lines
    declared, neighbors = int(header[0] if len(header) == 1 else header[1]), []
    rest = iter(body)
    for focal, number in rest:
        listed = next(rest, []) if int(number) else []
        if len(listed) != int(number):
            raise ValueError(f"{focal} declares {number} neighbours and lists {len(listed)}")
        neighbors.append([focal, *listed])
    return read_neighbor_lists(neighbors, declared, label)


def read_neighbor_lists(lists: Lines, declared: int, label: str) -> LabelledMatrix:
    """Each has an id, and then its neighbours."""
    ids = pd.Index([each[0] for each in lists])
    if not len(ids) == ids.nunique() == declared:
        raise ValueError(f"it declares {declared} entities and lists {ids.nunique()} distinct ones")
    neighbors = pd.Index([neighbor for each in lists for neighbor in each[1:]])
    if len(unknown := neighbors[~neighbors.isin(ids)]):
        raise ValueError(f"the neighbour {unknown[0]} has no entry of its own")
    focal = ids.repeat([len(each) - 1 for each in lists])
    return LabelledMatrix(link_matrix(focal, neighbors, np.ones(len(focal)), ids, label), ids)


def read_gwt(lines: Lines, label: str, is_kernel: bool = False) -> LabelledMatrix:
    declared = 0
    # A header, and then perhaps the titles of the columns.
    for _ in range(2):
        first = lines[0] if lines else []
        if len(first) == 3 and is_number(first[2]):
            break
        count = first[len(first) > 1] if first else ""
        if count.isdecimal():
            declared = int(count)
        elif len(first) not in (1, 3):
            raise ValueError(f"{' '.join(first)!r} is neither a header nor a link")
        lines = lines[1:]
    if odd := [" ".join(line) for line in lines if len(line) != 3]:
        raise ValueError(f"{odd[0]!r} is not two ids and a value; write '_' for a space in an id")
    focal, neighbor, texts = (pd.Index([line[j] for line in lines]) for j in range(3))
    values = np.array([float(text) for text in texts])
    listed = focal.append(neighbor).unique()
    ids, other_order = in_number_order(listed)
    # Links that do not come entity by entity give the file no order of its own.
    if (focal[1:] != focal[:-1]).sum() >= focal.nunique() or is_ascending(focal.unique()):
        other_order = None
    matrix = link_matrix(focal, neighbor, values, ids, label)
    doubtful = not (is_kernel or are_plainly_weights(matrix))
    return LabelledMatrix(matrix, ids, False, max(declared - len(ids), 0), other_order, doubtful)


def is_ascending(ids: pd.Index) -> bool:
    numbers = whole_numbers(ids)
    return numbers is not None and bool((np.diff(numbers) > 0).all())


def in_number_order(listed: pd.Index) -> tuple[pd.Index, pd.Index | None]:
    """Ids that are numbers sorted, and the order as listed if that is another."""
    if (numbers := whole_numbers(listed)) is None or is_ascending(listed):
        return listed, None
    return listed[np.argsort(numbers)], listed


def are_plainly_weights(matrix: Matrix) -> bool:
    """Distances are never all equal, scaled to sum to one, negative, or above zero to oneself."""
    values: Array = matrix.data
    sums = (matrix @ np.ones(matrix.shape[1]))[np.diff(matrix.indptr) > 0]
    if not len(values) or (values < 0).any() or matrix.diagonal().any():
        return True
    return bool(np.isin(values, (0, 1)).all() or not np.ptp(values) or abs(sums - 1).max() < 0.03)
