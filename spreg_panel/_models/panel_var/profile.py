"""Tests and intervals from the likelihood ratio, which need no quadratic likelihood.

They keep the bounds of equation 2.10. Lambda stays at its estimate, which to first order does not
move Phi. The ratio is divided by that of the sandwich to the inverse information, so that it is
robust to what the fit's standard errors are.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import optimize

from ..._errors import IdentificationError
from ..._inference.clustered import clustered_covariance, made_positive
from ..._inference.clustering import Clustering
from ..._inference.pairs import pooled_pairs
from ..._numerics.dense import left_inverse
from ..._typing import Array
from .bounds import from_roots, to_roots
from .derivatives import Derivatives
from .likelihood import Likelihood
from .qml import WELL_INSIDE, Search


class Profile:
    """Around the `maxima` of the reported parameters, the best first."""

    def __init__(
        self, likelihood: Likelihood, maxima: list[Array], robust: bool, by: Clustering | None
    ) -> None:
        self._likelihood, self._robust, self._clustering = likelihood, robust, by
        self._theta, inner = likelihood.theta(maxima[0]), likelihood.n_inner
        self._top, self._lam = likelihood.kernel(self._theta), self._theta[inner:]
        self._maxima = [np.append(likelihood.theta(each)[:inner], self._lam) for each in maxima]
        self._is_bounded = bool(likelihood.first_period.floors)
        self._searched = likelihood.in_roots() if self._is_bounded else likelihood

    def _starts(self, least: float) -> Iterator[Array]:
        for theta in self._maxima:
            yield to_roots(self._likelihood, theta, least) if self._is_bounded else theta.copy()

    def _params(self, point: Array) -> Array:
        theta = np.append(point, self._lam)
        theta = from_roots(self._searched, theta) if self._is_bounded else theta
        return (theta * self._likelihood.scales)[self._likelihood.reporting_order]

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        """Of theta less lambda: the inverse information, and the sandwich."""
        inner, derivatives = self._likelihood.n_inner, Derivatives(self._likelihood, self._theta)
        information = derivatives.information()[:inner, :inner]
        size = np.sqrt(information.diagonal())
        inverse = left_inverse(information / size[:, None]) / size
        errors = derivatives.scores(False).combined(np.pad(inverse, ((0, 0), (0, len(self._lam)))))
        if self._clustering is not None:
            return inverse, made_positive(clustered_covariance(errors, self._clustering))[0]
        return inverse, errors.sandwich(pooled_pairs) if self._robust else inverse

    def _inflation(self, directions: Array) -> float:
        """The mean ratio of the two covariances, along the rows of `directions`."""
        plain, sandwich = (directions @ each @ directions.T for each in self._covariances)
        return float(np.linalg.solve(plain, sandwich).trace() / len(plain))

    def ratio(self, positions: Array, values: Array) -> float:
        """Twice the fall in the log-likelihood when the coefficients there take these values."""
        search, best = Search(self._searched, 200, 1e-6), -np.inf
        for start in self._starts(WELL_INSIDE):
            start[positions] = values / self._likelihood.scales[positions]
            if np.isfinite(self._searched.kernel(start)):
                best = max(best, self._searched.kernel(search.given_lambda(start, positions).point))
        return max(2 * (self._top - best), 0.0)

    def statistic(self, positions: Array, values: Array) -> float:
        """`ratio`, scaled to be chi-squared."""
        directions = np.eye(self._likelihood.n_inner)[positions]
        return self.ratio(positions, values) / self._inflation(directions)

    def limits(self, function: Callable[[Array], Array], critical: float) -> Array:
        """(2, values): the least and the greatest that each value of a function of the parameters
        takes where the root of the scaled ratio is below `critical`."""
        likelihood, inner = self._likelihood, self._likelihood.n_inner

        def of_theta(theta: Array) -> Array:
            return function((theta * likelihood.scales)[likelihood.reporting_order]).ravel()

        steps = 1e-6 * np.eye(len(self._theta))[:inner]
        slopes = np.array([of_theta(self._theta + h) - of_theta(self._theta - h) for h in steps])
        limits = np.array([of_theta(self._theta)] * 2)
        for j in np.flatnonzero(slopes.any(axis=0)).tolist():
            drop = critical**2 * self._inflation(slopes[None, :, j]) / 2
            # One unit of the objective is then about that of a coefficient.
            size = np.linalg.norm(slopes[:, j]) / 2e-6
            for side, sign in enumerate((1, -1)):
                weights = sign * np.eye(1, limits.shape[1], j)[0] / size
                limits[side, j] = sign * size * self._least(function, weights, drop)
        return limits

    def _least(self, function: Callable[[Array], Array], weights: Array, drop: float) -> float:
        """Of ``weights @ function``, where the likelihood is within `drop` of its maximum."""

        def objective(point: Array) -> float:
            try:
                return float(weights @ function(self._params(point)).ravel())
            except np.linalg.LinAlgError:
                return 1e6

        # A wide box lets the first steps leap to where the likelihood is not defined.
        for reach in (0.5, 2.0, 8.0):
            starts = self._starts(WELL_INSIDE / 4)
            found = [self._descend(objective, start, drop, reach) for start in starts]
            if not np.isnan(found).any():
                break
        if np.isnan(found).all():
            raise IdentificationError(
                "The likelihood is so flat that a limit of its interval was not found. Use more "
                'entities or periods, or initial="stationary".'
            )
        return float(np.nanmin(found))

    def _descend(
        self, objective: Callable[[Array], float], theta: Array, drop: float, reach: float
    ) -> float:
        """The least value within a box around theta; NaN unless it lies inside that box."""
        searched, start = self._searched, theta[: self._likelihood.n_inner]
        size = np.maximum(np.abs(start), 1)
        # Steps are in standard errors of the parameters, were each the only one.
        curvature = np.abs(searched.kernel_derivatives(theta)[1].diagonal()[: len(start)])
        units = np.maximum(curvature, 100 / size**2) ** -0.5

        def whole(steps: Array) -> Array:
            return np.append(start + units * steps, self._lam)

        room = {
            "type": "ineq",
            "fun": lambda steps: max(searched.kernel(whole(steps)) - self._top + drop, -1e6),
            "jac": lambda steps: units * searched.kernel_gradient(whole(steps))[: len(start)],
        }
        most = reach * size / units
        outcome = optimize.minimize(
            lambda steps: objective(start + units * steps) / units[0],
            np.zeros(len(start)),
            method="SLSQP",
            bounds=optimize.Bounds(-most, most),
            constraints=room,
            options={"maxiter": 300, "ftol": 1e-8},
        )
        is_found = outcome.success and (np.abs(outcome.x) < 0.999 * most).all()
        return outcome.fun * units[0] if is_found else np.nan
