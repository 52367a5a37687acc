"""Covariances of linear-quadratic forms e'Ae + a'e in errors of a known law."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .._numerics.multipliers import Multipliers
from .._typing import Array, Matrix
from .scores import LinearTerms, QuadraticTerms, Scores


def non_gaussian_part(
    linear: Matrix, diagonals: Matrix, skewness: float, excess_kurtosis: float
) -> Matrix:
    """What skewness and kurtosis add to the Gaussian covariance tr(A(B + B')) + a'b.

    The errors are independent with unit variance. Row j of `linear` (forms, errors) is form j's a,
    and of `diagonals` its diag A. Dense or sparse.
    """
    cross = linear @ diagonals.T
    return skewness * (cross + cross.T) + excess_kurtosis * (diagonals @ diagonals.T)


def gaussian_covariance(scores: Scores, whitened: bool) -> Array:
    """(p, p), for linear and quadratic terms in normal errors with one law for all entities.

    `whitened` errors have unit variance, and those of different terms are uncorrelated. Otherwise
    they are (n, 1), and their covariances are estimated.
    """
    total, products = np.zeros((len(scores),) * 2), cache(_products)
    for (a, left), (b, right) in combinations_with_replacement(scores.weights.items(), 2):
        if isinstance(a, LinearTerms) and isinstance(b, LinearTerms):
            power, traces = 1, np.tensordot(a.loadings, b.loadings, ((0, 1), (0, 1)))
        elif isinstance(a, QuadraticTerms) and isinstance(b, QuadraticTerms):
            power, traces = 2, a.rank * products(a.multipliers, b.multipliers)
        else:
            continue
        covariance = float(a is b) if whitened else _covariance(a, b)
        part = covariance**power * left @ traces @ right.T
        total += part if a is b else part + part.T
    return total


def _covariance(a: LinearTerms | QuadraticTerms, b: LinearTerms | QuadraticTerms) -> float:
    """Of their errors: the correlation among the entities that both have, times the deviations
    among all that each has. Unlike a covariance among the former, it never exceeds the latter."""
    if a.present is None or b.present is None:
        return float(np.mean(a.errors * b.errors))
    first, second = (each.errors[a.present & b.present] for each in (a, b))
    variances = np.prod([np.mean(each.errors[each.present] ** 2) for each in (a, b)])
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.vdot(first, second) / lengths * np.sqrt(variances)) if lengths else 0.0


def _products(g: Multipliers, h: Multipliers) -> Array:
    return g.products if g is h else g.traces(h) + g.traces(h, transpose=True)
