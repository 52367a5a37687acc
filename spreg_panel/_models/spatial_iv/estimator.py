"""The pooled estimators: 2SLS and GMM, after a spatial error's filter or after removing factors."""

from dataclasses import replace

import numpy as np

from ..._inference.cell_terms import centred_squares
from ..._inference.error_moments import MomentSystem, moment_matrices, quadratics
from ..._inference.residual_tests import moran_by_entity
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.roots import Root
from ..._processes.components import stacked
from ..._processes.filters import multiply
from ..._typing import Array, Matrix
from .factors import defactored, principal_factors
from .forms import form_means, form_scores, has_closed_means
from .problem import Problem
from .stages import Stage


class Estimator:
    """`params` are the slopes, the spatial lags, rho and sigma2. `errors` (n, T) are the
    innovations, not weighted, and `factors` (T, r) the errors' own."""

    def __init__(self, problem: Problem, method: str, maxiter: int, tol: float) -> None:
        self._problem, self._error = problem, problem.specification.error
        instruments, n = problem.instruments.values, len(problem.present)
        self._first = stage = self._stage(problem.columns, instruments)
        self.factors = principal_factors(stage.errors.reshape(n, -1, 1), problem.factors[1])
        self.root = Root(np.empty(0), np.empty(0, dtype=bool), True, 0)
        if len(self._error):
            self._system, self.root = self._error_moments(maxiter, tol)
        self._filter = self._error.at(self.root.point)
        self._columns = defactored(self._filter.apply(problem.columns), self.factors)
        if len(self._error) and not problem.weights.lags:
            own = problem.instruments.own
            instruments = np.dstack(
                [self._filter.apply(instruments[:, :, :own]), instruments[:, :, own:]]
            )
        if len(self._error) or self.factors.size:
            stage = self._stage(self._columns, defactored(instruments, self.factors))
        if method == "gmm" and self.factors.size:
            # The weights rest on the residuals from before the errors' factors were removed.
            errors = defactored(self._first.errors.reshape(n, -1, 1), self.factors)
            stage = replace(stage, errors=errors.ravel())
        self.stage = stage.efficient(n) if method == "gmm" else stage
        self.errors = self._columns @ np.append(-self.stage.coefficients, 1.0)
        self.df_resid = problem.rank - stage.z.shape[1] - n * self.factors.shape[1]
        sigma2 = self.stage.residuals @ self.stage.residuals / self.df_resid
        self.params = np.concatenate([self.stage.coefficients, self.root.point, [sigma2]])

    def _stage(self, columns: Array, instruments: Array) -> Stage:
        if (scale := self._problem.scale) is None:
            return Stage.least_squares(columns, instruments)
        return Stage.least_squares(scale * columns, scale * instruments)

    def _disturbances(self, stage: Stage) -> Array:
        return self._problem.columns @ np.append(-stage.coefficients, 1.0)

    def _means(self, rho: Array) -> Array:
        """(moments, 1)."""
        means = form_means(self._problem, moment_matrices(self._error), self._error.at(rho))
        return means[:, None] / self._problem.rank

    def _error_moments(self, maxiter: int, tol: float) -> tuple[MomentSystem, Root]:
        """The within moments, unweighted. If their means depend on rho, the two are iterated."""
        error, rho = self._error, np.zeros(len(self._error))
        sample = quadratics(error, self._disturbances(self._first).reshape(error.size, -1))
        for iteration in range(1, max(maxiter, 1) + 1):
            system = MomentSystem(
                sample / self._problem.rank, self._means(rho), np.eye(len(sample)), error
            )
            root = system.solve(maxiter, tol)
            if (
                has_closed_means(self._problem)
                or np.abs((root.point - rho) / error.units).max() < tol
            ):
                return system, replace(root, iterations=iteration)
            rho = root.point
        return system, replace(root, converged=False, iterations=maxiter)

    def _slope_errors(self, stage: Stage, is_filtered: bool, corrected: bool) -> Scores:
        """Of a stage's coefficients, as sums over the innovations."""
        problem, shape = self._problem, (*self._problem.present.shape, -1)
        loading = (stage.loading + stage.correction if corrected else stage.loading).reshape(shape)
        if not len(self._error):
            return Scores.of(OwnTerms(loading * stage.errors.reshape(shape)))
        scale = 1.0 if problem.scale is None else problem.scale
        loading = scale * loading
        if is_filtered:
            loading = self._filter.apply(loading, transpose=True)
        # The transpose of removing the effects by weighted least squares.
        weights = np.where(problem.present[:, :, None], scale**2, 1.0)
        loading = self._filter.solve(weights * problem.within(loading / weights), transpose=True)
        return Scores.of(OwnTerms(loading * self.errors[:, :, None]))

    def _rho_errors(self) -> Scores:
        rho, rank, matrices = self.root.point, self._problem.rank, moment_matrices(self._error)
        errors = self._filter.apply(self._disturbances(self._first))
        cross = (
            np.array([multiply(a, errors).ravel() for a in matrices])
            @ stacked(self._columns)[:, :-1]
        )
        moments = form_scores(matrices, errors, self._problem.present)
        moments += self._slope_errors(self._first, False, False).combined(-2 * cross)
        drift: Array | float = 0.0
        if not has_closed_means(self._problem):
            steps = np.diag(1e-5 * self._error.units)
            changes = [(self._means(rho + h) - self._means(rho - h)) / (2 * h.sum()) for h in steps]
            drift = np.hstack(changes) * self._system.variances(rho)
        sensitivity = self._system.sensitivity(rho, self.root.at_bound, drift)
        return moments.combined(sensitivity[: len(rho)] / rank)

    def coefficient_errors(self, corrected: bool = False) -> Scores:
        """Of all parameters but sigma2. `corrected` allows for the estimated weights of GMM."""
        slopes = self._slope_errors(self.stage, True, corrected)
        return slopes.joined(self._rho_errors()) if len(self._error) else slopes

    def derivative(self, gradient: Array) -> Array:
        """Of a statistic with that `gradient` (n, T) in `errors`, in all parameters but sigma2."""
        lagged = (multiply(m, self._disturbances(self.stage)) for m in self._error.matrices)
        on_slopes = gradient.ravel() @ stacked(self._columns)[:, :-1]
        return -np.append(on_slopes, [np.vdot(gradient, each) for each in lagged])

    def estimation_errors(self, corrected: bool = False) -> Scores:
        """Of `params`, cell by cell."""
        problem, errors = self._problem, self.coefficient_errors(corrected)
        scale = 1.0 if problem.scale is None else problem.scale[:, :, 0]
        squares = Scores.of(
            OwnTerms(centred_squares(scale * self.errors, problem.present)[:, :, None])
        )
        variance = squares + errors.combined(self.derivative(2 * scale**2 * self.errors)[None])
        return errors.joined(variance.combined(np.array([[1 / self.df_resid]])))

    def moran(self, matrix: Matrix) -> tuple[float, float]:
        """For a symmetric `matrix`: the statistic, and the share of its variance that is left."""
        problem, image = self._problem, multiply(matrix, self.errors)
        sigma2 = np.vdot(self.errors, self.errors) / problem.rank
        moment = (
            np.vdot(self.errors, image) - sigma2 * form_means(problem, [matrix], self._filter)[0]
        )
        estimation = self.coefficient_errors().combined(self.derivative(2 * image)[None])
        return moran_by_entity(
            moment, form_scores([matrix], self.errors, problem.present), estimation
        )
