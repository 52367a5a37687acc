"""The likelihood of the demeaned data, its bias of order 1/T, and its information.

Parameters are the slopes, the spatial lags and sigma2. Time effects are removed as in Lee and Yu
(2010): that takes one from the number of entities, and 1'M1 / n from each trace tr M.
The spatial filter is S = I - sum of lambda_j W_j.
"""

import numpy as np
from scipy import linalg

from ..._numerics.dense import triangular_factor
from ..._numerics.multipliers import Multipliers
from ..._numerics.roots import Root, find_root
from ..._numerics.solver import Solver
from ..._processes.components import components, stacked
from ..._processes.filters import Weights, multiply
from ..._typing import Array, Matrix


class Likelihood:
    """`y` is (n, T, 1) and `x` is (n, T, k)."""

    def __init__(self, y: Array, x: Array, weights: Weights, time_effects: bool) -> None:
        self.weights, self.time_effects = weights, time_effects
        (self.n, self.n_periods, self.k), self.rank = x.shape, len(x) - time_effects
        raw = np.concatenate([x, *(multiply(w, y) for w in weights.matrices), y], axis=2)
        self.lengths = np.linalg.norm(raw, axis=(0, 1))
        # [X, Wy, y], without the effects.
        self.columns = self.demean_periods(components(raw)[0])
        self.triangle = triangular_factor(stacked(self.columns))
        self.size = self.rank * self.n_periods

    def demean_periods(self, values: Array) -> Array:
        """(n, T, ...) less each period's mean, if there are time effects."""
        return values - values.mean(axis=0) if self.time_effects else values

    def trace(self, solver: Solver, matrix: Matrix) -> float:
        """tr(M inv(S)) for the (n, n) `matrix` M and the `solver`'s S, net of time effects."""
        common = (matrix @ solver.solve(np.ones(self.n))).mean() if self.time_effects else 0.0
        return solver.trace(matrix) - common

    def residuals(self, params: Array) -> Array:
        """(n, T): e = Sy - Xb, without the effects."""
        return self.columns @ np.append(-params[:-1], 1.0)

    def concentrated(self, lags: Array) -> Array:
        """All parameters, given the lags: least squares of Sy on X, and sigma2 = e'e / size."""
        k, response = self.k, self.triangle[:, self.k :] @ np.append(-lags, 1.0)
        slopes = linalg.solve_triangular(self.triangle[:k, :k], response[:k])
        return np.concatenate([slopes, lags, [response[k:] @ response[k:] / self.size]])

    def loglike(self, params: Array) -> float:
        """T log|S| - (size log(2 pi sigma2) + e'e / sigma2) / 2.

        Time effects take the eigenvalue along the ones out of log|S|.
        """
        solver = self.weights.at(params[self.k : -1]).solver
        errors = self.triangle @ np.append(-params[:-1], 1.0)
        log_det = solver.log_det + self.time_effects * np.log(solver.solve(np.ones(self.n)).mean())
        normal = self.size * np.log(2 * np.pi * params[-1]) + errors @ errors / params[-1]
        return float(self.n_periods * log_det - normal / 2)

    def score(self, params: Array) -> Array:
        """X'e / sigma2, then each (Wy)'e / sigma2 - T tr(W inv(S)), then the score of sigma2."""
        solver = self.weights.at(params[self.k : -1]).solver
        errors = self.triangle @ np.append(-params[:-1], 1.0)
        scores = errors @ self.triangle[:, :-1] / params[-1]
        scores[self.k :] -= [self.n_periods * self.trace(solver, w) for w in self.weights.matrices]
        return np.append(scores, (errors @ errors / params[-1] - self.size) / (2 * params[-1]))

    def hessian(self, params: Array, traces: Array | None = None) -> Array:
        """The derivative of `score`. `traces` are tr(G_i G_j), if they are known."""
        lags, sigma2, z = params[self.k : -1], params[-1], self.triangle[:, :-1]
        errors = self.triangle @ np.append(-params[:-1], 1.0)
        columns = np.column_stack([z, errors / sigma2])
        result = -columns.T @ columns / sigma2
        result[-1, -1] += self.size / (2 * sigma2**2)
        if not len(lags):
            return result
        spatial = self.weights.at(lags)
        multipliers = Multipliers(self.weights.matrices, spatial.solver)
        traces = multipliers.traces(multipliers) if traces is None else traces.copy()
        if self.time_effects:
            for i, j in np.ndindex(traces.shape):
                traces[i, j] -= spatial.multiplier(i, spatial.multiplier(j, np.ones(self.n))).mean()
        result[self.k : -1, self.k : -1] -= self.n_periods * traces
        return result

    def maximize(self, start: Array, maxiter: int, tol: float) -> Root:
        """Solve the concentrated equations (Wy)'e / e'e = tr(W inv(S)) / rank for the lags."""

        def score(lags: Array) -> Array:
            rest = self.triangle[self.k :, self.k :]
            errors, solver = rest @ np.append(-lags, 1.0), self.weights.at(lags).solver
            traces = np.array([self.trace(solver, w) for w in self.weights.matrices])
            return errors @ rest[:, :-1] / (errors @ errors) - traces / self.rank

        return find_root(score, self.weights.constrain, start, self.weights.units, maxiter, tol)
