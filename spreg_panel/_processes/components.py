"""The within and between parts, Q0 and Q1, of arrays (entities, periods, ...)."""

import numpy as np

from .._numerics.blocks import blocks
from .._numerics.dense import triangular_factor
from .._typing import Array

# Up to this many numbers per entity, one wide product is faster than n tiny ones.
_NARROW = 64


def entities_first(grid: Array) -> Array:
    """From a panel's (periods, entities, ...)."""
    return np.ascontiguousarray(grid.swapaxes(0, 1))


def entity_means(values: Array) -> Array:
    """(n, 1, ...), from (n, T, ...)."""
    n, n_periods = values.shape[:2]
    return _mix(values, np.full((1, n_periods), 1 / n_periods)).reshape(n, 1, *values.shape[2:])


def _mix(values: Array, over_time: Array) -> Array:
    """`over_time` (S, T) applied to each entity of (n, T, ...), flattened to (n, S * ...)."""
    n, n_periods = values.shape[:2]
    width = values[0].size // n_periods
    if values[0].size > _NARROW:
        return (over_time @ values.reshape(n, n_periods, width)).reshape(n, -1)
    return values.reshape(n, n_periods * width) @ np.kron(over_time.T, np.eye(width))


def components(values: Array) -> tuple[Array, Array]:
    """Q0 and Q1 times (n, T, ...), the latter in the short form (n, 1, ...) of the same norm."""
    means = entity_means(values)
    return values - means.repeat(values.shape[1], axis=1), means * np.sqrt(values.shape[1])


def from_components(within: Array, between: Array) -> Array:
    """The transpose of `components`, and so its inverse."""
    return within - entity_means(within) + between / np.sqrt(within.shape[1])


def component_triangles(values: Array) -> list[Array]:
    """The R of a QR factorisation of each of the `components` of (n, T, columns)."""
    pieces = [
        [triangular_factor(stacked(part)) for part in components(values[run])]
        for run in blocks(len(values), values[0].size, 2**18)
    ]
    return [triangular_factor(np.vstack(parts)) for parts in zip(*pieces)]


def scale_components(values: Array, factors: Array) -> Array:
    """(factors[0] Q0 + factors[1] Q1) @ values."""
    n_periods = values.shape[1]
    if values[0].size <= _NARROW:
        over_time = factors[0] * np.eye(n_periods) + (factors[1] - factors[0]) / n_periods
        return _mix(values, over_time).reshape(values.shape)
    return factors[0] * values + (factors[1] - factors[0]) * entity_means(values)


def stacked(values: Array) -> Array:
    """(n, T, columns) as (nT, columns)."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
