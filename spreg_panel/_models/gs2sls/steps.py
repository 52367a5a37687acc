"""The three steps of equations 55 to 59 on one cross-section, and their heteroskedastic version."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inference.error_moments import MomentSystem, quadratics
from ..._inference.instruments import TwoStage, two_stage
from ..._inference.pairs import observed_pairs
from ..._inference.scores import LinearTerms, QuadraticTerms, Scores
from ..._numerics.dense import inverse_root
from ..._numerics.multipliers import Multipliers
from ..._numerics.roots import Root
from ..._typing import Array, Matrix
from .problem import CrossSection


class Steps:
    """Parameters are ordered as the columns of z, then rho, then the innovations' mean square."""

    def __init__(self, section: CrossSection, method: str, maxiter: int, tol: float) -> None:
        self._section, self._error = section, section.network.specification.error
        self._is_classic, self._present = method == "classic", section.network.present
        self._n = int(self._present.sum())
        moments = section.network.classic if self._is_classic else section.network.heteroskedastic
        self._positions, self._multipliers = moments
        self._matrices = self._multipliers.slopes
        self.first = self._last = two_stage(section.y, section.z, section.basis)
        self.root = Root(np.empty(0), np.empty(0, dtype=bool), True, 0)
        if len(self._error):
            self._system = self._moments(self.first)
            self.root = initial = self._system.solve(maxiter, tol)
            self._last = self._filtered_fit(initial.point)
            if not self._is_classic:
                # Kelejian and Prucha (2010): once more, on the new residuals, weighted efficiently.
                root = self._efficient(initial.point).solve(maxiter, tol)
                self.root = replace(root, converged=root.converged and initial.converged)
                self._system = self._efficient(root.point)
        self.errors = self._filter(self.root.point, self._residuals(self._last))
        sigma2 = np.sum(self.errors**2) / self._n
        self.params = np.concatenate([self._last.coefficients, self.root.point, [sigma2]])

    def _filter(self, rho: Array, values: Array) -> Array:
        return self._error.at(rho).apply(values)

    def _residuals(self, fit: TwoStage) -> Array:
        return self._section.y - self._section.z @ fit.coefficients

    def _filtered_fit(self, rho: Array) -> TwoStage:
        """Equation 59: 2SLS after the filter I - rho M."""
        section = self._section
        return two_stage(self._filter(rho, section.y), self._filter(rho, section.z), section.basis)

    @property
    def _used(self) -> slice:
        """The matrices that are moment conditions."""
        return slice(None) if self._is_classic else slice(1, None)

    def _moments(self, fit: TwoStage) -> MomentSystem:
        """Equation 57 on the residuals of `fit`; if not classic, without sigma2."""
        matrices = self._matrices[self._used]
        every = quadratics(self._error, self._residuals(fit), hollow=not self._is_classic)
        moments = every[self._positions[self._used]] / self._n
        traces = np.array([[a.diagonal().sum() / self._n] for a in matrices])
        loadings = traces[:, : self._is_classic]
        return MomentSystem(moments, loadings, np.eye(len(matrices)), self._error)

    def _efficient(self, rho: Array) -> MomentSystem:
        """`_moments`, weighted by the inverse of their covariance at `rho`."""
        covariance = self._moment_errors(rho).sandwich(observed_pairs)
        return replace(self._moments(self._last), root=inverse_root(covariance))

    def _moment_errors(self, rho: Array) -> Scores:
        """The sample moments at the true rho, with the estimation error in their residuals."""
        section, matrices = self._section, self._matrices[self._used]
        errors = self._filter(rho, self._residuals(self._last))
        linear = np.zeros((len(errors), len(matrices)))
        if section.basis is not None:
            cross = np.array([a @ errors for a in matrices]) @ self._filter(rho, section.z)
            if self._is_classic:
                linear = self._error.at(rho).solve(self.first.loading @ cross.T, transpose=True)
            else:
                linear = self._filtered_fit(rho).loading @ cross.T
        selection = np.eye(len(self._matrices))[self._used]
        quadratic = self._quadratic(self._multipliers, errors).combined(selection)
        scores = self._linear(-2 * linear, errors) + quadratic
        return scores.combined(np.eye(len(matrices)) / self._n)

    @cached_property
    def _coefficient_errors(self) -> Scores:
        """The estimation errors of the slopes and rho, to first order."""
        rho = self.root.point
        loading = (self._last if self._is_classic else self._filtered_fit(rho)).loading
        slopes = self._linear(loading, self.errors)
        if not len(rho):
            return slopes
        sensitivity = self._system.sensitivity(rho, self.root.at_bound)[: len(rho)]
        return slopes.joined(self._moment_errors(rho).combined(sensitivity))

    def _estimation_effect(self, matrix: Matrix) -> Scores:
        """The effect of the estimated coefficients on e'Ae, for a symmetric `matrix` A (n, n).

        Derived here: -2 e'A [(I - rho M) Z, M u] times their estimation errors.
        """
        residuals = self._residuals(self._last)
        regressors = [self._filter(self.root.point, self._section.z)]
        regressors += [(m @ residuals)[:, None] for m in self._error.matrices]
        derivative = -2 * (matrix @ self.errors) @ np.hstack(regressors)
        return self._coefficient_errors.combined(derivative[None])

    def estimation_errors(self) -> Scores:
        """Of `params`."""
        identity = self._matrices[0]
        squares = self._quadratic(Multipliers([identity]), self.errors)
        variance = self._estimation_effect(identity) + squares
        return self._coefficient_errors.joined(variance.combined(np.array([[1 / self._n]])))

    def moran(self, matrix: Multipliers) -> tuple[float, Scores]:
        """The moment of equation 56 over the variance, for one symmetric `matrix`; and its form
        with and without estimation."""
        (symmetric,), scale = matrix.slopes, 1 / self.params[-1]
        plain = self._quadratic(matrix, self.errors)
        both = (plain + self._estimation_effect(symmetric)).joined(plain)
        moment = self.errors @ (symmetric @ self.errors)
        return float(scale * moment), both.combined(scale * np.eye(2))

    def _linear(self, loadings: Array, errors: Array) -> Scores:
        return Scores.of(LinearTerms(loadings[:, None], errors[:, None], self._present))

    def _quadratic(self, matrices: Multipliers, errors: Array) -> Scores:
        return Scores.of(QuadraticTerms(matrices, errors[:, None], present=self._present))
