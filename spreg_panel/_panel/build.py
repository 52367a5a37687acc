"""Apply the input rules to data and weights, giving a `Panel`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelDataError, PanelWarning, count, first_few, warn
from .._linalg.dense import TOLERANCE, independent_columns
from .columns import is_blank
from .design import Design, Term
from .layout import Layout, lay_out
from .network import Network, add_networks, align_networks, during
from .panel import Panel
from .roles import Designs, assign_roles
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
    `static` model refuses lags of the response. `entity_means` adds Mundlak's regressors.

    `lists` are the caller's lists of terms by role, and `w_instrument` and `quadratic` the caller's
    further weights. With `own_instruments`, the regressors' variables are sources of instruments.
    """

    needs_weights: bool = True
    missing_responses: bool = False
    exit: bool = False
    absorbs_constant: bool = False
    static: bool = False
    cross_section: bool = False
    entity_means: bool = False
    lists: Mapping[str, Any] = field(default_factory=dict)
    own_instruments: bool = False
    w_instrument: Any = None
    quadratic: Any = None

    @property
    def lags_network(self) -> bool:
        return isinstance(self.w_instrument, str) and self.w_instrument == "lagged"


def build_panel(
    source: FormulaSource | ArraySource,
    w: Any,
    w_error: Any,
    w_ids: Any,
    standardize: str | None,
    rules: Rules,
) -> Panel:
    layout = lay_out(source.data, source.entity, source.time, source.subset, rules.cross_section)
    if not rules.exit:
        layout.require_all_rows(_NEEDS_ROWS)

    def aligned(weights: Any, role: str, needed: bool = False) -> dict[str, Network]:
        is_given = weights is not None or needed
        return align_networks(weights, w_ids, standardize, layout, role) if is_given else {}

    networks, error_networks = aligned(w, "w", rules.needs_weights), aligned(w_error, "w_error")
    if rules.lags_network:
        substitutes = {name: net.previous() for name, net in (error_networks | networks).items()}
    else:
        substitutes = aligned(rules.w_instrument, "w_instrument")

    present = layout.has_row
    response, regressors, marked, scale, columns = source.evaluate(
        layout, networks, present if rules.exit else None
    )
    _check_response(response, regressors, rules.static)
    outside, inner = source.instruments(
        layout, _by_own_names(substitutes, networks), columns, rules.own_instruments
    )
    lost = max(design.lost for design in (response, regressors, scale, outside))
    for design in (outside, scale):
        _require_values(design, lost, layout, columns, "Fill in those values.")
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
        response, regressors, *_ = source.evaluate(layout, networks, present)
    in_sample = layout.to_rows(present) & (layout.period_of >= lost)
    outside, inner, scale = (
        design.without_constant(in_sample) for design in (outside, inner, scale)
    )
    if rules.entity_means:
        regressors = _with_entity_means(regressors, layout, lost)
    if rules.absorbs_constant:
        regressors = regressors.without_constant(in_sample)

    roles = assign_roles(
        Designs(response, regressors, inner, outside, scale),
        marked,
        lambda values: layout.to_grid(values)[lost:],
        during(substitutes, lost),
        during(aligned(rules.quadratic, "quadratic"), lost),
        rules.lags_network,
    )

    frame = layout.pick(pd.DataFrame(source.data)).copy()
    for name, column in columns.items():
        if name not in frame.columns and name not in frame.index.names:
            frame[name] = column.array.copy()
    y, x = layout.to_grid(response.values[:, 0]), layout.to_grid(regressors.values)
    if not present.all():
        y[~present], x[~present] = np.nan, 0.0
    if len(frame) < len(source.data):
        layout = replace(layout, rows=np.arange(len(frame)))
    panel = Panel(
        y=y[lost:],
        x=x[lost:],
        present=present[lost:],
        roles=roles,
        y_name=response.names[0],
        x_names=regressors.names,
        response=response.terms[0],
        terms=regressors.terms,
        formula=source.formula,
        frame=frame,
        layout=layout,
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
                "dynamic model: HSAR with many periods, NetworkGMM with few."
            )


def _by_own_names(
    substitutes: dict[str, Network], networks: dict[str, Network]
) -> dict[str, Network]:
    """What `slag` means within instruments."""
    if not substitutes:
        return networks
    pooled = add_networks(list(substitutes.values()))
    return {name: substitutes.get(name, pooled) for name in networks}


def _with_entity_means(regressors: Design, layout: Layout, lost: int) -> Design:
    """Mundlak's terms, without those that repeat a regressor or each other."""
    x = layout.to_grid(regressors.values)[lost:]
    means = x.mean(axis=0)
    lengths = np.sqrt((x**2).mean(axis=0).sum(axis=0))
    varies = np.linalg.norm(x - means, axis=(0, 1)) > TOLERANCE * lengths
    # Means of period dummies are constant, and the mean of a constant is the regressor itself.
    basis = independent_columns(means[:, ~varies], lengths[~varies])[0]
    kept = independent_columns(means - basis @ (basis.T @ means), lengths)[1]
    reads = [term.reads for term in regressors.terms for _ in range(term.start, term.stop)]
    terms = [Term(f"mean({regressors.names[j]})", 0, 0, reads[j]) for j in kept]
    return regressors.with_columns(means[layout.entity_of][:, kept], terms)


def _require_values(
    design: Design, lost: int, layout: Layout, columns: Mapping[str, pd.Series], remedy: str
) -> None:
    """Raise if an estimation row is incomplete, naming the data column behind it."""
    missing = np.isnan(design.values)
    if not (missing.any() and missing[layout.period_of >= lost].any()):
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
    """Several matrices, such as distance bands, count together: each may have many empty rows."""
    reports = []
    for role, networks in (("w", panel.networks), ("w_error", panel.error_networks)):
        if networks:
            isolated = np.all([network.isolated for network in networks.values()], axis=0)
            if len(found := panel.entities[(isolated & panel.present).any(axis=0)]):
                reports.append(f"{role} has {count(len(found), 'island')} ({first_few(found)})")
    if reports:
        warn(
            f"{'; '.join(reports)}. An island has no neighbour: it stays in the sample, with a "
            "spatial lag of zero.",
            PanelWarning,
        )
