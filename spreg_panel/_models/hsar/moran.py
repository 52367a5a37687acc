"""Moran's I on HSAR residuals, allowing for the estimated parameters.

The moment sum_t e_t' M e_t, in standardised errors, is replaced by its residual from a regression
on the scores. Estimation then has no first-order effect on it, even for estimates on the bound.
The second-order effect on its mean grows like sqrt(n / T) standard deviations, and is removed.
Matrices here are dense or sparse, as the multipliers are.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse, special

from ..._inference.clustered import period_influence
from ..._inference.clustering import Clustering
from ..._inference.hypothesis import two_sided
from ..._numerics.blocks import blocks
from ..._numerics.dense import inner_product, selection, symmetric_part
from ..._numerics.positive import Inverse, SparseInverse, pruned
from ..._typing import Array, Matrix
from .filter import FINE
from .information import Curvature
from .likelihood import score_by_period
from .spatial_terms import Spell


def moran(
    curvature: Curvature, matrices: Sequence[Matrix], clustering: Clustering | None
) -> tuple[float, float]:
    """The standard normal statistic, and the share of the moment's variance left to test.

    Derived here, for M (n, n): (sum_t e_t' M e_t - c'V s - mean) / sqrt(2 T tr(M^2) - c'V c), where
    s are the spatial scores, c their covariance with the moment, and V that of the estimates of
    psi. Under a `clustering`, the variance comes from the periods' parts of the moment. Each spell
    has one of the `matrices`, and the sums run over them.
    """
    system, terms = curvature.system, curvature.system.terms
    errors, symmetric = curvature.standardized, []
    for spell, matrix in zip(terms.spells, matrices):
        # An entrant is linked, but has no residual.
        fitted = system.shock_sizes(np.ones(len(errors)), spell.periods)
        symmetric.append(sparse.csr_array(fitted @ symmetric_part(matrix) @ fitted))
    _, covariance = curvature.unrestricted_inverse

    by_period, overlaps, raw_variance = np.zeros(system.n_periods), np.zeros(len(terms.owner)), 0.0
    for (spell, g), matrix in zip(_standardized_multipliers(curvature), symmetric):
        own = errors[:, spell.periods]
        by_period[spell.periods] = (own * (matrix @ own)).sum(axis=0)
        products = sparse.csr_array(matrix[terms.owner].multiply(g))
        overlaps += own.shape[1] * (products @ np.ones(len(errors)))
        raw_variance += 2 * own.shape[1] * (matrix.data**2).sum()
    with_scores = 2 * terms.gather(overlaps)
    regression = covariance @ with_scores
    scores = score_by_period(system, curvature.params, curvature.feedback)
    # Net of the other scores, whose sums are zero, the periods' parts do not depend on the
    # response's level.
    by_period -= regression @ (curvature.expected.loading.T @ scores)
    share = 1 - with_scores @ regression / raw_variance
    if share <= 0:
        return np.nan, 0.0
    mean = _second_order_mean(curvature, symmetric, regression, covariance)
    statistic = (by_period.sum() - mean) / np.sqrt(share * raw_variance)
    if clustering is not None:
        spread = np.linalg.norm(period_influence(by_period[None] - by_period.mean(), clustering))
        ratio = (by_period.sum() - mean) / spread
        # From the t distribution of so few periods to the normal.
        statistic = np.sign(ratio) * -special.ndtri(
            max(two_sided(ratio, clustering.df) / 2, 1e-300)
        )
    return float(statistic), float(share)


def _standardized_multipliers(curvature: Curvature) -> Iterator[tuple[Spell, Matrix]]:
    """G of each spell, for errors of unit variance."""
    sigma = np.sqrt(curvature.sigma2)
    for spell, spatial in curvature.filters:
        g = sparse.diags_array(1 / sigma[spell.terms.owner]) @ spatial.multipliers(FINE)
        yield spell, g @ curvature.system.shock_sizes(curvature.sigma2, spell.periods)


def _second_order_mean(
    curvature: Curvature, symmetric: Sequence[Matrix], regression: Array, covariance: Inverse
) -> float:
    """By Bartlett's identities, -tr(V C) / 2: V is the covariance of the estimates, and C the
    Hessian of the moment's expectation as the true parameters depart from the estimates."""
    system, terms, sigma = curvature.system, curvature.system.terms, np.sqrt(curvature.sigma2)
    owner, all_means = terms.owner, curvature.unexplained_means / sigma[terms.owner, None]
    weighted = selection(owner, len(sigma)).T @ sparse.diags_array(regression[terms.coefficient])
    feedback = curvature.feedback.sum(axis=1) / system.lengths[owner]
    # Concentrating out an entity's variance removes the mean of its diagonal over its periods.
    diagonals = (weighted @ (feedback[:, None] - curvature.feedback)) * system.observed
    by_slopes = (diagonals * ((system.x @ system.x_root) ** 2).sum(axis=2)).sum()

    half_hessian: Matrix = 0
    for (spell, g), matrix in zip(_standardized_multipliers(curvature), symmetric):
        if sparse.issparse(g):
            g = pruned(sparse.csr_array(g), 1e-4 * terms.weight_norms.min())
        # The regression residual is sum_t (e_t' quadratic e_t + linear_t' e_t).
        means, quadratic = all_means[:, spell.periods], matrix - symmetric_part(weighted @ g)
        diagonal = diagonals[:, spell.periods][:, 0]
        quadratic = quadratic + sparse.diags_array(diagonal - quadratic.diagonal())
        linear = -(weighted @ means)

        between, to_owners = quadratic[owner][:, owner], g[:, owner]
        from_means = _times_product(between, means, means)
        from_means = from_means + _times_product(to_owners, linear[owner], means)
        from_errors = between * (g @ g.T - 4 * to_owners @ sparse.diags_array(feedback))
        from_errors = from_errors + 2 * to_owners * (g @ quadratic[:, owner]).T
        half_hessian += terms.gather_both(from_means + means.shape[1] * from_errors)
    if isinstance(covariance, SparseInverse):
        return -float(
            covariance.entries(covariance.matrix).multiply(half_hessian).sum() + by_slopes
        )
    return -float(inner_product(half_hessian, covariance) + by_slopes)


def _times_product(matrix: Matrix, left: Array, right: Array) -> Matrix:
    """matrix * (left @ right.T)."""
    if not sparse.issparse(matrix):
        return matrix * (left @ right.T)
    entries = sparse.coo_array(matrix, copy=True)
    for run in blocks(entries.nnz, left.shape[1]):
        entries.data[run] *= np.einsum("it,it->i", left[entries.row[run]], right[entries.col[run]])
    return entries.tocsr()
