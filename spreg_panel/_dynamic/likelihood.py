"""The likelihood of the demeaned data, its bias of order 1/T, and its information.

Parameters are the slopes, the spatial lags and sigma2. Time effects are removed as in Lee and Yu
(2010): that takes one from the number of entities, and 1'M1 / n from each trace tr M.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._inference.covariance import free_inverse
from .._inference.error_moments import symmetric_part
from .._inference.quadratic import non_gaussian_part
from .._linalg.components import components, stacked
from .._linalg.dense import triangular_factor
from .._linalg.factor import Factor
from .._linalg.filters import Weights, multiply
from .._linalg.multipliers import Multiplier, multiplier_moments
from .._linalg.roots import Root, find_root
from .._typing import Array, Matrix


class Likelihood:
    """`y` is (n, T, 1) and `x` is (n, T, k)."""

    def __init__(self, y: Array, x: Array, weights: Weights, time_effects: bool) -> None:
        self.weights, self.time_effects = weights, time_effects
        (self.n, self.n_periods, self.k), self.rank = x.shape, len(x) - time_effects
        raw = np.concatenate([x, *(multiply(w, y) for w in weights.matrices), y], axis=2)
        self.lengths = np.linalg.norm(raw, axis=(0, 1))
        # [X, Wy, y], without the effects.
        self.columns = self.across(components(raw)[0])
        self.triangle = triangular_factor(stacked(self.columns))
        self.size = self.rank * self.n_periods

    def across(self, values: Array) -> Array:
        return values - values.mean(axis=0) if self.time_effects else values

    def trace(self, factor: Factor, matrix: Matrix) -> float:
        """Of `matrix` times the inverse."""
        common = (matrix @ factor.solve(np.ones(self.n))).mean() if self.time_effects else 0.0
        return factor.trace(matrix) - common

    def filter(self, lags: Array) -> Factor:
        return Factor(self.weights.at(lags).matrix, ordering=self.weights.ordering)

    def residuals(self, params: Array) -> Array:
        return self.columns @ np.append(-params[:-1], 1.0)

    def concentrated(self, lags: Array) -> Array:
        k, response = self.k, self.triangle[:, self.k :] @ np.append(-lags, 1.0)
        slopes = linalg.solve_triangular(self.triangle[:k, :k], response[:k])
        return np.concatenate([slopes, lags, [response[k:] @ response[k:] / self.size]])

    def value(self, params: Array) -> float:
        factor, errors = (
            self.filter(params[self.k : -1]),
            self.triangle @ np.append(-params[:-1], 1.0),
        )
        log_det = factor.log_det + self.time_effects * np.log(factor.solve(np.ones(self.n)).mean())
        normal = self.size * np.log(2 * np.pi * params[-1]) + errors @ errors / params[-1]
        return float(self.n_periods * log_det - normal / 2)

    def score(self, params: Array) -> Array:
        factor, errors = (
            self.filter(params[self.k : -1]),
            self.triangle @ np.append(-params[:-1], 1.0),
        )
        pulls = errors @ self.triangle[:, :-1] / params[-1]
        pulls[self.k :] -= [self.n_periods * self.trace(factor, w) for w in self.weights.matrices]
        return np.append(pulls, (errors @ errors / params[-1] - self.size) / (2 * params[-1]))

    def hessian(self, params: Array) -> Array:
        """The derivative of `score`."""
        lags, sigma2, z = params[self.k : -1], params[-1], self.triangle[:, :-1]
        errors = self.triangle @ np.append(-params[:-1], 1.0)
        columns = np.column_stack([z, errors / sigma2])
        result = -columns.T @ columns / sigma2
        result[-1, -1] += self.size / (2 * sigma2**2)
        spatial = self.weights.at(lags)
        multipliers = [Multiplier(w, spatial.matrix) for w in self.weights.matrices]
        for i, j in np.ndindex(len(lags), len(lags)):
            trace = multipliers[i].product_trace(multipliers[j])
            if self.time_effects:
                trace -= spatial.multiplier(i, spatial.multiplier(j, np.ones(self.n))).mean()
            result[self.k + i, self.k + j] -= self.n_periods * trace
        return result

    def maximize(self, start: Array, maxiter: int, tol: float) -> Root:
        def score(lags: Array) -> Array:
            rest = self.triangle[self.k :, self.k :]
            errors, factor = rest @ np.append(-lags, 1.0), self.filter(lags)
            traces = np.array([self.trace(factor, w) for w in self.weights.matrices])
            return errors @ rest[:, :-1] / (errors @ errors) - traces / self.rank

        return find_root(score, self.weights.constrain, start, self.weights.units, maxiter, tol)


class Curvature:
    """Second-order quantities at `params`."""

    def __init__(self, likelihood: Likelihood, params: Array) -> None:
        self._likelihood, self._params, self._sigma2 = likelihood, params, params[-1]
        self._lags = params[likelihood.k : -1]
        # The unit vector along the ones, which time effects project off; zero without them.
        self._b = np.full(likelihood.n, likelihood.time_effects / np.sqrt(likelihood.n))
        self._matrix, self._factor = (
            likelihood.weights.at(self._lags).matrix,
            likelihood.filter(self._lags),
        )

    @cached_property
    def _on_mean(self) -> tuple[Array, Array]:
        """G b and G'b, with a row per matrix."""
        matrices, b = self._likelihood.weights.matrices, self._b
        right = [w @ self._factor.solve(b) for w in matrices]
        left = [self._factor.solve(w.T @ b, transpose=True) for w in matrices]
        return np.array(right), np.array(left)

    @cached_property
    def _forms(self) -> tuple[Array, Array]:
        """The diagonals and the Gaussian variance of one period's quadratic scores."""
        matrices, b = self._likelihood.weights.matrices, self._b
        right, left = (np.vstack([side, b]) for side in self._on_mean)
        moments = (
            multiplier_moments(self._matrix, matrices).with_identity().projected(b, right, left)
        )
        scale = np.append(np.ones(len(matrices)), 1 / (2 * self._sigma2))
        return scale[:, None] * moments.diagonals, np.outer(scale, scale) * moments.products

    @cached_property
    def _means(self) -> Array:
        """The cross-products of X and of the spatial lags' expectations, over sigma2."""
        likelihood, k = self._likelihood, self._likelihood.k
        x = likelihood.columns[:, :, :k]
        spread = self._factor.solve(x @ self._params[:k])
        lagged = [likelihood.across(w @ spread)[:, :, None] for w in likelihood.weights.matrices]
        z = stacked(np.concatenate([x, *lagged], axis=2))
        return np.pad(z.T @ z / self._sigma2, (0, 1))

    def inverse(self, free: Array, periods: int) -> Array:
        """Of the information, with quadratic forms over that many periods."""
        information, k = self._means.copy(), self._likelihood.k
        information[k:, k:] += periods * self._forms[1]
        return free_inverse(information, free)

    def covariance(self, free: Array, robust: bool, periods: int) -> Array:
        inverse = self.inverse(free, periods)
        if not robust:
            return inverse
        errors, count = self._likelihood.residuals(self._params), self._likelihood.n_periods
        # Demeaning over T periods shrinks the fourth cumulant by this share of a squared variance.
        share = (count**2 - 3 * count + 3) / (count * (count - 1))
        kurtosis = max(((errors**4).mean() / (errors**2).mean() ** 2 - 3) / share, -2.0)
        diagonals = inverse[:, self._likelihood.k :] @ self._forms[0]
        return inverse + periods * non_gaussian_part(0 * diagonals, diagonals, 0.0, kurtosis)

    def bias(self, own: dict[int, Matrix], discount: float, free: Array) -> Array:
        """What to add to the estimates. `own` holds, by column, the matrices on past responses."""
        likelihood = self._likelihood
        past = sum(self._params[j] * matrix for j, matrix in own.items())
        long_run = Factor(self._matrix - discount * past)
        pull = np.zeros(len(self._params))
        for j, matrix in (own | dict(enumerate(likelihood.weights.matrices, likelihood.k))).items():
            pull[j] = likelihood.trace(long_run, matrix)
        pull[-1] = likelihood.rank / (2 * self._sigma2)
        return free_inverse(-likelihood.hessian(self._params), free) @ pull

    def moran(self, matrix: Matrix, free: Array) -> tuple[float, float]:
        """The statistic, and the share of its variance that estimation leaves."""
        likelihood, periods = self._likelihood, self._likelihood.n_periods - 1
        probe, errors = Multiplier(symmetric_part(matrix)), likelihood.residuals(self._params)
        b = self._b
        pulled = probe.slope @ b
        mean = b @ pulled
        plain = 2 * periods * (probe.overlap(probe) - 2 * pulled @ pulled + mean**2)
        right, left = self._on_mean
        overlaps = [
            Multiplier(w, self._matrix).product_trace(probe) for w in likelihood.weights.matrices
        ]
        shared = np.zeros(len(self._params))
        shared[likelihood.k : -1] = (
            2 * periods * (overlaps - (right + left) @ pulled + mean * right @ b)
        )
        shared[-1] = -periods * mean / self._sigma2
        moved = self.inverse(free, periods) @ shared
        variance = (
            plain - 2 * shared @ moved + shared @ self.covariance(free, True, periods) @ shared
        )
        moment = (
            likelihood.rank * np.vdot(errors, probe.slope @ errors) / np.vdot(errors, errors) + mean
        )
        if variance <= 0:
            return np.nan, 0.0
        return float(periods * moment / np.sqrt(variance)), float(variance / plain)
