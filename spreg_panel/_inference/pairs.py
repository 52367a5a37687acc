"""Rules for the covariance of the products between entities, by what they assume of the errors.

Each takes quadratic terms with R forms in all, and the weights (p, R) of p statistics on them, and
gives (p, p). None needs a fourth moment.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from .._numerics.blocks import blocks
from .._typing import Array, Matrix
from .scores import QuadraticTerms


def whitened_pairs(terms: Sequence[QuadraticTerms], weights: Array) -> Array:
    """For errors of unit variance, those of different terms being uncorrelated."""
    families = (each.multipliers for each in terms)
    traces = (g.products - 2 * g.diagonals @ g.diagonals.T for g in families)
    forms = linalg.block_diag(*(each.rank * trace for each, trace in zip(terms, traces)))
    return weights @ forms @ weights.T


def pooled_pairs(terms: Sequence[QuadraticTerms], weights: Array) -> Array:
    """For errors with any one covariance for all entities: a trace of the multipliers times the
    mean square of e_i'B e_j over all pairs. Each of the terms has one multiplier, and blocks."""
    parts = [[np.empty(0)] * len(terms) for _ in terms]
    for (i, first), (j, second) in combinations_with_replacement(enumerate(terms), 2):
        assert first.blocks is not None and second.blocks is not None
        g, h, n = first.multipliers, second.multipliers, len(first.errors)
        diagonal = np.vdot(g.diagonals, h.diagonals)
        across, along = (g.traces(h, transpose).item() - diagonal for transpose in (False, True))
        shared = first.errors.T @ second.errors
        mixed = along * second.blocks + across * second.blocks.transpose(0, 2, 1)
        sums = np.tensordot(first.blocks, shared @ mixed @ shared.T, ((1, 2), (1, 2)))
        parts[i][j] = (sums - (along + across) * first.squares.T @ second.squares) / (n * (n - 1))
        parts[j][i] = parts[i][j].T
    return weights @ np.block(parts) @ weights.T


def observed_pairs(terms: Sequence[QuadraticTerms], weights: Array) -> Array:
    """For errors with any covariance for each entity (Kelejian and Prucha, 2010).

    Between e'Ae and f'Bf it is twice the sum of A_ij B_ij e_i f_i e_j f_j over different i and j.
    Adding up each link's part of a statistic first keeps the work linear in the periods. The
    multipliers are sparse and symmetric, and the errors (n, 1).
    """
    matrices = [matrix for each in terms for matrix in each.multipliers.slopes]
    errors = np.hstack([each.errors for each in terms for _ in each.multipliers.slopes])
    # Periods often share their matrices, and so their links.
    uses: dict[int, list[int]] = {}
    for position, matrix in enumerate(matrices):
        uses.setdefault(id(matrix), []).append(position)
    # With more statistics than forms, it is less work to combine the forms last.
    used = weights.any(axis=1)
    if used.sum() < weights.shape[1]:
        first, last = weights[used], np.eye(len(weights))[:, used]
    else:
        first, last = np.eye(weights.shape[1]), weights
    families = [
        (sparse.triu(matrices[forms[0]], 1, "csr"), errors[:, forms], first[:, forms])
        for forms in uses.values()
    ]
    size = sum(upper.nnz * sum(own.shape) for upper, _, own in families)
    total = np.zeros((len(first),) * 2)
    for rows in blocks(len(errors), size // len(errors) + 1):
        links, parts = map(np.concatenate, zip(*(_by_link(*each, rows) for each in families)))
        order = np.argsort(links, kind="stable")
        sums = np.add.reduceat(parts[order], np.flatnonzero(np.diff(links[order], prepend=-1)))
        total += sums.T @ sums
    return 4 * last @ total @ last.T


def _by_link(upper: Matrix, errors: Array, weights: Array, rows: slice) -> tuple[Array, Array]:
    """A number for each link from these `rows`, and its parts (links, p) of the statistics."""
    links = upper[rows].tocoo()
    products = errors[rows][links.row] * errors[links.col]
    numbers = links.row.astype(np.int64) * len(errors) + links.col
    return numbers, links.data[:, None] * (products @ weights.T)
