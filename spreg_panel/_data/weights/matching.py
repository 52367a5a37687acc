"""Match a matrix's ids to the entities of the data, or say why they do not match."""

import numpy as np
import pandas as pd

from ..._errors import PanelDataError, WeightsError, count, quoted
from ..._typing import Array, Matrix
from ..index.ids import locate, lookalikes, whole_numbers
from ..index.layout import Layout, misspelt_entities
from .labelled import LabelledMatrix, placed


def in_entity_order(
    read: LabelledMatrix, layout: Layout, needed: Array, label: str
) -> tuple[Matrix, pd.Index]:
    """The matrix in the panel's entity order, and the ids it has to spare."""
    positions = locate(layout.entities, read.ids)
    if np.array_equal(positions, np.arange(len(read.ids))):
        return read.matrix, read.ids[:0]
    unmatched = layout.entities[needed & (positions < 0)]
    spare = read.ids.delete(positions[positions >= 0])
    if len(unmatched) > (0 if len(spare) else read.unlisted):
        raise WeightsError(_mismatch(read, layout, unmatched, spare, label))
    return placed(read.matrix, positions), spare


def _mismatch(
    read: LabelledMatrix, layout: Layout, unmatched: pd.Index, spare: pd.Index, label: str
) -> str:
    by_row = "w_ids=[...] with the entity of each row of the matrix, in the matrix's order"
    if read.positional:
        return (
            f"{label} has no ids of its own, so its rows count as 0..{len(read.ids) - 1}, but the "
            f"data's entities include {quoted(unmatched)}. Pass {by_row}."
        )
    message = f"{label} lacks {count(len(unmatched), 'entity')} of the data: {quoted(unmatched)}. "
    if not len(spare):
        message += (
            "Add them to the weights, or drop them from the data. If they are islands that a list "
            "of links leaves out, name all entities in ids= of sp.weights.read or from_edges."
        )
    else:
        # The entities that do match may be matched wrongly, so dropping the others is no remedy.
        message += f"It has {quoted(spare)} instead, so the two may label the entities differently"
        ours, theirs = whole_numbers(layout.entities), whole_numbers(read.ids)
        if ours is not None and theirs is not None and len(ours) == len(theirs):
            gaps = np.unique(np.sort(ours) - np.sort(theirs))
            message += f": the data's ids are its own {gaps[0]:+d}" * (len(gaps) == 1)
        message += f". Spell the ids alike on both sides, or pass {by_row}."
    twins = lookalikes(read.ids)
    alike = f" These ids of the matrix look alike: {quoted(twins, 6)}." if twins else ""
    return message + misspelt_entities(layout) + alike


def require_links_kept(read: LabelledMatrix, spare: pd.Index, fitted: pd.Index, label: str) -> None:
    """Raise if an entity to predict has a neighbour of the fit among the `spare` ids."""
    is_spare = read.ids.isin(spare)
    is_cut = is_spare & (locate(read.ids, fitted) >= 0)
    is_cut &= abs(read.matrix).T @ (1.0 - is_spare) > 0
    if is_cut.any():
        raise PanelDataError(
            f"{label} links these entities to {quoted(read.ids[is_cut])}, which the fit had and "
            "data lacks. Predictions depend on those neighbours, so add the rows of the fit's "
            "entities to data. To predict without the links, give weights for these entities alone."
        )
