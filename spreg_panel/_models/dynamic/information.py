"""The information matrix, and the covariances, the bias and the Moran test that rest on it."""

from functools import cached_property

import numpy as np

from ..._inference.covariance import free_inverse
from ..._inference.quadratic import non_gaussian_part
from ..._numerics.dense import inner_product, symmetric_part
from ..._numerics.multipliers import Multipliers
from ..._numerics.routes import solver_for
from ..._processes.components import stacked
from ..._typing import Array, Matrix
from .likelihood import Likelihood


class Information:
    """Second-order quantities at `params`."""

    def __init__(self, likelihood: Likelihood, params: Array) -> None:
        self._likelihood, self._params, self._sigma2 = likelihood, params, params[-1]
        self._lags = params[likelihood.k : -1]
        # The unit vector along the ones, which time effects project off; zero without them.
        self._b = np.full(likelihood.n, likelihood.time_effects / np.sqrt(likelihood.n))
        self._solver = likelihood.filter(self._lags)
        self._multipliers = Multipliers(likelihood.weights.matrices, self._solver, True)

    @cached_property
    def _on_mean(self) -> tuple[Array, Array]:
        """G b and G'b, with a row per matrix."""
        matrices, b = self._likelihood.weights.matrices, self._b
        right = [w @ self._solver.solve(b) for w in matrices]
        left = [self._solver.solve(w.T @ b, transpose=True) for w in matrices]
        return np.array(right), np.array(left)

    @cached_property
    def _forms(self) -> tuple[Array, Array]:
        """The diagonals and the Gaussian variance of one period's quadratic scores."""
        matrices, b = self._likelihood.weights.matrices, self._b
        right, left = (np.vstack([side, b]) for side in self._on_mean)
        diagonals, products = self._multipliers.projected(b, right, left)
        scale = np.append(np.ones(len(matrices)), 1 / (2 * self._sigma2))
        return scale[:, None] * diagonals, np.outer(scale, scale) * products

    @cached_property
    def _means(self) -> Array:
        """The cross-products of X and of the spatial lags' expectations, over sigma2."""
        likelihood, k = self._likelihood, self._likelihood.k
        x = likelihood.columns[:, :, :k]
        spread = self._solver.solve(x @ self._params[:k])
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
        long_run = solver_for(self._solver.matrix - discount * past)
        pull = np.zeros(len(self._params))
        for j, matrix in (own | dict(enumerate(likelihood.weights.matrices, likelihood.k))).items():
            pull[j] = likelihood.trace(long_run, matrix)
        pull[-1] = likelihood.rank / (2 * self._sigma2)
        return free_inverse(-likelihood.hessian(self._params), free) @ pull

    def moran(self, matrix: Matrix, free: Array) -> tuple[float, float]:
        """The statistic, and the share of its variance that estimation leaves."""
        likelihood, periods = self._likelihood, self._likelihood.n_periods - 1
        symmetric, errors = symmetric_part(matrix), likelihood.residuals(self._params)
        b = self._b
        pulled = symmetric @ b
        mean = b @ pulled
        plain = 2 * periods * (inner_product(symmetric, symmetric) - 2 * pulled @ pulled + mean**2)
        right, left = self._on_mean
        overlaps = self._multipliers.traces(Multipliers([symmetric]))[:, 0]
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
            likelihood.rank * np.vdot(errors, symmetric @ errors) / np.vdot(errors, errors) + mean
        )
        if variance <= 0:
            return np.nan, 0.0
        return float(periods * moment / np.sqrt(variance)), float(variance / plain)
