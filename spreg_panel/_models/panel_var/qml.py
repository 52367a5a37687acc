"""Maximise the likelihood, in full (section 3.2) or for a given lambda (section 3.3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._inference.scores import Scores
from ..._numerics.dense import left_inverse
from ..._numerics.multipliers import Multipliers
from ..._numerics.newton import maximize
from ..._numerics.roots import Root, find_root
from ..._typing import Array
from .likelihood import Likelihood

# Half the 5% point of chi-squared(1): a maximum within this of the best cannot be ruled out.
_CLOSE = 1.92


@dataclass(frozen=True)
class Search:
    likelihood: Likelihood
    maxiter: int
    tol: float

    def run(self, lam: Array | None, start: Array | None) -> tuple[Root, Array | None]:
        """The best maximum, and any other that is nearly as good. A given `lam` stays fixed."""
        climb = self._given_lambda if lam is not None else self._in_full
        if start is not None:
            return climb(start if lam is None else np.append(start[: self._inner], lam)), None
        at = np.zeros(len(self.likelihood.problem.range)) if lam is None else lam
        found = [climb(self._starts(at)[0])]
        for point in self._starts(found[0].point[self._inner :])[1:]:
            other = self._given_lambda(point)
            if other.converged and self._is_new(other, found):
                other = climb(other.point)
                found += [other] * (other.converged and self._is_new(other, found))
        found = [root for root in found if root.converged] or found
        if len(found) == 1:
            return found[0], None
        heights = np.array([self._height(root.point) for root in found])
        best, second = np.argsort(-heights)[:2]
        return found[best], found[second].point if heights[best] - heights[
            second
        ] < _CLOSE else None

    @property
    def _inner(self) -> int:
        return self.likelihood.n_inner

    @staticmethod
    def _is_new(root: Root, found: list[Root]) -> bool:
        return all(not f.converged or np.abs(root.point - f.point).max() > 1e-3 for f in found)

    def _starts(self, lam: Array) -> list[Array]:
        """Least squares within entities (biased down), pooled (biased up), and a unit root."""
        likelihood, m = self.likelihood, self.likelihood.problem.m
        phis = []
        for gram in (likelihood.grams[0], likelihood.grams[0] + likelihood.grams[1]):
            weights = [np.kron(b[:, None], np.eye(2 * m)) for b in likelihood.filter_weights(lam).T]
            own = [c.T @ gram @ c for c in weights]
            phis.append(
                np.array([left_inverse(g[:m, :m]) @ g[:m, m + a] for a, g in enumerate(own)])
            )
        starts = []
        for phi in (*phis, np.eye(m)):
            if likelihood.initial == "stationary":
                phi = phi / max(1.0, np.abs(np.linalg.eigvals(phi)).max() / 0.95)
            c, ranks = likelihood.combination(phi, lam), likelihood.problem.ranks
            within, between = (c.T @ gram @ c / rank for gram, rank in zip(likelihood.grams, ranks))
            starts.append(likelihood.pack(phi, within, between, lam))
        return starts

    def _height(self, theta: Array) -> float:
        """The likelihood, once Psi - Omega is made a variance, as equation 2.10 says it is.

        A free Psi gives the likelihood a false maximum with too large a Phi, which can be the
        highest (Bun, Carree and Juodis, 2017). There Psi - Omega is not a variance.
        """
        likelihood, problem = self.likelihood, self.likelihood.problem
        height, periods = likelihood.value(theta), problem.n_periods
        if likelihood.initial != "free":
            return height
        within, between = likelihood.unpack(theta).variances
        ratios = np.minimum(linalg.eigvalsh(between, within), 1)
        loss = periods * np.log((periods - 1 + ratios) / periods) - np.log(ratios)
        return height - problem.ranks[1] * loss.sum() / 2

    def _given_lambda(self, theta: Array) -> Root:
        likelihood, size = self.likelihood, self.likelihood.problem.y.size
        start, lam = np.split(theta, [self._inner])

        def derivatives(point: Array) -> tuple[Array, Array]:
            gradient, hessian = likelihood.kernel_derivatives(np.append(point, lam))
            return gradient[: len(point)] / size, -hessian[: len(point), : len(point)] / size

        def value(point: Array) -> float:
            return likelihood.kernel(np.append(point, lam)) / size

        # The box only limits the length of a step; a maximum on its edge is none.
        reach = 3 + 20 * np.abs(start) * (np.arange(len(start)) >= likelihood.problem.m**2)
        found = maximize(
            value, derivatives, start, start - reach, start + reach, self.maxiter, self.tol
        )
        converged = found.converged and bool((np.abs(found.point - start) < 0.999 * reach).all())
        held = np.zeros(len(theta), dtype=bool)
        return Root(np.append(found.point, lam), held, converged, found.iterations)

    def _in_full(self, theta: Array) -> Root:
        likelihood, allowed = self.likelihood, self.likelihood.problem.range
        latest = self._given_lambda(theta)

        def profile(lam: Array) -> Root:
            nonlocal latest
            latest = self._given_lambda(np.append(latest.point[: self._inner], lam))
            return latest

        def score(lam: Array) -> Array:
            return (
                likelihood.gradient(profile(lam).point)[self._inner :] / likelihood.problem.y.size
            )

        found = find_root(
            score, allowed.constrain, theta[self._inner :], allowed.units, self.maxiter, self.tol
        )
        profile(found.point)
        held = np.append(latest.at_bound[: self._inner], found.at_bound)
        iterations = max(found.iterations, latest.iterations)
        return Root(latest.point, held, found.converged and latest.converged, iterations)


class Derivatives:
    """The Hessian, and the scores as quadratic forms in the filtered residuals, at theta."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self._likelihood, self._theta, self._problem = likelihood, theta, likelihood.problem
        self._at = likelihood.unpack(theta)

    @cached_property
    def _multipliers(self) -> dict[tuple[int, int], Multipliers]:
        """W_g inv(B_h)."""
        filters = [weights.at(self._at.lam).solver for weights in self._problem.filters]
        pairs = np.ndindex((len(self._problem.matrices),) * 2)
        return {(g, h): Multipliers([self._problem.matrices[g]], filters[h]) for g, h in pairs}

    def hessian(self) -> Array:
        problem, hessian = self._problem, self._likelihood.kernel_derivatives(self._theta)[1]
        for g, count in enumerate(np.bincount(problem.group)[: len(problem.matrices)]):
            own = self._multipliers[g, g]
            hessian[-1, -1] -= problem.n_periods * count * own.traces(own).item()
        return hessian

    def scores(self, with_lambda: bool) -> Scores:
        problem, likelihood, (phi, _, variances, lam) = self._problem, self._likelihood, self._at
        n_periods, m = problem.n_periods, problem.m
        z = (problem.history - problem.history[:, :1]) / likelihood.spreads
        errors = problem.each_filtered(z[:, 1:] - z[:, :-1] @ phi.T, lam)

        def over_time(within: Array, between: Array) -> Array:
            mean = np.full((n_periods, n_periods), 1 / n_periods)
            return np.kron(np.eye(n_periods) - mean, within) + np.kron(mean, between)

        inverses = [np.linalg.inv(variance) for variance in variances]
        precision = over_time(*inverses)
        changes = [p @ d @ p / 2 for p, d in zip(inverses, likelihood.variance_slopes(self._theta))]
        # z_(t-1) in terms of the residuals.
        shift = np.eye(n_periods, k=-1)
        past = np.kron(shift, np.eye(m)) @ np.linalg.inv(
            np.eye(m * n_periods) - np.kron(shift, phi)
        )
        slopes = np.zeros((len(self._theta), *precision.shape))
        slopes[: m * m] = [precision[:, a::m] @ past[b::m] for a, b in np.ndindex(m, m)]
        total = Scores.quadratic(
            None, errors, slopes + [over_time(*pair) for pair in zip(*changes)]
        )
        # B_a inv(B_h) is I + lambda (W_h - W_a) inv(B_h).
        equation = np.append(problem.group.repeat(m), np.zeros(len(self._theta) - m * m))
        for (g, h), network in self._multipliers.items():
            own = np.tile(problem.group == h, n_periods)
            blocks = lam[0] * (float(g == h) - (equation == g))[:, None, None] * slopes * own
            blocks[-1] = precision * own * (g == h and with_lambda)
            total += Scores.quadratic(network, errors, blocks)
        return total
