"""Apply the input rules to new rows and weights for a fitted model, giving a `Scenario`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import patsy

from .._errors import PanelDataError, WeightsError, check_integer, quoted
from .._typing import Array, IdsLike, Standardize, WeightsLike
from .build import require_values
from .formula.evaluator import Evaluator
from .index.columns import numeric_column
from .index.frames import as_pandas
from .index.ids import as_index, locate
from .index.layout import Layout, get_column, lay_out
from .index.periods import order_periods
from .panel import Panel
from .presence import follows_absence, has_current_values, incomplete
from .replay import replay
from .scenario import Scenario, continued, in_sample, onward
from .weights.network import Network, Networks, align_networks

_NEW_ENTITIES = (
    ". Models without fixed effects or coefficients for each entity, such as SpatialRandomEffects, "
    "take new ones, with weights for all as w=."
)


@dataclass(frozen=True)
class NewWeights:
    """The caller's weights for a prediction. Those left out stay the fit's."""

    w: WeightsLike = None
    w_error: WeightsLike = None
    w_ids: IdsLike = None
    standardize: Standardize = None

    @property
    def are_given(self) -> bool:
        given = self.w is not None or self.w_error is not None
        if not given and (self.w_ids is not None or self.standardize is not None):
            raise ValueError("w_ids= and standardize= apply only to weights given as w=.")
        return given


def future(
    panel: Panel,
    steps: int | None,
    data: pd.DataFrame | None,
    weights: NewWeights,
    environment: patsy.EvalEnvironment,
    lagged: Callable[[], list[int]],
) -> Scenario:
    """The periods to forecast. `lagged` gives the regressors that are lags of the response."""
    if isinstance(steps := as_pandas(steps), pd.DataFrame) and data is None:
        steps, data = None, steps
    check_integer("steps", 1 if steps is None else steps, 1)
    if weights.are_given and data is None:
        raise ValueError("Other weights need the future rows as data=.")
    if data is None:
        return onward(panel, steps or 1, lagged())
    scenario = to_predict(panel, data, weights, environment, recursive=True)
    if steps not in (None, count := int(scenario.wanted.sum())):
        raise ValueError(f"steps={steps}, but data has {count} periods. Leave steps out.")
    if (scenario.period_positions[scenario.wanted] >= 0).any():
        raise PanelDataError(
            "data must hold just the periods to forecast, all after the fit's last. For "
            "periods of the fit, use predict()."
        )
    return scenario


def to_predict(
    panel: Panel,
    data: pd.DataFrame | None,
    weights: NewWeights,
    environment: patsy.EvalEnvironment,
    recursive: bool = False,
) -> Scenario:
    """If `recursive`, the new rows' responses are unknown, and their lags are placeholders."""
    if not weights.are_given and data is None:
        return in_sample(panel)
    data = as_pandas(data)
    own = panel.layout if data is None else _lay_out(panel, data)
    entity_positions = locate(own.entities, panel.entities)
    exits = not panel.present.all()
    if entity_positions.min() >= 0 and (exits or len(own.entities) == len(panel.entities)):
        own = replace(own, entities=panel.entities, entity_of=entity_positions[own.entity_of])
        entity_positions = np.arange(len(panel.entities))
    elif panel.lost or (weights.w is None and (panel.all_networks or panel.all_error_networks)):
        new = own.entities[entity_positions < 0]
        gone = panel.entities.delete(entity_positions[entity_positions >= 0])
        cause = f"The fit did not have {quoted(new)}" if len(new) else f"data lacks {quoted(gone)}"
        raise PanelDataError(
            f"{cause}. Predictions depend on the neighbours, so give rows for the fit's entities"
            + (_NEW_ENTITIES if not panel.lost else ".")
        )
    if not exits:
        own.require_all_rows("Predictions depend on the neighbours: give each entity's row.")
    layout, in_fit, is_new = _with_history(panel, own)
    source = panel.frame if data is None else data
    frame = _rows(panel, source, own, in_fit[~is_new], recursive)
    align = partial(
        _networks, weights=weights, own=own, in_fit=in_fit, is_new=is_new, entities=panel.entities
    )
    networks = align(panel.all_networks, weights.w, role="w")
    error_networks = align(panel.all_error_networks, weights.w_error, role="w_error")
    wanted = is_new & (np.arange(len(is_new)) >= panel.lost)
    if not wanted.any():
        raise PanelDataError("All these periods serve only as lags, so none can be predicted.")
    evaluator = Evaluator(frame, layout, networks, environment, layout.has_row if exits else None)
    response, regressors = replay(panel, evaluator, entity_positions)
    lacking = incomplete(layout, [regressors], 0) & exits
    entrants = lacking & bool(panel.links_entrants and panel.lost)
    if entrants.any():
        entrants &= has_current_values(layout, panel.terms, evaluator.columns)
        if any(read.lag for read in panel.response.reads):
            # As in the fit, a response such as diff(y) must exist to reach the neighbours.
            entrants &= ~incomplete(layout, [response], 0)
    present = layout.has_row & ~(lacking & ~entrants)
    # As in the fit, those that leave the network are in no spatial lag.
    stays = present | ~wanted[:, None]
    if panel.entrants is not None and not panel.links_entrants:
        stays |= follows_absence(layout, panel.lost)
    if (layout.has_row & ~stays).any():
        evaluator = replace(evaluator, present=layout.has_row & stays, learnt={}, replays=False)
        response, regressors = replay(panel, evaluator, entity_positions)
    x, y = layout.to_grid(regressors.values), layout.to_grid(response.values)
    if not exits:
        remedy = "Fill in those values; forecast() runs a dynamic model forward."
        require_values(regressors, int(wanted.argmax()), layout, evaluator.columns, remedy)
    x[~present | entrants] = 0.0
    if recursive:
        y[is_new] = np.nan
    fitted = present & ~entrants
    shown = np.flatnonzero(wanted[layout.period_of] & layout.to_rows(fitted) | (data is not None))
    shown = shown[shown < len(own.rows)]
    return Scenario(
        y=y,
        x=x,
        present=present,
        wanted=wanted,
        entities=layout.entities,
        periods=layout.periods.labels,
        entity_positions=entity_positions,
        period_positions=np.maximum(in_fit - panel.lost, -1),
        networks={name: net.among(present) for name, net in networks.items()},
        error_networks={name: net.among(present) for name, net in error_networks.items()},
        cells=layout.cell_of[shown],
        index=source.index[own.rows[shown]],
        entrants=entrants & wanted[:, None] if entrants[wanted].any() else None,
    )


def _lay_out(panel: Panel, data: pd.DataFrame) -> Layout:
    names = [*getattr(data, "columns", []), *getattr(getattr(data, "index", None), "names", [])]
    keys = [panel.entities.name, *[panel.periods.name] * panel.has_time]
    is_indexed = isinstance(data, pd.DataFrame) and data.index.nlevels == 1 + panel.has_time
    if not (is_indexed or set(keys) <= set(names)):
        read = sorted({r.column for term in panel.terms for r in term.reads})
        raise PanelDataError(
            f"data must be a DataFrame with the fit's columns: {quoted([*keys, *read], 12)}."
        )
    return lay_out(data, *panel.keys_in(data), None, not panel.has_time)


def _with_history(panel: Panel, own: Layout) -> tuple[Layout, Array, Array]:
    """With the fit's earlier rows added after the new ones, if the formula has lags. Also, for each
    period, its position among the fit's or -1, and whether it is one of `own`."""
    old = panel.layout
    in_fit = locate(own.periods.labels, old.periods.labels)
    fresh, count = own.periods.labels[in_fit < 0], old.shape[0]
    ranks, periods = np.arange(count), old.periods
    if len(fresh):
        # Ordering old and new labels together also finds one period under two spellings.
        labels = as_index([*old.periods.labels, *fresh])
        ranks, periods = order_periods(pd.Series(labels), str(panel.periods.name))
        periods = replace(periods, labels=periods.labels.rename(panel.periods.name))
    own_ranks = ranks[np.where(in_fit < 0, count + np.cumsum(in_fit < 0) - 1, in_fit)]
    positions = np.full(len(periods.labels), -1)
    positions[ranks[:count]] = np.arange(count)
    if not panel.lost:
        alone = replace(own, rows=np.arange(len(own.rows)))
        return alone, positions[own_ranks], np.ones(len(own_ranks), dtype=bool)
    is_new = np.isin(np.arange(len(positions)), own_ranks)
    kept = ~is_new[ranks[old.period_of]]
    entity_of = np.append(own.entity_of, old.entity_of[kept])
    period_of = np.append(own_ranks[own.period_of], ranks[old.period_of[kept]])
    layout = Layout(own.entities, periods, np.arange(len(entity_of)), entity_of, period_of)
    return layout, positions, is_new


def _rows(
    panel: Panel, data: pd.DataFrame, own: Layout, history: Array, recursive: bool
) -> pd.DataFrame:
    """The columns that the model reads, for the new rows and then those of the `history`."""
    responses = {read.column for term in panel.responses for read in term.reads}
    regressors = set()
    for term in panel.terms:
        inputs = {read.column for read in term.reads}
        regressors |= inputs - responses if term.lags_of(panel.response) else inputs
    kept, columns = np.isin(panel.layout.period_of, history), {}
    for name in sorted(responses | regressors):
        old = get_column(panel.frame, name, "The formula")
        if name in regressors or (not recursive and name in [*data.columns, *data.index.names]):
            new = own.pick(get_column(data, name, "The model"))
            if old.dtype.kind in "iuf":
                new = pd.Series(numeric_column(new, name))
        elif recursive:
            new = old.iloc[panel.layout.row_of[-1, own.entity_of]]
        else:
            new = pd.Series(np.nan, range(len(own.rows)))
        columns[name] = pd.concat([new, old[kept]] if kept.any() else [new], ignore_index=True)
    return pd.DataFrame(columns)


def _networks(
    fitted: Networks,
    given: WeightsLike,
    weights: NewWeights,
    own: Layout,
    in_fit: Array,
    is_new: Array,
    entities: pd.Index,
    role: str,
) -> dict[str, Network]:
    if given is None:
        if any(net.matrices[0].shape[0] != len(own.entities) for net in fitted.values()):
            where = " in predict()" * (role == "w_error")
            raise WeightsError(f"Give weights for these entities as {role}={where}.")
        return continued(fitted, in_fit, role)
    if not fitted:
        raise WeightsError(f"The model was fitted without {role}, so it cannot take another.")
    scaling = weights.standardize or next(iter(fitted.values())).standardize
    # The coefficients are in units of the fit's eigenvalue, not of the new matrix's.
    keeps_units = scaling == "spectral" and weights.standardize is None
    new = align_networks(
        given, weights.w_ids, None if keeps_units else scaling, own, role, entities
    )
    if len(new) == len(fitted) == 1:
        new = dict(zip(fitted, new.values()))
    if new.keys() != fitted.keys():
        raise WeightsError(f"{role} must be a dict with the model's names: {quoted(fitted, 10)}.")
    for name, network in new.items():
        if keeps_units:
            if (divisor := fitted[name].divisor) is None:
                raise WeightsError(
                    "The fit kept no single eigenvalue to divide new weights by. Pass "
                    'standardize="spectral" to divide them by their own.'
                )
            matrices = tuple(matrix / divisor for matrix in network.matrices)
            new[name] = network = replace(network, matrices=matrices)
        if not is_new.all():
            matrix_of = fitted[name].matrix_of[in_fit] + len(network.matrices)
            matrix_of[is_new] = network.matrix_of
            matrices = network.matrices + fitted[name].matrices
            new[name] = Network(matrices, matrix_of, network.standardize)
    return {name: new[name] for name in fitted}
