"""The log-likelihood of any random effects model and its derivatives, from `MixedModel`.

theta is the parameter vector for the problem's `standardised` columns.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from ..._numerics.dense import triangular_factor
from ..._processes.components import stacked
from ..._typing import Array, Matrix
from .mixed import MixedModel, Residuals
from .problem import Problem

_DIFFERENCE = 1e-5


class Evaluation:
    """Everything that depends only on `delta`, the spatial and serial coefficients, and on the
    `ratio` of sigma2_entity to sigma2. A `moran_matrix` adds a score, after the spatial errors'."""

    def __init__(
        self, problem: Problem, delta: Array, ratio: float, moran_matrix: Matrix | None = None
    ) -> None:
        specification = problem.specification
        if moran_matrix is not None:
            specification = replace(specification, moran_matrix=moran_matrix)
        self.problem, self.delta, self.ratio = problem, delta, ratio
        self.mixed = MixedModel(problem, specification, delta, ratio)
        self.process, self.nobs = self.mixed.process, int(problem.observed.sum())

    @classmethod
    def at(cls, problem: Problem, theta: Array, moran_matrix: Matrix | None = None) -> Self:
        delta, variances = np.split(theta[problem.k :], [len(problem.units)])
        return cls(problem, delta, variances[1:].sum() / variances[0], moran_matrix)

    def sigma2(self, theta: Array) -> float:
        return float(theta[self.problem.k + len(self.delta)])

    @cached_property
    def _response(self) -> Array:
        """(n, T, 1): Ay, less what the regressors explain of it by least squares."""
        lags = self.delta[: self.process.n_lags]
        return (
            self.problem.standardised.columns[:, :, self.problem.k :]
            @ np.append(-lags, 1.0)[:, None]
        )

    @cached_property
    def columns(self) -> Residuals:
        """Of [X, Ay]."""
        x = self.problem.standardised.columns[:, :, : self.problem.k]
        return self.mixed.residuals(self.process.whiten(np.dstack([x, self._response])))

    def concentrated(self) -> Array:
        """theta, with the best slopes and sigma2."""
        rows = (
            triangular_factor(stacked(self.columns.errors)),
            np.sqrt(self.ratio) * self.columns.pull,
        )
        triangle, slopes = triangular_factor(np.vstack(rows)), np.empty(0)
        if self.problem.k:
            slopes = linalg.solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])
        variances = triangle[-1, -1] ** 2 / self.nobs * np.array([1.0, self.ratio])
        return np.concatenate([slopes, self.delta, variances[: 1 + self.problem.has_effects]])

    def residuals(self, theta: Array) -> Residuals:
        """Of Ay - Xb, with one column."""
        combination = np.append(-theta[: self.problem.k], 1.0)[:, None]
        return Residuals(*(np.tensordot(part, combination, 1) for part in self.columns))

    def _squares(self, parts: Residuals) -> float:
        return float(
            np.vdot(parts.errors, parts.errors) + self.ratio * np.vdot(parts.pull, parts.pull)
        )

    def loglike(self, theta: Array) -> float:
        sigma2 = self.sigma2(theta)
        constant = self.nobs * np.log(2 * np.pi * sigma2) + self.mixed.log_det
        return float(-(constant + self._squares(self.residuals(theta)) / sigma2) / 2)

    def score_vectors(self, theta: Array, parts: Residuals) -> list[Array]:
        """For each of the process's directions, the vector whose product with e is in its score."""
        problem, process, k = self.problem, self.process, self.problem.k
        columns, shift = (
            problem.standardised.columns,
            np.broadcast_to(parts.shift, parts.errors.shape),
        )
        disturbance = self._response - np.tensordot(columns[:, :, :k], theta[:k, None], 1)
        if parts.shift.any():
            disturbance -= process.lag.apply(shift)
        if problem.has_unfiltered_effects:
            disturbance -= parts.effects[:, None]
        vectors = process.score_vectors(-shift, disturbance, parts.errors)
        for j in range(process.n_lags):
            vectors[j] = vectors[j] + process.whiten(columns[:, :, [k + j]])
        return vectors

    def gradient(self, theta: Array) -> Array:
        """In the slopes, delta, the ratio and sigma2."""
        parts, sigma2, columns = self.residuals(theta), self.sigma2(theta), self.columns
        of_slopes = parts.errors.ravel() @ stacked(columns.errors)
        of_slopes += self.ratio * parts.pull.ravel() @ columns.pull
        forms: list[Any] = [
            np.vdot(parts.errors, vector) for vector in self.score_vectors(theta, parts)
        ]
        forms += [
            np.vdot(parts.pull, m @ parts.effects) for m in self.problem.effect_weights.matrices
        ]
        forms.append(np.vdot(parts.pull, parts.pull) / 2)
        of_sigma2 = (self._squares(parts) / sigma2 - self.nobs) / (2 * sigma2)
        return np.concatenate(
            [of_slopes[:-1] / sigma2, np.array(forms) / sigma2 - self.mixed.traces, [of_sigma2]]
        )

    def score(self, theta: Array) -> Array:
        """The derivative of `loglike` in theta."""
        *first, of_ratio, of_sigma2 = self.gradient(theta)
        of_entity = of_ratio / self.sigma2(theta)
        of_variances = of_sigma2 - self.ratio * of_entity, of_entity
        return np.append(first, of_variances[: 1 + self.problem.has_effects])

    def jacobian(self, theta: Array, free: Array) -> Array:
        """The derivative of `score` by central differences, with zeros outside the `free` columns.

        The score is quadratic in the slopes, so long steps there are exact.
        """
        problem, process, k, sigma2 = self.problem, self.process, self.problem.k, self.sigma2(theta)
        scales = problem.units.copy()
        if problem.ar:
            scales[len(process.specification.units) - 1] = 1 - process.time.coefficients[0] ** 2
        variances = sigma2 * np.array([1.0, self.ratio + 1 / process.time.mean_precision])
        steps = np.concatenate(
            [np.full(k, np.sqrt(sigma2)), _DIFFERENCE * np.append(scales, variances)]
        )
        result = np.zeros((len(theta) + (process.moran_matrix is not None), len(theta)))
        # sigma2_entity moves along with sigma2, which keeps the ratio and so this evaluation.
        moves, place = np.eye(len(theta)), k + len(self.delta)
        moves[place, place + 1 :] = self.ratio
        for j in np.flatnonzero(free):
            step, is_same = steps[j] * moves[j], j < k or j == place
            up, down = (
                (self if is_same else self.at(problem, point, process.moran_matrix)).score(point)
                for point in (theta + step, theta - step)
            )
            result[:, j] = (up - down) / (2 * steps[j])
        return result @ (2 * np.eye(len(theta)) - moves).T
