"""Weights from a file, or from a list of links."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._data.index.frames import as_pandas
from .._data.index.ids import as_index, is_numbering, locate
from .._data.index.layout import get_column
from .._data.weights.edges import linked_ids, read_edges
from .._data.weights.files import read_file
from .._data.weights.labelled import LabelledMatrix, link_matrix, placed
from .._data.weights.reading import TimeVarying, checked, listed_ids, relabelled
from .._errors import PanelWarning, WeightsError, check_choice, count, first_few, quoted, warn
from .._typing import IdsLike
from ._graphs import Graph, as_graph


def read(
    path: str | os.PathLike[str],
    ids: IdsLike = None,
    values: Literal["weights", "binary", "inverse_distance"] | None = None,
) -> Graph:
    """Read weights from a file.

    Parameters
    ----------
    path : str or path
        GAL, GWT, KWT, SWM, MTX or MAT; Stata's ``.dta`` or text export; or CSV or Excel, with a
        matrix, labelled or not, or with a list of links.
    ids : sequence or dict, optional
        A list of all entities, if the file has their ids: those that it lacks are islands.
        Otherwise the entity of each row in the file's order, or a dict from its ids to yours.
    values : {"weights", "binary", "inverse_distance"}, optional
        Take the file's values as they are; give each link a weight of one; or take one over each.
        By default they are weights, with a warning if they may be distances, as GeoDa writes them.

    Examples
    --------
    >>> import libpysal
    >>> import spreg_panel as sp
    >>> sp.weights.read(libpysal.examples.get_path("baltim_k4.gwt"), values="binary").n_edges
    844
    """
    check_choice("values", values, (None, "weights", "binary", "inverse_distance"))
    if not isinstance(path, str | os.PathLike):
        raise WeightsError(f"read takes the path of a file, not a {type(path).__name__}.")
    found, label = read_file(Path(path)), Path(path).name
    if values is not None:
        found = _with_values(found, values, label)
    if ids is not None:
        found = _with_ids(found, ids, label)
    if found.unlisted:
        warn(
            f"{label} declares {count(found.unlisted, 'island')} that it does not name. List all "
            "entities in ids= to keep them.",
            PanelWarning,
        )
    found = checked(found, label)
    return as_graph(found.matrix, found.ids)


def _with_values(found: LabelledMatrix, values: str, label: str) -> LabelledMatrix:
    links = found.matrix.tocoo()
    is_link = (links.row != links.col) | (links.data != 0)
    if values == "inverse_distance" and (bad := is_link & (links.data <= 0)).any():
        pairs = (
            f"({found.ids[i]}, {found.ids[j]})" for i, j in zip(links.row[bad], links.col[bad])
        )
        raise WeightsError(
            f"{label} has distances that are not positive, as between points at the same place: "
            f'{first_few(pairs)}. Correct them, or use values="binary".'
        )
    if values == "binary":
        # Among distances a zero is a link between points at the same place, and elsewhere none.
        is_link &= found.may_be_distances | (links.data != 0)
        links.data = np.where(np.isnan(links.data), np.nan, 1.0 * is_link)
    elif values == "inverse_distance":
        links.data = np.divide(1, links.data, out=np.zeros(links.nnz), where=is_link)
    return replace(found, matrix=links.tocsr(), may_be_distances=False)


def _with_ids(found: LabelledMatrix, ids: IdsLike, label: str) -> LabelledMatrix:
    is_dict = isinstance(ids, Mapping)
    known = as_index(list(ids)) if is_dict else listed_ids(ids, "ids")
    if not known.is_unique:
        raise WeightsError(
            f"ids repeats {quoted(known[known.duplicated()].unique())}. List each once."
        )
    lacking = found.ids[locate(found.ids, known) < 0]
    if is_dict and len(lacking):
        raise WeightsError(f"ids has no entry for {quoted(lacking)} of {label}. Add them.")
    if not is_dict and (len(lacking) or found.positional):
        return relabelled(found, known, label, "ids")
    is_reordered = is_numbering(found.ids) and not is_numbering(known)
    if not is_dict and is_reordered and len(known) == len(found.ids):
        raise WeightsError(
            f"{label} numbers its rows, and ids has the same numbers in another order. If the "
            "file's numbers are your ids, leave ids out. If they only count the rows, give ids as "
            "a dict from the file's numbers to your ids."
        )
    matrix = placed(found.matrix, locate(known, found.ids))
    labels = as_index(list(ids.values())) if is_dict else known
    return replace(found, matrix=matrix, ids=labels, unlisted=0)


def from_edges(frame: pd.DataFrame, ids: IdsLike = None, time: Hashable = None) -> Any:
    """Weights from a list of directed links. For mutual links, list both directions.

    Parameters
    ----------
    frame : DataFrame
        A row per link: the focal entity, its neighbour and, optionally, the weight. The first two
        go by position, unless they have names such as ``focal`` and ``neighbor``.
    ids : sequence, optional
        All the entities, such as the data's id column. Those without links stay as islands.
    time : str, optional
        The column of the period, for links that change.

    Returns
    -------
    Graph, or with `time` a `TimeVarying`

    Examples
    --------
    >>> import pandas as pd
    >>> import spreg_panel as sp
    >>> links = pd.DataFrame({"focal": ["a", "b"], "neighbor": ["b", "a"]})
    >>> sp.weights.from_edges(links, ids=["a", "b", "c"]).isolates.tolist()
    ['c']
    """
    frame, label = as_pandas(frame), "the list of links"
    if isinstance(frame, pd.Series) and frame.index.nlevels == 2:
        frame = frame.reset_index()
    if not isinstance(frame, pd.DataFrame):
        raise WeightsError(f"from_edges takes a DataFrame, not a {type(frame).__name__}.")
    periods = None if time is None else get_column(frame, time, "time=")
    focal, neighbor, values = read_edges(frame.drop(columns=[time], errors="ignore"), "The frame")
    if isinstance(ids, str | Mapping):
        raise WeightsError("ids must list the entities themselves, as in ids=data['id'].")
    labels = linked_ids(focal, neighbor) if ids is None else as_index(ids).unique()

    def graph(rows: Any) -> Graph:
        matrix = link_matrix(focal[rows], neighbor[rows], values[rows], labels, label)
        return as_graph(checked(LabelledMatrix(matrix, labels), "The list of links").matrix, labels)

    if periods is None:
        return graph(np.ones(len(frame), dtype=bool))
    codes, distinct = pd.factorize(periods)
    if (codes < 0).any():
        raise WeightsError(f"{time!r} is missing for some links. Give each link its period.")
    return TimeVarying({period: graph(codes == t) for t, period in enumerate(distinct)})
