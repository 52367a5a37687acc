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
        self._is_classic, self._n = method == "classic", len(section.y)
        network = section.network
        self._positions, self._matrices = (
            network.classic if self._is_classic else network.heteroskedastic
        )
        self._forms = self._matrices.slopes
        self.first = self._last = two_stage(section.y, section.z, section.basis)
        self.found = Root(np.empty(0), np.empty(0, dtype=bool), True, 0)
        if len(self._error):
            self._system = self._moments(self.first)
            self.found = initial = self._system.solve(maxiter, tol)
            self._last = self._filtered_fit(initial.point)
            if not self._is_classic:
                # Kelejian and Prucha (2010): once more, on the new residuals, weighted efficiently.
                found = self._efficient(initial.point).solve(maxiter, tol)
                self.found = replace(found, converged=found.converged and initial.converged)
                self._system = self._efficient(found.point)
        self.errors = self._filter(self.found.point, self._residuals(self._last))
        self.params = np.concatenate(
            [self._last.coefficients, self.found.point, [np.mean(self.errors**2)]]
        )

    def _filter(self, rho: Array, values: Array) -> Array:
        return self._error.at(rho).apply(values)

    def _residuals(self, fit: TwoStage) -> Array:
        return self._section.y - self._section.z @ fit.coefficients

    def _filtered_fit(self, rho: Array) -> TwoStage:
        section = self._section
        return two_stage(self._filter(rho, section.y), self._filter(rho, section.z), section.basis)

    @property
    def _used(self) -> slice:
        """The forms that are moment conditions."""
        return slice(None) if self._is_classic else slice(1, None)

    def _moments(self, fit: TwoStage) -> MomentSystem:
        forms = self._forms[self._used]
        every = quadratics(self._error, self._residuals(fit), hollow=not self._is_classic)
        moments = every[self._positions[self._used]] / self._n
        traces = np.array([[form.diagonal().mean()] for form in forms])
        return MomentSystem(moments, traces[:, : self._is_classic], np.eye(len(forms)), self._error)

    def _efficient(self, rho: Array) -> MomentSystem:
        covariance = self._moment_errors(rho).sandwich(observed_pairs)
        return replace(self._moments(self._last), root=inverse_root(covariance))

    def _moment_errors(self, rho: Array) -> Scores:
        """The sample moments at the true rho, with the estimation error in their residuals."""
        section, forms = self._section, self._forms[self._used]
        errors = self._filter(rho, self._residuals(self._last))
        linear = np.zeros((self._n, len(forms)))
        if section.basis is not None:
            pulls = np.array([form @ errors for form in forms]) @ self._filter(rho, section.z)
            if self._is_classic:
                linear = self._error.at(rho).solve(self.first.loading @ pulls.T, transpose=True)
            else:
                linear = self._filtered_fit(rho).loading @ pulls.T
        quadratic = np.eye(len(self._forms))[self._used]
        scores = _linear(-2 * linear, errors) + _quadratic(self._matrices, errors).combined(
            quadratic
        )
        return scores.combined(np.eye(len(forms)) / self._n)

    @cached_property
    def _coefficient_errors(self) -> Scores:
        rho = self.found.point
        loading = (self._last if self._is_classic else self._filtered_fit(rho)).loading
        slopes = _linear(loading, self.errors)
        if not len(rho):
            return slopes
        sensitivity = self._system.sensitivity(rho, self.found.at_bound)[: len(rho)]
        return slopes.joined(self._moment_errors(rho).combined(sensitivity))

    def _form_error(self, matrix: Matrix) -> Scores:
        """The effect of the estimated coefficients on e'`matrix` e."""
        residuals = self._residuals(self._last)
        falls = [self._filter(self.found.point, self._section.z)]
        falls += [(m @ residuals)[:, None] for m in self._error.matrices]
        derivative = -2 * (matrix @ self.errors) @ np.hstack(falls)
        return self._coefficient_errors.combined(derivative[None])

    def estimation_errors(self) -> Scores:
        """Of `params`."""
        identity = self._forms[0]
        variance = self._form_error(identity) + _quadratic(Multipliers([identity]), self.errors)
        return self._coefficient_errors.joined(variance.combined(np.array([[1 / self._n]])))

    def moran(self, matrix: Multipliers) -> tuple[float, Scores]:
        """The moment of equation 56 over the variance, for one symmetric `matrix`; and its form
        with and without estimation."""
        (symmetric,), scale = matrix.slopes, 1 / self.params[-1]
        plain = _quadratic(matrix, self.errors)
        both = (plain + self._form_error(symmetric)).joined(plain)
        moment = self.errors @ (symmetric @ self.errors)
        return float(scale * moment), both.combined(scale * np.eye(2))


def _linear(loadings: Array, errors: Array) -> Scores:
    return Scores.of(LinearTerms(loadings[:, None], errors[:, None]))


def _quadratic(matrices: Multipliers, errors: Array) -> Scores:
    return Scores.of(QuadraticTerms(matrices, errors[:, None]))
