"""The likelihood's Hessian, its expectation, and the scores as forms in the filtered residuals."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._inference.scores import Scores
from ..._numerics.multipliers import Multipliers
from ..._typing import Array
from .likelihood import Likelihood


class Derivatives:
    """At theta. An entity's residuals are those of each period, and with random effects y_0.

    `further` are changes in the between variance, which follow theta as parameters of the scores.
    """

    def __init__(self, likelihood: Likelihood, theta: Array, further: Array | None = None) -> None:
        self._likelihood, self._theta, self._problem = likelihood, theta, likelihood.problem
        self._parameters, matrices = likelihood.unpack(theta), self._problem.matrices
        solvers = [weights.at(self._parameters.lam).solver for weights in self._problem.filters]
        width = len(self._parameters.variances[1])
        self._further = np.empty((0, width, width)) if further is None else further
        # W_g inv(B_h).
        pairs = np.ndindex(len(matrices), len(matrices))
        self._multipliers = {(g, h): Multipliers([matrices[g]], solvers[h]) for g, h in pairs}

    def hessian(self) -> Array:
        """Of equation 3.31. Each equation's Jacobian term adds -T tr((W inv(B))^2)."""
        problem, hessian = self._problem, self._likelihood.kernel_derivatives(self._theta)[1]
        for g, count in enumerate(np.bincount(problem.group)[: len(problem.matrices)]):
            own = self._multipliers[g, g]
            hessian[-1, -1] -= self._likelihood.n_filtered * count * own.traces(own).item()
        return hessian

    @cached_property
    def residuals(self) -> Array:
        """(n, periods, m), filtered."""
        problem, likelihood = self._problem, self._likelihood
        z = (problem.history - problem.history[:, :1]) / likelihood.std
        levels = likelihood.levels.reshape(problem.n, -1, problem.m)
        values = np.concatenate([z[:, 1:] - z[:, :-1] @ self._parameters.phi.T, levels], axis=1)
        return problem.each_filtered(values, self._parameters.lam)

    def _joined(self, within: Array, between: Array) -> Array:
        """A matrix on an entity's residuals, from its two components."""
        n_periods, m = self._problem.n_periods, self._problem.m
        mean, levels = np.full((n_periods, 1), n_periods**-0.5), np.eye(len(between) - m)
        spread = linalg.block_diag(np.kron(mean, np.eye(m)), levels)
        deviations = np.kron(np.eye(n_periods) - mean @ mean.T, within)
        return linalg.block_diag(deviations, 0 * levels) + spread @ between @ spread.T

    def _forms(self, with_lambda: bool) -> list[tuple[Multipliers | None, Array]]:
        """The score of equation 3.31, derived here: a sum of forms e'(A kron C) e.

        A (n, n) is W inv(B), or None for I, and there is a C for each parameter. Lambda's is zero
        unless `with_lambda`.
        """
        problem, likelihood, parameters = self._problem, self._likelihood, self._parameters
        n_periods, m = problem.n_periods, problem.m
        inverses = [np.linalg.inv(variance) for variance in parameters.variances]
        precision = self._joined(*inverses)
        within, between = likelihood.variance_slopes(self._theta)
        within = np.pad(within, ((0, len(self._further)), (0, 0), (0, 0)))
        between = np.concatenate([between, self._further])
        changes = [p @ d @ p / 2 for p, d in zip(inverses, (within, between))]
        # z_(t-1) in terms of the residuals.
        shift = np.eye(n_periods, k=-1)
        r = np.eye(m * n_periods) - np.kron(shift, parameters.phi)
        past = np.kron(shift, np.eye(m)) @ np.linalg.inv(r)
        past = np.pad(past, (0, len(precision) - len(past)))
        slopes = np.zeros((len(between), *precision.shape))
        slopes[: m * m] = [precision[:, a::m] @ past[b::m] for a, b in np.ndindex(m, m)]
        forms: list[tuple[Multipliers | None, Array]] = [
            (None, slopes + [self._joined(*pair) for pair in zip(*changes)])
        ]
        # B_a inv(B_h) is I + lambda (W_h - W_a) inv(B_h).
        equation = np.append(problem.group.repeat(m), np.zeros(len(slopes) - m * m))
        for (g, h), network in self._multipliers.items():
            own = np.tile(problem.group == h, likelihood.n_filtered)
            shares = parameters.lam[0] * (float(g == h) - (equation == g))
            blocks = shares[:, None, None] * slopes * own
            blocks[likelihood.n_inner] = precision * own * (g == h and with_lambda)
            forms.append((network, blocks))
        return forms

    def scores(self, with_lambda: bool) -> Scores:
        first, *rest = (Scores.quadratic(a, self.residuals, c) for a, c in self._forms(with_lambda))
        return sum(rest, first)

    def further_scores(self) -> Array:
        by_between = self._likelihood.between_gradient(self._theta)
        return np.tensordot(self._further, by_between, 2)

    def information(self) -> Array:
        """Minus the expected Hessian: the scores' covariance under normal errors."""
        identity = Multipliers([sparse.eye_array(self._problem.n, format="csr")])
        root = np.linalg.cholesky(self._joined(*self._parameters.variances))
        forms = [(a or identity, root.T @ c @ root) for a, c in self._forms(True)]
        total = np.zeros((len(forms[0][1]),) * 2)
        for a, c in forms:
            for b, d in forms:
                total += a.traces(b, True).item() * np.tensordot(c, d, ((1, 2), (1, 2)))
                total += a.traces(b, False).item() * np.tensordot(c, d, ((1, 2), (2, 1)))
        return total
