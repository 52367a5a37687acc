"""Which effects a fixed effects model needs."""

from dataclasses import replace

import numpy as np

from ..._base.covariance_choice import CovarianceChoice
from ..._errors import IdentificationError
from ..._inference.effects_tests import by_entity, clustered_test, independent_test
from ..._inference.hypothesis import HypothesisTest
from ..._typing import Array
from .checks import check
from .problem import Problem
from .scores import Evaluation
from .solution import Solution, solve
from .variance import ScoreVariance


def effects_test(problem: Problem, solution: Solution, kind: str) -> HypothesisTest:
    """Of the `kind` of effects, in the model that has them beside the fit's other kind."""
    method = solution.method.replace("qml", "aqs")
    other = None if problem.effects == kind else "time" if kind == "entity" else "entity"
    full = replace(problem, effects="both") if other and problem.effects != "both" else problem
    if full is not problem or method != solution.method:
        check(full)
        choice = CovarianceChoice(solution.cov_type, solution.clustering, solution.use_t, False)
        solution = solve(
            full, method, choice, full.specification.start, solution.maxiter, solution.tol
        )
    if not solution.converged:
        raise IdentificationError(f"The model with {kind} effects did not converge.")
    without = _Restricted(full, solution, other)
    return without.clustered(kind) if solution.clustering else without.independent(kind)


class _Restricted:
    """The `full` model's estimates, with only the `other` effects or a constant projected out."""

    def __init__(self, full: Problem, solution: Solution, other: str | None) -> None:
        self._full, self._solution, params = full, solution, solution.params
        self._evaluation = evaluation = Evaluation(full, params[full.k : -1], solution.method)
        process = self._process = evaluation.process
        self._projection = replace(full, effects=other or "entity").projection(process, bool(other))
        self._constant = np.zeros(full.y.shape)
        if not other:
            constant = self._residuals(np.ones(full.y.shape))
            self._constant = constant / np.linalg.norm(constant)
        filtered = process.lag.apply(full.y - evaluation.decompose(params).shift)
        disturbances = filtered - full.x @ params[: full.k, None]
        self.residuals = self._residuals(disturbances)
        mean = filtered - self._projection.regress(disturbances).remainder
        if not other:
            mean = mean + disturbances.mean()
        # A spatial lag counts by its mean. Its noise only rescales the residuals.
        lags = [process.lag.multiplier(j, mean) for j in range(process.n_lags)]
        columns = np.concatenate([full.x, *lags], axis=2)
        self._columns = np.pad(columns, ((0, 0), (0, 0), (0, len(params) - columns.shape[2])))
        self._disturbances, self._rank = disturbances, self._projection.rank - (not other)

    def _residuals(self, values: Array) -> Array:
        whitened = self._process.whiten(self._projection.regress(values).remainder)
        return whitened - self._constant * np.tensordot(self._constant[:, :, 0], whitened, 2)

    def independent(self, kind: str) -> HypothesisTest:
        evaluation, solution = self._evaluation, self._solution
        values = np.concatenate([self._disturbances, self._columns], axis=2)
        within = self._process.whiten(evaluation.projection.regress(values).remainder)
        between = (self._residuals(values) - within).reshape(self._full.y.size, -1)
        rank, k = evaluation.projection.rank, self._full.k
        df, df_resid = self._rank - rank, rank - k
        if df < 1:
            raise IdentificationError(f"The data identify no {kind} effects to compare.")
        # How the logarithm of the statistic moves with the spatial and serial coefficients.
        traces = evaluation.projection.traces()
        scale = 2 * (
            (self._projection.traces() - traces - self._along_constant()) / df - traces / rank
        )
        covariance = np.asarray(solution.covariance)
        df_denom = 1 / (1 / df_resid + scale @ covariance[k:-1, k:-1] @ scale / 2)
        adjustment = rank / df_resid
        sigma2 = solution.params[-1] * adjustment
        return independent_test(
            kind, between[:, 0], between[:, 1:], covariance * adjustment, sigma2, df, df_denom
        )

    def _along_constant(self) -> Array:
        """Each direction's part of the traces that the constant takes."""
        unit, process = self._constant, self._process
        spatial = [np.vdot(unit, process.multiplier(j, unit)) for j in range(process.n_spatial)]
        return np.pad(spatial, (0, len(process.time.slopes)))

    def clustered(self, kind: str) -> HypothesisTest:
        full, solution, panel = self._full, self._solution, self._full.panel
        if kind == "time":
            n, n_periods = full.observed.shape
            directions = np.broadcast_to(np.eye(n_periods), (n, n_periods, n_periods))
        else:
            seen = full.observed[:, :, None]
            means = (full.x * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
            directions = np.broadcast_to(means[:, None], full.x.shape)
        projected = self._residuals(np.array(directions))
        is_left = np.linalg.norm(projected, axis=(0, 1)) > 1e-9 * np.linalg.norm(
            directions, axis=(0, 1)
        )
        errors = ScoreVariance(self._evaluation, solution.params).estimation_errors(
            ~solution.at_bound
        )
        clustering = by_entity(solution.clustering, len(panel.entities), panel.entities.name)
        derivative = -self._residuals(self._columns)
        return clustered_test(
            kind, projected[:, :, is_left], self.residuals[:, :, 0], derivative, errors, clustering
        )
