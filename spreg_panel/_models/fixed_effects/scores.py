"""The quasi score (2.6) and the adjusted quasi score (2.7, 3.1), and their roots."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..._numerics.dense import triangular_factor
from ..._numerics.roots import Root
from ..._processes.process import Process
from ..._typing import Array
from .problem import Problem
from .projection import Projection, Regression

_DIFFERENCE = 1e-5


class Evaluation:
    """Everything that depends only on delta: the lag, error and moving average coefficients.

    The two methods differ in the projection that centres the scores and counts the observations.
    """

    def __init__(self, problem: Problem, delta: Array, method: str) -> None:
        self.problem, self.delta, self.method = problem, delta, method
        self.process = process = Process(problem.specification, delta)
        self.projection = problem.projection(process)
        self.centring: Projection = (
            self.projection if method == "aqs" else problem.projection(process, effects=False)
        )
        columns = np.concatenate([problem.x, process.lag.apply(problem.y)], axis=2)
        self._regression = first = self.projection.regress(columns)
        before, after = (np.einsum("itc,itc->c", v, v) for v in (columns, first.remainder))
        if (before > 1e3 * after).any():
            # Rounding leaves a trace of a large level, which the scores would multiply by it.
            again = self.projection.regress(first.remainder)
            self._regression = Regression(again.remainder, *map(np.add, first[1:], again[1:]))
        # (nT, k + 1): QF[X, Ay].
        self.whitened = process.whiten(self._regression.remainder).reshape(problem.y.size, -1)

    @cached_property
    def triangle(self) -> Array:
        return triangular_factor(self.whitened)

    def concentrated(self) -> Array:
        """All parameters, with the slopes and the variance of equation 2.8."""
        triangle = self.triangle
        slopes = np.empty(0)
        if len(triangle) > 1:
            slopes = linalg.solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])
        return np.concatenate([slopes, self.delta, [triangle[-1, -1] ** 2 / self.centring.rank]])

    def _weights(self, params: Array) -> Array:
        return np.append(-params[: self.problem.x.shape[2]], 1.0)[:, None]

    def decompose(self, params: Array) -> Regression:
        """The regression of Ay - Xb on the missing cells and the effects."""
        weights = self._weights(params)
        return Regression(*(np.tensordot(part, weights, 1) for part in self._regression))

    def residuals(self, params: Array) -> Array:
        """(n, T, 1): QF(Ay - Xb)."""
        return (self.whitened @ self._weights(params)).reshape(self.problem.y.shape)

    def score(self, params: Array) -> Array:
        """For the slopes, each direction, and the variance."""
        parts, residuals, sigma2 = self.decompose(params), self.residuals(params), params[-1]
        vectors = self.process.score_vectors(
            self.problem.y - parts.shift, parts.remainder, residuals
        )
        return np.concatenate(
            [
                residuals.ravel() @ self.whitened[:, :-1] / sigma2,
                np.array([np.vdot(residuals, v) for v in vectors]) / sigma2 - self.traces,
                [(np.vdot(residuals, residuals) / sigma2 - self.centring.rank) / (2 * sigma2)],
            ]
        )

    @cached_property
    def traces(self) -> Array:
        return self.centring.traces()

    def loglike(self, params: Array) -> float:
        """Equation 2.5 for "qml"; for "aqs", the density of contrasts free of the effects."""
        residuals, sigma2 = self.residuals(params), params[-1]
        constant = self.centring.rank * np.log(2 * np.pi * sigma2) + self.centring.log_volume()
        return float(-(constant + np.vdot(residuals, residuals) / sigma2) / 2)

    def jacobian(self, params: Array) -> Array:
        """The derivative of `score`: by central differences in delta, and exact in the rest."""
        k, sigma2, units = self.problem.x.shape[2], params[-1], self.problem.specification.units
        x, residuals = self.whitened[:, :-1], self.residuals(params).ravel()
        result = np.zeros((len(params),) * 2)
        result[:k, :k] = -x.T @ x / sigma2
        result[-1, :k] = result[:k, -1] = -residuals @ x / sigma2**2
        result[-1, -1] = (self.centring.rank / 2 - residuals @ residuals / sigma2) / sigma2**2
        for j, shift in enumerate(np.diag(_DIFFERENCE * units), k):
            up, down = (
                Evaluation(self.problem, self.delta + sign * shift, self.method).score(params)
                for sign in (1, -1)
            )
            result[:, j] = (up - down) / (2 * shift.sum())
        # Only the traces, which depend on delta alone, keep the matrix from being symmetric.
        result[k:-1, :k], result[k:-1, -1] = result[:k, k:-1].T, result[-1, k:-1]
        return result


def estimate(problem: Problem, method: str, start: Array, maxiter: int, tol: float) -> Root:
    """Solve the concentrated equations 2.9 for delta."""
    specification, k = problem.specification, problem.x.shape[2]

    def score(delta: Array) -> Array:
        at = Evaluation(problem, delta, method)
        return at.score(at.concentrated())[k:-1] / at.centring.rank

    def height(delta: Array) -> float:
        at = Evaluation(problem, delta, method)
        return at.loglike(at.concentrated())

    return specification.search(score, height, start, maxiter, tol)
