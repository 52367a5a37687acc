"""The three steps of equations 55 to 59 on one cross-section, and their heteroskedastic version."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._inference.error_moments import (
    MomentSystem,
    inverse_root,
    moment_matrices,
    quadratics,
    symmetric_part,
)
from .._inference.instruments import TwoStage, two_stage
from .._linalg.roots import Root
from .._linalg.transform import Dependence
from .._typing import Array, Matrix
from .influence import Influence, joint_covariance


class PeriodWeights:
    """One period's weights, with the moment matrices that periods sharing them can reuse."""

    def __init__(self, dependence: Dependence) -> None:
        self.dependence = dependence

    @cached_property
    def classic(self) -> list[Matrix]:
        return moment_matrices(self.dependence.error)

    @cached_property
    def heteroskedastic(self) -> dict[int, Matrix]:
        """By position in `classic`: I, which is not a moment here, then the others without their
        diagonals. With one nearest neighbour M'M is diagonal, and drops out."""
        hollow = (form - sparse.diags_array(form.diagonal()) for form in self.classic)
        return {0: self.classic[0]} | {j: a for j, a in enumerate(hollow) if a.count_nonzero()}


@dataclass(frozen=True)
class CrossSection:
    """`z` (n, K) ends in the spatial lags of `y`. `basis` spans the instruments, if any."""

    y: Array
    z: Array
    basis: Array | None
    network: PeriodWeights


class Steps:
    """Parameters are ordered as the columns of z, then rho, then the innovations' mean square."""

    def __init__(self, section: CrossSection, method: str, maxiter: int, tol: float) -> None:
        self._section, self._error = section, section.network.dependence.error
        self._is_classic, self._n = method == "classic", len(section.y)
        network = section.network
        forms = dict(enumerate(network.classic)) if self._is_classic else network.heteroskedastic
        self._positions, self._forms = list(forms), list(forms.values())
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
        covariance = joint_covariance([self._moment_errors(rho)], robust=True)
        return replace(self._moments(self._last), root=inverse_root(covariance))

    def _moment_errors(self, rho: Array) -> Influence:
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
        return Influence(-2 * linear / self._n, quadratic / self._n, self._forms, errors)

    @cached_property
    def _coefficient_errors(self) -> Influence:
        rho = self.found.point
        loading = (self._last if self._is_classic else self._filtered_fit(rho)).loading
        no_quadratic = np.zeros((loading.shape[1], len(self._forms)))
        slopes = Influence(loading, no_quadratic, self._forms, self.errors)
        if not len(rho):
            return slopes
        sensitivity = self._system.sensitivity(rho, self.found.held)[: len(rho)]
        return slopes.joined(self._moment_errors(rho).combined(sensitivity))

    def _form_error(self, matrix: Matrix) -> Influence:
        """The effect of the estimated coefficients on e'`matrix` e."""
        residuals = self._residuals(self._last)
        falls = [self._filter(self.found.point, self._section.z)]
        falls += [(m @ residuals)[:, None] for m in self._error.matrices]
        derivative = -2 * (matrix @ self.errors) @ np.hstack(falls)
        return self._coefficient_errors.combined(derivative[None])

    def influence(self) -> Influence:
        """Of `params`."""
        variance = self._form_error(self._forms[0])
        variance.quadratic[0, 0] += 1
        return self._coefficient_errors.joined(variance.combined(np.array([[1 / self._n]])))

    def moran(self, matrix: Matrix) -> tuple[float, Influence, Influence]:
        """The moment of equation 56 over the variance, and its form with and without estimation."""
        symmetric, scale = symmetric_part(matrix), 1 / self.params[-1]
        moved = self._form_error(symmetric)
        form = Influence(
            moved.linear,
            np.append(moved.quadratic, [[1.0]], 1),
            [*self._forms, symmetric],
            self.errors,
        )
        plain = Influence(0 * moved.linear, np.ones((1, 1)), [symmetric], self.errors)
        weight = np.array([[scale]])
        moment = scale * self.errors @ (symmetric @ self.errors)
        return float(moment), form.combined(weight), plain.combined(weight)
