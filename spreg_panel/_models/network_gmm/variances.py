"""The variance components of equation 19, from the residuals of a first step."""

import numpy as np

from ..._errors import DeficientDataError
from ..._numerics.dense import left_inverse
from ..._typing import Array
from .helmert import Helmert


def period_variances(products: Array, factors: Array, by_period: bool) -> Array:
    """sigma_t^2, by the normal likelihood of the transformed errors.

    `products` (T, T) are the mean cross-products of mu f + u.
    """
    variances = np.ones(len(products))
    pi = Helmert(factors, variances).matrix
    variances *= (pi @ products * pi).sum() / len(pi)
    if not variances[0] > 1e-15 * products.trace():
        raise DeficientDataError(
            "The regressors and factors fit the response exactly. Drop a term."
        )
    floor = 1e-4 * variances[0]
    for _ in range(500 * by_period):
        pi = Helmert(factors, variances).matrix
        precision = pi.T @ pi
        observed = (precision @ products * precision).sum(axis=1)
        ratio = observed / np.maximum(precision.diagonal(), 1e-300)
        before, variances = variances, np.maximum(variances * ratio, floor)
        if np.abs(variances / before - 1).max() < 1e-10:
            break
    return variances


def entity_variances(errors: Array, terms: Array) -> Array:
    """rho_i^2 = exp(terms @ gamma), scaled to a mean of one, by Gamma regression.

    `errors` (n, T - F) are the transformed residuals, and `terms` is (n, columns).
    """
    squares = (errors**2).mean(axis=1)
    design = np.column_stack([np.ones(len(terms)), terms - terms.mean(axis=0)])
    operator, index = left_inverse(design), np.full(len(squares), np.log(squares.mean()))
    for _ in range(200):
        step = design @ (operator @ (squares * np.exp(-index) - 1))
        index += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-10:
            break
    return np.exp(index) / np.exp(index).mean()
