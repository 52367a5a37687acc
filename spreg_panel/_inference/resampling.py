"""Ways to redraw innovations that are independent across entities."""

import numpy as np

from .._typing import Array


def resample_cells(
    residuals: Array, variance: float, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Independent draws from the pooled residuals, scaled to the estimated variance."""
    pool = residuals.ravel() - residuals.mean()
    return rng.choice(pool * np.sqrt(variance) / pool.std(), shape)


def resample_rows(residuals: Array, rng: np.random.Generator) -> Array:
    """Whole rows of the centred residuals, which keeps the dependence within a row."""
    return (residuals - residuals.mean(axis=0))[rng.integers(len(residuals), size=len(residuals))]


def signs(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Multipliers for the wild bootstrap, which keeps each error's variance."""
    return rng.choice([-1.0, 1.0], shape)
