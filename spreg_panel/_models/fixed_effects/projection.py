"""What the estimator asks of Q, the projection off the effects and the missing responses.

Meng and Yang whiten the observed responses by the inverse root of their covariance, at a cost of
(nT)^3. The same numbers follow from treating each missing response as one more effect: with E
selecting the missing cells and D the dummies, Z = F[AE, D] and Q = I - Z inv(Z'Z) Z'.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._inference.cell_terms import SpatialForms
from ..._typing import Array


class Regression(NamedTuple):
    """V = A @ shift + entity + time + remainder, by generalised least squares for each column.

    `shift` is zero in the observed cells. `entity` is (n, columns) and `time` is (T, columns).
    """

    remainder: Array
    shift: Array
    entity: Array
    time: Array


@dataclass(frozen=True)
class QuadraticForms:
    """The scores' quadratic forms in the unit-variance shocks, for each direction and then for I.

    `gaussian` is their covariance under normality and `diagonals` (forms, shocks) their diagonals.
    `powers` holds sum(q^2), sum(q^3), sum(q^4) and sum(row sums of q^2, squared), for the matrix
    q = (FA)'QR of equations 2.11 and 2.12. If the diagonals are estimates, `noise` is what that
    adds to their products.
    """

    gaussian: Array
    diagonals: Array
    powers: Array
    noise: Array | float = 0.0


# The standard errors that would follow, by which estimated forms measure their error.
StandardErrors: TypeAlias = Callable[[QuadraticForms], Array]


def sums_of_powers(values: Array) -> Array:
    """Of the second, third and fourth."""
    squares = values * values
    return np.array([squares.sum(), np.vdot(squares, values), np.vdot(squares, squares)])


class Projection(Protocol):
    def regress(self, values: Array) -> Regression:
        """`values` is (n, T, columns), not whitened."""

    def loadings(self, on_entities: Array, on_periods: Array) -> Array:
        """(n, T, columns): the transpose of `regress`. Sums of its effects, with the weights
        (n, columns) and (T, columns), are these times its `values`."""

    @property
    def rank(self) -> int:
        """The rank of Q: the paper's N1, or N if there are no effects."""

    def traces(self) -> Array:
        """(directions,): tr(Q G_j), which centres the scores in equations 2.7 and 3.1."""

    def centres(self, forms: SpatialForms) -> Array:
        """(spatial directions, n, 1 or T): the d for which a score's form, less Q diag(d) Q, has no
        trace within any entity. The score then has mean zero whatever each entity's variance."""

    def log_volume(self) -> float:
        """The log-determinant of the covariance of orthonormal contrasts free of the effects."""

    def quadratic_forms(self, errors: StandardErrors) -> QuadraticForms:
        """What the variance of the scores needs of the Phi in equations 2.10 and 3.2."""
