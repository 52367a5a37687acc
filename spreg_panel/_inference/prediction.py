"""Predictions for one period. Column 0 of an array is a value; the others are its changes along
the columns of a root of the parameters' covariance, which give its standard error."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.factor import Factor, blocks, product, unit_columns
from .._linalg.multipliers import inverse_diagonal
from .._progress import tick
from .._typing import Array, Matrix
from .equation import Equation


class Effects(NamedTuple):
    """A fit's effects, for each column of what they were estimated from.

    `entity` is (n, factors, columns), `time` (T, columns) and `factors` (T, factors); without the
    last, the one factor is one. If `filtered`, the entity effects are part of e. `noise` (T or 1,
    n) is the variance of their estimation error, and `prior` that of an unseen entity's effect.
    """

    entity: Array
    noise: Array
    time: Array | None = None
    factors: Array | None = None
    filtered: bool = False
    prior: float | None = None


def reduced_form(
    equation: Equation, x: Array, effects: Array, root: Array, pull: Array | float = 0.0
) -> Array:
    """inv(A) (X b + effects). `pull` is what changes in the lags of the response add."""
    mean = equation.lag_factor.solve(equation.systematic(x) + effects[:, 0])
    moves = equation.moves(x, mean, root) + effects[:, 1:] + pull
    return np.column_stack([mean, equation.lag_factor.solve(moves) if root.size else moves])


def trend(equation: Equation, x: Array, effects: Array, root: Array) -> Array:
    return effects + np.column_stack(
        [equation.systematic(x), equation.moves(x, np.zeros(equation.n), root)]
    )


def conditional(equation: Equation, x: Array, y: Array, effects: Array, root: Array) -> Array:
    """The best linear prediction of a missing response from the observed ones; and for an observed
    response, that response less its innovation."""
    missing, scale = np.isnan(y), equation.variances[:, None] ** -0.5
    y, reach = np.where(missing, 0.0, y), _whitener(equation)[:, np.flatnonzero(missing)]
    normal = Factor(reach.T @ reach, positive=True)

    def settle(innovations: Array) -> tuple[Array, Array]:
        """The change in the missing responses that makes them smallest, and what is left."""
        shift = -normal.solve(reach.T @ (scale * innovations))
        return shift, innovations + reach @ shift / scale

    gap = equation.lag @ y - equation.systematic(x) - effects[:, 0]
    shift, innovations = settle(equation.error @ gap[:, None])
    y[missing] = shift[:, 0]
    gap = equation.lag @ y - equation.systematic(x) - effects[:, 0]
    falls = equation.error @ (equation.moves(x, y, root) + effects[:, 1:])
    moved, left = settle(-falls - equation.along(equation.error_links, gap, root))
    result = np.column_stack([y - innovations[:, 0], -left])
    result[missing] = np.hstack([shift, moved])
    return result


def _whitener(equation: Equation) -> Matrix:
    return sparse.diags_array(equation.variances**-0.5) @ product(equation.error, equation.lag)


def noise_variances(equation: Equation, kind: str, y: Array, variances: Array) -> Array:
    """What independent `variances` in e add to a prediction's."""
    if not variances.any():
        return np.zeros(equation.n)
    if kind == "conditional":
        result, missing = variances.copy(), np.flatnonzero(np.isnan(y))
        reach = _whitener(equation)[:, missing]
        result[missing] *= inverse_diagonal(reach.T @ reach) / equation.variances[missing]
        return result
    spread = equation.error if kind == "trend" else product(equation.error, equation.lag)
    whitener = sparse.diags_array(variances**-0.5) @ spread
    return inverse_diagonal(product(whitener.T, whitener))


def forecast_variances(
    steps: Sequence[tuple[Equation, Mapping[int, Matrix]]], noise: Array
) -> tuple[Array, Array]:
    """(steps, n) each: from the effects' `noise`, which every step repeats, and from the
    innovations.

    Each step has its equation, and the matrices on the earlier responses by lag.
    """
    n = len(noise)

    def respond(first: int, shocks: Array, lasting: bool) -> Array:
        paths: list[Array] = []
        for equation, dynamics in steps[first:]:
            pulls = [matrix @ paths[-k] for k, matrix in dynamics.items() if k <= len(paths)]
            pulls += [equation.error_factor.solve(shocks)] if lasting or not paths else [0 * shocks]
            paths.append(equation.lag_factor.solve(np.sum(pulls, axis=0)))
        return np.array([(path**2).sum(axis=1) for path in paths])

    from_effects, from_shocks = np.zeros((2, len(steps), n))
    is_steady = all(equation is steps[0][0] for equation, _ in steps)
    for block in blocks(n, n * len(steps)):
        tick(f"Forecast variances, {block.start / n:.0%} done")
        units = unit_columns(n, block)
        if noise.any():
            from_effects += respond(0, units * np.sqrt(noise[block]), True)
        for first, (equation, _) in enumerate(steps[:1] if is_steady else steps):
            from_shocks[first:] += respond(first, units * np.sqrt(equation.variances[block]), False)
    return from_effects, from_shocks.cumsum(axis=0) if is_steady else from_shocks
