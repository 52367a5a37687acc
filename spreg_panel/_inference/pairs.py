"""Rules for the covariance of the products between entities, by what they assume of the errors.

Each takes quadratic terms with R forms in all, and gives (R, R). None needs a fourth moment.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from .._typing import Array
from .scores import QuadraticTerms


def whitened_pairs(terms: Sequence[QuadraticTerms]) -> Array:
    """For errors of unit variance, those of different terms being uncorrelated."""
    families = (each.multipliers for each in terms)
    traces = (g.products - 2 * g.diagonals @ g.diagonals.T for g in families)
    return linalg.block_diag(*(each.rank * trace for each, trace in zip(terms, traces)))


def pooled_pairs(terms: Sequence[QuadraticTerms]) -> Array:
    """For errors with any one covariance for all entities: a trace of the multipliers times the
    mean square of e_i'B e_j over all pairs. Each of the terms has one multiplier, and blocks."""
    blocks = [[np.empty(0)] * len(terms) for _ in terms]
    for (i, first), (j, second) in combinations_with_replacement(enumerate(terms), 2):
        assert first.blocks is not None and second.blocks is not None
        g, h, n = first.multipliers, second.multipliers, len(first.errors)
        diagonal = np.vdot(g.diagonals, h.diagonals)
        across, along = (g.traces(h, transpose).item() - diagonal for transpose in (False, True))
        shared = first.errors.T @ second.errors
        mixed = along * second.blocks + across * second.blocks.transpose(0, 2, 1)
        sums = np.tensordot(first.blocks, shared @ mixed @ shared.T, ((1, 2), (1, 2)))
        blocks[i][j] = (sums - (along + across) * first.squares.T @ second.squares) / (n * (n - 1))
        blocks[j][i] = blocks[i][j].T
    return np.block(blocks)


def observed_pairs(terms: Sequence[QuadraticTerms]) -> Array:
    """For errors with any covariance for each entity (Kelejian and Prucha, 2010).

    Between e'Ae and f'Bf it is twice the sum of A_ij B_ij e_i f_i e_j f_j over different i and j.
    The multipliers are sparse and symmetric, and the errors (n, 1).
    """
    matrices = [matrix for each in terms for matrix in each.multipliers.slopes]
    errors = [each.errors for each in terms for _ in each.multipliers.slopes]
    # Periods often share their matrices, and so the elementwise products.
    uses: dict[int, list[int]] = {}
    for position, matrix in enumerate(matrices):
        uses.setdefault(id(matrix), []).append(position)
    covariance = np.zeros((len(matrices),) * 2)
    for rows, columns in combinations_with_replacement(uses.values(), 2):
        links = matrices[rows[0]].multiply(matrices[columns[0]])
        diagonal, others = links.diagonal(), np.hstack([errors[j] for j in columns])
        for row in rows:
            shared = errors[row] * others
            sums = np.einsum("ij,ij->j", shared, links @ shared) - diagonal @ shared**2
            covariance[row, columns] = covariance[columns, row] = 2 * sums
    return covariance
