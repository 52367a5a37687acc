"""The variables to make instruments of."""

from typing import NamedTuple

import numpy as np

from ..._data.panel import Panel
from ..._data.roles import EXOGENOUS
from ..._typing import Array
from .intercept import varies
from .patterns import overall_mean, period_means, spread
from .plan import Plan

# Below this share of what it was made from, a difference is rounding error.
ROUNDING = 1e-12


class Source(NamedTuple):
    """A variable (T, n) to make instruments of, with its spatial lags up to `powers`.

    If `in_levels` it is never contrasted, and if `in_contrasts` always. In an unbalanced panel it
    is zero, which as a rule is its mean, where it is not `known`; and `own` marks the known cells
    that an entity's transformation involves.
    """

    values: Array
    role: int
    powers: int
    in_levels: bool = False
    in_contrasts: bool = False
    known: Array | None = None
    own: Array | None = None


def instrument_sources(
    panel: Panel, cells: Array, plan: Plan, powers: int, needs_row_sums: bool
) -> list[Source]:
    """The variables, and what centring takes from their spatial lags unless rows sum alike.

    `cells` (T, n) are those that enter the moments.
    """
    roles, sources = panel.roles, []

    def add(source: Source, known: Array) -> None:
        sources.append(source if cells.all() else source._replace(known=known, own=known & cells))

    for given, role in zip(np.moveaxis(roles.sources, 2, 0), roles.of_sources):
        known = panel.linked & ~np.isnan(given)
        given = np.where(known, given, 0.0)
        values = _centred(given, known, plan.time_effects) if plan.center else given
        is_fixed = not all(spread(each, known, 0).any() for each in (given, values))
        add(Source(values, role, powers, in_levels=is_fixed), known)
    sums = [each.row_sums for each in (*panel.networks.values(), *panel.error_networks.values())]
    change, differ = (any(varies(each, cells, axis) for each in sums) for axis in (0, 1))
    if needs_row_sums or (plan.center and (change or (differ and not plan.entity_effects))):
        in_levels = plan.sequential or plan.has_factors
        # With factors each instrument is a moment for every pair of periods, so keep to few.
        highest = max(min(powers, 1) if plan.has_factors else powers, int(needs_row_sums))
        add(Source(1.0 * panel.linked, EXOGENOUS, highest, in_levels), panel.linked)
    if plan.center and plan.time_effects and differ and not roles.networks:
        # A spatial lag holds each period's mean times the row sums, so it is its own instrument.
        for term in panel.terms:
            is_exogenous = roles.of_regressors[term.start] == EXOGENOUS
            if is_exogenous and any(read.network for read in term.reads):
                for values in np.moveaxis(panel.x[:, :, term.start : term.stop], 2, 0):
                    centred = _centred(values, panel.present, True)
                    add(Source(centred, EXOGENOUS, 0, in_contrasts=True), panel.present)
    return sources


def _centred(values: Array, known: Array, by_period: bool) -> Array:
    """(T, n), less its mean."""
    mean = period_means if by_period else overall_mean
    result = (values - mean(values.T[:, :, None], known.T)) * known
    return result * (np.abs(result).max() > ROUNDING * np.abs(values).max())
