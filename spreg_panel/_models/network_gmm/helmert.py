"""The generalized Helmert transformation of Proposition 1, for any number of factors."""

import numpy as np

from ..._typing import Array


class Helmert:
    """`matrix` is the upper triangular Pi with Pi f = 0 and Pi diag(variances) Pi' = I.

    `factors` is (T, F), and its last F rows are independent. Differencing against those periods
    divides by no earlier value, so a factor may pass through zero. All arrays may have one more
    axis in front, for several transformations at once.
    """

    def __init__(self, factors: Array, variances: Array) -> None:
        n_periods = factors.shape[-2]
        self._variances, count = variances[..., None, :], n_periods - factors.shape[-1]
        self._inverse_last = np.linalg.inv(factors[..., count:, :])
        differences = np.zeros((*factors.shape[:-2], count, n_periods)) + np.eye(count, n_periods)
        differences[..., count:] = -factors[..., :count, :] @ self._inverse_last
        # Orthogonalised from the last period backwards, each row keeps to its own and later ones.
        backwards = (differences * np.sqrt(self._variances))[..., ::-1, :]
        triangle = np.asarray(np.linalg.qr(_transposed(backwards), mode="r"))
        signs = np.sign(triangle.diagonal(axis1=-2, axis2=-1))[..., None]
        root = _transposed(triangle * signs)[..., ::-1, ::-1]
        self.matrix = np.triu(np.linalg.solve(root, differences))
        # Otherwise the last row would jump where that determinant passes through zero.
        self.matrix[..., -1, :] *= np.sign(np.linalg.det(self._inverse_last))[..., None]

    def derivatives(self, periods: Array, columns: Array) -> Array:
        """(values, T - F, T): of Pi, in each of the values ``factors[periods, columns]``.

        Derived here: dPi = D - U Pi, where D keeps Pi f = 0 by the last periods alone, and the
        upper triangular U keeps Pi diag(variances) Pi' = I.
        """
        count, pi = self.matrix.shape[-2], self.matrix[..., None, :, :]
        moved = np.take_along_axis(_transposed(self.matrix), periods[..., None], -2)
        direct = np.zeros((*moved.shape, pi.shape[-1]))
        direct[..., count:] = -moved[..., None] * self._inverse_last[..., columns, None, :]
        product = direct * self._variances[..., None, :] @ _transposed(pi)
        rescaling = np.triu(product + _transposed(product)) * (1 - np.eye(count) / 2)
        return direct - rescaling @ pi


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
