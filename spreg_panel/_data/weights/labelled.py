"""A matrix with the ids of its rows, as it comes from an object or a file."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import WeightsError, first_few
from ..._numerics.dense import to_sparse
from ..._typing import Array, Matrix, WeightsLike
from ..index.ids import as_index, locate


@dataclass(frozen=True)
class LabelledMatrix:
    """A private copy of the caller's weights, in compressed rows, perhaps with stored zeros.

    `positional` says that the ids are just 0..n-1. `unlisted` counts the islands that a GWT file
    declares in its header but cannot name. `other_order` is the order in which a file lists the
    ids, if that is not the order of `ids`. `may_be_distances` says that a file's values could be.
    """

    matrix: Matrix
    ids: pd.Index
    positional: bool = False
    unlisted: int = 0
    other_order: pd.Index | None = None
    may_be_distances: bool = False
    # Whether it comes from a fit, and so keeps its ids.
    is_own: bool = False

    @classmethod
    def of(cls, values: WeightsLike, ids: object, label: str) -> "LabelledMatrix":
        """From a dense or sparse matrix, and its ids or None."""
        matrix = _as_sparse(values, label)
        numbers = pd.RangeIndex(matrix.shape[0])
        labels = numbers if ids is None else as_index(ids)
        return cls(matrix, labels, labels.equals(numbers))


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
    return matrix


def link_matrix(
    focal: Sequence[Hashable],
    neighbor: Sequence[Hashable],
    values: Array,
    ids: pd.Index,
    label: str,
) -> Matrix:
    """From a list of links between some of the distinct `ids`."""
    ends = []
    for column in (focal, neighbor):
        codes, distinct = pd.factorize(as_index(column), use_na_sentinel=False)
        places = locate(as_index(distinct), ids)
        if (places < 0).any():
            raise WeightsError(
                f"{label} has links of {first_few(distinct[places < 0])}, which are not among the "
                f"ids ({first_few(ids)}). Add them to the ids, or leave those links out."
            )
        ends.append(places[codes])
    if (again := pd.Index(ends[0] * len(ids) + ends[1]).duplicated()).any():
        pairs = (f"{ids[i]} to {ids[j]}" for i, j in zip(ends[0][again], ends[1][again]))
        raise WeightsError(
            f"In {label}, a link is listed twice: {first_few(pairs)}. Keep one each."
        )
    return sparse.csr_array((values, tuple(ends)), shape=(len(ids),) * 2, dtype=float)


def placed(matrix: Matrix, positions: Array) -> Matrix:
    """With the rows and columns at `positions`, of which -1 gives an empty one."""
    matched = positions >= 0
    cells = np.flatnonzero(matched), positions[matched]
    pick = sparse.csr_array((np.ones(matched.sum()), cells), (len(positions), matrix.shape[0]))
    result = sparse.csr_array(pick @ matrix @ pick.T)
    result.sort_indices()
    return result
