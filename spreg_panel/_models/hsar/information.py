"""The covariances of equations 48 to 50, kept factored.

Slopes and variances belong to one entity each, so the inverse of the information matrix is
``local + loading @ inv(spatial) @ loading.T``: a block per entity, and one (p, p) matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import IdentificationError, first_few
from ..._inference.covariance import Covariance
from ..._inference.quadratic import non_gaussian_part
from ..._numerics.dense import flat_directions, to_dense
from ..._numerics.positive import Inverse, difference, positive_inverse
from ..._typing import Array, Matrix
from .filter import FINE, sibling_products, spatial_block, spatial_filter
from .likelihood import score_by_period
from .regressions import Regressions


@dataclass(frozen=True)
class Information:
    """`spatial` is the Schur complement of the spatial coefficients; `loading` (parameters, p)
    says how every estimate moves with them."""

    spatial: Matrix
    loading: Matrix

    def inverse(self, free: Array) -> tuple[Matrix, Inverse] | None:
        """`loading` and inv(`spatial`) with the other coefficients held fixed; None if singular."""
        core = positive_inverse(self.spatial[np.flatnonzero(free)][:, np.flatnonzero(free)])
        return None if core is None else (self.loading[:, np.flatnonzero(free)], core)


class Curvature:
    """Second-order quantities at `params`, whose slopes and variances are concentrated out."""

    def __init__(self, data: Regressions, params: Array) -> None:
        self.data, self.params = data, params
        self.slopes, self.psi, self.sigma2 = data.split(params)
        self._filter = spatial_filter(data.terms, self.psi)
        self.multipliers, self.feedback = self._filter.multipliers(FINE), self._filter.feedback
        self.residuals = data.residuals(self.slopes, self.psi)

    @cached_property
    def observed(self) -> Information:
        """From the Hessian: equation 49."""
        data, k = self.data, self.data.x.shape[2]
        along, across = data.triangle[:, :k, k:-1], data.triangle[:, k:, k:-1]
        with_errors = np.einsum("ijq,ij->iq", across, data.rotated_residuals(self.psi)[:, k:])
        return self._information(along, across.transpose(0, 2, 1) @ across, with_errors)

    @cached_property
    def expected(self) -> Information:
        """Equation 30, with the regressors' sample moments."""
        terms, n_periods = self.data.terms, self.data.n_periods
        along, across = self._split_means
        noise = sibling_products(terms, self.multipliers @ sparse.diags_array(np.sqrt(self.sigma2)))
        cross = across.transpose(0, 2, 1) @ across + n_periods * noise
        own = terms.by_entity(self.feedback)
        return self._information(along, cross, n_periods * self.sigma2[:, None] * own)

    @cached_property
    def unrestricted_inverse(self) -> tuple[Matrix, Inverse]:
        """`expected.inverse` with nothing held fixed. It exists if the model is identified."""
        inverse = self.expected.inverse(np.ones(len(self.psi), dtype=bool))
        if inverse is None:
            names = np.array(self.data.terms.names)[
                flat_directions(to_dense(self.expected.spatial))
            ]
            raise IdentificationError(
                f"The data cannot tell apart {first_few(names)}. This happens when a few entities "
                "are linked only to each other and no regressor moves them separately. Add a "
                "regressor, pool them with lag_groups=, or leave them out."
            )
        return inverse

    @property
    def unexplained_means(self) -> Array:
        """(m, T): the spatial terms' expectations, net of their own entity's regressors."""
        return self._split_means[1][self.data.terms.owner, :, self.data.terms.place]

    @cached_property
    def _split_means(self) -> tuple[Array, Array]:
        """The terms' expectations along each entity's regressors (n, k, q) and across (n, T, q)."""
        basis = self.data.x @ self.data.x_root
        means = self.data.terms.by_entity(self._term_means).transpose(0, 2, 1)
        along = basis.transpose(0, 2, 1) @ means
        return along, means - basis @ along

    @cached_property
    def _term_means(self) -> Array:
        """(m, T): the expectation of each spatial term, given the period's regressors."""
        return self._filter.respond(self.data.systematic(self.slopes))

    def _information(self, along: Array, cross: Array, with_errors: Array) -> Information:
        """From each entity's spatial terms z: Q'z along its regressors (n, k, q), z'z net of the
        regressors (n, q, q), and z'e (n, q)."""
        data, terms, n_periods = self.data, self.data.terms, self.data.n_periods
        pull = with_errors / (n_periods * self.sigma2[:, None])
        own = (
            cross / (n_periods * self.sigma2[:, None, None]) - 2 * pull[:, :, None] * pull[:, None]
        )
        each = (terms.owner, ..., terms.place)
        p = len(terms.names)
        shape = (data.n_params, p)
        loading = (
            _scatter(
                -(data.x_root @ along)[each],
                data.slope_at[terms.owner],
                terms.coefficient[:, None],
                shape,
            )
            + _scatter(np.ones(p), data.psi_at, np.arange(p), shape)
            + _scatter(
                -2 * with_errors[each] / n_periods,
                data.sigma2_at[terms.owner],
                terms.coefficient,
                shape,
            )
        )
        return Information(n_periods * spatial_block(terms, self.multipliers, own, FINE), loading)

    @cached_property
    def local(self) -> Matrix:
        """The covariance of slopes and variances if the spatial coefficients were known."""
        data, shape = self.data, (self.data.n_params,) * 2
        blocks = self.sigma2[:, None, None] * data.x_root @ data.x_root.transpose(0, 2, 1)
        slopes = _scatter(blocks, data.slope_at[:, :, None], data.slope_at[:, None, :], shape)
        at = data.sigma2_at
        return slopes + _scatter(2 * self.sigma2**2 / data.n_periods, at, at, shape)

    @cached_property
    def standardized(self) -> Array:
        """(n, T): residuals of unit variance."""
        return self.residuals / np.sqrt(self.sigma2)[:, None]

    def covariance(self, cov_type: str, free: Array) -> Covariance | None:
        """With the spatial coefficients outside `free` held fixed. None if singular."""
        inverse = (self.expected if cov_type == "analytic" else self.observed).inverse(free)
        if inverse is None:
            return None
        loading, core = inverse
        if cov_type == "nonrobust":
            return Covariance(self.local, loading, core)
        if cov_type == "robust":
            scores = score_by_period(self.data, self.params, self.feedback)
            influence = self.local @ scores + loading @ (core @ (loading.T @ scores))
            return Covariance(left=influence, sample_size=self.data.n_periods)
        return self.analytic(loading, core)

    def analytic(self, loading: Matrix, core: Inverse) -> Covariance:
        """Equation 48: inv(H) J inv(H) with J = H + excess, from `expected.inverse`."""
        # Once the variances are concentrated out the spatial scores have no squared errors, so
        # loading' excess loading is zero.
        spread = self.local @ self._score_excess()
        moved = spread @ loading
        left = sparse.csr_array(sparse.hstack([loading + moved, moved]))
        return Covariance(self.local + spread @ self.local, left, difference(core))

    def _score_excess(self) -> Matrix:
        """J - H: equation 34's kurtosis terms, and the skewness terms that it omits."""
        data, terms, n_periods = self.data, self.data.terms, self.data.n_periods
        n, sigma = len(self.sigma2), np.sqrt(self.sigma2)
        shape, entity = (data.n_params, n), np.arange(n)
        psi_at = data.psi_at[terms.coefficient]
        # The diagonals are the same in every period, so the linear parts enter by their means.
        linear = _scatter(
            data.x.mean(axis=1) / sigma[:, None], data.slope_at, entity[:, None], shape
        ) + _scatter(self._term_means.mean(axis=1) / sigma[terms.owner], psi_at, terms.owner, shape)
        diagonals = _scatter(self.feedback, psi_at, terms.owner, shape) + _scatter(
            1 / (2 * self.sigma2), data.sigma2_at, entity, shape
        )
        squares = self.standardized**2
        skewness, kurtosis = (squares * self.standardized).mean(), (squares**2).mean()
        return n_periods * non_gaussian_part(linear, diagonals, skewness, kurtosis - 3)


def _scatter(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix from broadcast entries, skipping the position -1 and adding repeats."""
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    keep = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((values[keep], (rows[keep], columns[keep])), shape=shape)
