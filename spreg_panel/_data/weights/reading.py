"""Read every kind of weights object into a checked sparse matrix with ids."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import PanelWarning, WeightsError, first_few, quoted, warn
from ..._numerics.dense import to_sparse
from ..._typing import Array, IdsLike, Matrix, WeightsLike
from ..index.ids import as_index, canonical, locate


class TimeVarying:
    """Spatial weights that change over time.

    Parameters
    ----------
    matrices : mapping
        Weights of any accepted kind for every period, under the data's period labels.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> line = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> triangle = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    >>> sp.TimeVarying({2020: line, 2021: triangle})
    TimeVarying(periods 2020, 2021)
    """

    def __init__(self, matrices: Mapping[Hashable, WeightsLike]) -> None:
        if not isinstance(matrices, Mapping) or not matrices:
            raise WeightsError("TimeVarying takes a dict with weights for each period.")
        self._matrices = dict(matrices)

    def __repr__(self) -> str:
        return f"TimeVarying(periods {first_few(self._matrices)})"


@dataclass(frozen=True)
class LabelledMatrix:
    """A private copy of the caller's weights.

    `positional` says that the ids are just 0..n-1. `unlisted` counts the islands that a GWT file
    declares in its header but cannot name.
    """

    matrix: Matrix
    ids: pd.Index
    positional: bool
    unlisted: int = 0


def read_weights(w: WeightsLike, w_ids: IdsLike, label: str) -> LabelledMatrix:
    """Copy and check one matrix. `label` is what errors call it."""
    values, ids, unlisted = _unpack(w, label)
    matrix = _as_sparse(values, label)
    n = matrix.shape[0]
    if w_ids is not None:
        if isinstance(w_ids, str | set | frozenset | Mapping) or np.ndim(w_ids) != 1:
            raise WeightsError("w_ids must be a list with the entity of each row of the matrix.")
        if len(w_ids) != n:
            raise WeightsError(
                f"w_ids has {len(w_ids)} entries, but {label} has {n} rows. Give the entity of "
                "each row, once, in the matrix's order."
            )
        if ids is not None:
            _warn_if_shuffled(as_index(ids), as_index(w_ids), label)
        ids = w_ids
    ids = pd.RangeIndex(n) if ids is None else as_index(ids)
    if not ids.is_unique:
        raise WeightsError(
            f"The ids of {label} repeat {quoted(ids[ids.duplicated()].unique())}. Each row must "
            "be a different entity."
        )
    not_finite = np.searchsorted(matrix.indptr, np.flatnonzero(~np.isfinite(matrix.data)), "right")
    for bad, problem, remedy in (
        (not_finite - 1, "NaN or infinite weights", "Use 0 for 'no link'."),
        (np.flatnonzero(matrix.diagonal()), "a non-zero diagonal", "Set the diagonal to zero."),
    ):
        if bad.size:
            rows = first_few(ids[np.unique(bad)])
            raise WeightsError(f"{label} has {problem} in the rows of {rows}. {remedy}")
    positional = w_ids is None and ids.equals(pd.RangeIndex(n))
    return LabelledMatrix(matrix, ids, positional, unlisted)


def _warn_if_shuffled(own: pd.Index, given: pd.Index, label: str) -> None:
    is_numbering = pd.Index(map(canonical, own)).equals(pd.RangeIndex(len(own)))
    if own.is_unique and given.is_unique and not is_numbering:
        positions = locate(given, own)
        if positions.min() >= 0 and (np.diff(positions) != 1).any():
            warn(
                f"{label} already has these ids, in another order, and w_ids relabels its rows. "
                "That is probably a mistake: leave w_ids out to match by the matrix's own ids, or "
                "give it as a dict for the matrices that need it.",
                PanelWarning,
            )


def _unpack(w: WeightsLike, label: str) -> tuple[Matrix, IdsLike, int]:
    """The matrix, its ids if it has any, and the number of unlisted islands."""
    if isinstance(w, str | os.PathLike):
        return _read_file(Path(w))
    if isinstance(w, pd.DataFrame):
        return _square_frame(w, label), w.index, 0
    if sparse.issparse(w) or isinstance(w, np.ndarray | list | tuple):
        return w, None, 0
    # libpysal's Graph, W and WSP, recognised without the cost of importing libpysal.
    for ids in ("unique_ids", "id_order"):
        if hasattr(w, ids) and hasattr(w, "sparse"):
            return w.sparse, getattr(w, ids), 0
    raise WeightsError(
        f"{label} is of type {type(w).__name__}. Give a libpysal W or Graph, a square DataFrame, "
        "the path of a GAL or GWT file, or a dense or sparse matrix."
    )


def _as_sparse(values: WeightsLike, label: str) -> Matrix:
    try:
        if not sparse.issparse(values):
            values = np.asarray(values)
        if values.dtype.kind == "c":
            raise TypeError("they are complex")
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise WeightsError(f"The entries of {label} must be real numbers: {error}") from error
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise WeightsError(f"{label} must be a square matrix, but has shape {values.shape}.")
    if not sparse.issparse(values):
        return to_sparse(values)
    matrix = sparse.csr_array(values, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _square_frame(frame: pd.DataFrame, label: str) -> Array:
    """The frame's values with the columns in the order of the rows."""
    if frame.shape[0] != frame.shape[1]:
        raise WeightsError(
            f"{label} must be a square matrix, but has shape {frame.shape}. If its first column "
            "holds the ids, make that the index. For a list of links, use "
            "libpysal.graph.Graph.from_arrays."
        )
    rows, columns = as_index(frame.index), as_index(frame.columns)
    if not (rows.is_unique and columns.is_unique):
        raise WeightsError(f"The row and column labels of {label} must not repeat.")
    order = locate(rows, columns)
    if (order < 0).any():
        raise WeightsError(
            f"The rows {quoted(rows[order < 0])} of {label} have no column of the same label. "
            "Label rows and columns with the same ids, or pass its .to_numpy() with w_ids=."
        )
    return frame.to_numpy(dtype=object if frame.isna().any(axis=None) else None)[:, order]


def _read_file(path: Path) -> tuple[Matrix, IdsLike, int]:
    # libpysal's readers pass over damaged files, and need a .dbf file or fail on GWT islands.
    reader = {".gal": _read_gal, ".gwt": _read_gwt}.get(path.suffix.lower())
    if reader is None or not path.is_file():
        raise WeightsError(f"{str(path)!r} is not an existing .gal or .gwt file.")
    try:
        lines = [line.split() for line in path.read_text(encoding="utf-8-sig").splitlines()]
        header, *body = filter(None, lines)
        if reader is _read_gwt and len(header) == 3:
            header, body = ["0"], [header, *body]
        declared = int(header[0] if len(header) == 1 else header[1])
        ids, links = reader(body, declared)
        rows, columns = (pd.Index(ids).get_indexer([link[i] for link in links]) for i in (0, 1))
        if (columns < 0).any():
            raise ValueError(f"the neighbour {links[columns.argmin()][1]} has no entry of its own")
        if len({link[:2] for link in links}) < len(links):
            raise ValueError("a link is listed twice")
        weights = [float(link[2]) for link in links]
    except ValueError as error:
        raise WeightsError(
            f"{path.name} is not a valid {path.suffix[1:].upper()} file in UTF-8: {error}. Correct "
            "it, or pass the weights as an object."
        ) from error
    matrix = sparse.coo_array((weights, (rows, columns)), shape=(len(ids),) * 2)
    return matrix, ids, max(declared - len(ids), 0)


def _read_gal(body: list[list[str]], declared: int) -> tuple[list[str], list[tuple[str, ...]]]:
    ids: list[str] = []
    links: list[tuple[str, ...]] = []
    lines = iter(body)
    for focal, number in lines:
        neighbors = next(lines, []) if int(number) else []
        if len(neighbors) != int(number):
            raise ValueError(f"{focal} declares {number} neighbours and lists {len(neighbors)}")
        ids.append(focal)
        links += [(focal, neighbor, "1") for neighbor in neighbors]
    if not len(ids) == len(set(ids)) == declared:
        raise ValueError(f"it declares {declared} entities and lists {len(set(ids))} distinct ones")
    return ids, links


def _read_gwt(body: list[list[str]], declared: int) -> tuple[list[str], list[tuple[str, ...]]]:
    links: list[tuple[str, ...]] = [(focal, neighbor, weight) for focal, neighbor, weight in body]
    ids = list(dict.fromkeys(link[i] for i in (0, 1) for link in links))
    # The file has no order of its own, so w_ids follows the ids' numbers.
    return sorted(ids, key=int) if all(map(str.isdecimal, ids)) else ids, links


def by_period(w: TimeVarying) -> dict[Hashable, WeightsLike]:
    return w._matrices  # noqa: SLF001
