"""Apply the input rules to data and weights, giving a `Panel`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import PanelDataError, PanelWarning, count, first_few, warn
from .._numerics.memory import explaining_shortage
from .._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .cell_labels import read_absorbed, read_sample_weights
from .formula.derived import response_lags, with_entity_means, with_time_lags
from .formula.design import Design, Term
from .formula.durbin import Durbin, durbin_option, with_durbin_terms
from .formula.evaluator import spatial_lag
from .formula.sources import ArraySource, Columns, Evaluated, FormulaSource
from .handmade_lags import lags_of_the_response
from .index.columns import is_blank
from .index.layout import Layout, lay_out
from .panel import Panel, Recipe, System
from .presence import follows_absence, has_current_values, incomplete
from .roles import EXOGENOUS, Designs, assign_roles
from .weights.network import Network, Networks, add_networks, align_networks, during

Source: TypeAlias = FormulaSource | ArraySource
NEEDS_BALANCE = (
    'This needs a balanced panel. Other models take unbalanced="exit": for lags of the response, '
    "NetworkGMM, SpatialIV and HSAR, and otherwise SpatialFixedEffects and SpatialRandomEffects."
)
_LETS_ENTITIES_LEAVE = (
    'With unbalanced="exit", entities enter and leave the network, and standardize="row" then '
    "makes the remaining weights sum to one."
)
_KEEPS_MISSING_RESPONSES = (
    " If only the response is unknown, give the row a NaN there: the entity still affects its "
    "neighbours."
)
_NEEDS_RESPONSES = (
    "This model needs every response; SpatialFixedEffects and SpatialRandomEffects estimate with "
    "missing ones. If whole periods are empty, leave their rows out"
)
_NEEDS_RESPONSES_OR_EXIT = (
    "This model needs the response of every entity in the network. Drop those rows, and the "
    "entities leave it; SpatialFixedEffects and SpatialRandomEffects estimate with missing ones."
)


@dataclass(frozen=True)
class Rules:
    """Where a model departs from the default. `exit` lets entities leave the network, and is None
    where the caller has no such option. A `static` model refuses lags of the response; a `dynamic`
    one adds them if there are none. `entity_means` adds Mundlak's regressors. With
    `links_entrants`, a row that lacks only its lags does not leave: see `Panel.linked`.

    `lists` are the caller's lists of terms by role, and `w_error`, `w_instrument` and `quadratic`
    the further weights. With `own_instruments`, the regressors' variables give instruments.
    With `response_lags`, there may be several responses, and that many periods serve as their lags.
    With `lags_instruments`, the exogenous terms join the caller's instruments, and all are followed
    by their `instrument_lags`.
    """

    needs_weights: bool = True
    missing_responses: bool = False
    exit: bool | None = None
    absorbs_constant: bool = False
    static: bool = False
    dynamic: bool = False
    cross_section: bool = False
    entity_means: bool = False
    lists: Mapping[str, ColumnsLike] = field(default_factory=dict)
    own_instruments: bool = False
    w_error: WeightsLike = None
    w_instrument: WeightsLike = None
    quadratic: WeightsLike = None
    response_lags: int = 0
    durbin: Durbin = False
    absorb: ColumnsLike = None
    sample_weights: ColumnsLike = None
    lags_instruments: bool = False
    instrument_lags: int | None = None
    links_entrants: bool = False

    @property
    def unbalanced_remedy(self) -> str:
        return NEEDS_BALANCE if self.exit is None else _LETS_ENTITIES_LEAVE

    @property
    def lags_network(self) -> bool:
        return isinstance(self.w_instrument, str) and self.w_instrument == "lagged"


def build_panel(
    source: Source, w: WeightsLike, w_ids: IdsLike, standardize: Standardize, rules: Rules
) -> Panel:
    layout = lay_out(source.data, source.entity, source.time, source.subset, rules.cross_section)
    if not rules.exit:
        layout.require_all_rows(
            "Add those rows, or keep entities and periods that are complete."
            f"{_KEEPS_MISSING_RESPONSES * rules.missing_responses} {rules.unbalanced_remedy}"
        )

    def aligned(weights: WeightsLike, role: str, needed: bool = False) -> dict[str, Network]:
        is_given = weights is not None or needed
        return align_networks(weights, w_ids, standardize, layout, role) if is_given else {}

    durbin = durbin_option(rules.durbin)
    networks = aligned(w, "w", rules.needs_weights)
    error_networks = aligned(rules.w_error, "w_error")
    if rules.lags_network:
        substitutes = {name: net.previous() for name, net in (error_networks | networks).items()}
    else:
        substitutes = aligned(rules.w_instrument, "w_instrument")

    def evaluate(present: Array, first: int) -> Evaluated:
        evaluated = source.evaluate(layout, networks, present if rules.exit else None, first)
        _check_response(evaluated.response, evaluated.regressors, rules)
        own, regressors = evaluated.response.terms[0], evaluated.regressors
        if rules.dynamic and not any(term.lags_of(own) for term in regressors.terms):
            added = response_lags(
                evaluated.response, layout, networks if rules.needs_weights else {}
            )
            regressors = added.followed_by(regressors)
        lag = partial(spatial_lag, layout, networks, present if rules.exit else None)
        return evaluated._replace(
            regressors=with_durbin_terms(regressors, durbin, list(networks), lag)
        )

    def instruments(present: Array) -> tuple[Design, Design]:
        lag_networks = _instrument_networks(substitutes, networks)
        return source.instruments(
            layout, lag_networks, present if rules.exit else None, columns, rules.own_instruments
        )

    present, skipped = layout.has_row, 0
    response, regressors, marked, scale, columns = evaluate(present, skipped)
    if isinstance(source, FormulaSource):
        for caution in source.cautions(regressors):
            warn(f"In the formula, {caution}", PanelWarning)
    outside, inner = instruments(present)
    if rules.lags_instruments:
        outside = _lagged_instruments(
            source, layout, networks, (response, regressors, outside), marked, rules
        )
    lost = max(design.lost for design in (response, regressors, scale, outside))
    lost = max(lost, response.lost + rules.response_lags)
    if lost >= layout.shape[0]:
        raise PanelDataError(f"The lags use up all {layout.shape[0]} periods. Use fewer lags.")
    # A category seen only in lost periods, such as the first year, must have no dummy.
    has_dummies = lost and any(term.is_dummy for term in regressors.terms)
    if has_dummies and (later := evaluate(present, lost).regressors).names != regressors.names:
        regressors, skipped = later, lost
    first = lost - rules.response_lags
    leaving = entering = np.zeros(layout.shape, dtype=bool)
    if rules.exit:
        leaving, entering = _unfitted(layout, (response, regressors, outside), columns, lost, rules)
    else:
        require_values(outside, lost, layout, columns, "Fill in those values.")
    require_values(scale, lost, layout, columns, "Fill in those values.", leaving | entering)
    if not rules.missing_responses:
        no_gap = "; as lags cannot cross a gap, keep only the periods on one side" * bool(lost)
        remedy = _NEEDS_RESPONSES_OR_EXIT if rules.exit else f"{_NEEDS_RESPONSES}{no_gap}."
        require_values(response, first, layout, columns, remedy, leaving)
    entrants = None
    if not rules.exit:
        remedy = f"Fill in those values. {rules.unbalanced_remedy}"
        require_values(regressors, lost, layout, columns, remedy)
    elif (lacking := leaving | entering).any():
        if leaving.any():
            what = " or an instrument" * bool(outside.names)
            what += " or the response's lag" * bool(response.lost and not rules.missing_responses)
            warn(
                f"A regressor{what} is missing in {count(leaving.sum(), 'row')}, where the entity "
                f"leaves the network: {layout.cells(leaving)}.",
                PanelWarning,
            )
        if entering.any() and durbin:
            raise PanelDataError(
                "durbin= cannot reach the regressors of entities that have just entered, whose "
                "lags are unknown. Write each slag(x) in the formula."
            )
        response, regressors, *_ = evaluate(present & ~leaving, skipped)
        if not rules.lags_instruments:
            outside, inner = instruments(present & ~leaving)
        present = present & ~lacking
        if entering.any():
            entrants = np.where(entering, layout.to_grid(response.values[:, 0]), np.nan)[lost:]
    in_sample = layout.to_rows(present) & (layout.period_of >= lost)
    outside, inner, scale = (d.without_constant(in_sample) for d in (outside, inner, scale))
    if rules.entity_means:
        regressors = with_entity_means(regressors, layout, present[lost:])
    if rules.absorbs_constant:
        regressors = regressors.without_constant(in_sample)

    further = {"quadratic": aligned(rules.quadratic, "quadratic")}
    further["w_instrument"] = {} if rules.lags_network else substitutes
    roles = assign_roles(
        Designs(response, regressors, inner, outside, scale),
        marked,
        lambda values: layout.to_grid(values)[lost:],
        during(substitutes, lost),
        during(further["quadratic"], lost),
        rules.lags_network,
    )

    cells = source.data, layout, layout.to_grid(in_sample, False), columns
    absorbed, weights = (
        read_absorbed(rules.absorb, *cells),
        read_sample_weights(rules.sample_weights, *cells),
    )
    lists = source.listed | {"absorb": list(absorbed), "sample_weights": list(weights)}
    frame = layout.pick(pd.DataFrame(source.data)).copy()
    for name, column in columns.items():
        if name not in frame.columns and name not in frame.index.names:
            frame[name] = column.array.copy()
    y, x = layout.to_grid(response.values[:, 0]), layout.to_grid(regressors.values)
    if not present.all():
        y[~present], x[~present] = np.nan, 0.0
    if len(frame) < len(source.data):
        layout = replace(layout, rows=np.arange(len(frame)))
    system = None
    if rules.response_lags:
        system = System(layout.to_grid(response.values)[first:], response.terms)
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
        system=system,
        recipe=Recipe(
            {k: v for k, v in lists.items() if v}, tuple(columns), durbin, bool(rules.exit), further
        ),
        absorbed={name: codes[lost:] for name, codes in absorbed.items()},
        sample_weights=next((values[lost:] for values in weights.values()), None),
        entrants=entrants,
        links_entrants=rules.links_entrants,
    )
    _report_islands(panel)
    for caution in lags_of_the_response(panel):
        warn(caution, PanelWarning)
    return panel


def read_panel(
    endog: ColumnsLike,
    exog: ColumnsLike,
    w: WeightsLike,
    entity: ColumnsLike,
    time: ColumnsLike,
    w_ids: IdsLike,
    standardize: Standardize,
    rules: Rules,
) -> Panel:
    """From a model's arguments. `endog` may also be a formula or a finished panel."""
    if isinstance(endog, Panel):
        return replace(endog, links_entrants=True) if rules.links_entrants else endog
    if isinstance(endog, FormulaSource):
        source: Source = replace(endog, lists=rules.lists)
    else:
        source = ArraySource(endog, exog, entity, time, rules.lists)
    with explaining_shortage():
        return build_panel(source, w, w_ids, standardize, rules)


def _check_response(response: Design, regressors: Design, rules: Rules) -> None:
    expected = len(response.terms) if rules.response_lags else 1
    if len(response.names) != expected or any(term.is_dummy for term in response.terms):
        hint = " For several responses, use SpatialPanelVAR." * (len(response.terms) > expected)
        raise PanelDataError(
            f"{'Each' if rules.response_lags else 'The'} response must be one numeric column, but "
            f"gives {first_few(response.names)}. Convert text, categories or booleans to numbers."
            + hint
        )
    for term in regressors.terms:
        lags = {lag for own in response.terms for lag in term.lags_of(own)}
        if lags and rules.response_lags:
            raise PanelDataError(
                f"The regressor {term.name} is built on a response, but regressors must be "
                "strictly exogenous. Drop it: lags= sets the lags of the responses."
            )
        if 0 in lags:
            raise PanelDataError(
                f"The regressor {term.name} contains the current response, so it is endogenous. "
                "Drop it: the model itself adds the spatial lag of the response. Where spatial= is "
                'an option, that takes "lag" or "both".'
            )
        if rules.static and lags:
            raise PanelDataError(
                f"{term.name} is a lag of the response, and this model needs strictly exogenous "
                "regressors. Entity effects would bias every estimate by order 1/T, however many "
                "entities there are. Use a dynamic model: DynamicSpatialPanel or HSAR with many "
                'periods, and NetworkGMM or DynamicSpatialPanel\'s fit("aqs") with few.'
            )


def default_instrument_lags(given: int | None, has_response_lag: bool) -> int:
    return int(has_response_lag if given is None else given)


def _lagged_instruments(
    source: Source,
    layout: Layout,
    networks: Networks,
    designs: tuple[Design, Design, Design],
    marked: Mapping[str, tuple[Term, ...]],
    rules: Rules,
) -> Design:
    response, regressors, outside = designs
    endogenous = [*marked["endogenous"], *response.terms]
    names = [t.name for t in regressors.terms if not any(map(t.lags_of, endogenous))]
    own = source.part(names, layout, networks)
    own, outside = (d.without_constant(~np.isnan(d.values.sum(axis=1))) for d in (own, outside))
    is_dynamic = any(term.lags_of(response.terms[0]) for term in regressors.terms)
    return with_time_lags(
        own.followed_by(outside), layout, default_instrument_lags(rules.instrument_lags, is_dynamic)
    )


def _unfitted(
    layout: Layout,
    designs: tuple[Design, Design, Design],
    columns: Columns,
    lost: int,
    rules: Rules,
) -> tuple[Array, Array]:
    """(periods, entities): the rows that leave the network, and the entrants, which stay in it."""
    response, regressors, outside = designs
    lacking = incomplete(layout, (regressors, outside), lost)
    entering = lacking & follows_absence(layout, lost) & rules.lags_instruments
    if rules.links_entrants and lost:
        terms = (term for design in designs for term in design.terms)
        entering = lacking & has_current_values(layout, terms, columns)
    if response.lost and not rules.missing_responses:
        # A response such as diff(y) does not exist yet, so it cannot reach the neighbours.
        early = incomplete(layout, [response], lost)
        early &= has_current_values(layout, response.terms, columns)
        lacking, entering = lacking | early, entering & ~early
    return lacking & ~entering, entering


def _instrument_networks(substitutes: Networks, networks: Networks) -> Networks:
    """What `slag` means within instruments."""
    if not substitutes:
        return networks
    pooled = add_networks(list(substitutes.values()))
    return {name: substitutes.get(name, pooled) for name in networks}


def require_values(
    design: Design,
    lost: int,
    layout: Layout,
    columns: Mapping[str, pd.Series],
    remedy: str,
    excused: Array | None = None,
) -> None:
    """Raise if an estimation row is incomplete, naming the data column behind it. The cells that
    are `excused` (periods, entities) may be."""
    excused = np.zeros(layout.shape, dtype=bool) if excused is None else excused
    missing = np.isnan(design.values) & ~layout.to_rows(excused)[:, None]
    if not (missing.any() and missing[layout.period_of >= lost].any()):
        return
    n_periods = layout.shape[0]
    for read in sorted({r for term in design.terms for r in term.reads}, key=str):
        if read.column in columns:
            blank = layout.to_grid(is_blank(columns[read.column]), False)
            blank &= ~np.roll(excused, -read.lag, axis=0)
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
            if len(islands := panel.entities[(isolated & panel.present).any(axis=0)]):
                reports.append(f"{role} has {count(len(islands), 'island')} ({first_few(islands)})")
    if reports:
        warn(
            f"{'; '.join(reports)}. An island has no neighbour: it stays in the sample, with a "
            "spatial lag of zero.",
            PanelWarning,
        )


def panel_with_entity_means(panel: Panel) -> Panel:
    """The panel with Mundlak's terms after its regressors."""
    rows = panel.layout.to_rows(np.pad(panel.x, ((panel.lost, 0), (0, 0), (0, 0))))
    design = Design(rows, panel.x_names, panel.terms, panel.lost)
    design = with_entity_means(design, panel.layout, panel.present)
    roles = replace(panel.roles, of_regressors=np.full(len(design.names), EXOGENOUS))
    x = np.where(panel.present[:, :, None], panel.layout.to_grid(design.values)[panel.lost :], 0.0)
    return replace(panel, x=x, x_names=design.names, terms=design.terms, roles=roles)
