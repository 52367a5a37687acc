"""Two-stage least squares, and the GMM step after it, on cells without their effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._errors import IdentificationError
from ..._inference.instruments import instrument_basis, two_stage
from ..._inference.overidentification import Overidentification
from ..._numerics.dense import cholesky_factor, inverse_root, left_inverse
from ..._processes.components import stacked
from ..._typing import Array

# The covariance of H'e, from orthonormal instruments H (cells, q) and errors e.
Variance: TypeAlias = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Stage:
    """`z` (cells, K) and `y` are the regressors and the response; `basis` spans the instruments.

    `loading` takes errors to those of the `coefficients`, and `errors` are the residuals that serve
    in variances. After GMM, `correction` is Windmeijer's (2005) addition to the loading.
    """

    z: Array
    y: Array
    basis: Array
    coefficients: Array
    loading: Array
    errors: Array
    correction: Array | float = 0.0

    @classmethod
    def least_squares(cls, columns: Array, instruments: Array) -> "Stage":
        """From [Z, y] and the instruments, each (n, T, columns)."""
        rows, values = stacked(columns), stacked(instruments)
        root = cholesky_factor(values.T @ values)
        if root is not None and root.diagonal().all():
            basis = values @ np.linalg.inv(root)
        else:
            basis = instrument_basis(values)
        z, y = rows[:, :-1], rows[:, -1]
        fit = two_stage(y, z, basis)
        return cls(z, y, basis, fit.coefficients, fit.loading, y - z @ fit.coefficients)

    @cached_property
    def residuals(self) -> Array:
        return self.y - self.z @ self.coefficients

    def efficient(self, n: int) -> "Stage":
        """GMM, weighted by the moments' variance at `errors`, clustered by the `n` entities."""
        basis = self.basis.reshape(n, -1, self.basis.shape[1])
        parts = np.einsum("itq,it->iq", basis, self.errors.reshape(n, -1))
        root = inverse_root(parts.T @ parts)
        if len(root) < basis.shape[2] or n <= basis.shape[2]:
            raise IdentificationError(
                f"{basis.shape[2]} instruments are too many to weight by {n} entities. Lower "
                'powers= or instrument_lags=, or use fit("2sls").'
            )
        operator = left_inverse(root @ (self.basis.T @ self.z)) @ root
        coefficients = self.coefficients + operator @ (self.residuals @ self.basis)
        weighted = root.T @ root @ ((self.y - self.z @ coefficients) @ self.basis)
        # How the weights, and so the estimates, move with the first step's coefficients.
        slopes = basis.swapaxes(1, 2) @ self.z.reshape(n, basis.shape[1], -1)
        change = parts.T @ (weighted @ slopes) + np.tensordot(parts @ weighted, slopes, 1)
        correction = self.loading @ (operator @ change).T
        return replace(
            self, coefficients=coefficients, loading=self.basis @ operator.T, correction=correction
        )

    def overidentification(self, variance: Variance) -> Overidentification:
        """Hansen's J: the least value of the criterion that is weighted by that `variance`."""
        statistic = self._criterion(self.basis, variance(self.basis, self.errors))
        return Overidentification(statistic, self.basis.shape[1] - self.z.shape[1])

    def _criterion(self, instruments: Array, covariance: Array) -> float:
        root = inverse_root(covariance)
        if len(root) < len(covariance):
            return np.nan
        slopes, moments = root @ (instruments.T @ self.z), root @ (self.residuals @ instruments)
        return float(((moments - slopes @ (left_inverse(slopes) @ moments)) ** 2).sum())

    def exogeneity(self, tested: Array, variance: Variance) -> tuple[float, int]:
        """The C statistic: by how much J rises if the `tested` (cells, m) are instruments too."""
        further = instrument_basis(
            tested - self.basis @ (self.basis.T @ tested), np.linalg.norm(tested, axis=0)
        )
        both, q = np.hstack([self.basis, further]), self.basis.shape[1]
        errors = self.y - self.z @ two_stage(self.y, self.z, both).coefficients
        covariance = variance(both, errors)
        gap = self._criterion(both, covariance) - self._criterion(self.basis, covariance[:q, :q])
        return gap, further.shape[1]
