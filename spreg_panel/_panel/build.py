"""Apply the input rules to data and weights, giving a `Panel`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelDataError, PanelWarning, count, first_few, warn
from .columns import is_blank
from .design import Design
from .layout import Layout, lay_out
from .network import align_networks
from .panel import Panel
from .sources import ArraySource, FormulaSource

_NEEDS_ROWS = (
    "Add those rows, or keep entities and periods that are complete. SpatialFixedEffects takes "
    'entities that enter and leave, with unbalanced="exit".'
)
_NEEDS_RESPONSES = (
    "This model needs every response; SpatialFixedEffects estimates with missing ones. If whole "
    "periods are empty, leave them out with subset=."
)
_NEEDS_REGRESSORS = 'Fill in those values, or use SpatialFixedEffects with unbalanced="exit".'


@dataclass(frozen=True)
class Rules:
    """Where a model departs from the default. `exit` lets entities leave the network, and a
    `static` model refuses lags of the response."""

    needs_weights: bool = True
    missing_responses: bool = False
    exit: bool = False
    absorbs_constant: bool = False
    static: bool = False


def build_panel(
    source: FormulaSource | ArraySource,
    w: Any,
    w_error: Any,
    w_ids: Any,
    standardize: str | None,
    rules: Rules,
) -> Panel:
    layout = lay_out(source.data, source.entity, source.time, source.subset)
    if not rules.exit:
        layout.require_all_rows(_NEEDS_ROWS)
    networks, error_networks = {}, {}
    if w is not None or rules.needs_weights:
        networks = align_networks(w, w_ids, standardize, layout)
    if w_error is not None:
        error_networks = align_networks(w_error, w_ids, standardize, layout, "w_error")

    present = layout.has_row
    response, regressors, columns = source.evaluate(
        layout, networks, present if rules.exit else None
    )
    _check_response(response, regressors, rules.static)
    lost = max(response.lost, regressors.lost)
    if not rules.missing_responses:
        _require_values(response, lost, layout, columns, _NEEDS_RESPONSES)
    if not rules.exit:
        _require_values(regressors, lost, layout, columns, _NEEDS_REGRESSORS)
    elif (lacking := layout.to_grid(np.isnan(regressors.values.sum(axis=1)), False))[lost:].any():
        lacking[:lost] = False
        warn(
            f"A regressor is missing in {count(lacking.sum(), 'row')}, where the entity leaves the "
            f"network: {layout.cells(lacking)}.",
            PanelWarning,
        )
        present = present & ~lacking
        response, regressors, columns = source.evaluate(layout, networks, present)
    if rules.absorbs_constant:
        regressors = regressors.without_constant(
            layout.to_rows(present) & (layout.period_of >= lost)
        )

    frame = pd.DataFrame(source.data).take(layout.rows)
    for name, column in columns.items():
        if name not in frame.columns and name not in frame.index.names:
            frame[name] = column.array.copy()
    y, x = layout.to_grid(response.values[:, 0]), layout.to_grid(regressors.values)
    y[~present], x[~present] = np.nan, 0.0
    panel = Panel(
        y=y[lost:],
        x=x[lost:],
        present=present[lost:],
        y_name=response.names[0],
        x_names=regressors.names,
        response=response.terms[0],
        terms=regressors.terms,
        formula=source.formula,
        frame=frame,
        layout=replace(layout, rows=np.arange(len(frame))),
        lost=lost,
        all_networks=networks,
        all_error_networks=error_networks,
    )
    _report_islands(panel)
    return panel


def _check_response(response: Design, regressors: Design, static: bool) -> None:
    if len(response.names) != 1 or response.terms[0].is_dummy:
        raise PanelDataError(
            f"The response must be one numeric column, but gives {first_few(response.names)}. "
            "Convert text, categories or booleans to numbers."
        )
    for term in regressors.terms:
        if 0 in term.lags_of(response.terms[0]):
            raise PanelDataError(
                f"The regressor {term.name} contains the current response, so it is endogenous. "
                "Drop it: the model itself adds the spatial lag of the response."
            )
        if static and term.lags_of(response.terms[0]):
            raise PanelDataError(
                f"{term.name} is a lag of the response. The effects correlate it with the error, "
                "which biases every estimate by order 1/T, however many entities there are. Use a "
                "dynamic model: HSAR or DynamicSpatialPanel with many periods, NetworkGMM with few."
            )


def _require_values(
    design: Design, lost: int, layout: Layout, columns: Mapping[str, pd.Series], remedy: str
) -> None:
    """Raise if an estimation row is incomplete, naming the data column behind it."""
    if not np.isnan(design.values[layout.period_of >= lost]).any():
        return
    n_periods = layout.shape[0]
    for read in sorted({r for term in design.terms for r in term.reads}, key=str):
        if read.column in columns:
            blank = layout.to_grid(is_blank(columns[read.column]), False)
            blank[: max(lost - read.lag, 0)] = blank[n_periods - read.lag :] = False
            if blank.any():
                raise PanelDataError(
                    f"Column {read.column!r} is missing (NaN) at {layout.cells(blank)}. {remedy}"
                )
    raise PanelDataError(f"Some of {first_few(design.names)} are missing (NaN). {remedy}")


def _report_islands(panel: Panel) -> None:
    reports = [
        f"{name} has {count(len(found), 'island')} ({first_few(found)})"
        for name, found in panel.islands().items()
        if len(found)
    ]
    if reports:
        warn(
            f"{'; '.join(reports)}. An island has no neighbour: it stays in the sample, with a "
            "spatial lag of zero.",
            PanelWarning,
        )
