"""A covariance matrix that can stay factored when it is too large to write out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import IdentificationError
from .._numerics.dense import invert_positive, to_dense
from .._numerics.memory import require_memory
from .._numerics.positive import Inverse, SparseInverse
from .._typing import Array, Matrix

_SINGULAR = (
    "The information matrix is singular: the data cannot tell the parameters apart. Look for "
    "matrices that are multiples of each other, or for weights under which the effects absorb the "
    "spatial lag, such as linking everyone to everyone under time effects."
)


@dataclass(frozen=True)
class Covariance:
    """``base + left @ core @ left.T``, where either summand may be absent and `core` may be I.

    `base` and `left` are dense or sparse. `sample_size` is set if the matrix is an average of
    that many outer products, which limits how many restrictions it can test.
    """

    base: Matrix | None = None
    left: Matrix | None = None
    core: Inverse | None = None
    sample_size: int | None = None

    def of(self, weights: Matrix) -> "Covariance":
        """The covariance of ``weights @ estimates``."""
        return Covariance(
            None if self.base is None else weights @ self.base @ weights.T,
            None if self.left is None else weights @ self.left,
            self.core,
            self.sample_size,
        )

    def variances(self) -> Array:
        total = 0.0 if self.base is None else self.base.diagonal()
        if isinstance(self.core, SparseInverse):
            total = total + self.core.quadratic_forms(self.left)
        elif self.left is not None:
            right = self.left if self.core is None else self.left @ self.core
            total = total + np.asarray((self.left * right).sum(axis=1)).ravel()
        return np.maximum(total, 0.0)

    def root(self) -> Array:
        """R with RR' the matrix."""
        if self.base is None and self.core is None:
            return to_dense(self.left)
        full = self.dense()
        size = np.sqrt(np.where(full.diagonal() > 0, full.diagonal(), 1))
        values, vectors = np.linalg.eigh(full / np.outer(size, size))
        return size[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def dense(self) -> Array:
        size = (self.left if self.base is None else self.base).shape[0]  # type: ignore[union-attr]
        require_memory(
            3.0 * size**2,
            f"A covariance matrix of {size:,} estimates",
            "Standard errors and tests of a few restrictions do not need it.",
        )
        total = 0.0 if self.base is None else to_dense(self.base)
        if self.left is not None:
            right = self.left.T if self.core is None else self.core @ self.left.T
            total = total + to_dense(self.left @ right)
        return (total + np.transpose(total)) / 2


def delta_errors(function: Callable[[Array], Array], params: Array, root: Array) -> Array:
    """Standard errors of a smooth function of estimates whose covariance is root @ root.T."""
    changes = [function(params + step) - function(params - step) for step in 1e-4 * root.T]
    return np.sqrt((np.array(changes) ** 2).sum(axis=0)) / 2e-4


def free_inverse(information: Array, free: Array) -> Array:
    """`require_information` for the `free` parameters, with zeros for those held fixed."""
    inverse, block = np.zeros(information.shape), np.ix_(free, free)
    inverse[block] = require_information(information[block])
    return inverse


def require_information(information: Array) -> Array:
    """The inverse of an information matrix, or an error if it is singular."""
    inverse = invert_positive(information)
    if inverse is None:
        raise IdentificationError(_SINGULAR)
    return inverse


def inverse_jacobian(jacobian: Array, free: Array) -> Array:
    """Takes scores to estimation errors, with zeros outside `free`. It need not be symmetric."""
    inverse, block = np.zeros(jacobian.shape), np.ix_(free, free)
    size = np.outer(*[np.sqrt(np.abs(jacobian[block].diagonal()))] * 2)
    if (
        not (size.all() and np.isfinite(size).all())
        or np.linalg.cond(jacobian[block] / size) > 1e11
    ):
        raise IdentificationError(_SINGULAR)
    inverse[block] = -np.linalg.inv(jacobian[block] / size) / size
    return inverse
