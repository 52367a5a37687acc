"""The two-step estimator of equation 36, and inference from it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from ..._base.covariance_choice import CovarianceChoice
from ..._errors import IdentificationError
from ..._inference.clustered import clustered_covariance, made_positive
from ..._inference.hypothesis import CLOSE_RIVAL
from ..._inference.pairs import observed_pairs
from ..._inference.scores import Scores
from ..._numerics.dense import inverse_root, invert_positive
from ..._numerics.roots import Root, find_root
from ..._typing import Array
from .conditions import Conditions
from .moments import Moments
from .problem import Problem
from .starts import candidates, least_squares_start, with_principal_components
from .unbalanced_moments import moments_of
from .variances import entity_variances, period_variances

_PATIENCE = 30


@dataclass(frozen=True)
class Criterion:
    """m' inv(V) m of equation 36, for the period `variances` (T,)."""

    moments: Moments
    variances: Array

    @cached_property
    def weight_root(self) -> Array:
        """(independent moments, moments): R with R'R a generalised inverse of V."""
        return linalg.block_diag(*self.moments.roots)

    def standardized(self, theta: Array) -> tuple[Array, Array]:
        """R m (independent moments,) and R G (independent moments, parameters)."""
        values, jacobian = self.moments.evaluate(theta, self.variances)
        return self.weight_root @ values, self.weight_root @ jacobian

    def value(self, theta: Array) -> float:
        return float((self.standardized(theta)[0] ** 2).sum())

    def minimize(self, start: Array, maxiter: int, tol: float) -> Root:
        problem = self.moments.problem

        def descent(theta: Array) -> Array:
            values, jacobian = self.standardized(theta)
            return -values @ jacobian / len(problem.y)

        return find_root(descent, problem.constrain, start, problem.units, maxiter, tol)

    def minima(self, starts: list[Array], maxiter: int, tol: float) -> list[Root]:
        """The distinct ones, best first. One inside the admissible range beats one on its edge."""
        roots = [self.minimize(start, min(maxiter, _PATIENCE), tol) for start in starts]
        # A search that is still under way goes on only if it is ahead of all that have ended.
        found = (self.value(r.point) for r in roots if r.converged and not r.at_bound.any())
        best = min(found, default=np.inf)
        for j, root in enumerate(roots):
            is_unfinished = not root.converged and root.iterations == _PATIENCE < maxiter
            if is_unfinished and self.value(root.point) < best:
                rest = self.minimize(root.point, maxiter - _PATIENCE, tol)
                roots[j] = replace(rest, iterations=rest.iterations + _PATIENCE)
        roots.sort(key=lambda r: (not r.converged, r.at_bound.any(), self.value(r.point)))
        units, distinct = self.moments.problem.units, roots[:1]
        for root in roots[1:]:
            distances = (np.abs((root.point - r.point) / units).max() for r in distinct)
            if root.converged and all(distance > 0.01 for distance in distances):
                distinct.append(root)
        return distinct


@dataclass(frozen=True)
class Estimate:
    """`rival` is another minimum whose criterion is nearly as low, or lower but on a bound."""

    root: Root
    criterion: Criterion
    rival: Array | None


def estimate(
    problem: Problem, conditions: Conditions, start: Array | None, maxiter: int, tol: float
) -> Estimate:
    """Equation 36: first with one variance, then with the components from that first step."""
    scale_terms, by_period = problem.scale_terms, problem.variance == "time"
    moments = moments_of(problem, conditions, np.ones(len(problem.y)))

    def estimate_variances(theta: Array, by_period: bool) -> Array:
        factors = problem.unpack(theta).factors
        return period_variances(
            moments.pattern_products(theta), problem.patterns, factors, by_period
        )

    # Differences would remove an intercept.
    initial = least_squares_start(moments, pooled=problem.panel.has_constant)
    first = Criterion(moments, estimate_variances(initial, False))
    if (count := len(first.weight_root)) < len(initial):
        apart = ", or use collapse=False" * (problem.collapse is not False)
        raise IdentificationError(
            f"There are {count} independent moments for {len(initial)} parameters. Add "
            f"instruments or periods, or raise powers= or max_lags={apart}."
        )
    starts = _starts(first, initial) if start is None else [start]
    minima = first.minima(starts, maxiter, tol)
    if scale_terms.shape[1]:
        errors = moments.errors(minima[0].point, first.variances)
        scales = entity_variances(errors, problem.patterns.has_equation.sum(axis=1), scale_terms)
        moments = moments_of(problem, conditions, scales)
    second = Criterion(moments, estimate_variances(minima[0].point, by_period))
    best, *others = second.minima([root.point for root in minima], maxiter, tol)
    rivals = [
        r.point for r in others if second.value(r.point) < second.value(best.point) + CLOSE_RIVAL
    ]
    best = replace(best, converged=best.converged and minima[0].converged)
    return Estimate(best, second, rivals[0] if rivals else None)


def _starts(criterion: Criterion, initial: Array) -> list[Array]:
    """Algorithm EX and 2SLS, from each guess of the factors."""
    moments, problem = criterion.moments, criterion.moments.problem
    spatial = problem.spatial_positions
    starts = candidates(moments, initial, criterion.variances)
    if problem.factors:
        starts = [with_principal_components(moments, start) for start in starts]
        guesses = [np.append(initial[: spatial.stop], problem.layout.plain_guess)]
        if problem.panel.has_constant:
            guesses = [least_squares_start(moments)]
        elif not problem.layout.entity_effects:
            guesses.append(least_squares_start(moments, pooled=True))
        for guess in guesses:
            starts += candidates(moments, guess, criterion.variances)[:1]
    if problem.specification.shares_weights:
        # The same dependence, put into the error instead of the lag.
        lags, errors = slice(spatial.start, problem.n_slopes), slice(problem.n_slopes, spatial.stop)
        swapped = min(starts, key=lambda start: np.abs(start[lags]).sum()).copy()
        swapped[errors] = starts[0][lags]
        starts.append(swapped)
    return starts


class Inference:
    """At `theta`, with the parameters outside `free` held fixed."""

    def __init__(self, criterion: Criterion, theta: Array, free: Array) -> None:
        self._free, self._root = free, criterion.weight_root
        self._values, jacobian = criterion.standardized(theta)
        self._jacobian = jacobian[:, free]
        self._moments = partial(criterion.moments.scores, theta, criterion.variances)

    @cached_property
    def _scores(self) -> Scores:
        return self._moments().combined(self._root)

    def variance(self, choice: CovarianceChoice) -> Array:
        """Of the standardised moments."""
        if choice.clustering is not None:
            return made_positive(clustered_covariance(self._scores, choice.clustering))[0]
        is_robust = choice.cov_type == "robust"
        return self._scores.sandwich(observed_pairs) if is_robust else np.eye(len(self._values))

    def errors(self) -> Scores:
        """The estimation errors."""
        return self._scores.combined(self.sensitivity)

    @cached_property
    def sensitivity(self) -> Array:
        """(parameters, moments): the bread of equation 34; zero for those that are fixed."""
        bread = invert_positive(self._jacobian.T @ self._jacobian)
        if bread is None:
            raise IdentificationError(
                "The moments cannot tell the parameters apart. Look for regressors that the "
                "effects or factors absorb, repeated matrices, or too few instruments."
            )
        result = np.zeros((len(self._free), len(self._values)))
        result[self._free] = -bread @ self._jacobian.T
        return result

    def overidentification(self, variance: Array) -> tuple[float, int]:
        """The statistic, from the moments' components that estimation does not set to zero."""
        basis = np.linalg.qr(self._jacobian / np.linalg.norm(self._jacobian, axis=0), "complete")[0]
        rest = basis[:, self._jacobian.shape[1] :]
        root = inverse_root(rest.T @ variance @ rest)
        if len(root) < rest.shape[1]:
            return np.nan, rest.shape[1]
        return float(((root @ (rest.T @ self._values)) ** 2).sum()), rest.shape[1]
