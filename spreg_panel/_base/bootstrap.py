"""Refit a model to responses rebuilt from redrawn innovations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import EstimationWarning, IdentificationError, first_few, warn
from .._panel.chains import own_chain
from .._panel.panel import Panel
from .._panel.roles import EXOGENOUS
from .._report.bootstrap import BootstrapResults
from .replication import recorded_warnings, replicate
from .structure import Structure

if TYPE_CHECKING:
    from .results import SpatialPanelResults


def redrawn_panel(structure: Structure, rng: np.random.Generator) -> Panel:
    """The change in the innovations goes through the fitted filters and lags, which rebuilds the
    spatial dependence. Regressors, effects and the first periods' lags stay as observed."""
    panel, roles = structure.panel, structure.panel.roles
    chains = structure.own_past("The bootstrap")
    sources = [
        own_chain(panel, name, j)
        for j, name in enumerate(roles.source_names)
        if roles.of_sources[j] != EXOGENOUS
    ]
    unmodelled = set(np.flatnonzero(roles.of_regressors != EXOGENOUS)) - {c.column for c in chains}
    if unmodelled or roles.networks or not all(sources):
        what = first_few(panel.x_names[j] for j in unmodelled) or "the network or its instruments"
        raise IdentificationError(
            f"The model does not say how {what} would respond to other errors, so no sample can be "
            "rebuilt. Use the sandwich standard errors."
        )
    shocks, change = structure.shock_changes(rng), np.zeros(panel.y.shape)
    x, instruments = panel.x.copy(), roles.sources.copy()
    for t, (moment, equation) in structure.in_sample.items():
        for values, found in ((x, chains), (instruments, sources)):
            for chain in filter(None, found):
                past = chain.over_time[1 : t + 1] @ change[:t][::-1][: len(chain.over_time) - 1]
                values[t, :, chain.column] += chain.matrix(moment.matrices, moment.present) @ past
        pull = equation.systematic(x[t] - panel.x[t]) + equation.error_factor.solve(shocks[t])
        change[t] = equation.lag_factor.solve(pull)
    return replace(panel, y=panel.y + change, x=x, roles=replace(roles, sources=instruments))


def bootstrap(
    results: "SpatialPanelResults",
    statistic: Callable[[Any], Any] | None,
    replications: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> BootstrapResults:
    if not results.converged:
        raise IdentificationError("The bootstrap needs a fit that converged.")
    if not (statistic is None or callable(statistic)):
        raise ValueError("statistic must be a function of a fit, such as lambda r: r.impacts().")
    original = _evaluate(statistic, results)
    names = original.index
    found = replicate(
        partial(_draw, results, statistic, names), replications, seed, n_jobs, progress
    )
    failures = [outcome for outcome in found if isinstance(outcome, str)]
    if len(failures) > replications / 2:
        raise IdentificationError(f"Most bootstrap fits failed. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} of {replications} bootstrap fits failed and are left out. The "
            f"first: {failures[0]}",
            EstimationWarning,
        )
    draws = np.array([outcome for outcome in found if not isinstance(outcome, str)])
    # A change of signs leaves squared errors as they are, and so says nothing about a variance.
    unvaried = (
        np.array([str(name).startswith("sigma2") for name in names])
        & results._bootstrap_flips_signs
    )
    return BootstrapResults(
        original["coef"], original["std_err"], draws[:, 0], draws[:, 1], unvaried, len(failures)
    )


def _draw(
    results: "SpatialPanelResults", statistic: Any, names: pd.Index, rng: np.random.Generator
) -> Any:
    """(2, estimates), or why there are none."""
    panel, model = results._redrawn_panel(rng), results.model
    with recorded_warnings():
        try:
            refit = model._restore(panel, model._options()).fit(
                results.method, results.cov_type, **results._fit_options()
            )
            found = _evaluate(statistic, refit).reindex(names)
        except ValueError as error:
            return f"{type(error).__name__}: {error}"
    return found.to_numpy().T if refit.converged else "did not converge"


def _evaluate(statistic: Any, fit: Any) -> pd.DataFrame:
    """The estimates, and their standard errors if they have any."""
    found = fit if statistic is None else statistic(fit)
    if hasattr(found, "bse"):
        return pd.DataFrame({"coef": found.params, "std_err": found.bse})
    if not isinstance(found, Real | pd.Series | np.ndarray):
        raise ValueError(
            "statistic must return a number, an array, a Series, or estimates such as impacts()."
        )
    values = found if isinstance(found, pd.Series) else pd.Series(np.asarray(found).ravel())
    return pd.DataFrame({"coef": values.astype(float), "std_err": np.nan})
