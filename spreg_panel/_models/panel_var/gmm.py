"""Two-step GMM on the spatially filtered data, with Windmeijer's (2005) correction."""

from functools import cached_property

import numpy as np
from scipy import stats

from ..._errors import IdentificationError
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import independent_columns, inverse_root, left_inverse, triangular_factor
from ..._numerics.roots import Root, find_root
from ..._processes.components import stacked
from ..._typing import Array
from .conditions import MomentSet, linear_conditions
from .problem import Problem

# With effects this large, a first step rests on the differences alone.
_HUGE_RATIO = 1e4


class GMM:
    """Theta is (m, columns - 1): the coefficients, then the mean of the effects if it is needed.

    Moments are ordered by condition and then by equation, the nonlinear ones last.
    """

    def __init__(
        self, problem: Problem, lam: Array, moment_set: MomentSet, maxiter: int, tol: float
    ) -> None:
        self._problem, self._moment_set = problem, moment_set
        self._conditions = conditions = linear_conditions(problem, lam, moment_set)
        has_mean = moment_set.uses_levels and not problem.time_effects
        ones = np.ones((*problem.x.shape[:2], int(has_mean)))
        z = np.concatenate([problem.centred(problem.regressors), ones], 2)
        y = problem.centred(problem.y)
        # For each equation, (n, T, columns), ending in its response.
        self._columns = [
            problem.filtered(np.concatenate([z, y[..., [a]]], 2), lam, problem.filters[g])
            for a, g in enumerate(problem.group)
        ]
        self._totals = np.array([conditions.totals(columns) for columns in self._columns])

        self._two_steps(np.zeros(problem.m), maxiter, tol)
        if moment_set.uses_levels and problem.center and self._is_rejected:
            self._allow_for_large_effects(maxiter, tol)

    def _first_step(self, ratios: Array) -> int:
        """Weighted for effects with these multiples (m,) of the innovations' variance. Gives the
        number of independent linear conditions."""
        identity, gram = np.eye(self._problem.n_periods), self._conditions.gram
        roots = {ratio: inverse_root(gram(identity + ratio)) for ratio in set(ratios)}
        pairs = [(roots[ratio], totals) for ratio, totals in zip(ratios, self._totals)]
        self._first_maps = [_identified_inverse(root @ t[:, :-1]) @ root for root, t in pairs]
        self._first = np.array([m @ t[:, -1] for m, t in zip(self._first_maps, self._totals)])
        return len(pairs[0][0])

    def _two_steps(self, ratios: Array, maxiter: int, tol: float) -> None:
        problem, count = self._problem, self._first_step(ratios)
        self._own = self._by_entity(self._residuals(self._first))
        self._weight_root = _inverse_root(self._own)
        self.root = self._second_step(maxiter, tol)
        self._theta = self.root.point.reshape(self._first.shape)
        self.coefficients = self._theta[:, : problem.regressors.shape[2]]
        self.criterion = float(((self._weight_root @ self._moments(self._theta)[0]) ** 2).sum())
        self.n_moments = problem.m * count + self._own.shape[1] - self._totals[..., 0].size
        self.df = min(self.n_moments, len(self._weight_root)) - self._theta.size
        self.is_saturated = len(self._weight_root) >= problem.ranks[1] - 1

    @property
    def _is_rejected(self) -> bool:
        return (
            self.df > 0 and not self.is_saturated and self.criterion > stats.chi2.isf(0.1, self.df)
        )

    def _allow_for_large_effects(self, maxiter: int, tol: float) -> None:
        """The usual first step weights the levels as if they held no effects. Large ones then pull
        it to a unit root, and the second step with it. Keep whichever fits the moments better."""
        usual = self.criterion
        self._first_step(np.full(self._problem.m, _HUGE_RATIO))
        residuals = self._residuals(self._first)
        ratios = residuals.mean(axis=1).var(axis=0) / residuals.var(axis=1, ddof=1).mean(axis=0)
        self._two_steps(ratios, maxiter, tol)
        if not (self.root.converged and self.criterion < usual):
            self._two_steps(0 * ratios, maxiter, tol)

    def _residuals(self, theta: Array) -> Array:
        return np.stack([c @ np.append(-row, 1.0) for c, row in zip(self._columns, theta)], axis=2)

    def _differences(self, values: Array) -> Array:
        """The differences, all but the last, that Ahn and Schmidt pair with the last level."""
        changes = np.diff(values[:, :-1], axis=1)
        # Under "all", Arellano and Bover's moments imply these.
        if self._moment_set.moments != "ahn_schmidt":
            return changes[:, :0]
        collapse = self._moment_set.collapse and changes.size
        return changes.sum(axis=1, keepdims=True) if collapse else changes

    def _by_entity(self, residuals: Array, step: Array | None = None) -> Array:
        """(n, moments); or their derivative along a `step` in the residuals."""
        pairs = [(residuals, residuals)] if step is None else [(residuals, step), (step, residuals)]
        products = [np.einsum("ia,itb->itab", e[:, -1], self._differences(f)) for e, f in pairs]
        parts = self._conditions.by_entity(pairs[0][1]), np.sum(products, axis=0)
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    @cached_property
    def _quadratics(self) -> Array:
        """(differences, m, m, columns, columns): the cross-products in the nonlinear moments."""
        last = [columns[:, -1] for columns in self._columns]
        changes = [self._differences(columns) for columns in self._columns]
        return np.einsum("aic,bitd->tabcd", last, changes, optimize=True)

    def _moments(self, theta: Array) -> tuple[Array, Array]:
        """The moments g, and their Jacobian G (moments, theta.size), with theta row by row."""
        c, same = np.column_stack([-theta, np.ones(len(theta))]), np.eye(len(theta))
        left = np.einsum("tabcd,bd->tabc", self._quadratics, c)
        right = np.einsum("tabcd,ac->tabd", self._quadratics, c)
        values = [np.einsum("alc,ac->la", self._totals, c), np.einsum("tabc,ac->tab", left, c)]
        linear = np.einsum("alc,ae->laec", self._totals, same)
        square = np.einsum("tabc,ae->tabec", left, same) + np.einsum("tabc,be->tabec", right, same)
        jacobian = -np.vstack([d[..., :-1].reshape(-1, theta.size) for d in (linear, square)])
        return np.concatenate(values, axis=None), jacobian

    def _second_step(self, maxiter: int, tol: float) -> Root:
        """Minimise g' inv(S) g, where S sums the entities' squared moments at the first step."""

        def standardized(point: Array) -> tuple[Array, Array]:
            values, jacobian = self._moments(point.reshape(self._first.shape))
            return self._weight_root @ values, self._weight_root @ jacobian

        start = self._first.ravel()
        values, jacobian = standardized(start)
        inverse = _identified_inverse(jacobian)
        if not self._quadratics.size:
            return Root(start - inverse @ values, np.zeros(len(start), dtype=bool), True, 0)

        def descent(point: Array) -> Array:
            values, jacobian = standardized(point)
            return -values @ jacobian

        # Steps of at most about one standard error keep to the minimum near the first step.
        units = 3 * np.linalg.norm(inverse, axis=1)
        return find_root(descent, lambda point: point, start, units, maxiter, tol)

    def errors(self, corrected: bool) -> Scores:
        """The m K errors of the coefficients, -inv(G' inv(S) G) G' inv(S) g.

        If `corrected`, with the first step's effect on S (Windmeijer, 2005).
        """
        values, jacobian = self._moments(self._theta)
        second = _identified_inverse(self._weight_root @ jacobian) @ self._weight_root
        own = -self._own @ second.T
        if corrected:
            residuals = self._residuals(self._first)
            weighted = self._weight_root.T @ (self._weight_root @ values)
            shares, effects = self._own @ weighted, []
            for a, j in np.ndindex(self._theta.shape):
                step = np.zeros(residuals.shape)
                step[..., a] = -self._columns[a][..., j]
                derivative = self._by_entity(residuals, step)
                effects.append(second @ (shares @ derivative + (derivative @ weighted) @ self._own))
            linear = self._conditions.by_entity(residuals)
            first = np.hstack([linear[..., a] @ m.T for a, m in enumerate(self._first_maps)])
            own = own + first @ np.array(effects)
        own = own.reshape(len(own), *self._theta.shape)[..., : self.coefficients.shape[1]]
        return Scores.of(OwnTerms(own.reshape(len(own), -1)))

    def strength(self) -> Array:
        """(m, K): first-stage F statistics for Arellano and Bond's moments; else infinite."""
        strength = np.full(self.coefficients.shape, np.inf)
        if self._moment_set.uses_levels:
            return strength
        # The covariance under which differences are uncorrelated: a random walk's.
        periods = np.arange(self._problem.n_periods)
        root = inverse_root(self._conditions.gram(np.minimum.outer(periods, periods)))
        for row, totals, columns in zip(strength, self._totals, self._columns):
            explained, z = root @ totals[:, :-1], stacked(np.diff(columns[..., :-1], axis=1))
            noise = ((z**2).sum(axis=0) - (explained**2).sum(axis=0)) / max(len(z) - len(root), 1)
            noise *= (left_inverse(explained) ** 2).sum(axis=1) * (len(root) - len(row) + 1)
            row[noise > 0] = 1 / noise[noise > 0]
        return strength


def _identified_inverse(jacobian: Array) -> Array:
    if len(independent_columns(jacobian)[1]) < jacobian.shape[1]:
        raise IdentificationError(
            "The moments cannot identify every coefficient. Raise max_lags= to at least lags=, or "
            'use more entities or fewer variables. With one lag and no regressor, use method="qml".'
        )
    return left_inverse(jacobian)


def _inverse_root(own: Array) -> Array:
    """`inverse_root` of own'own, without squaring: instruments in levels are nearly collinear."""
    size = np.linalg.norm(own, axis=0)
    size[size == 0] = 1
    rows = own / size
    reduced = triangular_factor(rows) if len(rows) > rows.shape[1] else rows
    _, values, vectors = np.linalg.svd(reduced, full_matrices=False)
    kept = values > 1e-8
    return vectors[kept] / values[kept, None] / size
