"""Maximise the likelihood, in full (section 3.2) or for a given lambda (section 3.3)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inference.hypothesis import CLOSE_RIVAL
from ..._numerics.dense import left_inverse
from ..._numerics.newton import maximize
from ..._numerics.roots import Root, find_root
from ..._typing import Array
from .bounds import from_roots, is_inside, penalized_value, to_roots
from .likelihood import Likelihood

# Where a search in roots starts: to explore, and to confirm a maximum on the bound.
WELL_INSIDE, _BARELY = 0.2, 1e-4


@dataclass(frozen=True)
class Search:
    likelihood: Likelihood
    maxiter: int
    tol: float

    def run(self, lam: Array | None, start: Array | None) -> tuple[Root, Array | None]:
        """The best maximum, and any other that is nearly as good. A given `lam` stays fixed."""
        likelihood, inner = self.likelihood, self.likelihood.n_inner
        if start is not None:
            return self._climb(start if lam is None else np.append(start[:inner], lam), lam), None
        first_lam = np.zeros(len(likelihood.problem.range)) if lam is None else lam
        maxima = [self._explore(self._starts(first_lam)[0], lam)]
        for point in self._starts(maxima[0].point[inner:])[1:]:
            other = self._explore(point, point[inner:])
            if _is_new(other, maxima) and _is_new(other := self._climb(other.point, lam), maxima):
                maxima.append(other)
        maxima = [root for root in maxima if root.converged] or maxima
        if len(maxima) == 1:
            return maxima[0], None
        is_unrestricted = likelihood.problem.initial == "unrestricted"
        value = partial(penalized_value, likelihood) if is_unrestricted else likelihood.value
        values = np.array([value(root.point) for root in maxima])
        best, second = np.argsort(-values)[:2]
        is_close = values[best] - values[second] < CLOSE_RIVAL / 2
        return maxima[best], maxima[second].point if is_close else None

    def _climb(self, theta: Array, lam: Array | None) -> Root:
        """The maximum near theta, within the bounds."""
        if is_inside(self.likelihood, theta):
            return self._explore(theta, lam)
        return self._in_roots(theta, lam, _BARELY)

    def _from(self, theta: Array, lam: Array | None) -> Root:
        return self._in_full(theta) if lam is None else self.given_lambda(theta)

    def _explore(self, theta: Array, lam: Array | None) -> Root:
        """A maximum without the bounds; or if it breaks one, that found from there within them."""
        # The variances of mu and xi can offset each other without end, so they are always bounded.
        if not self.likelihood.problem.random_effects:
            if is_inside(self.likelihood, (root := self._from(theta, lam)).point):
                return root
            theta = root.point
        return self._in_roots(theta, lam, WELL_INSIDE)

    def _in_roots(self, theta: Array, lam: Array | None, least: float) -> Root:
        search = replace(self, likelihood=self.likelihood.in_roots())
        root = search._from(to_roots(self.likelihood, theta, least), lam)  # noqa: SLF001
        return replace(root, point=from_roots(search.likelihood, root.point))

    def _starts(self, lam: Array) -> list[Array]:
        """Least squares within entities (biased down), pooled (biased up), and a unit root."""
        likelihood, m = self.likelihood, self.likelihood.problem.m
        squares = []
        for products in likelihood.products:
            columns = np.eye(m + len(products.has_mean), 2 * m)
            weights = [np.kron(b[:, None], columns) for b in likelihood.filter_weights(lam).T]
            squares.append([c.T @ products.gram @ c for c in weights])
        phis = [
            np.array([left_inverse(g[:m, :m]) @ g[:m, m + a] for a, g in enumerate(own)])
            for own in np.cumsum(squares, axis=0)
        ]
        starts = []
        for phi in (*phis, np.eye(m)):
            if likelihood.problem.initial == "stationary":
                phi = phi / max(1.0, np.abs(np.linalg.eigvals(phi)).max() / 0.95)
            within, between = likelihood.variances_at(phi, lam)
            extra = likelihood.first_period.guess(phi, within, between)
            starts.append(likelihood.pack(phi, within, extra, lam))
        return starts

    def given_lambda(self, theta: Array, held: Array | None = None) -> Root:
        """Maximise equation 3.35 from theta. Lambda stays fixed, as do the positions `held`."""
        likelihood, size = self.likelihood, self.likelihood.problem.y.size
        free = np.setdiff1d(np.arange(likelihood.n_inner), [] if held is None else held)
        start = theta[free]

        def whole(point: Array) -> Array:
            result = theta.copy()
            result[free] = point
            return result

        def derivatives(point: Array) -> tuple[Array, Array]:
            gradient, hessian = likelihood.kernel_derivatives(whole(point))
            return gradient[free] / size, -hessian[free][:, free] / size

        def value(point: Array) -> float:
            return likelihood.kernel(whole(point)) / size

        # The box only limits the length of a step; a maximum on its edge is none.
        reach = 3 + 20 * np.abs(start) * (free >= likelihood.problem.m**2)
        lower, upper = start - reach, start + reach
        root = maximize(value, derivatives, start, lower, upper, self.maxiter, self.tol)
        converged = root.converged and bool((np.abs(root.point - start) < 0.999 * reach).all())
        return Root(whole(root.point), np.zeros(len(theta), dtype=bool), converged, root.iterations)

    def _in_full(self, theta: Array) -> Root:
        """Maximise equation 3.31 from theta, by the score of the profile likelihood of lambda."""
        likelihood, allowed = self.likelihood, self.likelihood.problem.range
        inner, maxiter, tol = likelihood.n_inner, self.maxiter, self.tol
        latest = self.given_lambda(theta)

        def profile(lam: Array) -> Root:
            nonlocal latest
            latest = self.given_lambda(np.append(latest.point[:inner], lam))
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
    size = np.maximum(np.abs(root.point), 1)
    distances = (np.abs((root.point - r.point) / size).max() for r in maxima if r.converged)
    return root.converged and all(distance > 1e-3 for distance in distances)
