"""The moments when each entity is transformed over its own periods.

Derived here. An entity's transformed errors still have unit variance, are uncorrelated over time,
and involve no earlier period. So equations 26, 27 and 35 hold, once each period's instruments and
matrices are zero for the entities that have no transformed error in it. That needs the entries and
exits to be unrelated to the errors of all periods, since later ones set the weights of Pi.
"""

from functools import cached_property

import numpy as np

from ..._processes.components import stacked
from ..._typing import Array
from .conditions import Conditions
from .moments import Moments
from .problem import Problem


def moments_of(problem: Problem, conditions: Conditions, scales: Array) -> Moments:
    if problem.present.all():
        return Moments(problem, conditions, scales)
    return UnbalancedMoments(problem, conditions.among(problem.patterns.has_equation), scales)


class UnbalancedMoments(Moments):
    """Cross-products for every pair of patterns would be too many. So the data are transformed
    first: once for given variances, or with estimated factors at every evaluation."""

    # The latest variances, and the linear and quadratic moments under them as forms in c.
    _forms: tuple[bytes, Array, Array] | None = None

    @cached_property
    def _signs(self) -> Array:
        """(patterns, T - F, 1). Each Pi's last row is smooth in the factors, and so has either
        sign. Turned alike at rough factors, the patterns add up in a moment and do not cancel."""
        problem = self.problem
        pi = problem.patterns.matrices(problem.rough_factors, np.ones(problem.n_periods))
        return np.where(pi.diagonal(axis1=1, axis2=2) < 0, -1.0, 1.0)[:, :, None]

    @cached_property
    def _scaled(self) -> Array:
        return self.problem.centred / np.sqrt(self.scales)[:, None, None]

    def _transformed(self, values: Array, factors: Array, variances: Array) -> Array:
        """(n, T - F, columns), from (n, T, columns)."""
        patterns = self.problem.patterns
        return patterns.apply(self._signs * patterns.matrices(factors, variances), values)

    @cached_property
    def _by_period(self) -> list[Array]:
        """The instruments (conditions, n) of each period. The conditions are in that order."""
        t, vector = self._linear
        return [self._vectors.T[vector[t == period]] for period in range(self.problem.n_equations)]

    def _instrumented(self, values: Array) -> Array:
        """(linear conditions, columns), from transformed `values`."""
        return np.vstack([h @ values[:, t] for t, h in enumerate(self._by_period)])

    def evaluate(self, theta: Array, variances: Array) -> tuple[Array, Array]:
        problem, parameters = self.problem, self.problem.unpack(theta)
        c, by_coefficients = problem.combination(parameters)
        if not problem.factors:
            if self._forms is None or self._forms[0] != variances.tobytes():
                given = parameters.factors, variances
                linear = self.transformed_products(*given)[0]
                self._forms = variances.tobytes(), linear, self.quadratic_products(*given)
            by_c = np.vstack([self._forms[1], self._forms[2] @ c])
            values, jacobian = by_c @ c, by_c @ by_coefficients
        else:
            errors = self._with_derivatives(parameters.factors, variances, c, by_coefficients)
            pool, by_period = self.conditions.matrices, errors.swapaxes(0, 1).copy()
            forms = [(pool[j] @ by_period[t, :, 0]) @ by_period[t] for t, j in self._quadratic.T]
            both = self._sums @ np.vstack([self._instrumented(errors), *forms])
            values, jacobian = both[:, 0], both[:, 1:]
        jacobian[self.n_linear :] *= 2
        return values, jacobian

    def _with_derivatives(
        self, factors: Array, variances: Array, c: Array, by_coefficients: Array
    ) -> Array:
        """(n, T - F, 1 + parameters): the transformed errors, and their derivatives."""
        patterns, n = self.problem.patterns, len(self.scales)
        pi = patterns.with_derivatives(factors, variances, self.problem.layout.free)
        pi *= self._signs[:, None]
        composite = stacked(self._scaled) @ np.column_stack([c, by_coefficients])
        composite = composite.reshape(n, len(factors), -1)
        changes = patterns.apply(pi[:, 1:].reshape(len(pi), -1, len(factors)), composite[:, :, :1])
        by_factors = changes.reshape(n, -1, pi.shape[2]).swapaxes(1, 2)
        return np.concatenate([patterns.apply(pi[:, 0], composite), by_factors], axis=2)

    def transformed_products(self, factors: Array, variances: Array) -> tuple[Array, Array]:
        columns = self._transformed(self._scaled, factors, variances)
        own = stacked(columns).T @ stacked(columns)
        return self._without_rounding(self._instrumented(columns), own, 1 / variances.min())

    def quadratic_products(self, factors: Array, variances: Array) -> Array:
        columns, pool = (
            self._transformed(self._scaled, factors, variances),
            self.conditions.matrices,
        )
        products = [columns[:, t].T @ (pool[j] @ columns[:, t]) for t, j in self._quadratic.T]
        return self._quadratic_sums(np.reshape(products, (-1, *[columns.shape[2]] * 2)))

    @property
    def pooled_products(self) -> Array:
        return stacked(self._scaled).T @ stacked(self._scaled)

    def _composite(self, theta: Array) -> Array:
        return self._scaled @ self.problem.combination(self.problem.unpack(theta))[0]

    def composite_products(self, theta: Array) -> Array:
        return self.problem.mean_products(self._composite(theta))

    def pattern_products(self, theta: Array) -> Array:
        return self.problem.patterns.products(self._composite(theta))

    def errors(self, theta: Array, variances: Array) -> Array:
        factors = self.problem.unpack(theta).factors
        return self._transformed(self._composite(theta)[:, :, None], factors, variances)[:, :, 0]
