"""The scores cell by cell, and the Moran test that rests on them. Both are derived here."""

import numpy as np

from ..._inference.cell_terms import CellTerms, centred_squares
from ..._inference.residual_tests import moran_by_entity
from ..._inference.scores import OwnTerms, Scores, Terms
from ..._typing import Array
from .scores import Evaluation


def cell_scores(evaluation: Evaluation, params: Array, regressors: Array) -> Scores:
    """`Evaluation.score`, given its `mean_regressors` (n, T, k + lags).

    The score of direction j is (a'r + r'(G_j - d_j)r) / sigma2. Where its mean is a fixed trace,
    d_j times the score of r'r / sigma2 is added.
    """
    problem, process, k = evaluation.problem, evaluation.process, evaluation.problem.k
    r, sigma2, count = evaluation.residuals(params), params[-1], process.n_spatial
    centres, errors, places = evaluation.centres, r[:, :, 0], np.eye(len(params)) / sigma2
    serial = [
        (slope @ r)[:, :, 0] - d * errors for slope, d in zip(process.time.slopes, centres[count:])
    ]
    within = np.dstack(
        [*(errors * each for each in serial), centred_squares(errors, problem.observed)]
    )
    on_within = places[:, k + count :].copy()
    on_within[-1, -1] = 1 / (2 * sigma2**2)
    if evaluation.method != "heteroskedastic":
        on_within[k:-1, -1] = centres.ravel() / sigma2
    weights: dict[Terms, Array] = {
        OwnTerms(regressors * r): places[:, : regressors.shape[2]],
        OwnTerms(within): on_within,
    }
    if count:
        weights[_quadratic(evaluation, params)] = places[:, k : k + count]
    return Scores(weights)


def _quadratic(evaluation: Evaluation, params: Array) -> CellTerms:
    centres = evaluation.centres[: evaluation.process.n_spatial]
    errors = evaluation.residuals(params)
    return CellTerms(evaluation.forms, centres, errors[:, :, 0], evaluation.problem.observed)


def clustered_moran(tested: Evaluation, params: Array, errors: Scores) -> tuple[float, float]:
    """The statistic clustered by entity, and the share of its variance that estimation leaves.

    `tested` has the Moran matrix M, and `errors` are the estimation errors of `params`. The moment
    is r'(M - d)r.
    """
    problem, j = tested.problem, tested.process.n_spatial - 1

    def moment(evaluation: Evaluation) -> float:
        r = evaluation.residuals(params)[:, :, 0]
        time = evaluation.process.time
        lagged = evaluation.process.multiplier(j, time.mix(time.root, r[:, :, None]))
        return float(
            np.vdot(r, time.mix(time.whitener, lagged)[:, :, 0] - evaluation.centres[j] * r)
        )

    terms, derivative = _quadratic(tested, params), np.zeros(len(params))
    image = tested.forms.symmetrised(j, terms.errors) - 2 * tested.centres[j] * terms.errors
    derivative[: problem.k] = -image.ravel() @ tested.whitened[:, :-1]
    for i, step in enumerate(np.diag(1e-5 * problem.specification.units), problem.k):
        up, down = (Evaluation(problem, tested.delta + h, tested.method) for h in (step, -step))
        derivative[i] = (moment(up) - moment(down)) / (2 * step.sum())
    plain = Scores({terms: np.eye(j + 1)[-1:]})
    return moran_by_entity(moment(tested), plain, errors.combined(derivative[None]))
