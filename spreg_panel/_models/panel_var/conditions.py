"""The linear moment conditions of GMM: an instrument times a combination of level residuals."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from ..._numerics.dense import selection
from ..._numerics.memory import require_memory
from ..._typing import Array, Matrix
from .problem import Problem

Moments = Literal["arellano_bond", "ahn_schmidt", "arellano_bover", "all"]
MOMENTS = get_args(Moments)


@dataclass(frozen=True)
class MomentSet:
    """Which of GMM's moment conditions to use, and how to limit their number."""

    moments: str
    max_lags: int | None
    collapse: bool

    @property
    def uses_levels(self) -> bool:
        return self.moments != "arellano_bond"


@dataclass(frozen=True)
class Conditions:
    """Condition c is ``instruments[:, items[c]] * (residuals @ weights[c])``, for every equation.

    `sums` (moments, conditions) adds up those that make one moment.
    """

    instruments: Array
    items: Array
    weights: Array
    sums: Matrix

    def by_entity(self, residuals: Array) -> Array:
        """Each entity's moments (n, moments, m), from residuals (n, T, m)."""
        instruments = self.instruments.T[self.items, :, None]
        terms = np.tensordot(self.weights, residuals, (1, 1)) * instruments
        summed = self.sums @ terms.reshape(len(terms), -1)
        return summed.reshape(-1, len(residuals), residuals.shape[2]).transpose(1, 0, 2)

    def totals(self, columns: Array) -> Array:
        """Z'X over all entities, (moments, columns), from X of shape (n, T, columns)."""
        products = np.tensordot(self.instruments, columns, (0, 0))[self.items]
        return self.sums @ np.einsum("ct,ctk->ck", self.weights, products)

    def gram(self, over_time: Array) -> Array:
        """The moments' covariance for residuals with the (T, T) covariance `over_time`."""
        squares = (self.instruments.T @ self.instruments)[np.ix_(self.items, self.items)]
        return self.sums @ (self.sums @ (squares * (self.weights @ over_time @ self.weights.T))).T


def linear_conditions(problem: Problem, lam: Array, moment_set: MomentSet) -> Conditions:
    """The linear conditions of Arellano and Bond, Ahn and Schmidt, and Arellano and Bover.

    Each variable is filtered by its own equation's matrix, so that its newest part is the entity's
    own innovation, and the entities' moments are uncorrelated.
    """
    first, n_periods = problem.first, problem.n_periods
    y = problem.each_filtered(problem.history - problem.origin, lam)
    exog = np.concatenate([problem.x, np.ones((problem.n, n_periods, 1))], axis=2)
    exog = np.mean([problem.filtered(exog, lam, weights) for weights in problem.filters], axis=0)
    sources = {"y": y, "dy": np.diff(y, axis=1), "dx": np.diff(exog[..., :-1], axis=1)}
    sources["one"] = exog[..., -1:]
    level = np.eye(n_periods)
    change = np.diff(level, axis=0, prepend=0)
    listed: list[tuple[str, int, Array, Hashable]] = []
    for t in range(n_periods):
        now, when = first + t, None if moment_set.collapse else t
        if t:
            deepest = min(now, (moment_set.max_lags or now) + 1)
            listed += [("y", now - d, change[t], (d, when)) for d in range(2, deepest + 1)]
            listed.append(("dx", t - 1, change[t], None))
            if problem.needs_constant:
                listed.append(("one", t, change[t], ("trend", when)))
        if moment_set.moments in ("ahn_schmidt", "all") and t >= 2:
            key = "equal variances", when
            listed += [("y", now - 2, change[t - 1], key), ("y", now - 1, -change[t], key)]
        if moment_set.moments in ("arellano_bover", "all") and now >= 2:
            listed.append(("dy", now - 2, level[t], when))
        if moment_set.uses_levels and not problem.time_effects:
            listed.append(("one", t, level[t], None))

    starts = dict(zip(sources, np.cumsum([0, *(values[0].size for values in sources.values())])))
    items, weights, keys = [], [], []
    for name, period, combination, label in listed:
        for j in range(width := sources[name].shape[2]):
            items.append(starts[name] + period * width + j)
            weights.append(combination)
            keys.append((name, label, j))
    position = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    size = 4.0 * problem.n * len(keys) * problem.m + 6.0 * (len(keys) * problem.m) ** 2
    n_moments = len(position) * problem.m
    require_memory(size, f"A set of {n_moments:,} moments", "Use max_lags= and collapse=True.")
    sums = sparse.csr_array(selection(np.array([position[key] for key in keys]), len(position)).T)
    instruments = np.hstack([values.reshape(problem.n, -1) for values in sources.values()])
    return Conditions(instruments, np.array(items), np.array(weights), sums)
