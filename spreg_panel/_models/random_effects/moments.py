"""Generalized moments (section 2.5) and feasible GLS, by instruments if there is a spatial lag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._errors import IdentificationError
from ..._inference.error_moments import MomentSystem, moment_matrices, quadratics
from ..._inference.instruments import instrument_basis, spatial_instruments, two_stage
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
    """`sensitivity` (q + 2, moments) is how rho and the two variances move with the moments."""

    found: Root
    variances: Array
    sensitivity: Array
    no_entity_variance: bool = False


class MomentEstimator:
    """`weighting` is "initial", "unweighted", "partial" or "full"."""

    def __init__(self, problem: Problem, weighting: str, maxiter: int, tol: float) -> None:
        self._problem, self._error, self._rule = (
            problem,
            problem.specification.error,
            (maxiter, tol),
        )
        self._forms = moment_matrices(self._error)
        self._bases = Multipliers(self._forms)
        self._steps = self._first_steps()
        self._quadratics = np.concatenate(
            [
                quadratics(self._error, step.residuals) / rank
                for step, rank in zip(self._steps, problem.ranks)
            ]
        )
        self._components = solution = self._solve(weighting)
        if solution.variances[0] <= 0:
            raise IdentificationError('The moments give a variance of zero. Try method="ml".')
        self.found, self.no_entity_variance = solution.found, solution.no_entity_variance
        whitened = stacked(problem.whiten(problem.columns, self.found.point, solution.variances))
        self._gls = two_stage(whitened[:, -1], whitened[:, :-1], self._joint_basis())
        self.parameters = Parameters(self._gls.coefficients, self.found.point, solution.variances)

    @cached_property
    def _instrument_bases(self) -> list[Array]:
        problem, lags = self._problem, self._problem.specification.lag.matrices
        instruments = spatial_instruments(problem.x, lags, self._error.matrices, _POWERS)
        lengths = np.linalg.norm(stacked(instruments), axis=0)
        return [instrument_basis(stacked(part), lengths) for part in components(instruments)]

    def _joint_basis(self) -> Array | None:
        """[Q0 H, Q1 H]."""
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
        problem = self._problem
        if not len(problem.specification.lag):
            return [_FirstStep(part) for part in components(problem.disturbances(self._pooled))]
        steps, lengths = [], np.linalg.norm(stacked(problem.columns), axis=0)[:-1]
        for part, basis in zip(components(problem.columns), self._instrument_bases):
            z = part[:, :, independent_columns(stacked(part)[:, :-1], lengths)[1]]
            fit = two_stage(part[:, :, -1].ravel(), stacked(z), basis)
            steps.append(_FirstStep(part[:, :, -1] - z @ fit.coefficients, z, fit.loading))
        return steps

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
        gram, pulls = x.T @ x / np.outer(lengths, lengths), residuals @ x / lengths
        explained = pulls @ np.linalg.solve(gram + 1e-14 * np.eye(len(gram)), pulls)
        return float(explained / (residuals @ residuals - explained))

    def _solve(self, weighting: str) -> _Components:
        if weighting == "initial" or not len(self._error):
            return self._initial()
        count, n = len(self._forms), len(self._problem.y)
        root = np.eye(2 * count)
        if weighting != "unweighted":
            within, between = self._initial().variances
            traces = (
                inverse_root(self._bases.products / n) if weighting == "full" else np.eye(count)
            )
            root = linalg.block_diag(
                traces * np.sqrt(self._problem.n_periods - 1) / within, traces / between
            )
        loadings = np.kron(np.eye(2), self._expectations)
        solution = self._minimize(self._quadratics, loadings, root)
        if solution.variances[1] > solution.variances[0]:
            return solution
        # A negative variance of the effects: minimise again with both variances the same.
        pooled = self._minimize(self._quadratics, loadings.sum(axis=1, keepdims=True), root)
        sensitivity = np.vstack([pooled.sensitivity, pooled.sensitivity[-1]])
        return _Components(pooled.found, pooled.variances.repeat(2), sensitivity, True)

    @property
    def _expectations(self) -> Array:
        """(forms, 1): tr(A) / n."""
        return self._bases.diagonals.mean(axis=1, keepdims=True)

    def _minimize(self, moments: Array, loadings: Array, root: Array) -> _Components:
        system = MomentSystem(moments, loadings, root, self._error)
        found = system.solve(*self._rule)
        sensitivity = system.sensitivity(found.point, found.at_bound)
        return _Components(found, system.variances(found.point), sensitivity)

    def _initial(self) -> _Components:
        """The within moments unweighted, and then the first of the between ones."""
        count = len(self._forms)
        within = self._minimize(self._quadratics[:count], self._expectations, np.eye(count))
        sensitivity = np.pad(within.sensitivity, ((0, 0), (0, count)))
        c = np.append(1.0, -within.found.point)
        between = c @ self._quadratics[count] @ c
        if between <= within.variances[0]:
            sensitivity = np.vstack([sensitivity, sensitivity[-1]])
            return _Components(within.found, within.variances.repeat(2), sensitivity, True)
        last = np.eye(2 * count)[count] - 2 * (self._quadratics[count] @ c)[1:] @ sensitivity[:-1]
        variances = np.append(within.variances, between)
        return _Components(within.found, variances, np.vstack([sensitivity, last]))

    def estimation_errors(self, moran_matrix: Matrix | None = None) -> Scores:
        """Of the reported parameters.

        With a `moran_matrix`, its quadratic form in the whitened innovations follows them.
        """
        problem, (slopes, rho, variances) = self._problem, self.parameters
        (n, n_periods), count, k = problem.y.shape[:2], len(self._forms), len(slopes)
        # The estimation errors of all parameters, per unit of each moment.
        sensitivity = self._components.sensitivity
        moved = problem.pack(np.zeros((k, 2 * count)), sensitivity[:-2], sensitivity[-2:])
        moved = moved.reshape(-1, 2, count)
        quadratic, bases = moved * (variances / problem.ranks)[:, None], self._bases
        if moran_matrix is not None:
            bases = Multipliers([*self._forms, symmetric_part(moran_matrix)])
            quadratic = np.pad(quadratic, ((0, 1), (0, 0), (0, 1)))
            quadratic[-1, :, -1] = 1.0
        linear = self._gls.loading.reshape(n, n_periods, k)
        if len(problem.specification.lag):
            linear = np.pad(linear, ((0, 0), (0, 0), (0, len(moved) - k)))
        for j, step in enumerate(self._steps):
            # With a spatial lag, the first step's errors reach the moments.
            if step.regressors is not None and step.loading is not None:
                error = self._error.at(rho)
                filtered, innovations = error.apply(step.regressors), error.apply(step.residuals)
                pulls = [np.tensordot(form @ innovations, filtered, 2) for form in self._forms]
                effect = -2 * moved[:, j] @ np.array(pulls) / problem.ranks[j]
                on_u = (step.loading @ effect.T).reshape(*step.residuals.shape, -1)
                spread = np.sqrt(variances[j] * step.residuals.shape[1] / n_periods)
                linear += spread * error.solve(on_u, transpose=True)
        return problem.scores(self.parameters, linear, quadratic, bases)
