"""Common factors by principal components, as in Cui, Sarafidis and Yamagata (2023)."""

from typing import Literal, TypeAlias

import numpy as np

from ..._typing import Array

Count: TypeAlias = int | Literal["auto"]
MOST_FACTORS = 4


def principal_factors(values: Array, count: Count, by_period: bool = False) -> Array:
    """(T, factors), orthonormal, from (n, T, columns). "auto" takes the largest ratio of successive
    eigenvalues (Ahn and Horenstein, 2013), and so at least one. Columns are scaled alike, or
    standardised within each period."""
    n_periods = values.shape[1]
    if count == 0 or not values.size:
        return np.empty((n_periods, 0))
    size = np.sqrt((values**2).mean(axis=(0, 1)))
    if by_period:
        spread = values.std(axis=0)
        values = (values - values.mean(axis=0)) / np.where(spread > 1e-9 * size, spread, np.inf)
    else:
        values = values / np.where(size > 0, size, np.inf)
    series = values.swapaxes(0, 1).reshape(n_periods, -1)
    roots, vectors = (each[..., ::-1] for each in np.linalg.eigh(series @ series.T))
    if count == "auto":
        roots = roots[: min(MOST_FACTORS + 1, n_periods - 2, series.shape[1] - 1)]
        roots = np.maximum(roots, 1e-14 * roots[0] + 1e-300)
        count = int(np.argmax(roots[:-1] / roots[1:])) + 1
    factors = vectors[:, :count]
    return factors * np.sign(factors[np.abs(factors).argmax(axis=0), np.arange(count)])


def defactored(values: Array, factors: Array) -> Array:
    """(n, T, columns), less each series' projection on the factors."""
    return values - factors @ (factors.T @ values) if factors.size else values
