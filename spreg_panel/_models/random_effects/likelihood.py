"""The log-likelihood (equation 20, with a spatial lag) and its maximum."""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from ..._inference.covariance import free_inverse
from ..._inference.quadratic import gaussian_covariance
from ..._inference.scores import Scores
from ..._numerics.dense import left_inverse, triangular_factor
from ..._numerics.roots import Root
from ..._processes.components import component_triangles, stacked
from ..._processes.filters import multiply
from ..._processes.process import Process
from ..._typing import Array, Matrix
from .problem import Parameters, Problem

# Logarithms of sigma_v^2 / sigma_1^2 between which to look for maxima.
_LOG_RATIOS = np.concatenate([np.arange(-36.0, -8, 2), np.arange(-8, 0.1, 0.5)])


class Likelihood:
    """The data are reduced once, to a triangular factor for the within and the between part."""

    def __init__(self, problem: Problem) -> None:
        self._problem, columns = problem, problem.columns
        lagged = [multiply(matrix, columns) for matrix in problem.specification.error.matrices]
        factors = component_triangles(np.concatenate([columns, *lagged], axis=2))
        # Each is (rows, 1 + error matrices, columns).
        self._factors = [r.reshape(len(r), -1, columns.shape[2]) for r in factors]

    def _process(self, parameters: Parameters, moran_matrix: Matrix | None = None) -> Process:
        specification = self._problem.specification
        delta = np.append(parameters.slopes[self._problem.k :], parameters.rho)
        if moran_matrix is not None:
            specification = replace(specification, moran_matrix=moran_matrix)
        return Process(specification, delta)

    def _filtered(self, rho: Array) -> list[Array]:
        """The within and between factors (rows, columns) of (I - rho M) [X, Wy, y]."""
        return [np.append(1.0, -rho) @ factor for factor in self._factors]

    def value(self, parameters: Parameters) -> float:
        """Equation 20, plus T log|I - lambda W|, with the inverse covariance of equation 17."""
        c, variances = np.append(-parameters.slopes, 1.0), parameters.variances
        squares = np.array([((r @ c) ** 2).sum() for r in self._filtered(parameters.rho)])
        normal = self._problem.ranks * np.log(2 * np.pi * variances) + squares / variances
        return float(self._process(parameters).log_det - normal.sum() / 2)

    def gradient(self, parameters: Parameters) -> Array:
        """(parameters,): the derivative of `value` in the reported parameters."""
        problem, c = self._problem, np.append(-parameters.slopes, 1.0)
        by_coefficients, by_variance = [], []
        parts = self._factors, self._filtered(parameters.rho), parameters.variances, problem.ranks
        for factor, filtered, variance, rank in zip(*parts):
            residuals = filtered @ c
            regressors = np.hstack([filtered[:, :-1], factor[:, 1:] @ c])
            by_coefficients.append(residuals @ regressors / variance)
            by_variance.append((residuals @ residuals / variance - rank) / (2 * variance))
        process = self._process(parameters)
        traces = [0.0] * problem.k + [process.trace(j) for j in range(process.n_spatial)]
        first = by_coefficients[0] + by_coefficients[1] - problem.n_periods * np.array(traces)
        within, between = by_variance
        return np.append(first, [within + between, problem.n_periods * between])

    def concentrate(self, delta: Array) -> Parameters:
        """The best slopes and variances given the spatial coefficients `delta`, (lambda, rho).

        There can be two maxima in the ratio of the variances (Maddala, 1971), so all are found.
        """
        problem, k = self._problem, self._problem.k
        lags, rho, _ = problem.specification.split(delta)
        within, between = (
            np.column_stack([r[:, :k], r[:, k:] @ np.append(-lags, 1.0)])
            for r in self._filtered(rho)
        )
        n, total = problem.ranks[1], problem.ranks.sum()

        def fit(log_ratio: float) -> tuple[Array, float, float]:
            """Equation 24: the slopes, the weighted sum of squares, and its between part."""
            rows = np.vstack([within, np.exp(log_ratio / 2) * between])
            size = np.linalg.norm(rows[:, :k], axis=0)
            slopes = np.linalg.lstsq(rows[:, :k] / size, rows[:, k], rcond=None)[0] / size
            squares = (rows @ np.append(-slopes, 1.0)) ** 2
            return slopes, squares.sum(), squares[len(within) :].sum()

        def derivative(log_ratio: float) -> float:
            """Twice that of the concentrated likelihood, in `log_ratio`."""
            _, squares, part = fit(log_ratio)
            return n - total * part / squares

        derivatives = np.array([derivative(point) for point in _LOG_RATIOS])
        maxima = [
            optimize.brentq(derivative, _LOG_RATIOS[i], _LOG_RATIOS[i + 1], xtol=1e-14)
            for i in np.flatnonzero((derivatives[:-1] > 0) & (derivatives[1:] <= 0))
        ]
        best = max([0.0, *maxima], key=lambda point: n * point - total * np.log(fit(point)[1]))
        slopes, squares, _ = fit(best)
        return Parameters(np.append(slopes, lags), rho, squares / total * np.exp([0.0, -best]))

    def _concentrated_gradient(self, delta: Array) -> Array:
        """Per observation. The slopes' gradient is zero but for rounding, which a large level of
        the response would pass on to the spatial lags'; that part is taken out."""
        parameters, k = self.concentrate(delta), self._problem.k
        gradient, filtered = self.gradient(parameters), self._filtered(parameters.rho)
        rows = np.vstack([r / np.sqrt(v) for r, v in zip(filtered, parameters.variances)])
        gradient[k : rows.shape[1] - 1] -= gradient[:k] @ left_inverse(rows[:, :k]) @ rows[:, k:-1]
        return gradient[k:-2] / self._problem.ranks.sum()

    def _concentrated_value(self, delta: Array) -> float:
        return self.value(self.concentrate(delta))

    def maximize(self, start: Array, maxiter: int, tol: float) -> Root:
        search = self._problem.specification.search
        return search(self._concentrated_gradient, self._concentrated_value, start, maxiter, tol)

    def estimation_errors(
        self, parameters: Parameters, free: Array, moran_matrix: Matrix | None = None
    ) -> Scores:
        """Of the reported parameters: the scores, times the inverse of the information.

        With a `moran_matrix`, its quadratic form in the whitened innovations follows them.
        """
        problem, (slopes, rho, variances) = self._problem, parameters
        process, k, size = self._process(parameters, moran_matrix), problem.k, len(free)
        mean = problem.x @ slopes[:k, None]
        lagged = [process.lag.multiplier(j, mean) for j in range(process.n_lags)]
        linear = problem.whiten(np.concatenate([problem.x, *lagged], axis=2), rho, variances)
        linear = np.pad(linear, ((0, 0), (0, 0), (0, size - len(slopes))))
        quadratic = np.zeros((size, 2, process.n_spatial + 1))
        for j in range(size - k - 2):
            quadratic[k + j, :, j] = 1.0
        quadratic[-2, :, -1] = 1 / (2 * variances)
        quadratic[-1, 1, -1] = problem.n_periods / (2 * variances[1])
        # Make the slopes' scores orthonormal first, so that large levels cannot spoil the inverse.
        triangle = triangular_factor(stacked(linear))
        change = np.eye(size)
        change[:k, :k] = np.linalg.inv(triangle[:k, :k]).T
        change[k:, :k] = -triangle[:k, k:].T @ change[:k, :k]
        quadratic = np.tensordot(change, quadratic, 1)
        if moran_matrix is not None:
            quadratic = np.pad(quadratic, ((0, 1), (0, 0), (0, 0)))
            quadratic[-1, :, -2] = 1.0
        scores = problem.scores(parameters, linear @ change.T, quadratic, process.multipliers)
        information = gaussian_covariance(scores, whitened=True)[:size, :size]
        inverse = change.T @ free_inverse(information, free)
        return scores.combined(linalg.block_diag(inverse, np.eye(len(scores) - size)))
