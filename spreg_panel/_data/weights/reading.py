"""Read every kind of weights object into a checked sparse matrix with ids."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import PanelWarning, WeightsError, first_few, quoted, warn
from ..._typing import IdsLike, WeightsLike
from ..index.frames import as_pandas
from ..index.ids import as_index, canonical, locate
from .files import read_file
from .labelled import LabelledMatrix
from .square import read_square

_WITHOUT_WEIGHTS = (
    ' For a model without weights, give spatial="none" to SpatialFixedEffects, '
    "SpatialRandomEffects, DynamicSpatialPanel or NetworkGMM."
)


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


def by_period(w: TimeVarying) -> dict[Hashable, WeightsLike]:
    return w._matrices  # noqa: SLF001


def read_weights(w: WeightsLike, w_ids: IdsLike, label: str) -> LabelledMatrix:
    """Copy and check one matrix. `label` is what errors call it."""
    read = unpack(w, label)
    return checked(read if w_ids is None or read.is_own else relabelled(read, w_ids, label), label)


def unpack(w: WeightsLike, label: str) -> LabelledMatrix:
    """As it stands, unchecked."""
    if isinstance(w, LabelledMatrix):
        return replace(w, matrix=w.matrix.copy())
    if isinstance(w, str | os.PathLike):
        return read_file(Path(w))
    if isinstance(w := as_pandas(w), pd.DataFrame):
        return read_square(w, label)
    if sparse.issparse(w) or isinstance(w, np.ndarray | list | tuple):
        return LabelledMatrix.of(w, None, label)
    # libpysal's Graph, W and WSP, recognised without the cost of importing libpysal.
    for ids in ("unique_ids", "id_order"):
        if hasattr(w, ids) and hasattr(w, "sparse"):
            return LabelledMatrix.of(w.sparse, getattr(w, ids), label)
    raise WeightsError(
        f"{label} is of type {type(w).__name__}. Give a libpysal W or Graph, a square DataFrame, "
        "the path of a file of weights, or a dense or sparse matrix. sp.weights builds them from "
        "shapes or links." + _WITHOUT_WEIGHTS * (w is None)
    )


def listed_ids(ids: IdsLike, role: str) -> pd.Index:
    if isinstance(ids, str | set | frozenset | Mapping) or np.ndim(ids) != 1:
        raise WeightsError(f"{role} must be a list with the entity of each row of the matrix.")
    return as_index(ids)


def relabelled(
    read: LabelledMatrix, ids: IdsLike, label: str, role: str = "w_ids"
) -> LabelledMatrix:
    """With the caller's `ids` for its rows, in their order."""
    given, n = listed_ids(ids, role), len(read.ids)
    by_id = "sp.weights.read(path, ids={id in the file: entity, ...})"
    if len(given) != n:
        remedy = "Give the entity of each row, once, in the matrix's order."
        if read.unlisted:
            remedy = (
                f"The file does not name its islands, so it has no order. Leave {role} out to "
                f"match by its ids, or translate them with {by_id}."
            )
        raise WeightsError(f"{role} has {len(given)} entries, but {label} has {n} rows. {remedy}")
    if read.other_order is not None:
        for order in (read.ids, read.other_order):
            if list(map(canonical, order)) == list(map(canonical, given)):
                return replace(read, ids=given[locate(read.ids, given)], positional=False)
        raise WeightsError(
            f"{label} lists its ids in the order {first_few(read.other_order)}, which is not that "
            f"of their values, so {role} could follow either. Leave {role} out to match by the "
            f"file's ids, or translate them with {by_id}."
        )
    _warn_if_shuffled(read.ids, given, label, role)
    return replace(read, ids=given, positional=False)


def _warn_if_shuffled(own: pd.Index, given: pd.Index, label: str, role: str) -> None:
    is_numbering = isinstance(own, pd.RangeIndex) or list(map(canonical, own)) == [*range(len(own))]
    if own.is_unique and given.is_unique and not is_numbering:
        positions = locate(given, own)
        if positions.min() >= 0 and (np.diff(positions) != 1).any():
            warn(
                f"{label} already has these ids, in another order, and {role} relabels its rows. "
                f"That is probably a mistake: leave {role} out to match by the matrix's own ids, "
                "or give it as a dict for the matrices that need it.",
                PanelWarning,
            )


def checked(read: LabelledMatrix, label: str) -> LabelledMatrix:
    matrix, ids = read.matrix, read.ids
    if not ids.is_unique:
        raise WeightsError(
            f"The ids of {label} repeat {quoted(ids[ids.duplicated()].unique())}. Each row must "
            "be a different entity."
        )
    not_finite = np.searchsorted(matrix.indptr, np.flatnonzero(~np.isfinite(matrix.data)), "right")
    for bad, problem, remedy in (
        (
            np.flatnonzero(matrix.diagonal()),
            "a non-zero diagonal",
            "No entity is its own neighbour, although kernels and input-output tables say so. Use "
            "sp.weights.drop_diagonal(w).",
        ),
        (not_finite - 1, "NaN or infinite weights", "Use 0 for 'no link'."),
    ):
        if bad.size:
            rows = first_few(ids[np.unique(bad)])
            raise WeightsError(f"{label} has {problem} in the rows of {rows}. {remedy}")
    if read.may_be_distances:
        warn(
            f"The values in the file ({matrix.data.min():.4g} to {matrix.data.max():.4g}) are "
            f"taken as the weights of {label}, but may be distances, as GeoDa writes them: the "
            "farthest neighbour would then count most. Say which, with sp.weights.read(path, "
            'values="weights"), or for distances "binary" or "inverse_distance".',
            PanelWarning,
        )
    matrix.eliminate_zeros()
    return read
