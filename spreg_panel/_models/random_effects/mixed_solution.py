"""Maximum likelihood for any random effects model, with its covariances and the Moran test."""

from functools import cached_property

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered, flagged_weak
from ..._inference.clustered import entity_covariance, made_positive
from ..._inference.covariance import inverse_jacobian
from ..._inference.default_check import residual_faults
from ..._inference.residual_tests import moran_by_entity
from ..._inference.scores import Scores
from ..._numerics.dense import symmetric_part
from ..._processes.serial import without_autoregression
from ..._typing import Array, Matrix
from .mixed_likelihood import Evaluation
from .mixed_scores import CellScores
from .problem import Problem
from .search import Search
from .solution import Solution


def solve(
    problem: Problem, choice: CovarianceChoice, start: Array | None, maxiter: int, tol: float
) -> Solution:
    """`start` holds all the parameters, if the caller gave them."""
    search = Search(problem, maxiter, tol)
    if start is None:
        root = search.highest()
    else:
        first = Evaluation.at(problem, start)
        root = search.climb(search.point_of(first.delta, first.ratio))
    evaluation = search.evaluation(root.point)
    theta = evaluation.concentrated()
    at_bound = np.pad(np.insert(root.at_bound, -1, False), (problem.k, 0))[: len(theta)]
    solution = Solution(
        params=problem.standardised.to_params(theta),
        method="ml",
        converged=root.converged,
        iterations=root.iterations,
        llf=evaluation.loglike(theta),
        at_bound=at_bound,
        weak=np.zeros_like(at_bound),
        moments="full",
        leakage=0.0,
        maxiter=int(maxiter),
        tol=tol,
    )
    return Fitted(problem, solution, evaluation).with_covariance(choice)


def is_observed(problem: Problem, method: str, choice: CovarianceChoice) -> bool:
    """Whether the covariance rests on the observed information, which `Fitted` has.

    Kapoor's own covariances take the expected one, which is too large where the model fits poorly.
    """
    return not problem.is_kapoor or (method == "ml" and choice.clustering is not None)


class Fitted:
    """What follows from a `solution`. `evaluation` is its own, if it is at hand."""

    def __init__(
        self, problem: Problem, solution: Solution, evaluation: Evaluation | None = None
    ) -> None:
        self._problem, self._solution, self._free = problem, solution, ~solution.at_bound
        self.evaluation = evaluation or Evaluation.at(problem, solution.params)
        # The slopes are found again, since going back from the reported ones would lose digits.
        self.theta = self.evaluation.concentrated()
        self.residuals = self.evaluation.residuals(self.theta)

    @cached_property
    def innovations(self) -> Array:
        """(n, T): v, with its serial correlation left in; NaN where the response is missing."""
        time = self.evaluation.process.time
        errors = time.mix(time.root, self.residuals.errors)[:, :, 0]
        return np.where(self._problem.observed, errors, np.nan)

    @cached_property
    def shocks(self) -> Array:
        """(n, T, 1): `innovations` less what the period before explains."""
        return without_autoregression(self.innovations, self.evaluation.process.time)[:, :, None]

    @cached_property
    def _bread(self) -> Array:
        hessian = self.evaluation.jacobian(self.theta, self._free)
        return inverse_jacobian(symmetric_part(hessian), self._free)

    @cached_property
    def estimation_errors(self) -> Scores:
        scores = CellScores(self.evaluation, self.theta).scores()
        return scores.combined(self._problem.standardised.change @ self._bread)

    def with_covariance(self, choice: CovarianceChoice) -> Solution:
        problem = self._problem

        def own() -> Array:
            if choice.cov_type == "robust":
                return entity_covariance(self.estimation_errors)
            # Short of a maximum, the observed information may not be positive.
            change = problem.standardised.change
            return symmetric_part(change @ made_positive(self._bread)[0] @ change.T)

        def faults() -> list[str]:
            # The default is clustered already, but unequal variances can bias these coefficients.
            if not problem.weights.names:
                return []
            return residual_faults(problem.panel, self.shocks, problem.has_effects, serial=False)

        solution = covered(
            problem, self._solution, choice, own, lambda: self.estimation_errors, faults
        )
        return flagged_weak(problem, solution)

    def moran(self, matrix: Matrix) -> tuple[float, float]:
        """The score test for a further spatial error on `matrix`, clustered by entity, and the
        share of its variance that estimation leaves."""
        own, theta = self.evaluation, self.theta
        tested = Evaluation(self._problem, own.delta, own.ratio, matrix)
        position, rows = self._problem.k + own.process.n_spatial, np.eye(len(theta) + 1)
        others, jacobian = np.delete(rows, position, axis=0), tested.jacobian(theta, self._free)
        effect = jacobian[position] @ inverse_jacobian(others @ jacobian, self._free) @ others
        scores = CellScores(tested, theta).scores()
        plain = scores.combined(rows[[position]])
        return moran_by_entity(tested.score(theta)[position], plain, scores.combined(effect[None]))
