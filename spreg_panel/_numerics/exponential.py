"""A matrix exponential and its action. SciPy's draw on NumPy's global random state."""

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .memory import require_memory
from .positive import pruned

# A series for a larger norm than this has terms that cancel, and loses digits.
_NORM_PER_STEP = 2.0
_MOST_TERMS = 30
_SPARSE_SHARE, _SPARSE_ROW = 0.2, 1500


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


def sparse_exponential(matrix: Matrix, floor: float) -> Matrix | None:
    """exp(matrix) without the entries of its terms below `floor`; None if it fills in, or if the
    series would cancel. The terms fall off faster than geometrically, so a map keeps it sparse."""
    n, absolute = matrix.shape[0], abs(matrix)
    if min(absolute.sum(axis=0).max(), absolute.sum(axis=1).max()) > 2 * _NORM_PER_STEP:
        return None
    identity = sparse.eye_array(n, format="csr")
    # Some rows first, to know the size of all.
    for rows in (identity[:: 1 + n // 50], identity):
        total, term, k = rows, rows, 0
        while term.nnz:
            term = pruned(term @ (matrix / (k := k + 1)), floor)
            total = total + term
            if rows is not identity and total.nnz > min(_SPARSE_SHARE * n, _SPARSE_ROW) * rows.nnz:
                return None
        size = 8.0 * total.nnz / rows.nnz * n * (rows is not identity)
        require_memory(size, f"The matrix exponential of {n:,} entities", 'Use form="sar".')
    return total
