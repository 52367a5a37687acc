"""The generalized Helmert transformation of Proposition 1, for any number of factors."""

import numpy as np

from ..._typing import Array


class Helmert:
    """`matrix` is the upper triangular Pi with Pi f = 0 and Pi diag(variances) Pi' = I.

    `factors` is (T, F), with the identity as its last F rows. Differencing against those periods
    divides by no factor value, so a factor may pass through zero.
    """

    def __init__(self, factors: Array, variances: Array) -> None:
        self._variances, self._count = variances, len(factors) - factors.shape[1]
        differences = np.hstack([np.eye(self._count), -factors[: self._count]])
        covariance = differences * variances @ differences.T
        # Reversing the order of the periods turns a lower Cholesky factor into an upper one.
        self._inverse_root = np.linalg.inv(np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1])
        self.matrix = np.triu(self._inverse_root @ differences)

    def derivatives(self) -> Array:
        """(free factor values, T - F, T): of Pi, ordered factor by factor.

        Derived here: dPi = D - U Pi, where D is the change in the differences alone, and the upper
        triangular U keeps Pi diag(variances) Pi' = I.
        """
        count, n_periods = self.matrix.shape
        last = np.eye(n_periods)[count:]
        direct = -np.einsum("tj,fs->fjts", self._inverse_root, last).reshape(-1, count, n_periods)
        product = direct * self._variances @ self.matrix.T
        rescaling = np.triu(product + product.transpose(0, 2, 1)) * (1 - np.eye(count) / 2)
        return direct - rescaling @ self.matrix
