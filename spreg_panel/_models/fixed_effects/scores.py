"""The quasi score (2.6) and the adjusted quasi score (2.7, 3.1), and their roots."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..._inference.cell_terms import SpatialForms
from ..._numerics.dense import triangular_factor
from ..._numerics.roots import Root
from ..._processes.process import Process
from ..._typing import Array
from .problem import Problem
from .projection import Regression

_DIFFERENCE = 1e-5


class Evaluation:
    """Everything that depends only on delta: the lag, error and serial coefficients.

    "aqs" and "qml" differ in the projection that centres the scores and counts the observations.
    "heteroskedastic" centres them entity by entity.
    """

    def __init__(self, problem: Problem, delta: Array, method: str) -> None:
        self.problem, self.delta, self.method = problem, delta, method
        self.process = process = Process(problem.specification, delta)
        self.projection = problem.projection(process)
        adjust = method != "qml"
        self.centring = self.projection if adjust else problem.projection(process, effects=False)
        columns = np.concatenate([problem.x, process.lag.apply(problem.y)], axis=2)
        self._regression = first = self.projection.regress(columns)
        flat = (each.reshape(problem.y.size, -1) for each in (columns, first.remainder))
        before, after = ((each.T @ each).diagonal() for each in flat)
        if (before > 1e3 * after).any():
            # Rounding leaves a trace of a large level, which the scores would multiply by it.
            again = self.projection.regress(first.remainder)
            self._regression = Regression(again.remainder, *map(np.add, first[1:], again[1:]))
        # (nT, k + 1): QF[X, Ay].
        self.whitened = process.whiten(self._regression.remainder).reshape(problem.y.size, -1)

    @cached_property
    def triangle(self) -> Array:
        """(k + 1, k + 1): R in the QR factorisation of `whitened`."""
        return triangular_factor(self.whitened)

    def concentrated(self) -> Array:
        """All parameters, with the slopes and the variance of equation 2.8."""
        triangle, slopes = self.triangle, np.empty(0)
        if len(triangle) > 1:
            slopes = linalg.solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])
        return np.concatenate([slopes, self.delta, [triangle[-1, -1] ** 2 / self.centring.rank]])

    def _combination(self, params: Array) -> Array:
        """(k + 1, 1): what takes [X, Ay] to Ay - Xb."""
        return np.append(-params[: self.problem.k], 1.0)[:, None]

    def decompose(self, params: Array) -> Regression:
        """The regression of Ay - Xb on the missing cells and the effects."""
        combination = self._combination(params)
        return Regression(*(np.tensordot(part, combination, 1) for part in self._regression))

    def residuals(self, params: Array) -> Array:
        """(n, T, 1): QF(Ay - Xb)."""
        return (self.whitened @ self._combination(params)).reshape(self.problem.y.shape)

    def score(self, params: Array) -> Array:
        """Equation 2.6 for "qml", and 2.7 or 3.1 for "aqs". "heteroskedastic" takes r' diag(d) r
        for sigma2 times the trace. One entry for each slope, each direction, and the variance.
        """
        parts, residuals, sigma2 = self.decompose(params), self.residuals(params), params[-1]
        response = self.problem.y - parts.shift
        vectors = self.process.score_vectors(response, parts.remainder, residuals)
        for_slopes = residuals.ravel() @ self.whitened[:, :-1] / sigma2
        for_delta = np.array([np.vdot(residuals, v) for v in vectors]) / sigma2
        for_sigma2 = (np.vdot(residuals, residuals) / sigma2 - self.centring.rank) / (2 * sigma2)
        means = self.traces
        if self.method == "heteroskedastic":
            means = (self.centres * residuals[:, :, 0] ** 2).sum(axis=(1, 2)) / sigma2
        return np.concatenate([for_slopes, for_delta - means, [for_sigma2]])

    @cached_property
    def traces(self) -> Array:
        """(directions,): tr(Q G_j)."""
        return self.centring.traces()

    @cached_property
    def forms(self) -> SpatialForms:
        """Of the spatial directions, allowing for time effects but not for missing responses."""
        problem, process = self.problem, self.process
        present = problem.panel.present.T[:, : 1 if problem.is_complete else None]
        b = process.error.apply(present * float(problem.time_effects))
        b = b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
        diagonals = process.diagonals(rough=self.method != "heteroskedastic")
        return SpatialForms(process.multiplier, diagonals, b, process.n_lags)

    @cached_property
    def centres(self) -> Array:
        """(directions, n or 1, 1 or T): the d of the scores' means, r' diag(d) r."""
        count = self.process.n_spatial
        if self.method != "heteroskedastic" or not count:
            return (self.traces / self.centring.rank)[:, None, None]
        spatial = self.projection.centres(self.forms)
        if self.process.time.is_identity:
            return spatial
        serial = self.traces[count:, None, None] / self.centring.rank
        return np.concatenate([spatial, serial * np.ones(spatial.shape[1:])])

    def mean_regressors(self, params: Array) -> Array:
        """(n, T, k + lags): QFX, and QG m for each lag, with m the whitened fitted mean."""
        process, parts = self.process, self.decompose(params)
        columns = [self.whitened[:, :-1].reshape(self.problem.x.shape)]
        if process.n_lags:
            mean = process.lag.apply(self.problem.y - parts.shift) - parts.remainder
            lagged = [process.lag.multiplier(j, mean) for j in range(process.n_lags)]
            remainder = self.projection.regress(np.concatenate(lagged, axis=2)).remainder
            columns.append(process.whiten(remainder))
        return np.concatenate(columns, axis=2)

    def innovations(self, params: Array) -> Array:
        """(n, T): v, with its serial correlation left in."""
        if self.process.time.is_identity:
            return self.residuals(params)[:, :, 0]
        return self.process.error.apply(self.decompose(params).remainder)[:, :, 0]

    def loglike(self, params: Array) -> float:
        """Equation 2.5 for "qml"; for "aqs", the density of contrasts free of the effects."""
        residuals, sigma2 = self.residuals(params), params[-1]
        constant = self.centring.rank * np.log(2 * np.pi * sigma2) + self.centring.log_volume()
        return float(-(constant + np.vdot(residuals, residuals) / sigma2) / 2)

    def jacobian(self, params: Array) -> Array:
        """The derivative of `score`: by central differences in delta, and exact in the rest."""
        k, sigma2, units = self.problem.k, params[-1], self.problem.specification.units
        x, residuals = self.whitened[:, :-1], self.residuals(params).ravel()
        result = np.zeros((len(params),) * 2)
        result[:k, :k] = -x.T @ x / sigma2
        result[-1, :k] = result[:k, -1] = -residuals @ x / sigma2**2
        result[-1, -1] = (self.centring.rank / 2 - residuals @ residuals / sigma2) / sigma2**2
        for j, step in enumerate(np.diag(_DIFFERENCE * units), k):
            up = Evaluation(self.problem, self.delta + step, self.method).score(params)
            down = Evaluation(self.problem, self.delta - step, self.method).score(params)
            result[:, j] = (up - down) / (2 * step.sum())
        # Only the traces, which depend on delta alone, keep the matrix from being symmetric.
        result[k:-1, :k], result[k:-1, -1] = result[:k, k:-1].T, result[-1, k:-1]
        if self.method == "heteroskedastic":
            # Its means also move with the residuals and the variance.
            weighted = (self.centres * residuals.reshape(self.problem.observed.shape)).reshape(
                -1, len(x)
            )
            result[k:-1, :k] += 2 * weighted @ x / sigma2
            result[k:-1, -1] += weighted @ residuals / sigma2**2
        return result


def estimate(problem: Problem, method: str, start: Array, maxiter: int, tol: float) -> Root:
    """Solve the concentrated equations 2.9 for delta."""

    def score(delta: Array) -> Array:
        trial = Evaluation(problem, delta, method)
        return trial.score(trial.concentrated())[problem.k : -1] / trial.centring.rank

    def loglike(delta: Array) -> float:
        trial = Evaluation(problem, delta, method)
        return trial.loglike(trial.concentrated())

    return problem.specification.search(score, loglike, start, maxiter, tol)
