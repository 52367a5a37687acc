"""How many moments there are: how far instruments reach, and what is added up over periods."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple


class Condition(NamedTuple):
    """An `item` of a pool, applied to the transformed errors of `period`. Conditions with the
    same `key` are added up into one moment."""

    period: int
    item: int
    key: Hashable


@dataclass(frozen=True)
class Plan:
    """`reach` is how many periods an instrument may be from the one it serves, and `behind` how
    many earlier ones a strictly exogenous variable gives. If `sequential`, a period's networks are
    valid from that period on only. `collapsed` names the kinds of moments, "linear" or "quadratic",
    that are added up over periods."""

    n_periods: int
    n_equations: int
    reach: int
    behind: int
    collapsed: tuple[str, ...]
    sequential: bool
    entity_effects: bool
    time_effects: bool
    center: bool
    has_factors: bool

    def key(self, kind: str, period: int, distance: int, *what: Hashable) -> Hashable:
        # A forward difference weights all later periods alike, so they collapse into one.
        if kind in self.collapsed:
            return (kind, min(distance, 1), *what)
        return (kind, period, distance, *what)
