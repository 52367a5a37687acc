"""Clustered covariances of scores that have a quadratic form.

Such a score joins entities, so summing its outer products by group would be wrong. With o a group's
own terms, the pairs within it included, and g its products with other groups, the covariance is
sum(o o') + sum(g g') / 2. The half is there because each pair is counted at both ends.
"""

import numpy as np

from .._numerics.dense import selection, symmetric_part
from .._typing import Array
from .clustering import Clustering, bartlett, distance_weights, is_within_entities
from .scores import Scores

# Splitting the pairs costs a pass over the panel per group. Beyond this many cells in all, groups
# share passes, though never fewer than the least.
_MOST_CELLS, _LEAST_PASSES = 2**21, 16


def clustered_covariance(scores: Scores, clustering: Clustering) -> Array:
    """(p, p). Two-way clusters and Conley's kernel can leave it indefinite."""
    own, between = scores.own_parts(), scores.between_parts()
    if clustering.kind == "driscoll-kraay":
        influence = period_influence((own + between / 2).sum(axis=0).T, clustering)
        return influence @ influence.T
    if clustering.coordinates is not None:
        own, between = own.sum(axis=1), between.sum(axis=1)
        weights = distance_weights(clustering.coordinates, clustering.cutoff, clustering.kernel)
        total = sum(own[rows].T @ (kernel @ own) for rows, kernel in weights)
        return clustering.correction(clustering.spans) * symmetric_part(
            total + between.T @ between / 2
        )

    def one_way(codes: Array) -> Array:
        return clustering.correction(codes.max() + 1) * _by_group(scores, own, between, codes)

    if len(clustering.groups) == 1:
        return one_way(clustering.groups[0])
    # Cameron, Gelbach and Miller (2011): cells that share both groups are counted twice.
    first, second = clustering.groups
    both = first * (second.max() + 1) + second
    shared = np.unique(both, return_inverse=True)[1].reshape(both.shape) - (both.min() < 0)
    return one_way(first) + one_way(second) - one_way(shared)


def period_influence(by_period: Array, clustering: Clustering) -> Array:
    """R with RR' the covariance, from each period's whole score (p, T)."""
    if clustering.kind == "driscoll-kraay":
        root = np.linalg.cholesky(bartlett(by_period.shape[1], clustering.maxlags))
        return by_period @ root * np.sqrt(clustering.correction(clustering.spans))
    sums = _sums(by_period.T[None], clustering.groups[0])
    return sums.T * np.sqrt(clustering.correction(len(sums)))


def _by_group(scores: Scores, own: Array, between: Array, codes: Array) -> Array:
    """`own` and `between` are (n, T or 1, p)."""
    scale = 1.0
    if len(codes) == 1:
        # A pair of entities lies within one period.
        own, between = own + between / 2, 0 * between
    elif between.any() and not is_within_entities(codes):
        inside, scale = _pairs_within(scores, codes, own.shape[0] * own.shape[1])
        own, between = own + inside / 2, between - inside
    own, between = _sums(own, codes), _sums(between, codes)
    return own.T @ own + scale * between.T @ between / 2


def _pairs_within(scores: Scores, codes: Array, cells: int) -> tuple[Array, float]:
    """Each cell's products with other entities of its group, and a factor for those that are left.

    Very many groups are dealt at random into K passes. One in K of the pairs between groups then
    passes for a pair within them, and so counts half; the factor makes up for that.
    """
    n_groups, passes = codes.max() + 1, max(_MOST_CELLS // cells, _LEAST_PASSES)
    dealt = np.random.default_rng(0).permutation(n_groups)[codes] % passes
    inside = sum(scores.between_parts(dealt == turn) for turn in range(min(n_groups, passes)))
    mistaken = max(n_groups / passes - 1, 0) / (n_groups - 1)
    return np.asarray(inside), (1 - mistaken / 2) / (1 - mistaken)


def _sums(values: Array, codes: Array) -> Array:
    """(groups, p), from (n, T, p)."""
    for axis in (axis for axis in (0, 1) if codes.shape[axis] == 1):
        values = values.sum(axis=axis, keepdims=True)
    # An entity in no group has no score, so any will do for it.
    members = selection(np.maximum(codes.ravel(), 0), codes.max() + 1)
    return members.T @ values.reshape(codes.size, -1)


def made_positive(covariance: Array) -> tuple[Array, bool]:
    """A covariance with no negative direction, and whether it had one.

    Negative eigenvalues change sign: set to zero, they would make some tests certain to reject.
    The variances that were positive stay as they were.
    """
    variances = covariance.diagonal()
    size = np.sqrt(np.where(variances != 0, np.abs(variances), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    if values[0] > -1e-9:
        return covariance, False
    mended = vectors * np.abs(values) @ vectors.T
    size = np.where(variances > 0, size / np.sqrt(np.maximum(mended.diagonal(), 1e-300)), size)
    size[variances == 0] = 0
    return symmetric_part(mended) * np.outer(size, size), True


def entity_covariance(scores: Scores) -> Array:
    """(p, p), clustered by entity with no small-sample factor.

    Tests for correlation between neighbours use it: under their null no wider cluster is needed.
    """
    own, between = scores.own_parts().sum(axis=1), scores.between_parts().sum(axis=1)
    return own.T @ own + between.T @ between / 2
