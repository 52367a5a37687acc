"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from .._typing import Array


def central_jacobian(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """(values, parameters), with a step for each parameter."""
    moves = [function(point + step) - function(point - step) for step in np.diag(steps)]
    return np.array(moves).T / (2 * steps)
