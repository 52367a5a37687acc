"""Read every kind of weights object into a checked sparse matrix with ids."""

import os
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import WeightsError, first_few, quoted
from .._typing import Matrix
from .ids import as_index, locate


class TimeVarying:
    """Spatial weights that change over time.

    Parameters
    ----------
    matrices : mapping
        Weights of any accepted kind for every period, under the data's period labels.
    """

    def __init__(self, matrices: Mapping[Hashable, Any]) -> None:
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


def read_weights(w: Any, w_ids: Any, label: str) -> LabelledMatrix:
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
        ids = w_ids
    ids = pd.RangeIndex(n) if ids is None else as_index(ids)
    if not ids.is_unique:
        raise WeightsError(
            f"The ids of {label} repeat {quoted(ids[ids.duplicated()].unique())}. Each row must "
            "be a different entity."
        )
    links = matrix.tocoo()
    for bad, problem, remedy in (
        (~np.isfinite(links.data), "NaN or infinite weights", "Use 0 for 'no link'."),
        (links.row == links.col, "a non-zero diagonal", "Set the diagonal to zero."),
    ):
        if bad.any():
            rows = first_few(ids[np.unique(links.row[bad])])
            raise WeightsError(f"{label} has {problem} in the rows of {rows}. {remedy}")
    positional = w_ids is None and ids.equals(pd.RangeIndex(n))
    return LabelledMatrix(matrix, ids, positional, unlisted)


def _unpack(w: Any, label: str) -> tuple[Any, Any, int]:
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


def _as_sparse(values: Any, label: str) -> Matrix:
    try:
        if not sparse.issparse(values):
            values = np.asarray(values)
        if values.dtype.kind == "c":
            raise TypeError("they are complex")
        values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise WeightsError(f"The entries of {label} must be real numbers: {error}") from error
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise WeightsError(f"{label} must be a square matrix, but has shape {values.shape}.")
    matrix = sparse.csr_array(values, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _square_frame(frame: pd.DataFrame, label: str) -> Any:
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


def _read_file(path: Path) -> tuple[Any, Any, int]:
    reader = {".gal": _read_gal, ".gwt": _read_gwt}.get(path.suffix.lower())
    if reader is None or not path.is_file():
        raise WeightsError(f"{str(path)!r} is not an existing .gal or .gwt file.")
    try:
        return reader(path)
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise WeightsError(
            f"{path.name} is not a valid {path.suffix[1:].upper()} file ({error!r}). Save it again "
            "as UTF-8 text, or pass the weights as an object."
        ) from error


def _read_gal(path: Path) -> tuple[Any, Any, int]:
    from libpysal.io.iohandlers.gal import GalIO

    with warnings.catch_warnings():
        # Islands are reported once, when the weights meet the data.
        warnings.filterwarnings("ignore", message="The weights matrix is not fully connected")
        file = GalIO(str(path), "r")
        try:
            w = file.read()
        finally:
            file.close()
    return w.sparse, w.id_order, 0


def _read_gwt(path: Path) -> tuple[Any, Any, int]:
    # libpysal's readers need a neighbouring .dbf file or fail on entities with no outgoing link.
    with path.open(encoding="utf-8-sig") as file:
        header = file.readline().split()
        links = pd.read_csv(file, sep=r"\s+", header=None, dtype=str, keep_default_na=False)
    declared = int(header[0] if len(header) == 1 else header[1])
    if links.duplicated([0, 1]).any():
        raise ValueError("a link is listed twice")
    codes, ids = pd.factorize(pd.concat([links[0], links[1]]))
    pairs = tuple(codes.reshape(2, -1))
    matrix = sparse.coo_array((links[2].astype(float), pairs), shape=(len(ids),) * 2)
    return matrix, ids, max(declared - len(ids), 0)
