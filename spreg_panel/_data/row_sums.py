"""Find spatial lags that follow the response's level, because an average has lost its weights."""

import numpy as np

from .._typing import Array
from .panel import Panel
from .weights.network import Network, has_unit_rows

# Of the variation that identifies a spatial lag, the share that the level may supply.
_MOST_SHARE = 0.1


def level_cautions(panel: Panel, effects: str) -> list[str]:
    """What a fit with a spatial lag of the response must warn of."""
    messages = []
    for name, network in panel.networks.items():
        given = panel.all_networks[name]
        if (given.is_fixed and panel.present.all()) or not has_unit_rows(given):
            continue
        # Entities that never had a neighbour are reported as islands.
        is_short = panel.present & (abs(network.row_sums - 1) > 1e-6) & ~given.isolated.all(axis=0)
        if is_short.any() and _level_share(panel, network, is_short, effects) > _MOST_SHARE:
            messages.append(_message(panel, name, is_short, network.isolated))
    return messages


def _level_share(panel: Panel, network: Network, is_short: Array, effects: str) -> float:
    """Of what the regressors and effects leave of Wy, the part that is y's mean times a row sum."""
    y, level = np.ma.masked_invalid(panel.linked_y), np.nanmean(panel.y)
    centred = np.where(y.mask, y.mean(axis=0).filled(level), y.data) - level
    parts = level * is_short * (network.row_sums - 1), network.lag(centred)
    values = np.dstack([panel.x, *parts])
    lengths = np.maximum(np.linalg.norm(values, axis=(0, 1)), 1e-300)
    x, parts_left = np.split(panel.without_effects(values / lengths, effects), [-2], axis=1)
    parts_left = (parts_left - x @ np.linalg.lstsq(x, parts_left, rcond=1e-10)[0]) * lengths[-2:]
    squares = (parts_left**2).sum(axis=0)
    return float(squares[0] / max(squares.sum(), 1e-300))


def _message(panel: Panel, name: str, is_short: Array, isolated: Array) -> str:
    harm = (
        f"The spatial lag then moves with the level of {panel.y_name}, so its coefficient depends "
        "on the response's origin, and can collapse to zero."
    )
    if (reduced := is_short & ~isolated).any():
        return (
            f"The rows of {name} summed to one, but absent neighbours leave less at "
            f'{panel.cells(reduced)}. {harm} Pass standardize="row".'
        )
    return (
        f"In {name}, no neighbour is left at {panel.cells(is_short)}. {harm} A sandwich also "
        'understates its standard error. Leave those rows out, with unbalanced="exit", or add a '
        "regressor that marks them."
    )
