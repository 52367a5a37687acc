"""The log-likelihood (equation 7) and its derivatives, at any value of all the parameters."""

import numpy as np

from ..._numerics.memory import require_memory
from ..._typing import Array
from .filter import FINE, Filter, spatial_block, spatial_filter
from .regressions import Regressions


def loglike_by_period(data: Regressions, params: Array) -> Array:
    slopes, psi, sigma2 = data.split(params)
    if (sigma2 <= 0).any():
        return np.full(data.n_periods, -np.inf)
    constant = spatial_filter(data.terms, psi).log_det - np.log(2 * np.pi * sigma2).sum() / 2
    return constant - (data.residuals(slopes, psi) ** 2 / sigma2[:, None]).sum(axis=0) / 2


def score_by_period(data: Regressions, params: Array, feedback: Array) -> Array:
    """(parameters, T)."""
    terms = data.terms
    slopes, psi, sigma2 = data.split(params)
    weighted = data.residuals(slopes, psi) / sigma2[:, None]
    return data.join(
        data.x.transpose(0, 2, 1) * weighted[:, None, :],
        terms.gather(data.lagged * weighted[terms.owner] - feedback[:, None]),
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
    jacobian = spatial_block(terms, Filter(terms, psi).multipliers(FINE), no_blocks, FINE)
    result[np.ix_(data.psi_at, data.psi_at)] -= n_periods * jacobian
    return result
