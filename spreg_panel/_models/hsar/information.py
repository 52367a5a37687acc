"""The covariances of equations 48 to 50, kept factored.

Slopes and variances belong to one entity each, so the inverse of the information matrix is
``local + loading @ inv(spatial) @ loading.T``: a block per entity, and one (p, p) matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import IdentificationError, first_few
from ..._inference.clustered import period_influence
from ..._inference.clustering import Clustering
from ..._inference.covariance import Covariance
from ..._inference.quadratic import non_gaussian_part
from ..._numerics.dense import flat_directions, to_dense
from ..._numerics.positive import Inverse, SparseInverse, difference, positive_inverse, pruned
from ..._typing import Array, Matrix
from .filter import FINE, Filters, crossed, sibling_products, spatial_block
from .likelihood import rss_derivatives, score_by_period
from .own_periods import cluster_factors
from .regressions import Regressions


@dataclass(frozen=True)
class Information:
    """`spatial` is the Schur complement of the spatial coefficients; `loading` (parameters, p)
    is the derivative of every concentrated estimate in them."""

    spatial: Matrix
    loading: Matrix

    def inverse(self, free: Array) -> tuple[Matrix, Inverse] | None:
        """`loading` and inv(`spatial`) with the other coefficients held fixed; None if singular."""
        index = np.flatnonzero(free)
        core = positive_inverse(self.spatial[index][:, index])
        return None if core is None else (self.loading[:, index], core)


class Curvature:
    """Second-order quantities at `params`, whose slopes and variances are concentrated out.

    `feedback` (m, T) is diag G in each period.
    """

    def __init__(self, system: Regressions, params: Array) -> None:
        self.system, self.params = system, params
        self.slopes, self.psi, self.sigma2 = system.split(params)
        self.residuals = system.residuals(self.slopes, self.psi)
        self.filters = Filters(system.terms, self.psi)
        systematic = np.where(system.observed, system.systematic(self.slopes), system.y)
        # The mean of each term given the regressors is E(z) = G B x, from equation 6.
        self.feedback, self._term_means = np.empty((2, *system.lagged.shape))
        self._crossed: Matrix = 0
        self._noise: Array | float = 0.0
        for spell, spatial in self.filters:
            multipliers, periods = spatial.multipliers(FINE), spell.periods
            self.feedback[:, periods] = spatial.feedback[:, None]
            self._term_means[:, periods] = spatial.respond(systematic[:, periods])
            self._crossed += crossed(spell, multipliers)
            shocks = multipliers @ system.shock_sizes(self.sigma2, periods)
            self._noise += spell.share * sibling_products(system.terms, shocks)

    @cached_property
    def observed(self) -> Information:
        """From the Hessian: equation 49."""
        system, k = self.system, self.system.x.shape[2]
        qz, net = system.triangle[:, :k, k:-1], system.triangle[:, k:, k:-1]
        ze = np.einsum("ijq,ij->iq", net, system.rotated_residuals(self.psi)[:, k:])
        return self._information(qz, net.transpose(0, 2, 1) @ net, ze)

    @cached_property
    def expected(self) -> Information:
        """Equation 30, with the regressors' sample moments."""
        qz, net = self._split_means
        zz = net.transpose(0, 2, 1) @ net + self.system.n_periods * self._noise
        ze = self.sigma2[:, None] * self.system.terms.by_entity(self.feedback.sum(axis=1))
        return self._information(qz, zz, ze)

    @cached_property
    def unrestricted_inverse(self) -> tuple[Matrix, Inverse]:
        """`expected.inverse` with nothing held fixed. It exists if the model is identified."""
        inverse = self.expected.inverse(np.ones(len(self.psi), dtype=bool))
        if inverse is None:
            flat = flat_directions(to_dense(self.expected.spatial))
            names = np.array(self.system.terms.names)[flat]
            raise IdentificationError(
                f"The data cannot tell apart {first_few(names)}. This happens when a few entities "
                "are linked only to each other and no regressor moves them separately. Add a "
                "regressor, pool them with lag_groups=, or leave them out."
            )
        return inverse

    @property
    def unexplained_means(self) -> Array:
        """(m, T): the spatial terms' expectations, net of their own entity's regressors."""
        return self._split_means[1][self.system.terms.owner, :, self.system.terms.place]

    @cached_property
    def _split_means(self) -> tuple[Array, Array]:
        """Q'E(z) (n, k, q), and E(z) net of the entity's regressors (n, T, q)."""
        basis = self.system.x @ self.system.x_root
        means = self.system.terms.by_entity(self._term_means).transpose(0, 2, 1)
        qz = basis.transpose(0, 2, 1) @ means
        return qz, means - basis @ qz

    def _information(self, qz: Array, zz: Array, ze: Array) -> Information:
        """Partition T H, given three products of each entity's spatial terms z.

        `qz` (n, k, q) is Q'z for an orthonormal basis Q of its regressors, `zz` (n, q, q) is z'z
        net of the regressors, and `ze` (n, q) is z'e.
        """
        system, terms, n_periods = self.system, self.system.terms, self.system.n_periods
        _, own = rss_derivatives(zz, ze, system.lengths * self.sigma2)
        own *= (system.lengths / n_periods)[:, None, None]
        owner, column, p = terms.owner, terms.coefficient, len(terms.names)
        d_slopes = -(system.x_root @ qz)[owner, :, terms.place]
        d_sigma2 = -2 * ze[owner, terms.place] / system.lengths[owner]
        loading = (
            _scatter(d_slopes, system.slope_index[owner], column[:, None], (system.n_params, p))
            + _scatter(np.ones(p), system.psi_index, np.arange(p), (system.n_params, p))
            + _scatter(d_sigma2, system.sigma2_index[owner], column, (system.n_params, p))
        )
        block = spatial_block(terms, self._crossed.copy(), own, FINE)
        return Information(n_periods * block, loading)

    @cached_property
    def local(self) -> Matrix:
        """(parameters, parameters): the covariance if the spatial coefficients were known.

        Each entity has sigma2 inv(X'X) for its slopes, and 2 sigma2^2 / T for its variance.
        """
        system, shape = self.system, (self.system.n_params,) * 2
        blocks = self.sigma2[:, None, None] * system.x_root @ system.x_root.transpose(0, 2, 1)
        rows, index = system.slope_index, system.sigma2_index
        slopes = _scatter(blocks, rows[:, :, None], rows[:, None, :], shape)
        return slopes + _scatter(2 * self.sigma2**2 / system.lengths, index, index, shape)

    @cached_property
    def standardized(self) -> Array:
        """(n, T): residuals of unit variance."""
        return self.residuals / np.sqrt(self.sigma2)[:, None]

    @cached_property
    def psi_variances(self) -> Array:
        """(p,): under normality, with nothing held fixed."""
        return self.unrestricted_inverse[1].diagonal()

    def covariance(
        self, cov_type: str, free: Array, clustering: Clustering | None = None
    ) -> Covariance | None:
        """Equation 48 ("analytic"), 49 ("nonrobust") or 50 ("robust"); None if singular.

        The spatial coefficients outside `free` (p,) count as known. A `clustering` over time
        joins the periods' terms of equation 50.
        """
        inverse = (self.expected if cov_type == "analytic" else self.observed).inverse(free)
        if inverse is None:
            return None
        loading, core = inverse
        if cov_type == "nonrobust":
            return Covariance(self.local, loading, core)
        if cov_type != "analytic":
            scores = score_by_period(self.system, self.params, self.feedback)
            influence = self.local @ scores + loading @ (core @ (loading.T @ scores))
            if clustering is not None:
                influence *= cluster_factors(self.system, clustering)[:, None]
                return Covariance(left=period_influence(influence, clustering))
            return Covariance(left=influence, sample_size=self.system.n_periods)
        return self.analytic(loading, core)

    def analytic(self, loading: Matrix, core: Inverse) -> Covariance:
        """Equation 48: inv(H) J inv(H) with J = H + excess, from `expected.inverse`."""
        excess = self._score_excess()
        weighted_excess = self.local @ excess
        correction, both = weighted_excess @ loading, difference(core)
        # Once the variances are concentrated out, the spatial scores have squared errors only as
        # far as diag G changes over time. So with fixed weights loading' excess loading is zero.
        if self.system.terms.changing:
            inner = loading.T @ excess @ loading
            if isinstance(core, SparseInverse):
                correction = correction + loading @ (_nearby(core) @ inner) / 2
            else:
                both = both + np.kron([[1, -1], [-1, 1]], core @ (inner @ core))
        left = sparse.csr_array(sparse.hstack([loading + correction, correction]))
        return Covariance(self.local + weighted_excess @ self.local, left, both)

    def _score_excess(self) -> Matrix:
        """J - H: equation 34's kurtosis terms, and the skewness terms that it omits."""
        system, terms = self.system, self.system.terms
        n, sigma = len(self.sigma2), np.sqrt(self.sigma2)
        shape, entity = (system.n_params, n), np.arange(n)
        psi_index, cells = system.psi_index[terms.coefficient], system.lengths.sum()
        squares = self.standardized**2
        skewness, kurtosis = (squares * self.standardized).sum() / cells, (squares**2).sum() / cells
        total = 0
        for _, periods, share in terms.spells:
            # The diagonals are constant in a spell, so the linear parts enter by their means.
            x_means = system.x[:, periods].mean(axis=1) / sigma[:, None]
            z_means = self._term_means[:, periods].mean(axis=1) / sigma[terms.owner]
            linear = _scatter(x_means, system.slope_index, entity[:, None], shape)
            linear += _scatter(z_means, psi_index, terms.owner, shape)
            by_sigma2 = system.observed[:, periods][:, 0] / (2 * self.sigma2)
            diagonals = _scatter(self.feedback[:, periods][:, 0], psi_index, terms.owner, shape)
            diagonals += _scatter(by_sigma2, system.sigma2_index, entity, shape)
            total += share * non_gaussian_part(linear, diagonals, skewness, kurtosis - 3)
        return system.n_periods * total


def _nearby(inverse: SparseInverse) -> Matrix:
    """Without the entries between distant coefficients, whose correlation is negligible."""
    entries = sparse.csr_array(inverse.entries(inverse.matrix))
    size = np.sqrt(entries.diagonal())
    return pruned(entries, FINE * np.repeat(size, np.diff(entries.indptr)) * size[entries.indices])


def _scatter(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix from broadcast entries, skipping the position -1 and adding repeats."""
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    keep = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((values[keep], (rows[keep], columns[keep])), shape=shape)
