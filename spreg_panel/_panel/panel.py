"""The aligned, checked panel that every model estimates from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelDataError, PanelWarning, count, first_few, warn
from .._typing import Array
from .columns import is_blank
from .design import Design, Term
from .layout import Layout, entity_labels, lay_out
from .network import Network, add_networks, align_networks, describe_scaling
from .sources import ArraySource, FormulaSource


@dataclass(frozen=True)
class Panel:
    """Read-only arrays over the estimation periods, with their labels.

    `y` is (periods, entities) and `x` is (periods, entities, regressors). `frame` is a private
    copy of the caller's rows; it, `layout` and `all_networks` also cover the `lost` periods
    that only serve as lags.
    """

    y: Array
    x: Array
    y_name: str
    x_names: tuple[str, ...]
    response: Term
    terms: tuple[Term, ...]
    formula: str | None
    frame: pd.DataFrame
    layout: Layout
    lost: int
    all_networks: Mapping[str, Network]

    def __post_init__(self) -> None:
        self.y.flags.writeable = self.x.flags.writeable = False

    @property
    def entities(self) -> pd.Index:
        return self.layout.entities

    @property
    def periods(self) -> pd.Index:
        return self.layout.periods.labels[self.lost :]

    @property
    def networks(self) -> dict[str, Network]:
        return {name: net.during(slice(self.lost, None)) for name, net in self.all_networks.items()}

    def to_rows(self, grid: Array) -> Array:
        """(periods, entities, ...) to the estimation rows, in the caller's order."""
        used = self.layout.period_of >= self.lost
        return grid[self.layout.period_of[used] - self.lost, self.layout.entity_of[used]]

    def to_series(self, grid: Array, name: str) -> pd.Series:
        index = self.frame.index[self.layout.period_of >= self.lost]
        return pd.Series(self.to_rows(grid), index=index, name=name)

    def labels(self, spec: Any, role: str) -> pd.Categorical:
        """One label per entity, from a column name, a value per row, or a mapping by entity."""
        return entity_labels(self.layout, self.frame, spec, role)

    def test_network(self, w: Any, w_ids: Any, standardize: str | None) -> Network:
        """The weights for a test: the model's own, one of them by name, or the caller's."""
        if w is None or (isinstance(w, str) and w in self.all_networks):
            if w_ids is not None or standardize is not None:
                raise ValueError("w_ids= and standardize= apply only to a matrix given as w=.")
            chosen = self.all_networks if w is None else {w: self.all_networks[w]}
        else:
            chosen = align_networks(w, w_ids, standardize, self.layout)
        return add_networks(list(chosen.values())).during(slice(self.lost, None))

    def notes(self) -> list[str]:
        """What a summary must say about the sample and the weights."""
        notes = []
        if self.lost:
            lost = first_few(self.layout.periods.labels[: self.lost])
            notes.append(f"{count(self.lost, 'period')} lost to lags, for all entities: {lost}.")
        islands = self.islands()
        for name, network in self.networks.items():
            found = f"{count(len(islands[name]), 'island')} ({first_few(islands[name])})"
            found = found if len(islands[name]) else "no islands"
            notes.append(f"Weights {name}: {describe_scaling(network)}; {found}.")
        return notes

    def islands(self) -> dict[str, pd.Index]:
        """For each matrix, the entities that have no neighbour in some period."""
        return {
            name: self.entities[network.isolated.any(axis=0)]
            for name, network in self.networks.items()
        }


def build_panel(
    source: FormulaSource | ArraySource, w: Any, w_ids: Any, standardize: str | None
) -> Panel:
    """Apply the input rules to data and weights."""
    layout = lay_out(source.data, source.entity, source.time, source.subset)
    layout.require_all_rows(
        "Add those rows, or keep entities and periods that are complete. SpatialFixedEffects "
        'takes entities that enter and leave, with unbalanced="exit".'
    )
    networks = align_networks(w, w_ids, standardize, layout)
    response, regressors, columns = source.evaluate(layout, networks)
    _check_response(response, regressors)
    lost = max(response.lost, regressors.lost)
    _require_values(
        response,
        lost,
        layout,
        columns,
        "This model needs every response; SpatialFixedEffects estimates with missing ones. If "
        "whole periods are empty, leave them out with subset=.",
    )
    _require_values(
        regressors,
        lost,
        layout,
        columns,
        'Fill in those values, or use SpatialFixedEffects with unbalanced="exit".',
    )
    frame = pd.DataFrame(source.data).take(layout.rows)
    for name, column in columns.items():
        if name not in frame.columns and name not in frame.index.names:
            frame[name] = column.array.copy()
    panel = Panel(
        y=layout.to_grid(response.values[:, 0])[lost:],
        x=layout.to_grid(regressors.values)[lost:],
        y_name=response.names[0],
        x_names=regressors.names,
        response=response.terms[0],
        terms=regressors.terms,
        formula=source.formula,
        frame=frame,
        layout=replace(layout, rows=np.arange(len(frame))),
        lost=lost,
        all_networks=networks,
    )
    _report_islands(panel)
    return panel


def _check_response(response: Design, regressors: Design) -> None:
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
