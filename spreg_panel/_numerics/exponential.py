"""The action of a matrix exponential. SciPy's draws on NumPy's global random state."""

import numpy as np

from .._typing import Array, Matrix

# A series for a larger norm than this has terms that cancel, and loses digits.
_NORM_PER_STEP = 2.0
_MOST_TERMS = 30


def exponential_times(matrix: Matrix, values: Array) -> Array:
    """exp(matrix) @ values (n, columns), by Taylor's series in steps."""
    absolute = abs(matrix)
    norm = min(absolute.sum(axis=0).max(), absolute.sum(axis=1).max())
    steps, total = max(int(np.ceil(norm / _NORM_PER_STEP)), 1), np.array(values, dtype=float)
    for _ in range(steps):
        term, bound = total, 1.0
        for k in range(1, _MOST_TERMS):
            term = matrix @ term / (steps * k)
            total = total + term
            if (bound := bound * norm / (steps * k)) < 1e-17:
                break
    return total
