"""Tests of what the estimators assume about the effects and the first period, derived here."""

import numpy as np
from scipy import linalg, sparse

from ..._errors import IdentificationError
from ..._inference.hypothesis import HypothesisTest
from ..._inference.pairs import pooled_pairs
from ..._numerics.dense import inverse_root, left_inverse
from ..._typing import Array
from .derivatives import Derivatives
from .likelihood import Likelihood
from .problem import Problem


def spatial_process_test(problem: Problem, filtered: Array, subject: str) -> HypothesisTest:
    """That the entities' means of the `filtered` residuals (n, T, m), and any further periods of
    them, are no more correlated between neighbours than the deviations from those means.

    An error in lambda moves both correlations alike, so estimating it does not matter.
    """
    periods, further = np.split(filtered, [problem.n_periods], axis=1)
    means = periods.mean(axis=1, keepdims=True)
    parts = [periods - means, means, *further.transpose(1, 0, 2)[:, :, None]]
    parts = [part / np.linalg.norm(part, axis=(0, 1)) for part in parts]
    every = sum(abs(w) + abs(w.T) for w in problem.matrices)
    rows, columns = sparse.triu(every, 1).nonzero()
    by_link = np.zeros((len(parts), len(rows)))
    for w, (_, equations) in zip(problem.matrices, problem.groups()):
        weights = np.asarray(sparse.csr_array(w + w.T)[rows, columns]).ravel()
        for total, part in zip(by_link, parts):
            for values in part[:, :, equations].reshape(problem.n, -1).T:
                total += weights * values[rows] * values[columns]
    gaps = by_link[1:] - by_link[0]
    z = inverse_root(gaps @ gaps.T) @ gaps.sum(axis=1)
    null = f"{subject} follow the innovations' spatial process"
    return HypothesisTest("Test of one spatial process", null, float(z @ z), len(gaps))


def random_effects_test(likelihood: Likelihood, theta: Array) -> HypothesisTest:
    """Neyman's score test that y_0 covaries with later residuals as equation 2.7 implies."""
    m, size = likelihood.problem.m, len(theta)
    cells = np.eye(m * m).reshape(-1, m, m)
    changes = np.array([np.block([[0 * cell, cell], [cell.T, 0 * cell]]) for cell in cells])
    derivatives = Derivatives(likelihood, theta, changes)
    information, scores = derivatives.information(), derivatives.scores(True)
    scale = np.sqrt(information.diagonal()[:size])
    inverse = left_inverse(information[:size, :size] / np.outer(scale, scale))
    net = np.hstack([-(information[size:, :size] / scale) @ inverse / scale, np.eye(m * m)])
    values = np.append(likelihood.gradient(theta), derivatives.further_scores())
    root = inverse_root(scores.combined(net).sandwich(pooled_pairs))
    if not len(root):
        raise IdentificationError("There are too few entities to test the random effects.")
    null = "the effects are independent of the first period's deviations from them"
    statistic = float(linalg.norm(root @ net @ values) ** 2)
    return HypothesisTest("Score test of the random effects", null, statistic, len(root))
