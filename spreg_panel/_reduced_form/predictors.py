"""The predictors of one period, as (n, 1 + columns).

Column 0 is a value; the others are its changes along the columns of a `root` of the parameters'
covariance, which give its standard error. `x` is (n, k), `y` (n,), and `effects` like the result.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.blocks import blocks, unit_columns
from .._numerics.positive import SparseInverse
from .._numerics.routes import product, solver_for
from .._progress import tick
from .._typing import Array, Matrix
from .equation import Dynamics, Equation
from .persistence import Persistence


class Effects(NamedTuple):
    """A fit's effects, for each column of what they were estimated from.

    `entity` is (n, factors, columns), `time` (T, columns) and `factors` (T, factors); without the
    last, the one factor is one. If `filtered`, the entity effects are part of e. `noise` (T or 1,
    n) is the variance of their estimation error, and `prior` that of an unseen entity's effect.
    `level` (columns,) is common to all cells, and outside the filter. `cells` (T, n, columns) are
    further effects, which are known only in the periods of the fit. If the estimation errors are
    not independent, `precision` takes the place of `noise`: their inverse covariance, followed by
    that of any other unknowns. A forecast adds what the `persistence` of e carries forward.
    """

    entity: Array
    noise: Array
    time: Array | None = None
    factors: Array | None = None
    filtered: bool = False
    prior: float | None = None
    level: Array | float = 0.0
    cells: Array | None = None
    precision: Matrix | None = None
    persistence: Persistence | None = None


def reduced(
    equation: Equation, x: Array, effects: Array, root: Array, from_past: Array | float = 0.0
) -> Array:
    """inv(A) (X b + effects). `from_past` is what changes in the lags of the response add."""
    mean = equation.lag_solver.solve(equation.systematic(x) + effects[:, 0])
    changes = equation.changes(x, mean, root) + effects[:, 1:] + from_past
    return np.column_stack([mean, equation.lag_solver.solve(changes) if root.size else changes])


def trend(equation: Equation, x: Array, effects: Array, root: Array) -> Array:
    """X b + effects."""
    changes = equation.changes(x, np.zeros(equation.n), root)
    return effects + np.column_stack([equation.systematic(x), changes])


def conditional(equation: Equation, x: Array, y: Array, effects: Array, root: Array) -> Array:
    """The best linear prediction of a missing response from the observed ones; and for an observed
    response, that response less its innovation."""
    missing, scale = np.isnan(y), equation.variances[:, None] ** -0.5
    y, design = np.where(missing, 0.0, y), _whitener(equation)[:, np.flatnonzero(missing)]
    normal = solver_for(design.T @ design, positive=True)

    def complete(innovations: Array) -> tuple[Array, Array]:
        """The change in the missing responses that minimises the innovations, and what is left."""
        shift = -normal.solve(design.T @ (scale * innovations))
        return shift, innovations + design @ shift / scale

    u = equation.lag @ y - equation.systematic(x) - effects[:, 0]
    shift, innovations = complete(equation.error @ u[:, None])
    y[missing] = shift[:, 0]
    u = equation.lag @ y - equation.systematic(x) - effects[:, 0]
    on_regressors = equation.error @ (equation.changes(x, y, root) + effects[:, 1:])
    on_errors = equation.filter_changes(equation.error_derivatives, u, root)
    shift_changes, remainder = complete(-on_regressors - on_errors)
    result = np.column_stack([y - innovations[:, 0], -remainder])
    result[missing] = np.hstack([shift, shift_changes])
    return result


def _whitener(equation: Equation) -> Matrix:
    """(n, n): diag(variances)^(-1/2) B A, which takes y to innovations of unit variance."""
    return sparse.diags_array(equation.variances**-0.5) @ product(equation.error, equation.lag)


def _inverse_diagonal(positive: Matrix) -> Array:
    return solver_for(positive, positive=True).inverse_diagonal()


def noise_variances(equation: Equation, kind: str, y: Array, variances: Array) -> Array:
    """(n,): what independent `variances` V in e add to a prediction's.

    The diagonal of inv(F' inv(V) F), with F = B A for the reduced form and F = B for the trend.
    """
    if not variances.any():
        return np.zeros(equation.n)
    if kind == "conditional":
        result, missing = variances.copy(), np.flatnonzero(np.isnan(y))
        design = _whitener(equation)[:, missing]
        result[missing] *= _inverse_diagonal(design.T @ design) / equation.variances[missing]
        return result
    filters = equation.error if kind == "trend" else product(equation.error, equation.lag)
    whitener = sparse.diags_array(variances**-0.5) @ filters
    return _inverse_diagonal(product(whitener.T, whitener))


def effect_variances(
    equation: Equation, kind: str, y: Array, effects: Effects, positions: Array, share: Array
) -> Array:
    """(n,): what the `share` (n,) of an error in effects with a `precision` adds to a prediction's
    variance. `positions` are the entities' in the fit, or -1."""
    assert effects.precision is not None
    n, size, is_new = equation.n, effects.precision.shape[0], positions < 0
    priors = sparse.eye_array(n) / (effects.prior or 1.0)
    order = np.where(is_new, size + np.arange(n), positions)
    order = np.append(order, np.setdiff1d(np.arange(size), positions))
    precision = sparse.block_diag([effects.precision, priors], format="csr")[order][:, order]
    identity = sparse.eye_array(n, format="csr")
    if kind == "conditional":
        # Each entity's part of e, which is then taken to be independent of the others.
        rows = sparse.csr_array(identity if effects.filtered else equation.error)
        inverse = SparseInverse.of(precision)
        assert inverse is not None
        parts = inverse.quadratic_forms(rows @ sparse.eye_array(n, len(order)))
        return noise_variances(equation, kind, y, parts)
    filters = identity if kind == "trend" else equation.lag
    filters = product(equation.error, filters) if effects.filtered else filters
    own = sparse.csr_array(sparse.diags_array(1 / share) @ filters)
    every = sparse.block_diag([own, sparse.eye_array(len(order) - n)], format="csr")
    return _inverse_diagonal(sparse.csr_array(product(every.T, product(precision, every))))[:n]


def forecast_variances(steps: list[tuple[Equation, Dynamics]], noise: Array) -> tuple[Array, Array]:
    """(steps, n) each: from the effects' `noise`, which every step repeats, and from the
    innovations.

    Each step has its equation, and the matrices on the earlier responses by lag.
    """
    n = len(noise)

    def respond(first: int, shocks: Array, lasting: bool) -> Array:
        paths: list[Array] = []
        for equation, dynamics in steps[first:]:
            sources = [matrix @ paths[-k] for k, matrix in dynamics.items() if k <= len(paths)]
            is_shocked = lasting or not paths
            sources.append(equation.error_solver.solve(shocks) if is_shocked else 0 * shocks)
            paths.append(equation.lag_solver.solve(np.sum(sources, axis=0)))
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
