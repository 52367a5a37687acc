"""Which periods each entity has. Entities with the same ones share a Helmert transformation."""

from functools import cached_property

import numpy as np

from ..._numerics.blocks import blocks
from ..._numerics.dense import selection
from ..._typing import Array
from .helmert import Helmert


class Patterns:
    """The distinct rows of `used` (n, T), in a model with `count` factors, known ones included.

    `periods` (patterns, T) are those rows, and `of` (n,) is each entity's. A transformed error
    belongs to the first period that it involves, so the instruments of that period are valid for
    it. An entity has one in all but the last `count` of its own periods.
    """

    def __init__(self, used: Array, count: int) -> None:
        self.periods, self.of = used[:1], np.zeros(len(used), dtype=np.intp)
        if not used.all():
            self.periods, of = np.unique(used, axis=0, return_inverse=True)
            self.of = of.ravel()
        left = self.periods[:, ::-1].cumsum(axis=1)[:, ::-1]
        self.equations = (self.periods & (left > count))[:, : used.shape[1] - count]
        self.shares = np.bincount(self.of) / len(used)
        # A series that is too short borrows all periods, and keeps none of their equations.
        self._kept = self.periods | ~self.equations.any(axis=1, keepdims=True)
        # Put first and without factors, the absent periods take no part in the others' rows.
        self._order = np.argsort(self._kept, axis=1, kind="stable")
        self._place = np.argsort(self._order, axis=1)

    @cached_property
    def has_equation(self) -> Array:
        """(n, T - F)."""
        return self.equations[self.of]

    def matrices(self, factors: Array, variances: Array) -> Array:
        """(patterns, T - F, T): each Pi, with zeros for absent periods and equations."""
        return self._by_period(self._helmert(factors, variances).matrix[:, None])[:, 0]

    def with_derivatives(
        self, factors: Array, variances: Array, free: tuple[Array, Array]
    ) -> Array:
        """(patterns, 1 + values, T - F, T): Pi, and its derivatives in ``factors[free]``."""
        helmert = self._helmert(factors, variances)
        changes = helmert.derivatives(self._place[:, free[0]], free[1])
        return self._by_period(np.concatenate([helmert.matrix[:, None], changes], axis=1))

    def _helmert(self, factors: Array, variances: Array) -> Helmert:
        own = np.take_along_axis(factors * self._kept[:, :, None], self._order[:, :, None], 1)
        # A starting value can make the last own periods alike, and any transformation does then.
        last = own[:, self.equations.shape[1] :]
        last += 1e-6 * np.eye(last.shape[1]) * (np.abs(np.linalg.det(last)) < 1e-12)[:, None, None]
        return Helmert(own, variances[self._order])

    def _by_period(self, matrices: Array) -> Array:
        """(patterns, any, T - F, T), from Helmert's order."""
        count = self.equations.shape[1]
        rows = np.minimum(self._place[:, :count], count - 1)
        matrices = np.take_along_axis(matrices, rows[:, None, :, None], 2)
        matrices = np.take_along_axis(matrices, self._place[:, None, None], 3)
        return matrices * self.equations[:, None, :, None]

    def apply(self, matrices: Array, values: Array) -> Array:
        """(n, rows, columns): each entity's (patterns, rows, T) times its (n, T, columns)."""
        runs = blocks(len(values), matrices[0].size)
        return np.concatenate([matrices[self.of[run]] @ values[run] for run in runs])

    def products(self, values: Array) -> Array:
        """(patterns, T, T): what each adds to the mean cross-products of (n, T)."""
        members = selection(self.of, len(self.periods)).T
        return np.stack([members @ (values * own[:, None]) for own in values.T], 1) / len(values)


def overall_mean(values: Array, seen: Array) -> Array:
    """(columns,): of the cells of (n, T, columns) that are `seen` (n, T)."""
    return values.mean(axis=(0, 1)) if seen.all() else values[seen].mean(axis=0)


def period_means(values: Array, seen: Array) -> Array:
    """(T, columns): the same by period, net of the levels of the entities that come and go."""
    if seen.all():
        return values.mean(axis=0)
    mean = overall_mean(values, seen)
    within = less_entity_means(np.where(seen[:, :, None], values, 0.0), seen)
    dummies = less_entity_means(np.eye(seen.shape[1]) * seen[:, :, None], seen)
    effects = np.linalg.lstsq(dummies.sum(axis=0), within.sum(axis=0), rcond=1e-11)[0]
    return mean + effects - np.average(effects, axis=0, weights=seen.sum(axis=0))


def less_entity_means(values: Array, seen: Array) -> Array:
    """For (n, T, columns) that are zero where not `seen`, and stay so."""
    if seen.all():
        return values - values.mean(axis=1, keepdims=True)
    counts = np.maximum(seen.sum(axis=1), 1)[:, None, None]
    return (values - values.sum(axis=1, keepdims=True) / counts) * seen[:, :, None]


def spread(values: Array, seen: Array, axis: int) -> Array:
    """The range along an axis of the cells that are `seen`; zero if there is none."""
    high = values.max(axis=axis, where=seen, initial=-np.inf)
    return np.maximum(high - values.min(axis=axis, where=seen, initial=np.inf), 0)
