"""Redraw the innovations, and rebuild from them the panel that a fitted model would generate."""

from dataclasses import replace

import numpy as np

from .._data.lag_operators import response_lag_operator
from .._data.panel import Panel
from .._data.roles import EXOGENOUS
from .._errors import IdentificationError, first_few
from .._typing import Array
from .reduced_form import ReducedForm


def bootstrap_sample(reduced_form: ReducedForm, rng: np.random.Generator) -> Panel:
    """The change in the innovations goes through the fitted filters and lags, which rebuilds the
    spatial dependence. Regressors, effects and the first periods' lags stay as observed."""
    panel, roles = reduced_form.panel, reduced_form.panel.roles
    regressors = reduced_form.response_lags("The bootstrap")
    not_exogenous = np.flatnonzero(roles.of_sources != EXOGENOUS).tolist()
    sources = [response_lag_operator(panel, roles.source_names[j], j) for j in not_exogenous]
    modelled = {operator.column for operator in regressors}
    unmodelled = set(np.flatnonzero(roles.of_regressors != EXOGENOUS)) - modelled
    if unmodelled or roles.networks or not all(sources):
        what = first_few(panel.x_names[j] for j in unmodelled) or "the network or its instruments"
        raise IdentificationError(
            f"The model does not say how {what} would respond to other errors, so no sample can be "
            "rebuilt. Use the sandwich standard errors."
        )
    shocks, change = reduced_form.innovation_changes(rng), np.zeros(panel.y.shape)
    x, instruments = panel.x.copy(), roles.sources.copy()
    for t, (weights, equation) in reduced_form.in_sample.items():
        for values, operators in ((x, regressors), (instruments, sources)):
            for lag in filter(None, operators):
                past = lag.over_time[1 : t + 1] @ change[:t][::-1][: len(lag.over_time) - 1]
                values[t, :, lag.column] += weights.matrix_of(lag) @ past
        right_side = equation.systematic(x[t] - panel.x[t]) + equation.error_solver.solve(shocks[t])
        change[t] = equation.lag_solver.solve(right_side)
    x[panel.linked & ~panel.present] = 0.0
    return replace(_moved(panel, change), x=x, roles=replace(roles, sources=instruments))


def wild_sample(reduced_form: ReducedForm, groups: Array, rng: np.random.Generator) -> Panel:
    """One sign for all the innovations of each of the `groups` (n,) of entities.

    Every regressor stays as observed, lags of the response too. Rebuilt lags would take their
    entity's sign, and their products with its errors would then be the same in every sample.
    """
    panel = reduced_form.panel
    shocks = reduced_form.wild_changes(signs((groups.max() + 1,), rng)[groups])
    periods = zip(reduced_form.in_sample.values(), shocks)
    change = [e.lag_solver.solve(e.error_solver.solve(shock)) for (_, e), shock in periods]
    return _moved(panel, np.array(change))


def _moved(panel: Panel, change: Array) -> Panel:
    """With that change in the responses, which reaches the entrants that the network links."""
    entrants = None if panel.entrants is None else panel.entrants + change * panel.linked
    return replace(panel, y=panel.y + change, entrants=entrants)


def resample_cells(
    residuals: Array, variance: float, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Independent draws from the pooled residuals, scaled to the estimated variance."""
    pool = residuals.ravel() - residuals.mean()
    return rng.choice(pool * np.sqrt(variance) / pool.std(), shape)


def resample_rows(residuals: Array, rng: np.random.Generator, size: int | None = None) -> Array:
    """Whole rows of the centred residuals, which keeps the dependence within a row. By default as
    many as there are."""
    rows = rng.integers(len(residuals), size=size or len(residuals))
    return (residuals - residuals.mean(axis=0))[rows]


def signs(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Multipliers for the wild bootstrap, which keeps each error's variance."""
    return rng.choice([-1.0, 1.0], shape)
