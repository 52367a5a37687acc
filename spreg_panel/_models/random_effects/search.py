"""The highest maximum of `Evaluation`'s likelihood, from several starts.

Persistence can pass for an effect or for serial correlation, and a spatial lag for a spatial error,
and each reading may have a maximum of its own. They are first looked for with shared effects, which
need no further factorisation, and then followed into the model itself.

A point holds delta, with atanh(psi) for psi, and last log(1 + P ratio), where P is the precision of
an entity's mean. These are far less entangled than psi and the ratio.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..._numerics.roots import Root, find_root
from ..._processes.serial import AR_BOUND, SerialProcess, serial_process
from ..._typing import Array
from .mixed_likelihood import Evaluation
from .problem import Problem

_PSI_UNIT, _SHARE_UNIT, _MOST_SHARE = 2.5, 4.0, 30.0
# The tolerance of the first round, and how far apart two of its maxima must be to count as two.
_ROUGH, _APART = 1e-3, 0.02
# A gap in the log-likelihood that faint effects might close, and their last coordinate.
_NEAR, _FAINT = 3.0, 0.02
# Of psi and the last coordinate: little persistence, lasting effects, and lasting shocks.
_STARTS = (0.0, 0.2), (0.0, 5.0), (0.9, 0.2)


class Search:
    def __init__(self, problem: Problem, maxiter: int, tol: float) -> None:
        self._problem, self._maxiter, self._tol = problem, maxiter, tol
        self._count = len(problem.specification.units)
        self._psi = slice(self._count - problem.ar, self._count)
        self._of_effects = slice(self._count, -1)
        self._units = np.append(problem.units, _SHARE_UNIT)
        self._units[self._psi] = _PSI_UNIT
        self._evaluation = lru_cache(1)(lambda *point: self.evaluation(np.array(point)))

    def _time(self, delta: Array) -> SerialProcess:
        return serial_process(tuple(delta[self._psi]), self._problem.ar, self._problem.n_periods)

    def point_of(self, delta: Array, ratio: float) -> Array:
        point = np.append(delta, np.log1p(ratio * self._time(delta).mean_precision))
        point[self._psi] = np.arctanh(delta[self._psi])
        return point

    def evaluation(self, point: Array) -> Evaluation:
        delta = point[:-1].copy()
        delta[self._psi] = np.tanh(delta[self._psi])
        return Evaluation(
            self._problem, delta, np.expm1(point[-1]) / self._time(delta).mean_precision
        )

    def height(self, point: Array) -> float:
        evaluation = self._evaluation(*point)
        return evaluation.loglike(evaluation.concentrated())

    def _gradient(self, point: Array) -> Array:
        """Of the concentrated likelihood, per observation."""
        evaluation = self._evaluation(*point)
        gradient = evaluation.gradient(evaluation.concentrated())[self._problem.k : -1]
        time, constant = evaluation.process.time, evaluation.mixed.constant
        for slope in time.slopes:
            by_psi = 2 * evaluation.ratio * (constant @ slope @ constant) / time.mean_precision
            gradient[self._psi] += gradient[-1] * by_psi
            gradient[self._psi] *= 1 - time.coefficients**2
        gradient[-1] *= np.exp(point[-1]) / time.mean_precision
        return gradient / evaluation.nobs

    def _constrain(self, point: Array) -> Array | None:
        specification, limit = self._problem.specification, np.arctanh(AR_BOUND)
        lags, errors, psi = specification.split(point[: self._count])
        parts = [
            specification.lag.constrain(lags),
            specification.error.constrain(errors),
            np.clip(psi, -limit, limit),
            self._problem.effect_weights.constrain(point[self._of_effects]),
            np.clip(point[-1:], 0, _MOST_SHARE),
        ]
        admitted = [part for part in parts if part is not None]
        return np.concatenate(admitted) if len(admitted) == len(parts) else None

    def climb(self, start: Array, has_effects: bool = True, known: Sequence[Array] = ()) -> Root:
        """Without effects, their coordinates stay at zero and count as on a bound. The climb ends,
        unconverged, next to a `known` maximum."""
        has_effects = has_effects and self._problem.has_effects
        count = len(start) if has_effects else self._count

        def padded(free: Array) -> Array:
            return np.pad(free, (0, len(start) - count))

        def constrain(free: Array) -> Array | None:
            point = self._constrain(padded(free))
            return None if point is None else point[:count]

        def gradient(free: Array) -> Array:
            return self._gradient(padded(free))[:count]

        def is_known(free: Array) -> bool:
            return self._is_among(padded(free), known)

        limits = self._units[:count], self._maxiter, self._tol
        root = find_root(gradient, constrain, start[:count], *limits, is_known)
        if has_effects and len(self._problem.effect_weights) and root.point[-1] < 1e-6:
            # Effects without variance have no spatial coefficient.
            return self.climb(root.point, has_effects=False)
        at_bound = np.pad(root.at_bound, (0, len(start) - count), constant_values=True)
        return replace(root, point=padded(root.point), at_bound=at_bound)

    def highest(self) -> Root:
        problem = self._problem
        simpler = replace(problem, effects="shared") if problem.has_unfiltered_effects else problem
        found = Search(simpler, self._maxiter, max(self._tol, _ROUGH)).maxima
        starts = self._distinct(start for point in found for start in self._continued(point))
        roots = self._climb_each(starts)
        if problem.has_unfiltered_effects and problem.ar:
            roots += map(self.climb, self._from_pooled(self._best(roots).point))
        return self._best(roots)

    def _climb_each(self, starts: list[Array]) -> list[Root]:
        """Most starts lead to one maximum, and only the first needs to go all the way."""
        roots: list[Root] = []
        for start in starts:
            known = [root.point for root in roots if root.converged and not root.at_bound.any()]
            root = self.climb(start, known=known)
            if not self._is_among(root.point, known):
                roots.append(root)
        return roots

    def _best(self, roots: list[Root]) -> Root:
        if len(roots) == 1:
            return roots[0]
        # One that stalls next to a maximum does not displace it.
        return max(roots, key=lambda root: self.height(root.point) + 1e-6 * root.converged)

    def _from_pooled(self, best: Array) -> list[Array]:
        """Starts with lasting shocks and faint effects, if they come near the `best` so far."""
        pooled = Search(replace(self._problem, effects="none"), self._maxiter, _ROUGH)
        least, of_effects = self.height(best) - _NEAR, best[self._of_effects]
        near = (point for point in pooled.maxima if pooled.height(point) > least)
        return [np.concatenate([point[:-1], of_effects, [_FAINT]]) for point in near]

    @cached_property
    def maxima(self) -> list[Array]:
        """For a model whose effects have no spatial coefficient."""
        problem, specification = self._problem, self._problem.specification
        starts = np.tile(np.append(specification.start, 0.0), (len(_STARTS), 1))
        for start, (psi, share) in zip(starts, _STARTS):
            start[self._psi], start[-1] = np.arctanh(psi), share * problem.has_effects
        found = self._distinct(root.point for root in self._climb_each(self._distinct(starts)))
        for point in found[:] if specification.shares_weights else ():
            lags, errors, rest = specification.split(point)
            found.append(self.climb(np.concatenate([errors, lags, rest])).point)
        return self._distinct(found)

    def _continued(self, point: Array) -> list[Array]:
        """Starts, from a maximum under shared effects."""
        problem = self._problem
        if not problem.has_unfiltered_effects:
            return [point]
        units = problem.effect_weights.units / max(len(problem.effect_weights), 1)
        # Effects that are faint if shared may be clear with another spatial pattern.
        trials = (
            [(0.0, point[-1])] if point[-1] > 1 else [(0.0, point[-1]), (0.6, 1.0), (-0.6, 1.0)]
        )
        return [np.concatenate([point[:-1], c * units, [share]]) for c, share in trials]

    def _distinct(self, points: Iterable[Array]) -> list[Array]:
        kept: list[Array] = []
        for point in points:
            if not self._is_among(point, kept):
                kept.append(point)
        return kept

    def _is_among(self, point: Array, others: Sequence[Array]) -> bool:
        return any(np.abs((point - other) / self._units).max() <= _APART for other in others)
