"""The variables to make instruments of."""

from typing import NamedTuple

import numpy as np

from ..._data.panel import Panel
from ..._data.roles import EXOGENOUS
from ..._typing import Array
from .intercept import varies
from .plan import Plan

# Below this share of what it was made from, a difference is rounding error.
ROUNDING = 1e-12


class Source(NamedTuple):
    """A variable (T, n) to make instruments of, with its spatial lags up to `powers`.

    If `in_levels` it is never contrasted, and if `in_contrasts` always.
    """

    values: Array
    role: int
    powers: int
    in_levels: bool = False
    in_contrasts: bool = False


def instrument_sources(panel: Panel, plan: Plan, powers: int, needs_row_sums: bool) -> list[Source]:
    """The variables, and what centring takes from their spatial lags unless rows sum alike."""
    roles, sources = panel.roles, []
    for values, role in zip(np.moveaxis(roles.sources, 2, 0), roles.of_sources):
        values = _centred(values, plan.time_effects) if plan.center else values
        sources.append(Source(values, role, powers, in_levels=not np.ptp(values, axis=0).any()))
    sums = [each.row_sums for each in (*panel.networks.values(), *panel.error_networks.values())]
    change, differ = (any(varies(each, axis) for each in sums) for axis in (0, 1))
    if needs_row_sums or (plan.center and (change or (differ and not plan.entity_effects))):
        in_levels = plan.sequential or plan.has_factors
        # With factors each instrument is a moment for every pair of periods, so keep to few.
        highest = max(min(powers, 1) if plan.has_factors else powers, int(needs_row_sums))
        sources.append(Source(np.ones(panel.y.shape), EXOGENOUS, highest, in_levels))
    if plan.center and plan.time_effects and differ and not roles.networks:
        # A spatial lag holds each period's mean times the row sums, so it is its own instrument.
        for term in panel.terms:
            is_exogenous = roles.of_regressors[term.start] == EXOGENOUS
            if is_exogenous and any(read.network for read in term.reads):
                for values in np.moveaxis(panel.x[:, :, term.start : term.stop], 2, 0):
                    sources.append(Source(_centred(values, True), EXOGENOUS, 0, in_contrasts=True))
    return sources


def _centred(values: Array, by_period: bool) -> Array:
    """(T, n), less its mean."""
    result = values - values.mean(axis=1 if by_period else None, keepdims=True)
    return result * (np.abs(result).max() > ROUNDING * np.abs(values).max())
