"""The log-likelihood (equation 7) and its derivatives, at any value of all the parameters."""

import numpy as np
from scipy import linalg

from .._linalg.memory import require_memory
from .._typing import Array
from .links import SpatialTerms
from .regressions import Regressions


class Filter:
    """S = I - Psi W, factorised."""

    def __init__(self, terms: SpatialTerms, psi: Array) -> None:
        self._terms = terms
        matrix = -terms.spillovers(psi)
        np.fill_diagonal(matrix, 1.0)
        # The transpose is already in LAPACK's layout.
        self._lu, self._pivots, singular = linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
        self.log_det = -np.inf if singular else float(np.log(np.abs(self._lu.diagonal())).sum())

    def multipliers(self) -> Array:
        """(m, n): G = W inv(S), the response of each spatial term to each entity's shock."""
        work = 64 * len(self._lu)
        return self._terms.weights @ linalg.lapack.dgetri(self._lu, self._pivots, work)[0].T


def feedback(terms: SpatialTerms, multipliers: Array) -> Array:
    """(m,): diag G, the response of each term to its own entity's shock."""
    return multipliers[np.arange(len(terms.owner)), terms.owner]


def spatial_block(terms: SpatialTerms, multipliers: Array, own: Array) -> Array:
    """(p, p): G * G' plus `own` (n, q, q), a block for the terms of each entity."""
    to_owners = multipliers[:, terms.owner]
    block = to_owners * to_owners.T
    first, second = terms.siblings
    block[first, second] += own[terms.owner[first], terms.place[first], terms.place[second]]
    return terms.gather(terms.gather(block).T)


def loglike_by_period(data: Regressions, params: Array) -> Array:
    slopes, psi, sigma2 = data.split(params)
    if (sigma2 <= 0).any():
        return np.full(data.n_periods, -np.inf)
    constant = Filter(data.terms, psi).log_det - np.log(2 * np.pi * sigma2).sum() / 2
    return constant - (data.residuals(slopes, psi) ** 2 / sigma2[:, None]).sum(axis=0) / 2


def score_by_period(data: Regressions, params: Array, multipliers: Array) -> Array:
    """(parameters, T)."""
    terms = data.terms
    slopes, psi, sigma2 = data.split(params)
    weighted = data.residuals(slopes, psi) / sigma2[:, None]
    return data.join(
        data.x.transpose(0, 2, 1) * weighted[:, None, :],
        terms.gather(data.lagged * weighted[terms.owner] - feedback(terms, multipliers)[:, None]),
        (weighted**2 - 1 / sigma2[:, None]) / 2,
    )


def hessian(data: Regressions, params: Array) -> Array:
    """(parameters, parameters), written out in full. Fitting never needs it."""
    size, terms, n_periods = data.n_params, data.terms, data.n_periods
    require_memory(2.0 * size**2, f"The Hessian of {size:,} parameters", "fit() does not need it.")
    slopes, psi, sigma2 = data.split(params)
    # A variance enters like a regressor whose values are e / sigma2, less a constant.
    weighted = data.residuals(slopes, psi) / sigma2[:, None]
    columns = np.concatenate(
        [data.x.transpose(0, 2, 1), terms.by_entity(data.lagged), weighted[:, None]], axis=1
    )
    blocks = columns @ columns.transpose(0, 2, 1) / sigma2[:, None, None]
    blocks[:, -1, -1] -= n_periods / (2 * sigma2**2)
    psi_at = terms.by_entity(data.psi_at[terms.coefficient]).astype(int)
    at = np.column_stack([data.slope_at, psi_at, data.sigma2_at])
    result = np.zeros((size, size))
    # Padding has zero blocks, so where it points does not matter.
    np.add.at(result, (at[:, :, None], at[:, None, :]), -blocks)
    no_blocks = np.zeros((len(sigma2), psi_at.shape[1], psi_at.shape[1]))
    jacobian = spatial_block(terms, Filter(terms, psi).multipliers(), no_blocks)
    result[np.ix_(data.psi_at, data.psi_at)] -= n_periods * jacobian
    return result
