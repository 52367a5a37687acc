"""Each entity's regression, reduced once to a small triangular factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._numerics.dense import triangular_factor
from ..._typing import Array, Matrix
from .spatial_terms import SpatialTerms


@dataclass(frozen=True)
class Regressions:
    """The system of equation 4, a regression per entity.

    `y` is (n, T) and `x` is (n, T, k). `present` (n, k) says which slopes an entity has. An entity
    has at most q spatial terms z, and c = k + q + 1 columns in all. Where it is not `observed`
    (n, T), its x, z and `response` are zero, so that sums over periods run over its own. So is its
    y, unless it has just entered: it then lacks its lags, and the neighbours take its y as given.
    """

    y: Array
    x: Array
    present: Array
    terms: SpatialTerms
    observed: Array

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def response(self) -> Array:
        return self.y * self.observed

    @cached_property
    def lengths(self) -> Array:
        """(n,): each entity's number of periods."""
        return self.observed.sum(axis=1)

    @cached_property
    def is_balanced(self) -> bool:
        return bool(self.observed.all())

    @cached_property
    def lagged(self) -> Array:
        """(m, T): the value of each spatial term."""
        values = np.empty((len(self.terms.owner), self.n_periods))
        for terms, periods, _ in self.terms.spells:
            values[:, periods] = terms.weights @ self.y[:, periods]
        return values

    @cached_property
    def linked(self) -> Array:
        """(m, T): whether a term's entity and one of its neighbours are both present."""
        linked = np.empty((len(self.terms.owner), self.n_periods), dtype=bool)
        for terms, periods, _ in self.terms.spells:
            linked[:, periods] = np.diff(terms.weights.indptr)[:, None] > 0
        return linked

    @cached_property
    def support(self) -> Array:
        """(parameters, T): the periods in which each parameter is part of the model."""
        by_slopes = np.broadcast_to(self.observed[:, None], (*self.present.shape, self.n_periods))
        return self.join(by_slopes, self.terms.gather(1.0 * self.linked) > 0, self.observed)

    @cached_property
    def in_use(self) -> Array:
        """(n, k + q): the regressors and spatial terms that each entity has."""
        has_term = self.terms.by_entity(np.ones(len(self.terms.owner))) > 0
        return np.hstack([self.present, has_term])

    @cached_property
    def triangle(self) -> Array:
        """(n, c, c): R in the QR factorisation of [regressors, spatial terms, response]."""
        (n, n_periods, k), width = self.x.shape, self.in_use.shape[1]
        columns = np.zeros((n, width + 1, n_periods + width))
        columns[:, :k, :n_periods] = self.x.transpose(0, 2, 1)
        columns[:, k:width, :n_periods] = self.terms.by_entity(self.lagged)
        columns[:, width, :n_periods] = self.response
        # A column that an entity lacks is all zeros. A row of its own keeps it out of the way.
        entity, unused = np.nonzero(~self.in_use)
        columns[entity, unused, n_periods + unused] = 1.0
        return triangular_factor(columns.transpose(0, 2, 1))

    @cached_property
    def x_root(self) -> Array:
        """(n, k, k): a matrix L with LL' = inv(X'X)."""
        k = self.x.shape[2]
        return np.linalg.inv(self.triangle[:, :k, :k]) * self.present[:, :, None]

    def shock_sizes(self, sigma2: Array, periods: Array | slice) -> Matrix:
        """(n, n): the errors' standard deviations in a spell, on the diagonal."""
        return sparse.diags_array(np.sqrt(sigma2) * self.observed[:, periods][:, 0])

    def params_given(self, psi: Array) -> Array:
        """(parameters,): maximise equation 7 given `psi`, by least squares of S y on x."""
        k, rotated = self.x.shape[2], self.rotated_residuals(psi)
        slopes = np.einsum("ijk,ik->ij", self.x_root, rotated[:, :k])
        return self.join(slopes, psi, (rotated[:, k:] ** 2).sum(axis=1) / self.lengths)

    def rotated_residuals(self, psi: Array) -> Array:
        """(n, c): Q'(y - spatial terms). Past the first k entries it is the residual."""
        own = self.terms.by_entity(psi[self.terms.coefficient])
        spatial = self.triangle[:, :, self.x.shape[2] : -1]
        return self.triangle[:, :, -1] - np.einsum("ijq,iq->ij", spatial, own)

    def systematic(self, slopes: Array) -> Array:
        """(n, T): the regressors' part of the response."""
        return np.einsum("itk,ik->it", self.x, slopes)

    def residuals(self, slopes: Array, psi: Array) -> Array:
        """(n, T): e = S y - B x, from equation 4."""
        spatial = self.terms.by_entity(psi[self.terms.coefficient, None] * self.lagged).sum(axis=1)
        return self.response - spatial - self.systematic(slopes)

    # The parameter vector: slopes regressor by regressor, spatial coefficients, variances.

    @cached_property
    def slope_index(self) -> Array:
        """(n, k): each slope's position in the parameter vector; -1 if there is none."""
        positions = np.cumsum(self.present.T).reshape(self.present.T.shape).T - 1
        return np.where(self.present, positions, -1)

    @property
    def psi_index(self) -> Array:
        return self.present.sum() + np.arange(len(self.terms.names))

    @property
    def sigma2_index(self) -> Array:
        return self.psi_index[-1] + 1 + np.arange(len(self.y))

    @property
    def n_params(self) -> int:
        return int(self.sigma2_index[-1]) + 1

    def join(self, slopes: Array, psi: Array, sigma2: Array) -> Array:
        """Stack the three parts, which may share trailing axes."""
        return np.concatenate([slopes.swapaxes(0, 1)[self.present.T], psi, sigma2])

    def by_parameter(self, by_entity: Array) -> Array:
        """(parameters,): the value of each one's entity, or the sum over those that share it."""
        slopes = np.broadcast_to(by_entity[:, None], self.present.shape)
        return self.join(slopes, self.terms.gather(by_entity[self.terms.owner]), by_entity)

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        slopes = np.where(self.present, params[self.slope_index], 0.0)
        return slopes, params[self.psi_index], params[self.sigma2_index]
