"""The instruments h of equation 26: which variables, of which periods, serve each equation.

The transformed regressors hold no origin and no level of an entity. Instruments that do are mostly
noise, so with `Plan.center` they are centred, and taken as contrasts between periods.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.roles import ENDOGENOUS, EXOGENOUS
from ..._data.weights.network import Network
from ..._inference.instruments import spatial_instruments
from ..._numerics.memory import require_memory
from ..._typing import Array
from .plan import Condition, Plan
from .sources import ROUNDING, Source


class _Recipe(NamedTuple):
    """The sum over `parts` (weight, period, the network's period), and unless `is_plain` its
    spatial lags. `distance` and `label` say with what it is collapsed."""

    parts: tuple[tuple[float, int, int], ...]
    distance: int
    label: str = "level"
    is_plain: bool = False


def linear_conditions(
    sources: Sequence[Source], networks: Sequence[Network], plan: Plan, n: int
) -> tuple[Array, list[Condition]]:
    """The pool of instruments (n, pool), and the periods that each serves."""
    per_period = sum(len(networks) ** p for source in sources for p in range(source.powers + 1))
    width = per_period * plan.n_periods * min(plan.reach + plan.behind + 1, plan.n_periods // 2 + 1)
    require_memory(
        3.0 * n * width + 6.0 * width**2,
        f"A set of about {width:,} instruments",
        "Lower powers=, or use fewer periods.",
    )
    pool: list[Array] = [np.ones(n)]
    lags: dict[Hashable, Array] = {}
    spans: dict[Hashable, range] = {}

    def with_lags(j: int, values: Array, network_period: int) -> Array:
        matrices = [network.matrices[network.matrix_of[network_period]] for network in networks]
        return spatial_instruments(values[:, None], matrices, [], sources[j].powers).T

    def lagged(j: int, period: int, network_period: int) -> Array:
        if (key := (j, period, network_period)) not in lags:
            lags[key] = with_lags(j, sources[j].values[period], network_period)
        return lags[key]

    def weighted(j: int, recipe: _Recipe) -> list[Array]:
        source, periods = sources[j], [part[1] for part in recipe.parts]
        if source.known is None or source.own is None or len(periods) == 1:
            return [weight * lagged(j, *when) for weight, *when in recipe.parts]
        if source.role != EXOGENOUS:
            # One network's lags of a change, which needs both of its periods.
            values = source.values * source.known[periods].all(axis=0)
            return [weight * with_lags(j, values[s], t) for weight, s, t in recipe.parts]
        weights = _own_contrast(source.own[periods], recipe.label == "deviation")
        return [weight * lagged(j, *part[1:]) for weight, part in zip(weights, recipe.parts)]

    def span(j: int, recipe: _Recipe) -> range:
        if (key := (j, recipe.parts)) not in spans:
            terms = np.array(weighted(j, recipe))
            total, size = terms.sum(axis=0), np.abs(terms).max(axis=(0, 2))
            spans[key] = range(len(pool), len(pool) + len(total))
            is_real = np.abs(total) > ROUNDING * size[:, None]
            # The entities for which it is more than rounding may have no equation in a period.
            is_balanced = sources[j].known is None
            pool.extend(total * (is_real.any(axis=1, keepdims=True) if is_balanced else is_real))
        return spans[key][: 1 if recipe.is_plain else None]

    conditions = []
    for t in range(plan.n_equations):
        if plan.time_effects or plan.has_factors:
            conditions.append(Condition(t, 0, (t, "constant")))
        for j, source in enumerate(sources):
            recipes = _exogenous if source.role == EXOGENOUS else _past
            for recipe in recipes(source, t, plan):
                for power, item in enumerate(span(j, recipe)):
                    key = plan.key("linear", t, recipe.distance, recipe.label, j, power)
                    conditions.append(Condition(t, item, key))
    return np.array(pool).T, conditions


def _own_contrast(own: Array, is_deviation: bool) -> Array:
    """(periods, n): weights for the first period against the mean of the later ones that are an
    entity's `own`, so that its level drops out. A deviation has Helmert's scale."""
    later = own[1:].sum(axis=0)
    first = own[0] * (np.sqrt(later / (later + 1)) if is_deviation else later > 0)
    return np.vstack([first, own[1:] * (first / -np.maximum(later, 1))])


def _exogenous(source: Source, t: int, plan: Plan) -> Iterator[_Recipe]:
    """From every period that the forward difference involves, and `plan.behind` earlier ones."""
    periods = range(max(t - plan.behind, 0), min(plan.n_periods, t + plan.reach + 1))
    is_collapsed = "linear" in plan.collapsed

    def part(weight: float, s: int) -> tuple[float, int, int]:
        return weight, s, min(s, t) if plan.sequential else s

    # Levels identify estimated factors. With one equation they span its only contrast.
    in_levels = not plan.center or source.in_levels or plan.n_equations == 1
    if (in_levels or plan.has_factors) and not source.in_contrasts:
        yield from (_Recipe((part(1, s),), s - t) for s in periods)
        if in_levels or not is_collapsed:
            return
    if not is_collapsed:
        yield from (_Recipe((part(1, s), part(-1, s + 1)), s - t, "change") for s in periods[:-1])
        return
    # The Helmert transformation of the variable, and of each of its lags.
    later = periods[-1] - t
    weight = np.sqrt(later / (later + 1))
    for s in range(periods[0], t + 1):
        rest = (part(-weight / later, s + j) for j in range(1, later + 1))
        yield _Recipe((part(weight, s), *rest), s - t, "deviation")
    if min(plan.reach, plan.n_periods - 1) > 1:
        yield _Recipe((part(1, t), part(-1, t + 1)), 0, "change")


def _past(source: Source, t: int, plan: Plan) -> Iterator[_Recipe]:
    """Past values, with spatial lags of the latest only."""
    latest = t - (source.role == ENDOGENOUS)
    for s in range(max(latest - plan.reach + 1, 0), latest + 1):
        if s == latest:
            yield _Recipe(((1, s, t),), s - t)
        elif plan.center and "linear" in plan.collapsed:
            # Sums of levels start in different periods, so no weighting of them is free of levels.
            yield _Recipe(((1, s + 1, t), (-1, s, t)), s - t, "change", s + 1 < latest)
        else:
            yield _Recipe(((1, s, s),), s - t, is_plain=True)
