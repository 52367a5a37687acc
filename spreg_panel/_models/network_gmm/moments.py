"""The moments of equations 26 to 28 and their variance, from cross-products computed once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inference.scores import OwnTerms, QuadraticTerms, Scores, Terms
from ..._numerics.dense import inner_product, inverse_root
from ..._numerics.memory import require_memory
from ..._numerics.multipliers import Multipliers
from ..._typing import Array
from .conditions import Conditions
from .helmert import Helmert
from .problem import Problem


class _CrossProducts(NamedTuple):
    """Of the untransformed columns: with the instruments, through each matrix, and plain."""

    vectors: Array
    matrices: Array
    own: Array


class Moments:
    """For given entity variances `scales`. Evaluating the moments does not touch the data."""

    def __init__(self, problem: Problem, conditions: Conditions, scales: Array) -> None:
        self.problem, self.conditions, self.scales = problem, conditions, scales
        self._linear, self._quadratic = (
            np.array([c[:2] for c in kind], dtype=int).reshape(-1, 2).T
            for kind in (conditions.linear, conditions.quadratic)
        )
        keys = [c.key for c in conditions.linear + conditions.quadratic]
        position = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        self.n_linear = len({c.key for c in conditions.linear})
        # (moments, conditions): adds up the conditions that share a key.
        self._sums = np.eye(len(position))[:, [position[key] for key in keys]]
        self._vectors = conditions.vectors / np.sqrt(scales)[:, None]

    @cached_property
    def _products(self) -> _CrossProducts:
        (n, n_periods, width), pool = self.problem.centred.shape, self.conditions.matrices
        require_memory(
            len(pool) * (n_periods * width) ** 2,
            f"The quadratic moments over {n_periods} periods",
            "NetworkGMM is for short panels; with many periods, use another model.",
        )
        columns = self.problem.centred.reshape(n, -1) / np.sqrt(self.scales)[:, None]
        products = [columns.T @ (matrix @ columns) for matrix in pool]
        return _CrossProducts(
            (self._vectors.T @ columns).reshape(-1, n_periods, width),
            np.reshape(products, (-1, n_periods, width, n_periods, width)),
            (columns.T @ columns).reshape(n_periods, width, n_periods, width),
        )

    def evaluate(self, theta: Array, variances: Array) -> tuple[Array, Array]:
        """m (moments,) of equation 29, unnormalised, and its derivative G (moments, parameters)."""
        parameters = self.problem.unpack(theta)
        c, by_coefficients = self.problem.combination(parameters)
        helmert = Helmert(parameters.factors, variances)
        (t, vector), (s, matrix) = self._linear, self._quadratic
        pi, periods = helmert.matrix, np.concatenate([t, s])
        # A quadratic moment is a linear one whose instrument is A times the transformed errors.
        instrumented = np.einsum("mtcs,ms->mtc", (self._products.matrices @ c)[matrix], pi[s])
        products = np.concatenate([self._products.vectors[vector], instrumented])
        by_c = np.einsum("mt,mtc->mc", pi[periods], products)
        slopes = [by_c @ by_coefficients]
        if self.problem.factors:
            changes = helmert.derivatives(*self.problem.layout.free)
            slopes.append(np.einsum("fmt,mt->mf", changes[:, periods], products @ c))
        jacobian = np.hstack(slopes)
        jacobian[len(t) :] *= 2
        return self._sums @ (by_c @ c), self._sums @ jacobian

    def transformed_products(self, factors: Array, variances: Array) -> tuple[Array, Array]:
        """For the transformed columns: their products with the instruments, and with themselves."""
        pi, (t, vector) = Helmert(factors, variances).matrix, self._linear
        linear = np.einsum("mt,mtc->mc", pi[t], self._products.vectors[vector])
        own = np.einsum("ts,tcsd->cd", pi.T @ pi, self._products.own)
        return self._without_rounding(linear, own, (pi**2).max())

    def _without_rounding(self, linear: Array, own: Array, size: float) -> tuple[Array, Array]:
        """From the products by condition. `size` is about the largest square in Pi."""
        # A column that the transformation removes leaves rounding, which no start should invert.
        is_left = own.diagonal() > 1e-13 * self.pooled_products.diagonal() * size
        linear, own = linear * is_left, own * np.outer(is_left, is_left)
        return self._sums[: self.n_linear, : len(linear)] @ linear, own

    def quadratic_products(self, factors: Array, variances: Array) -> Array:
        """(quadratic moments, columns, columns): the same for each matrix."""
        pi, (t, matrix) = Helmert(factors, variances).matrix, self._quadratic
        products = np.einsum("mt,ms,mtcsd->mcd", pi[t], pi[t], self._products.matrices[matrix])
        return self._quadratic_sums(products)

    def _quadratic_sums(self, products: Array) -> Array:
        return np.tensordot(self._sums[self.n_linear :, self._linear.shape[1] :], products, 1)

    @property
    def pooled_products(self) -> Array:
        """(columns, columns), untransformed."""
        return np.einsum("tctd->cd", self._products.own)

    def composite_products(self, theta: Array) -> Array:
        """(T, T): the mean cross-products of mu f + u."""
        c = self.problem.combination(self.problem.unpack(theta))[0]
        return np.einsum("c,tcs->ts", c, self._products.own @ c) / len(self.scales)

    def pattern_products(self, theta: Array) -> Array:
        """(patterns, T, T): what each of `Problem.patterns` adds to them."""
        return self.composite_products(theta)[None]

    def errors(self, theta: Array, variances: Array) -> Array:
        """(n, T - F): equation 25."""
        parameters = self.problem.unpack(theta)
        pi = Helmert(parameters.factors, variances).matrix
        return self.problem.composite(parameters) @ pi.T / np.sqrt(self.scales)[:, None]

    @cached_property
    def variance(self) -> Array:
        """(moments, moments): V of equation 35, unnormalised."""
        (t, vector), (s, matrix), pool = self._linear, self._quadratic, self.conditions.matrices
        on_linear, on_quadratic = np.split(self._sums, [len(t)], axis=1)
        total = np.zeros((len(self._sums),) * 2)
        for period in np.unique(t):
            instruments, sums = self._vectors[:, vector[t == period]], on_linear[:, t == period]
            total += sums @ (instruments.T @ instruments) @ sums.T
        traces, same_period = np.zeros((len(pool),) * 2), s[:, None] == s
        for a, b in {tuple(sorted(pair)) for pair in matrix[np.argwhere(same_period)]}:
            traces[a, b] = traces[b, a] = inner_product(pool[a], pool[b])
        quadratic = 2 * traces[np.ix_(matrix, matrix)] * same_period
        return total + on_quadratic @ quadratic @ on_quadratic.T

    def scores(self, theta: Array, variances: Array) -> Scores:
        """The moments, as forms in the transformed errors."""
        errors, (t, vector) = self.errors(theta, variances), self._linear
        (s, matrix), (linear, quadratic) = self._quadratic, np.split(self._sums, [len(t)], axis=1)
        weights: dict[Terms, Array] = {OwnTerms(self._vectors[:, vector] * errors[:, t]): linear}
        for period in np.unique(s):
            matrices = Multipliers([self.conditions.matrices[j] for j in matrix[s == period]])
            weights[QuadraticTerms(matrices, errors[:, [period]])] = quadratic[:, s == period]
        return Scores(weights)

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """Inverse roots of the variances of the linear and of the quadratic moments.

        Redundant moments drop out here.
        """
        k = self.n_linear
        return inverse_root(self.variance[:k, :k]), inverse_root(self.variance[k:, k:])
