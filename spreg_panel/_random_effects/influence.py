"""Estimation errors as linear-quadratic forms in the whitened innovations e, and their covariance.

A form splits into each entity's own terms and products between entities. The sandwich estimates
the former from their observed values, so it needs no moment of either error component. The latter
depend on the variances alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg.components import components, stacked
from .._linalg.multipliers import MultiplierMoments
from .._typing import Array


@dataclass(frozen=True)
class Influence:
    """Form p is sum(linear[:, :, p] * e) + sum(quadratic[p, j, r] * e'(Q_j kron A_r)e), centred.

    `bases` describes the n by n matrices A_r, among which `probe` is the one a Moran test uses.
    The last forms may have no linear part, and then no place in `linear`.
    """

    linear: Array
    quadratic: Array
    bases: MultiplierMoments
    probe: int

    def combined(self, weights: Array) -> "Influence":
        """The forms ``weights @ self``."""
        linear = np.tensordot(self.linear, weights.T[: self.linear.shape[2]], 1)
        return replace(self, linear=linear, quadratic=np.tensordot(weights, self.quadratic, 1))

    def _quadratic_part(self, products: Array) -> Array:
        ranks = np.array([self.linear.shape[1] - 1, 1])
        return np.einsum("pjr,j,rs,qjs->pq", self.quadratic, ranks, products, self.quadratic)

    def gaussian(self) -> Array:
        linear = stacked(self.linear)
        padded = np.pad(linear.T @ linear, (0, len(self.quadratic) - linear.shape[1]))
        return padded + self._quadratic_part(self.bases.products)

    def sandwich(self, errors: Array) -> Array:
        """`errors` (n, T) are the estimates of e."""
        diagonals = self.bases.diagonals
        own = np.zeros((len(errors), len(self.quadratic)))
        own[:, : self.linear.shape[2]] = (errors[:, None] @ self.linear)[:, 0]
        for j, part in enumerate(components(errors)):
            squares = np.einsum("it,it->i", part, part)
            own += (diagonals * (squares - squares.mean())).T @ self.quadratic[:, j].T
        between = self._quadratic_part(self.bases.products - 2 * diagonals @ diagonals.T)
        return own.T @ own + between
