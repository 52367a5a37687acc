"""The generalized Helmert transformation of Proposition 1, for any number of factors."""

import numpy as np

from ..._typing import Array


class Helmert:
    """`matrix` is the upper triangular Pi with Pi f = 0 and Pi diag(variances) Pi' = I.

    `factors` is (T, F), and its last F rows are independent. Differencing against those periods
    divides by no earlier value, so a factor may pass through zero.
    """

    def __init__(self, factors: Array, variances: Array) -> None:
        self._variances, count = variances, len(factors) - factors.shape[1]
        self._inverse_last = np.linalg.inv(factors[count:])
        differences = np.hstack([np.eye(count), -factors[:count] @ self._inverse_last])
        # Orthogonalised from the last period backwards, each row keeps to its own and later ones.
        triangle = np.asarray(np.linalg.qr((differences * np.sqrt(variances))[::-1].T, mode="r"))
        root = (triangle * np.sign(triangle.diagonal())[:, None]).T[::-1, ::-1]
        self.matrix = np.triu(np.linalg.solve(root, differences))
        # Otherwise the last row would jump where that determinant passes through zero.
        self.matrix[-1] *= np.sign(np.linalg.det(self._inverse_last))

    def derivatives(self, periods: Array, columns: Array) -> Array:
        """(values, T - F, T): of Pi, in each of the values ``factors[periods, columns]``.

        Derived here: dPi = D - U Pi, where D keeps Pi f = 0 by the last periods alone, and the
        upper triangular U keeps Pi diag(variances) Pi' = I.
        """
        count = len(self.matrix)
        last = np.pad(self._inverse_last, ((0, 0), (count, 0)))
        direct = -self.matrix.T[periods, :, None] * last[columns, None]
        product = direct * self._variances @ self.matrix.T
        rescaling = np.triu(product + product.transpose(0, 2, 1)) * (1 - np.eye(count) / 2)
        return direct - rescaling @ self.matrix
