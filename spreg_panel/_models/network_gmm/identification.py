"""The rank conditions of Lemma EX1, and how strongly the instruments meet them."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.dense import independent_columns, left_inverse
from ..._typing import Array
from .estimation import Criterion
from .starts import partialled_quadratics


@dataclass(frozen=True)
class Identification:
    """`strength` holds a first-stage F statistic for each slope, given the others: zero if the
    linear moments leave that slope undetermined. `given_lags` is the same with the spatial lags
    known. `quadratic` is whether the matrix S has full rank."""

    strength: Array
    given_lags: Array
    quadratic: bool


def identification(criterion: Criterion, theta: Array) -> Identification:
    """Lemma EX1, given the factors in `theta`, with S as in equation 16."""
    moments, problem = criterion.moments, criterion.moments.problem
    factors, k, last = problem.unpack(theta).factors, problem.x.shape[2], problem.n_slopes
    linear, own = moments.transformed_products(factors, criterion.variances)
    fitted, totals = moments.roots[0] @ linear[:, : last + 1], own.diagonal()[:last]
    spare = max(problem.patterns.has_equation.sum() - len(fitted), 1)

    def strengths(width: int) -> Array:
        result = np.zeros(width)
        for j in range(width):
            column, others = fitted[:, j], np.delete(fitted[:, :width], j, axis=1)
            basis = independent_columns(others, np.sqrt(np.delete(totals[:width], j)))[0]
            explained = ((column - basis @ (basis.T @ column)) ** 2).sum()
            if explained > 1e-12 * totals[j]:
                noise = max(totals[j] - column @ column, 1e-16 * totals[j]) / spare
                result[j] = explained / (len(fitted) - basis.shape[1]) / noise
        return result

    beta = left_inverse(fitted[:, :k]) @ fitted[:, k:]
    quadratics = partialled_quadratics(moments, factors, criterion.variances, beta)
    rows, columns = np.triu_indices(last - k + 1)
    # S has a column for each term in lambda: all but the constant, which comes last.
    s = quadratics[:, rows, columns][:, :-1]
    full = s.size > 0 and len(independent_columns(s)[1]) == s.shape[1]
    return Identification(strengths(last), strengths(k), bool(full))
