"""Generalized moments (section 2.5) and feasible GLS, by instruments if there is a spatial lag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._errors import IdentificationError
from ..._inference.error_moments import MomentSystem, moment_matrices, quadratics
from ..._inference.instruments import (
    effective_strength,
    instrument_basis,
    spatial_instruments,
    two_stage,
)
from ..._inference.scores import Scores
from ..._numerics.dense import independent_columns, inverse_root, symmetric_part
from ..._numerics.multipliers import Multipliers
from ..._numerics.roots import Root
from ..._processes.components import components, stacked
from ..._typing import Array, Matrix
from .problem import Parameters, Problem

_POWERS = 2


@dataclass(frozen=True)
class _FirstStep:
    """The residuals (n, T or 1) of one component, and for 2SLS its regressors and loading."""

    residuals: Array
    regressors: Array | None = None
    loading: Array | None = None


@dataclass(frozen=True)
class _Components:
    """`sensitivity` (q + 2, moments) is how rho and the two variances change with the moments."""

    root: Root
    variances: Array
    sensitivity: Array
    no_entity_variance: bool = False


class MomentEstimator:
    """A first step, then rho and the variances from the moments of equation 34, then GLS.

    `weighting` is "initial", "unweighted", "partial" or "full". The GLS step is equation 23.
    """

    def __init__(self, problem: Problem, weighting: str, maxiter: int, tol: float) -> None:
        self._problem, self._error = problem, problem.specification.error
        self._stopping_rule = maxiter, tol
        self._matrices = moment_matrices(self._error)
        self._multipliers = Multipliers(self._matrices)
        self._steps = self._first_steps()
        within, between = (quadratics(self._error, step.residuals) for step in self._steps)
        self._quadratics = np.concatenate([within / problem.ranks[0], between / problem.ranks[1]])
        self._components = solution = self._solve(weighting)
        if solution.variances[0] <= 0:
            raise IdentificationError('The moments give a variance of zero. Try method="ml".')
        self.root, self.no_entity_variance = solution.root, solution.no_entity_variance
        rho, variances = solution.root.point, solution.variances
        whitened = stacked(problem.whiten(problem.columns, rho, variances))
        self._regressors, self._basis = whitened[:, :-1], self._joint_basis()
        self._gls = two_stage(whitened[:, -1], self._regressors, self._basis)
        self.parameters = Parameters(self._gls.coefficients, rho, variances)

    @cached_property
    def _instrument_bases(self) -> list[Array]:
        problem, lags = self._problem, self._problem.specification.lag.matrices
        instruments = spatial_instruments(problem.x, lags, self._error.matrices, _POWERS)
        lengths = np.linalg.norm(stacked(instruments), axis=0)
        return [instrument_basis(stacked(part), lengths) for part in components(instruments)]

    def _joint_basis(self) -> Array | None:
        """(nT, instruments): an orthonormal basis of [Q0 H, Q1 H]; None with no spatial lag."""
        if not len(self._problem.specification.lag):
            return None
        within, between = self._instrument_bases
        n_periods = self._problem.n_periods
        return np.hstack([within, np.repeat(between, n_periods, axis=0) / np.sqrt(n_periods)])

    @cached_property
    def _pooled(self) -> Array:
        rows = np.vstack(self._problem.triangles)
        return two_stage(rows[:, -1], rows[:, :-1], None).coefficients

    def _first_steps(self) -> list[_FirstStep]:
        """For the within and the between part: pooled OLS, or with a spatial lag 2SLS on each."""
        problem = self._problem
        if not len(problem.specification.lag):
            return [_FirstStep(part) for part in components(problem.disturbances(self._pooled))]
        steps, lengths = [], np.linalg.norm(stacked(problem.columns), axis=0)[:-1]
        for part, basis in zip(components(problem.columns), self._instrument_bases):
            z = part[:, :, independent_columns(stacked(part)[:, :-1], lengths)[1]]
            fit = two_stage(part[:, :, -1].ravel(), stacked(z), basis)
            steps.append(_FirstStep(part[:, :, -1] - z @ fit.coefficients, z, fit.loading))
        return steps

    def strength(self) -> Array:
        """For each spatial lag, the first-stage F of the GLS step, clustered by entity: where
        errors last, the usual F can be many times too large."""
        z, basis, n = self._regressors, self._basis, len(self._problem.y)
        if basis is None:
            return np.empty(0)

        def by_entity(instruments: Array, errors: Array) -> float:
            sums = (instruments * errors[:, None]).reshape(n, -1, instruments.shape[1]).sum(axis=1)
            return float((sums**2).sum() * n / (n - 1))

        lags = range(self._problem.k, z.shape[1])
        return np.array([effective_strength(z, basis, j, by_entity) for j in lags])

    def leakage(self) -> float:
        """By what share the pooled first step overstates the within sum of squares.

        The moments take its residuals for the disturbances, which fails if the effects are huge.
        """
        if self._steps[0].loading is not None:
            return 0.0
        within = self._problem.triangles[0]
        x, residuals = within[:, :-1], within @ np.append(-self._pooled, 1.0)
        lengths = np.linalg.norm(np.vstack(self._problem.triangles), axis=0)[:-1]
        # Normal equations are precise enough for a warning.
        gram, cross = x.T @ x / np.outer(lengths, lengths), residuals @ x / lengths
        explained = cross @ np.linalg.solve(gram + 1e-14 * np.eye(len(gram)), cross)
        return float(explained / (residuals @ residuals - explained))

    def _solve(self, weighting: str) -> _Components:
        """Equation 40 if "unweighted"; otherwise equation 41, weighted from `_initial`."""
        if weighting == "initial" or not len(self._error):
            return self._initial()
        count, (n, n_periods) = len(self._matrices), self._problem.y.shape[:2]
        weight_root = np.eye(2 * count)
        if weighting != "unweighted":
            within, between = self._initial().variances
            traces = np.eye(count)
            if weighting == "full":
                traces = inverse_root(self._multipliers.products / n)
            within_root = traces * np.sqrt(n_periods - 1) / within
            weight_root = linalg.block_diag(within_root, traces / between)
        loadings = np.kron(np.eye(2), self._expectations)
        solution = self._minimize(self._quadratics, loadings, weight_root)
        if solution.variances[1] > solution.variances[0]:
            return solution
        # A negative variance of the effects: minimise again with both variances the same.
        pooled = self._minimize(self._quadratics, loadings.sum(axis=1, keepdims=True), weight_root)
        sensitivity = np.vstack([pooled.sensitivity, pooled.sensitivity[-1]])
        return _Components(pooled.root, pooled.variances.repeat(2), sensitivity, True)

    @property
    def _expectations(self) -> Array:
        """(matrices, 1): tr(A) / n."""
        return self._multipliers.diagonals.mean(axis=1, keepdims=True)

    def _minimize(self, moments: Array, loadings: Array, weight_root: Array) -> _Components:
        system = MomentSystem(moments, loadings, weight_root, self._error)
        root = system.solve(*self._stopping_rule)
        sensitivity = system.sensitivity(root.point, root.at_bound)
        return _Components(root, system.variances(root.point), sensitivity)

    def _initial(self) -> _Components:
        """The within moments unweighted, and then the first of the between ones."""
        count = len(self._matrices)
        within = self._minimize(self._quadratics[:count], self._expectations, np.eye(count))
        sensitivity = np.pad(within.sensitivity, ((0, 0), (0, count)))
        c = np.append(1.0, -within.root.point)
        between = c @ self._quadratics[count] @ c
        if between <= within.variances[0]:
            sensitivity = np.vstack([sensitivity, sensitivity[-1]])
            return _Components(within.root, within.variances.repeat(2), sensitivity, True)
        last = np.eye(2 * count)[count] - 2 * (self._quadratics[count] @ c)[1:] @ sensitivity[:-1]
        variances = np.append(within.variances, between)
        return _Components(within.root, variances, np.vstack([sensitivity, last]))

    def estimation_errors(self, moran_matrix: Matrix | None = None) -> Scores:
        """Of the reported parameters.

        With a `moran_matrix`, its quadratic form in the whitened innovations follows them.
        """
        problem, (slopes, rho, variances) = self._problem, self.parameters
        (n, n_periods), count, k = problem.y.shape[:2], len(self._matrices), len(slopes)
        # The estimation errors of all parameters, per unit of each moment.
        sensitivity = self._components.sensitivity
        influence = problem.pack(np.zeros((k, 2 * count)), sensitivity[:-2], sensitivity[-2:])
        influence = influence.reshape(-1, 2, count)
        quadratic, multipliers = influence * (variances / problem.ranks)[:, None], self._multipliers
        if moran_matrix is not None:
            multipliers = Multipliers([*self._matrices, symmetric_part(moran_matrix)])
            quadratic = np.pad(quadratic, ((0, 1), (0, 0), (0, 1)))
            quadratic[-1, :, -1] = 1.0
        linear = self._gls.loading.reshape(n, n_periods, k)
        if len(problem.specification.lag):
            linear = np.pad(linear, ((0, 0), (0, 0), (0, len(influence) - k)))
        for j, step in enumerate(self._steps):
            # With a spatial lag, the first step's errors reach the moments.
            if step.regressors is not None and step.loading is not None:
                error = self._error.at(rho)
                filtered, innovations = error.apply(step.regressors), error.apply(step.residuals)
                cross = [np.tensordot(a @ innovations, filtered, 2) for a in self._matrices]
                effect = -2 * influence[:, j] @ np.array(cross) / problem.ranks[j]
                on_u = (step.loading @ effect.T).reshape(*step.residuals.shape, -1)
                scale = np.sqrt(variances[j] * step.residuals.shape[1] / n_periods)
                linear += scale * error.solve(on_u, transpose=True)
        return problem.scores(self.parameters, linear, quadratic, multipliers)
