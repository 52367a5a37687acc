"""The log-likelihood (equation 7) and its derivatives, at any value of all the parameters."""

import numpy as np

from ..._numerics.memory import require_memory
from ..._typing import Array
from .filter import FINE, Filter, Filters, crossed, spatial_block
from .regressions import Regressions


def loglike_by_period(system: Regressions, params: Array) -> Array:
    """(T,): equation 7 by period, log|S| - sum(log(2 pi sigma2) + e_t^2 / sigma2) / 2."""
    slopes, psi, sigma2 = system.split(params)
    if (sigma2 <= 0).any():
        return np.full(system.n_periods, -np.inf)
    cells = system.residuals(slopes, psi) ** 2 / sigma2[:, None]
    values = -(cells.sum(axis=0) + np.log(2 * np.pi * sigma2) @ system.observed) / 2
    for spell, spatial in Filters(system.terms, psi):
        values[spell.periods] += spatial.log_det
    return values


def score_by_period(system: Regressions, params: Array, feedback: Array) -> Array:
    """(parameters, T): the gradient of each period's term in equation 7, given diag G (m, T).

    With v = e / sigma2: x v for slopes, z v - diag G for psi, (v^2 - 1 / sigma2) / 2 for variances.
    """
    terms = system.terms
    slopes, psi, sigma2 = system.split(params)
    weighted = system.residuals(slopes, psi) / sigma2[:, None]
    by_slopes = system.x.transpose(0, 2, 1) * weighted[:, None, :]
    by_psi = terms.gather(system.lagged * weighted[terms.owner] - feedback)
    return system.join(by_slopes, by_psi, (weighted**2 - system.observed / sigma2[:, None]) / 2)


def rss_derivatives(zz: Array, ze: Array, rss: Array) -> tuple[Array, Array]:
    """The gradient (n, q) and negative Hessian (n, q, q) of -log(RSS) / 2 in an entity's psi.

    Derived here: g = z'e / RSS and z'z / RSS - 2 g g', with z net of the entity's regressors.
    """
    gradient = ze / rss[:, None]
    return gradient, zz / rss[:, None, None] - 2 * gradient[:, :, None] * gradient[:, None, :]


def hessian(system: Regressions, params: Array) -> Array:
    """(parameters, parameters): the second derivatives of equation 7. Fitting never needs them."""
    size, terms, n_periods = system.n_params, system.terms, system.n_periods
    require_memory(2.0 * size**2, f"The Hessian of {size:,} parameters", "fit() does not need it.")
    slopes, psi, sigma2 = system.split(params)
    # A variance enters like a regressor whose values are e / sigma2, less a constant.
    weighted = system.residuals(slopes, psi) / sigma2[:, None]
    x, z = system.x.transpose(0, 2, 1), terms.by_entity(system.lagged)
    columns = np.concatenate([x, z, weighted[:, None]], axis=1)
    blocks = columns @ columns.transpose(0, 2, 1) / sigma2[:, None, None]
    blocks[:, -1, -1] -= system.lengths / (2 * sigma2**2)
    psi_index = terms.by_entity(system.psi_index[terms.coefficient]).astype(int)
    index = np.column_stack([system.slope_index, psi_index, system.sigma2_index])
    result = np.zeros((size, size))
    # Padding has zero blocks, so where it points does not matter.
    np.add.at(result, (index[:, :, None], index[:, None, :]), -blocks)
    no_blocks = np.zeros((len(sigma2), psi_index.shape[1], psi_index.shape[1]))
    block = sum(
        crossed(spell, Filter(spell.terms, psi).multipliers(FINE)) for spell in terms.spells
    )
    jacobian = spatial_block(terms, block, no_blocks, FINE)
    result[np.ix_(system.psi_index, system.psi_index)] -= n_periods * jacobian
    return result
