"""`QuadraticForms`, exactly, as a change of low rank to those of the complete panel.

Derived here. With Y an orthonormal basis of Z, Q is the complete panel's less YY'. The entity
effects are demeaned away or absent, and Z has the missing responses alone, each of which reaches
only its neighbours.
"""

import numpy as np
from scipy import sparse

from ..._numerics.dense import to_dense
from ..._typing import Array
from .complete import CompleteProjection
from .projection import QuadraticForms, sums_of_powers
from .whitened import Whitened

# The most numbers in an array.
_LIMIT = 2**23


def few_missing_forms(whitened: Whitened, traces: Array) -> QuadraticForms | None:
    """None if the change is too wide. `traces` are tr(Q G_j), and last tr Q."""
    process, time, z = whitened.process, whitened.time, whitened.z
    n, n_periods, p = process.n, process.n_periods, z.shape[1]
    if z.shape[0] * p * whitened.count > _LIMIT:
        return None
    basis = whitened.fitted(np.linalg.cholesky(whitened.gram.inverse))
    in_shocks, in_residuals = time.mix(time.shocks.T, basis), whitened.to_residuals(basis)
    rows, columns = (np.flatnonzero(each.any(axis=(1, 2))) for each in (in_residuals, in_shocks))
    if len(rows) * len(columns) * time.shocks.size > _LIMIT:
        return None
    complete = CompleteProjection(process, time.rank < n_periods, False).quadratic_forms()

    # QGQ is G less YY'G + GYY' - YY'GYY', of which only the symmetric part H of G counts.
    h_y = np.empty((whitened.count, *basis.shape))
    for j in range(whitened.count):
        h_y[j] = (whitened.direction(j, basis) + whitened.direction(j, basis, True)) / 2
    flat = h_y.reshape(len(h_y), basis.size)
    y_h_y = np.einsum("itp,jitq->jpq", basis, h_y, optimize=True)
    gaussian = complete.gaussian.copy()
    gaussian[:-1, :-1] += 2 * np.einsum("ipq,jpq->ij", y_h_y, y_h_y) - 4 * flat @ flat.T
    gaussian[-1] = gaussian[:, -1] = 2 * traces
    removed = [time.mix(time.shocks.T, 2 * a - basis @ b) for a, b in zip(h_y, y_h_y)]
    changes = [np.einsum("isp,isp->is", in_shocks, each).ravel() for each in (*removed, in_shocks)]

    # Only one block of q changes.
    q_time, filters = time.whitener.T @ time.shocks, process.both_filters
    before = np.kron(to_dense(filters[columns][:, rows]).T, q_time)
    after = before - in_residuals[rows].reshape(-1, p) @ in_shocks[columns].reshape(-1, p).T
    squares = filters.power(2) if sparse.issparse(filters) else filters**2
    row_squares = np.outer((np.ones(n) @ squares)[rows], (q_time**2).sum(axis=1)).ravel()
    changed = row_squares + (after**2 - before**2).sum(axis=1)
    paired = changed @ changed - row_squares @ row_squares
    powers = np.append(sums_of_powers(after) - sums_of_powers(before), paired)
    return QuadraticForms(gaussian, complete.diagonals - changes, complete.powers + powers)
