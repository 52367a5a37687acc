"""Read covariates that the effects absorb: constant over time, or the same for all entities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from ..._data.formula.evaluator import Evaluator, formula_errors
from ..._data.panel import Panel
from ..._errors import PanelDataError, first_few
from ..._typing import Array


class Covariates(NamedTuple):
    """`values` has a row per entity if `by_entity`, and else per period. It has no constant."""

    values: Array
    names: list[str]
    by_entity: bool


def read_covariates(
    panel: Panel,
    terms: str | Sequence[str],
    data: pd.DataFrame | None,
    environment: patsy.EvalEnvironment,
) -> Covariates:
    """`data` holds further columns for the fit's rows."""
    frame = panel.frame if data is None else _joined(panel.frame, data)
    with formula_errors():
        parsed = patsy.ModelDesc.from_formula(terms if isinstance(terms, str) else "+".join(terms))
    written = [term for term in parsed.rhs_termlist if term.factors]
    if parsed.lhs_termlist or not written:
        raise PanelDataError("terms lists covariates, as in 'coastal + C(region)', with no '~'.")
    present = None if panel.layout.has_row.all() else panel.layout.has_row
    evaluator = Evaluator(frame, panel.layout, panel.all_networks, environment, present)
    design = evaluator.design([patsy.INTERCEPT, *written], panel.lost)
    grid, names = panel.layout.to_grid(design.values)[panel.lost :, :, 1:], list(design.names[1:])
    size, varying = 1e-10 * np.nanmax(np.abs(grid), axis=(0, 1)), []
    for axis in (0, 1):
        low, high = np.fmin.reduce(grid, axis), np.fmax.reduce(grid, axis)
        varying.append((high - low > size).any(axis=0))
        if not varying[-1].any():
            return Covariates(low, names, by_entity=axis == 0)
    if (both := varying[0] & varying[1]).any():
        raise PanelDataError(
            f"{first_few(np.array(names)[both])} varies over both entities and time, so the "
            "effects do not absorb it. Put it in the model's formula."
        )
    raise PanelDataError(
        f"{first_few(np.array(names)[varying[0]])} varies over time, and "
        f"{first_few(np.array(names)[varying[1]])} over entities. Give each kind in its own call."
    )


def _joined(frame: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    if not data.index.equals(frame.index):
        if not (data.index.is_unique and frame.index.isin(data.index).all()):
            raise PanelDataError("data must have the rows of the fit, under the same index.")
        data = data.loc[frame.index]
    added = {name: column.array for name, column in data.items() if name not in frame}
    return pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1)
