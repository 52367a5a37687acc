"""The adjusted quasi scores of Yang (2018), which are consistent for any number of periods."""

from functools import partial

import numpy as np

from ..._errors import IdentificationError
from ..._inference.cell_terms import centred_squares
from ..._inference.covariance import inverse_jacobian
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import triangular_factor
from ..._numerics.differences import central_jacobian
from ..._numerics.roots import Root, find_root
from ..._typing import Array
from .problem import Problem
from .score_means import ScoreMeans

# The likelihood's estimates are biased by less than this, in each coefficient's units.
_FURTHEST, _STEP = 1.5, 1e-5
_NO_ROOT = (
    "The adjusted scores have no root that is a maximum. That happens near a unit root, if the "
    'regressors explain little or a common trend is left out. Use effects="both" if you have not, '
    "add regressors, or use NetworkGMM."
)


class AdjustedScores:
    """Z'e / sigma2 less its mean, for Z = [X, Wy], and the like for sigma2."""

    def __init__(self, problem: Problem) -> None:
        self._likelihood, self._means = problem.likelihood, ScoreMeans(problem)
        self._df = problem.likelihood.rank * (problem.likelihood.n_periods - 1)
        triangle, positions = problem.likelihood.triangle, self._means.positions
        self._exogenous = np.setdiff1d(np.arange(problem.k), positions)
        # The exogenous regressors come first, so that its corner has them concentrated out.
        self._triangle = triangular_factor(triangle[:, [*self._exogenous, *positions, -1]])
        self._corner = self._triangle[len(self._exogenous) :, len(self._exogenous) :]

    def _params(self, point: Array) -> Array:
        k, response = len(self._exogenous), np.append(-point, 1.0)
        params, errors = np.empty(len(self._triangle.T)), self._corner @ response
        top = self._triangle[:k]
        params[self._exogenous] = np.linalg.solve(top[:, :k], top[:, k:] @ response)
        params[self._means.positions], params[-1] = point, errors @ errors / self._df
        return params

    def solve(self, biased: Array, maxiter: int, tol: float) -> tuple[Array, Root]:
        """Uphill from the likelihood's estimates, which leads to the nearest maximum. Beyond it
        the equations have other roots."""
        means, start = self._means, biased[self._means.positions]
        units = means.units

        def score(point: Array, correction: Array | float) -> Array:
            errors = self._corner @ np.append(-point, 1.0)
            with np.errstate(over="ignore", invalid="ignore"):
                centres = means(point) + correction
            if (abs(point - start) > _FURTHEST * units).any() or not np.isfinite(centres).all():
                raise IdentificationError(_NO_ROOT)
            return errors @ self._corner[:, :-1] / (errors @ errors) - centres / self._df

        def constrain(point: Array) -> Array | None:
            lags = self._likelihood.weights.constrain(point[means.n_past :])
            return None if lags is None else np.append(point[: means.n_past], lags)

        root = find_root(partial(score, correction=0.0), constrain, start, units, maxiter, tol)
        if root.converged and not means.is_exact:
            unexplained = 1 / np.linalg.norm(np.linalg.inv(self._corner[:-1, :-1]), axis=1)
            deviations = unexplained / np.sqrt(self._params(root.point)[-1])
            corrected = partial(score, correction=means.correction(root.point, deviations))
            root = find_root(corrected, constrain, root.point, units, maxiter, tol)
        if not root.converged:
            slopes = central_jacobian(partial(score, correction=0.0), root.point, _STEP * units)
            if root.iterations < maxiter or np.linalg.eigvals(slopes).real.max() >= 0:
                raise IdentificationError(_NO_ROOT)
        return self._params(root.point), root

    def jacobian(self, params: Array) -> Array:
        triangle, sigma2, means = self._likelihood.triangle, params[-1], self._means
        errors = triangle @ np.append(-params[:-1], 1.0)
        columns = np.column_stack([triangle[:, :-1], errors / sigma2])
        result = -columns.T @ columns / sigma2
        result[-1, -1] += self._df / (2 * sigma2**2)
        slopes = central_jacobian(means, params[means.positions], _STEP * means.units)
        result[np.ix_(means.positions, means.positions)] -= slopes
        return result

    def estimation_errors(self, params: Array, free: Array) -> Scores:
        """Entity by entity. Given the entities' mean shocks, each regressor is a known part plus
        what the demeaned shocks make of it."""
        likelihood, positions, sigma2 = self._likelihood, self._means.positions, params[-1]
        residuals = likelihood.residuals(params)
        lagged = self._means.terms(params[positions], residuals)
        known = likelihood.columns[:, :, :-1].copy()
        known[:, :, positions] -= np.moveaxis(lagged.forward(residuals), 0, 2)
        squares = centred_squares(residuals, np.ones(residuals.shape, dtype=bool))
        own = np.dstack([known * residuals[:, :, None], squares])
        places = np.eye(len(params)) / sigma2
        places[-1, -1] = 1 / (2 * sigma2**2)
        scores = Scores({OwnTerms(own): places, lagged: places[:, positions]})
        return scores.combined(inverse_jacobian(self.jacobian(params), free))
