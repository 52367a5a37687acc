"""The regressors and weights to predict from, and how a fit's own give them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._errors import PanelDataError, WeightsError, first_few
from .._typing import Array
from .panel import Panel
from .weights.network import Network, Networks


@dataclass(frozen=True)
class Scenario:
    """`y` (periods, entities, responses) is NaN where it is not known.

    `wanted` marks the periods to predict; the others serve as lags. The `_positions` are among the
    fit's entities and estimation periods, or -1. `cells` are the positions in the flattened
    grid of the rows labelled `index`. `entrants` are `present` but lack their lags, as in `Panel`.
    """

    y: Array
    x: Array
    present: Array
    wanted: Array
    entities: pd.Index
    periods: pd.Index
    entity_positions: Array
    period_positions: Array
    networks: Mapping[str, Network]
    error_networks: Mapping[str, Network]
    cells: Array
    index: pd.Index
    entrants: Array | None = None

    def to_rows(self, grid: Array) -> Array:
        return grid.reshape(self.present.size, *grid.shape[2:])[self.cells]


def in_sample(panel: Panel) -> Scenario:
    (n_periods, n), system = panel.y.shape, panel.system
    y = panel.linked_y[:, :, None] if system is None else system.values
    before = len(y) - n_periods
    cells = panel.to_series(np.arange(panel.y.size).reshape(n_periods, n) + before * n, "cells")
    return Scenario(
        y=y,
        x=np.pad(panel.x, ((before, 0), (0, 0), (0, 0))) if before else panel.x,
        present=np.pad(panel.linked, ((before, 0), (0, 0))),
        wanted=np.arange(len(y)) >= before,
        entities=panel.entities,
        periods=panel.layout.periods.labels[panel.lost - before :],
        entity_positions=np.arange(n),
        period_positions=np.maximum(np.arange(len(y)) - before, -1),
        networks=panel.networks if system is None else panel.all_networks,
        error_networks=panel.error_networks,
        cells=cells.to_numpy(),
        index=cells.index,
        entrants=None if panel.linked is panel.present else panel.linked & ~panel.present,
    )


def onward(panel: Panel, steps: int, lagged: list[int]) -> Scenario:
    """The next periods, for a model whose regressors are constant but for the `lagged` columns.

    They have the entities of the last period's network.
    """
    latest = len(panel.x) - 1 - panel.present[::-1].argmax(axis=0)
    x = panel.x[latest, np.arange(len(latest))]
    varies = (panel.x != x)[panel.present].any(axis=0)
    varies[lagged] = False
    if varies.any():
        raise PanelDataError(
            f"A forecast needs future values of {first_few(np.array(panel.x_names)[varies])}. "
            "Give the future rows as data=."
        )
    in_fit = np.full(panel.layout.shape[0] + steps, -1)
    networks = continued(panel.all_networks, in_fit)
    error_networks = continued(panel.all_error_networks, in_fit, "w_error")
    y, n = in_sample(panel).y, len(panel.entities)
    wanted = np.arange(len(y) + steps) >= len(y)
    ahead = pd.RangeIndex(1 - len(y), steps + 1, name="step")
    present = np.vstack([panel.linked[-1]] * len(wanted))
    # Without a fitted row, or all of its lags, an entity's regressors are not known.
    past = y[max(len(y) - panel.lost, 0) :]
    unknown = ~panel.present.any(axis=0) | np.isnan(past).any(axis=(0, 2))
    entrants = present & unknown & wanted[:, None] & panel.links_entrants
    return Scenario(
        y=np.pad(y, ((0, steps), (0, 0), (0, 0)), constant_values=np.nan),
        x=np.broadcast_to(x * present[-1, :, None], (len(wanted), *x.shape)),
        present=present,
        wanted=wanted,
        entities=panel.entities,
        periods=ahead,
        entity_positions=np.arange(n),
        period_positions=np.full(len(wanted), -1),
        networks=_among(networks, present[-1]),
        error_networks=_among(error_networks, present[-1]),
        cells=np.arange(wanted.size * n).reshape(-1, n)[wanted].T.ravel(),
        index=pd.MultiIndex.from_product([panel.entities, ahead[wanted]]),
        entrants=entrants if entrants.any() else None,
    )


def _among(networks: Networks, present: Array) -> dict[str, Network]:
    """With the same entities (n,) in every period."""
    return {k: net.among(np.tile(present, (len(net.matrix_of), 1))) for k, net in networks.items()}


def continued(networks: Networks, in_fit: Array, role: str = "w") -> dict[str, Network]:
    """The fit's weights in the periods at positions `in_fit`, where -1 is a new period."""
    for name, network in networks.items():
        if in_fit.min() < 0 and not network.is_fixed:
            # Only predict() takes other weights for the errors.
            how = "w_error= in predict()" if "w_error" in (role, name) else "w="
            raise WeightsError(
                f"{name} changes over time. Give it for the new periods as {how}, with data=."
            )
    return {name: replace(net, matrix_of=net.matrix_of[in_fit]) for name, net in networks.items()}
