"""The variance components of equation 19, from the residuals of a first step."""

import numpy as np

from ..._errors import DeficientDataError
from ..._numerics.dense import left_inverse
from ..._typing import Array
from .patterns import Patterns


def period_variances(products: Array, patterns: Patterns, factors: Array, by_period: bool) -> Array:
    """sigma_t^2, by the normal likelihood of the transformed errors.

    `products` (patterns, T, T) add up to the mean cross-products of mu f + u.
    """
    variances = np.ones(len(factors))
    pi = patterns.matrices(factors, variances)
    variances *= (pi @ products * pi).sum() / (patterns.shares @ patterns.equations).sum()
    if not variances[0] > 1e-15 * products.sum(axis=0).trace():
        raise DeficientDataError(
            "The regressors and factors fit the response exactly. Drop a term."
        )
    floor = 1e-4 * variances[0]
    for _ in range(500 * by_period):
        pi = patterns.matrices(factors, variances)
        precision = pi.swapaxes(1, 2) @ pi
        observed = (precision @ products * precision).sum(axis=(0, 2))
        expected = patterns.shares @ precision.diagonal(axis1=1, axis2=2)
        ratio = observed / np.maximum(expected, 1e-300)
        before, variances = variances, np.maximum(variances * ratio, floor)
        if np.abs(variances / before - 1).max() < 1e-10:
            break
    return variances


def entity_variances(errors: Array, counts: Array, terms: Array) -> Array:
    """rho_i^2 = exp(terms @ gamma), scaled to a mean of one, by Gamma regression.

    `errors` (n, T - F) are the transformed residuals, of which each entity has `counts` (n,), and
    `terms` is (n, columns). An entity without terms has NaN there, and gets a variance of one.
    """
    squares, known = (errors**2).sum(axis=1) / np.maximum(counts, 1), ~np.isnan(terms[:, 0])
    design = np.column_stack([np.ones(len(terms)), terms - terms[known].mean(axis=0)])
    design[~known] = 0
    root = np.sqrt(counts / counts.max())
    operator = left_inverse(design * root[:, None]) * root
    index = np.full(len(squares), np.log(np.average(squares, weights=counts)))
    for _ in range(200):
        step = design @ (operator @ (squares * np.exp(-index) - 1))
        index += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-10:
            break
    return np.where(known, np.exp(index) / np.exp(index[known]).mean(), 1.0)
