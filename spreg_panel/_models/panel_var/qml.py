"""Maximise the likelihood, in full (section 3.2) or for a given lambda (section 3.3)."""

from dataclasses import dataclass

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
        search = self._given_lambda if lam is not None else self._in_full
        inner = self.likelihood.n_inner
        if start is not None:
            return search(start if lam is None else np.append(start[:inner], lam)), None
        first_lam = np.zeros(len(self.likelihood.problem.range)) if lam is None else lam
        maxima = [search(self._starts(first_lam)[0])]
        for point in self._starts(maxima[0].point[inner:])[1:]:
            other = self._given_lambda(point)
            if _is_new(other, maxima) and _is_new(other := search(other.point), maxima):
                maxima.append(other)
        maxima = [root for root in maxima if root.converged] or maxima
        if len(maxima) == 1:
            return maxima[0], None
        values = np.array([self._restricted_value(root.point) for root in maxima])
        best, second = np.argsort(-values)[:2]
        is_close = values[best] - values[second] < _CLOSE
        return maxima[best], maxima[second].point if is_close else None

    def _starts(self, lam: Array) -> list[Array]:
        """Least squares within entities (biased down), pooled (biased up), and a unit root."""
        likelihood, m = self.likelihood, self.likelihood.problem.m
        phis = []
        for gram in (likelihood.grams[0], likelihood.grams[0] + likelihood.grams[1]):
            weights = [np.kron(b[:, None], np.eye(2 * m)) for b in likelihood.filter_weights(lam).T]
            own = [c.T @ gram @ c for c in weights]
            rows = [left_inverse(g[:m, :m]) @ g[:m, m + a] for a, g in enumerate(own)]
            phis.append(np.array(rows))
        starts = []
        for phi in (*phis, np.eye(m)):
            if likelihood.initial == "stationary":
                phi = phi / max(1.0, np.abs(np.linalg.eigvals(phi)).max() / 0.95)
            c, ranks = likelihood.combination(phi, lam), likelihood.problem.ranks
            within, between = (c.T @ gram @ c / rank for gram, rank in zip(likelihood.grams, ranks))
            starts.append(likelihood.pack(phi, within, between, lam))
        return starts

    def _restricted_value(self, theta: Array) -> float:
        """The likelihood, once Psi - Omega is made a variance, as equation 2.10 says it is.

        A free Psi gives the likelihood a false maximum with too large a Phi, which can be the
        highest (Bun, Carree and Juodis, 2017). There Psi - Omega is not a variance.
        """
        likelihood, problem = self.likelihood, self.likelihood.problem
        value, periods = likelihood.value(theta), problem.n_periods
        if likelihood.initial != "free":
            return value
        within, between = likelihood.unpack(theta).variances
        ratios = np.minimum(linalg.eigvalsh(between, within), 1)
        loss = periods * np.log((periods - 1 + ratios) / periods) - np.log(ratios)
        return value - problem.ranks[1] * loss.sum() / 2

    def _given_lambda(self, theta: Array) -> Root:
        """Maximise equation 3.35 from theta, whose lambda stays fixed."""
        likelihood, size = self.likelihood, self.likelihood.problem.y.size
        start, lam = np.split(theta, [likelihood.n_inner])

        def derivatives(point: Array) -> tuple[Array, Array]:
            gradient, hessian = likelihood.kernel_derivatives(np.append(point, lam))
            return gradient[: len(point)] / size, -hessian[: len(point), : len(point)] / size

        def value(point: Array) -> float:
            return likelihood.kernel(np.append(point, lam)) / size

        # The box only limits the length of a step; a maximum on its edge is none.
        reach = 3 + 20 * np.abs(start) * (np.arange(len(start)) >= likelihood.problem.m**2)
        lower, upper = start - reach, start + reach
        root = maximize(value, derivatives, start, lower, upper, self.maxiter, self.tol)
        converged = root.converged and bool((np.abs(root.point - start) < 0.999 * reach).all())
        at_bound = np.zeros(len(theta), dtype=bool)
        return Root(np.append(root.point, lam), at_bound, converged, root.iterations)

    def _in_full(self, theta: Array) -> Root:
        """Maximise equation 3.31 from theta, by the score of the profile likelihood of lambda."""
        likelihood, allowed = self.likelihood, self.likelihood.problem.range
        inner, maxiter, tol = likelihood.n_inner, self.maxiter, self.tol
        latest = self._given_lambda(theta)

        def profile(lam: Array) -> Root:
            nonlocal latest
            latest = self._given_lambda(np.append(latest.point[:inner], lam))
            return latest

        def score(lam: Array) -> Array:
            return likelihood.gradient(profile(lam).point)[inner:] / likelihood.problem.y.size

        root = find_root(score, allowed.constrain, theta[inner:], allowed.units, maxiter, tol)
        profile(root.point)
        at_bound = np.append(latest.at_bound[:inner], root.at_bound)
        iterations = max(root.iterations, latest.iterations)
        return Root(latest.point, at_bound, root.converged and latest.converged, iterations)


def _is_new(root: Root, maxima: list[Root]) -> bool:
    """Whether `root` converged, and to none of the `maxima`."""
    distances = (np.abs(root.point - other.point).max() for other in maxima if other.converged)
    return root.converged and all(distance > 1e-3 for distance in distances)


class Derivatives:
    """The Hessian, and the scores as quadratic forms in the filtered residuals, at theta."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self._likelihood, self._theta, self._problem = likelihood, theta, likelihood.problem
        self._parameters, matrices = likelihood.unpack(theta), self._problem.matrices
        solvers = [weights.at(self._parameters.lam).solver for weights in self._problem.filters]
        # W_g inv(B_h).
        pairs = np.ndindex(len(matrices), len(matrices))
        self._multipliers = {(g, h): Multipliers([matrices[g]], solvers[h]) for g, h in pairs}

    def hessian(self) -> Array:
        """Of equation 3.31. Each equation's Jacobian term adds -T tr((W inv(B))^2)."""
        problem, hessian = self._problem, self._likelihood.kernel_derivatives(self._theta)[1]
        for g, count in enumerate(np.bincount(problem.group)[: len(problem.matrices)]):
            own = self._multipliers[g, g]
            hessian[-1, -1] -= problem.n_periods * count * own.traces(own).item()
        return hessian

    def scores(self, with_lambda: bool) -> Scores:
        """The score of equation 3.31, derived here: a form e'(A kron C) e for each parameter.

        A (n, n) is I or W inv(B), and C is (m T, m T). Lambda's is zero unless `with_lambda`.
        """
        problem, likelihood = self._problem, self._likelihood
        phi, _, variances, lam = self._parameters
        n_periods, m = problem.n_periods, problem.m
        z = (problem.history - problem.history[:, :1]) / likelihood.std
        errors = problem.each_filtered(z[:, 1:] - z[:, :-1] @ phi.T, lam)

        def over_time(within: Array, between: Array) -> Array:
            mean = np.full((n_periods, n_periods), 1 / n_periods)
            return np.kron(np.eye(n_periods) - mean, within) + np.kron(mean, between)

        inverses = [np.linalg.inv(variance) for variance in variances]
        precision = over_time(*inverses)
        changes = [p @ d @ p / 2 for p, d in zip(inverses, likelihood.variance_slopes(self._theta))]
        # z_(t-1) in terms of the residuals.
        shift = np.eye(n_periods, k=-1)
        r = np.eye(m * n_periods) - np.kron(shift, phi)
        past = np.kron(shift, np.eye(m)) @ np.linalg.inv(r)
        slopes = np.zeros((len(self._theta), *precision.shape))
        slopes[: m * m] = [precision[:, a::m] @ past[b::m] for a, b in np.ndindex(m, m)]
        by_variances = [over_time(*pair) for pair in zip(*changes)]
        total = Scores.quadratic(None, errors, slopes + by_variances)
        # B_a inv(B_h) is I + lambda (W_h - W_a) inv(B_h).
        equation = np.append(problem.group.repeat(m), np.zeros(len(self._theta) - m * m))
        for (g, h), network in self._multipliers.items():
            own = np.tile(problem.group == h, n_periods)
            blocks = lam[0] * (float(g == h) - (equation == g))[:, None, None] * slopes * own
            blocks[-1] = precision * own * (g == h and with_lambda)
            total += Scores.quadratic(network, errors, blocks)
        return total
