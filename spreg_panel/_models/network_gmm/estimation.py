"""The two-step estimator of equation 36, and inference from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._errors import IdentificationError
from ..._inference.pairs import observed_pairs
from ..._numerics.dense import inverse_root, invert_positive
from ..._numerics.roots import Root, find_root
from ..._typing import Array
from .conditions import Conditions
from .moments import Moments
from .problem import Problem
from .starts import candidates, least_squares_start, with_principal_components
from .variances import entity_variances, period_variances

# The 5% point of chi-squared(1): a minimum within this of the best cannot be ruled out.
_CLOSE = 3.84


@dataclass(frozen=True)
class Criterion:
    """The GMM criterion for given variance components."""

    moments: Moments
    variances: Array

    @cached_property
    def root(self) -> Array:
        return linalg.block_diag(*self.moments.roots)

    def standardized(self, theta: Array) -> tuple[Array, Array]:
        values, jacobian = self.moments.evaluate(theta, self.variances)
        return self.root @ values, self.root @ jacobian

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
        found = [self.minimize(start, maxiter, tol) for start in starts]
        found.sort(
            key=lambda root: (not root.converged, root.at_bound.any(), self.value(root.point))
        )
        units, distinct = self.moments.problem.units, found[:1]
        for root in found[1:]:
            if root.converged and all(
                np.abs((root.point - r.point) / units).max() > 0.01 for r in distinct
            ):
                distinct.append(root)
        return distinct


@dataclass(frozen=True)
class Estimate:
    """`rival` is another minimum whose criterion is nearly as low, or lower but on a bound."""

    found: Root
    criterion: Criterion
    rival: Array | None


def estimate(
    problem: Problem, conditions: Conditions, start: Array | None, maxiter: int, tol: float
) -> Estimate:
    scale_terms, by_period = problem.panel.roles.scale[0], problem.variance == "time"
    moments = Moments(problem, conditions, np.ones(len(problem.y)))

    def variances_at(theta: Array, by_period: bool) -> Array:
        factors = problem.unpack(theta).factors
        return period_variances(moments.composite_products(theta), factors, by_period)

    rough = least_squares_start(moments)
    first = Criterion(moments, variances_at(rough, False))
    if len(first.root) < len(rough):
        raise IdentificationError(
            f"There are {len(first.root)} independent moments for {len(rough)} parameters. Add "
            "instruments, raise powers= or max_lags=, or use collapse=False."
        )
    starts = _starts(first, rough) if start is None else [start]
    minima = first.minima(starts, maxiter, tol)
    if scale_terms.shape[1]:
        errors = moments.errors(minima[0].point, first.variances)
        moments = Moments(problem, conditions, entity_variances(errors, scale_terms))
    second = Criterion(moments, variances_at(minima[0].point, by_period))
    best, *others = second.minima([root.point for root in minima], maxiter, tol)
    rivals = [r.point for r in others if second.value(r.point) < second.value(best.point) + _CLOSE]
    best = replace(best, converged=best.converged and minima[0].converged)
    return Estimate(best, second, rivals[0] if rivals else None)


def _starts(criterion: Criterion, rough: Array) -> list[Array]:
    moments, problem = criterion.moments, criterion.moments.problem
    starts = candidates(moments, rough, criterion.variances)
    if problem.factors:
        starts = [with_principal_components(moments, start) for start in starts]
        flat = np.append(
            rough[: problem.spatial_positions.stop],
            np.ones(len(rough) - problem.spatial_positions.stop),
        )
        starts += candidates(moments, flat, criterion.variances)[:1]
    if problem.specification.shares_weights:
        # The same specification, put into the error instead of the lag.
        lags, errors = (
            slice(problem.spatial_positions.start, problem.n_slopes),
            slice(problem.n_slopes, problem.spatial_positions.stop),
        )
        swapped = min(starts, key=lambda start: np.abs(start[lags]).sum()).copy()
        swapped[errors] = starts[0][lags]
        starts.append(swapped)
    return starts


class Inference:
    """At `theta`, with the parameters outside `free` held fixed."""

    def __init__(self, criterion: Criterion, theta: Array, free: Array, robust: bool) -> None:
        self._free = free
        self._values, jacobian = criterion.standardized(theta)
        self._jacobian = jacobian[:, free]
        self._variance = np.eye(len(self._values))
        if robust:
            variance = criterion.moments.scores(theta, criterion.variances).sandwich(observed_pairs)
            self._variance = criterion.root @ variance @ criterion.root.T

    def covariance(self) -> Array:
        """Equation 34."""
        bread = invert_positive(self._jacobian.T @ self._jacobian)
        if bread is None:
            raise IdentificationError(
                "The moments cannot tell the parameters apart. Look for regressors that the "
                "effects or factors absorb, repeated matrices, or too few instruments."
            )
        loading, result = self._jacobian @ bread, np.zeros((len(self._free),) * 2)
        result[np.ix_(self._free, self._free)] = loading.T @ self._variance @ loading
        return (result + result.T) / 2

    def overidentification(self) -> tuple[float, int]:
        """The statistic, from the moments' components that estimation does not set to zero."""
        basis = np.linalg.qr(self._jacobian / np.linalg.norm(self._jacobian, axis=0), "complete")[0]
        rest = basis[:, self._jacobian.shape[1] :]
        root = inverse_root(rest.T @ self._variance @ rest)
        if len(root) < rest.shape[1]:
            return np.nan, rest.shape[1]
        return float(((root @ (rest.T @ self._values)) ** 2).sum()), rest.shape[1]
