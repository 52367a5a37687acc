"""The linear moment conditions of GMM: an instrument times a combination of level residuals."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._numerics.dense import selection
from ..._numerics.memory import require_memory
from ..._typing import Array, Matrix
from .problem import Problem

MOMENTS = ("arellano_bond", "ahn_schmidt", "arellano_bover", "all")


@dataclass(frozen=True)
class Plan:
    moments: str
    max_lags: int | None
    collapse: bool

    @property
    def uses_levels(self) -> bool:
        return self.moments != "arellano_bond"

    @property
    def is_nonlinear(self) -> bool:
        """Arellano and Bover's moments imply Ahn and Schmidt's nonlinear ones."""
        return self.moments == "ahn_schmidt"


@dataclass(frozen=True)
class Conditions:
    """Condition c is ``vectors[:, items[c]] * (residuals @ weights[c])``, for every equation.

    `sums` (moments, conditions) adds up those that make one moment.
    """

    vectors: Array
    items: Array
    weights: Array
    sums: Matrix

    def by_entity(self, residuals: Array) -> Array:
        """(n, moments, m), from (n, T, m)."""
        terms = np.tensordot(self.weights, residuals, (1, 1)) * self.vectors.T[self.items, :, None]
        summed = self.sums @ terms.reshape(len(terms), -1)
        return summed.reshape(-1, len(residuals), residuals.shape[2]).transpose(1, 0, 2)

    def totals(self, columns: Array) -> Array:
        """(moments, columns), from (n, T, columns)."""
        products = np.tensordot(self.vectors, columns, (0, 0))[self.items]
        return self.sums @ np.einsum("ct,ctk->ck", self.weights, products)

    def gram(self, over_time: Array) -> Array:
        """The moments' covariance for residuals with the (T, T) covariance `over_time`."""
        squares = (self.vectors.T @ self.vectors)[np.ix_(self.items, self.items)]
        return self.sums @ (self.sums @ (squares * (self.weights @ over_time @ self.weights.T))).T


def linear_conditions(problem: Problem, lam: Array, plan: Plan) -> Conditions:
    """Each variable is filtered by its own equation's matrix, so that its newest part is the
    entity's own innovation, and the entities' moments are uncorrelated."""
    y, first, n_periods = (
        problem.each_filtered(problem.history, lam),
        problem.first,
        problem.n_periods,
    )
    fixed = np.concatenate([problem.x, np.ones((problem.n, n_periods, 1))], axis=2)
    fixed = np.mean([problem.filtered(fixed, lam, weights) for weights in problem.filters], axis=0)
    sources = {"y": y, "dy": np.diff(y, axis=1), "dx": np.diff(fixed[..., :-1], axis=1)}
    sources["one"] = fixed[..., -1:]
    level = np.eye(n_periods)
    change = np.diff(level, axis=0, prepend=0)
    found: list[tuple[str, int, Array, Hashable]] = []
    for t in range(n_periods):
        now, when = first + t, None if plan.collapse else t
        if t:
            deepest = min(now, (plan.max_lags or now) + 1)
            found += [("y", now - d, change[t], (d, when)) for d in range(2, deepest + 1)]
            found.append(("dx", t - 1, change[t], None))
        if plan.moments in ("ahn_schmidt", "all") and t >= 2:
            key = "equal variances", when
            found += [("y", now - 2, change[t - 1], key), ("y", now - 1, -change[t], key)]
        if plan.moments in ("arellano_bover", "all") and now >= 2:
            found.append(("dy", now - 2, level[t], when))
        if plan.uses_levels and not problem.time_effects:
            found.append(("one", t, level[t], None))

    starts = dict(zip(sources, np.cumsum([0, *(values[0].size for values in sources.values())])))
    items, weights, keys = [], [], []
    for name, period, combination, label in found:
        for j in range(width := sources[name].shape[2]):
            items.append(starts[name] + period * width + j)
            weights.append(combination)
            keys.append((name, label, j))
    position = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    require_memory(
        4.0 * problem.n * len(keys) * problem.m + 6.0 * (len(keys) * problem.m) ** 2,
        f"A set of {len(position) * problem.m:,} moments",
        "Use max_lags= and collapse=True.",
    )
    sums = sparse.csr_array(selection(np.array([position[key] for key in keys]), len(position)).T)
    vectors = np.hstack([values.reshape(problem.n, -1) for values in sources.values()])
    return Conditions(vectors, np.array(items), np.array(weights), sums)
