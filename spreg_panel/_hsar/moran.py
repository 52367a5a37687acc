"""Moran's I on HSAR residuals, allowing for the estimated parameters.

The moment sum_t e_t' M e_t, in standardised errors, is replaced by its residual from a regression
on the scores. Estimation then has no first-order effect on it, even for estimates on the bound.
The second-order effect on its mean grows like sqrt(n / T) standard deviations, and is removed.
"""

import numpy as np

from .._typing import Array, Matrix
from .information import Curvature
from .likelihood import feedback, score_by_period


def moran(curvature: Curvature, matrix: Matrix) -> tuple[float, float]:
    """The standard normal statistic, and the share of the moment's variance left to test."""
    data, terms = curvature.data, curvature.data.terms
    sigma, errors = np.sqrt(curvature.sigma2), curvature.standardized
    symmetric = (matrix + matrix.T).toarray() / 2
    multipliers = curvature.multipliers * sigma / sigma[terms.owner, None]
    _, covariance = curvature.unrestricted_inverse

    with_scores = 2 * data.n_periods * terms.gather((symmetric[terms.owner] * multipliers).sum(1))
    regression = covariance @ with_scores
    scores = score_by_period(data, curvature.params, curvature.multipliers)[data.psi_at].sum(axis=1)
    moment = (errors * (symmetric @ errors)).sum() - regression @ scores
    raw_variance = 2 * data.n_periods * (symmetric**2).sum()
    share = 1 - with_scores @ regression / raw_variance
    if share <= 0:
        return np.nan, 0.0
    mean = _second_order_mean(curvature, symmetric, multipliers, regression, covariance)
    return float((moment - mean) / np.sqrt(share * raw_variance)), float(share)


def _second_order_mean(
    curvature: Curvature, symmetric: Array, g: Array, regression: Array, covariance: Array
) -> float:
    """By Bartlett's identities, -tr(V C) / 2: V is the covariance of the estimates, and C the
    Hessian of the moment's expectation as the true parameters move away from the estimates."""
    data, terms = curvature.data, curvature.data.terms
    owner, weight = terms.owner, regression[terms.coefficient]
    means = curvature.unexplained_means / np.sqrt(curvature.sigma2)[owner, None]

    # The regression residual is sum_t (e_t' quadratic e_t + linear_t' e_t).
    from_scores = terms.by_entity(weight[:, None] * g).sum(axis=1)
    quadratic = symmetric - (from_scores + from_scores.T) / 2
    np.fill_diagonal(quadratic, 0.0)
    linear = -terms.by_entity(weight[:, None] * means).sum(axis=1)

    between, to_owners = quadratic[np.ix_(owner, owner)], g[:, owner]
    half_hessian = between * (means @ means.T) + to_owners * (linear[owner] @ means.T)
    half_hessian += data.n_periods * (
        between * (g @ g.T - 4 * to_owners * feedback(terms, g))
        + 2 * to_owners * (g @ quadratic[:, owner]).T
    )
    return -float((covariance[np.ix_(terms.coefficient, terms.coefficient)] * half_hessian).sum())
