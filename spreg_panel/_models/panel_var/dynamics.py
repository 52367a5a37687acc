"""The moving average form of a VAR. Coefficients are (lags, m, m), a row per equation."""

from functools import cache

import numpy as np

from ..._typing import Array


def by_lag(coefficients: Array, lags: int) -> Array:
    """The matrices Phi, (lags, m, m), out of all the coefficients (m, K)."""
    m = len(coefficients)
    return coefficients[:, : m * lags].reshape(m, lags, m).transpose(1, 0, 2)


def eigenvalues(coefs: Array) -> Array:
    """Of the companion matrix, the largest first."""
    lags, m, _ = coefs.shape
    companion = np.eye(lags * m, k=-m)
    companion[:m] = np.hstack(list(coefs))
    values = np.linalg.eigvals(companion)
    return values[np.argsort(-np.abs(values))]


def moving_average(coefs: Array, periods: int) -> Array:
    """Theta_0 = I and Theta_h = sum_j Phi_j Theta_(h-j), as (periods + 1, response, impulse)."""
    responses = [np.eye(coefs.shape[1])]
    for _ in range(periods):
        responses.append(np.sum([phi @ past for phi, past in zip(coefs, responses[::-1])], axis=0))
    return np.array(responses)


def symmetric(upper: Array, m: int) -> Array:
    """(..., m, m) from the upper triangles, row by row."""
    return upper[..., _positions(m)]


@cache
def _positions(m: int) -> Array:
    rows, columns = np.triu_indices(m)
    positions = np.zeros((m, m), dtype=int)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def lyapunov(a: Array, q: Array) -> Array:
    """Solve X = A X A' + Q, all (..., m, m)."""
    size = a.shape[-1] ** 2
    kron = np.einsum("...ij,...kl->...ikjl", a, a).reshape(*a.shape[:-2], size, size)
    return np.linalg.solve(np.eye(size) - kron, q.reshape(*q.shape[:-2], size, 1)).reshape(q.shape)
