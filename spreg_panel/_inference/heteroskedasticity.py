"""A test that all innovations have one variance, which holds under heavy tails too.

It joins two tests by Fisher's method. One is Breusch and Pagan's, clustered by entity. The other
asks whether some entities are noisier than others throughout. Squares enter through a bounded
function, so that no few cells decide.
"""

import numpy as np
from scipy import special

from .._data.panel import Panel
from .._data.roles import EXOGENOUS
from .._errors import DeficientDataError
from .._typing import Array
from .hypothesis import HypothesisTest, mean_test, tail_probability

_MOST_REGRESSORS = 6


def heteroskedasticity_test(
    panel: Panel,
    innovations: Array,
    has_effects: bool = True,
    ma: int | None = 0,
    entities: slice = slice(None),
) -> HypothesisTest:
    """`innovations` are (n, T, equations), with NaN where there is none.

    Unless the model `has_effects` that are the same in all periods, each period may have its own
    variance. `ma` is how long a shock may last; None sets no limit.
    Only those `entities` are used.
    """
    innovations = innovations[entities]
    seen = ~np.isnan(innovations[..., 0])
    errors, periods = np.nan_to_num(innovations), seen.sum(axis=1, keepdims=True)
    if has_effects:
        errors = errors - (errors.sum(axis=1) / np.maximum(periods, 1))[:, None]
        seen = seen & (periods > 1)
    squares = (errors**2).sum(axis=2) * seen
    axis = None if has_effects else 0
    level = squares.sum(axis=axis) / np.maximum(seen.sum(axis=axis), 1)
    # Demeaning changes the law of a residual by its entity's number of periods.
    sizes = _net_of_strata(_bounded(squares, level), seen, np.broadcast_to(periods, seen.shape))
    covariates = _covariates(panel, entities, has_effects)[: max(len(sizes) // 4, 1)]
    parts = [((each - each[seen].mean()) * sizes).sum(axis=1) for each in covariates if seen.any()]
    outcome = mean_test(np.transpose(parts)[seen.any(axis=1)]) if parts else None
    pvalues = {"regressors, neighbours and time": tail_probability(*outcome) if outcome else None}
    pvalues["entity"] = None if ma is None else _by_entity(innovations, ma)
    known = {name: max(p, 1e-300) for name, p in pvalues.items() if p is not None}
    if not known:
        raise DeficientDataError("There are too few entities or periods to compare variances.")
    note = "; ".join(f"by {name}, p = {p:.4f}" for name, p in known.items())
    null = "all innovations have the same variance" + " within a period" * (not has_effects)
    statistic = float(-2 * np.log(list(known.values())).sum())
    return HypothesisTest(
        "Test of heteroskedasticity", null, statistic, 2 * len(known), f"Variance {note}."
    )


def _covariates(panel: Panel, entities: slice, has_effects: bool) -> list[Array]:
    """Each (n, T): the number of neighbours, the period, and for the first few strictly exogenous
    regressors their value and their distance from its mean."""
    shape, covariates = panel.y[:, entities].T.shape, []
    for network in list((panel.networks or panel.error_networks).values())[:1]:
        links = np.array([np.diff(matrix.indptr)[entities] for matrix in network.matrices])
        covariates.append(np.log1p(links[network.matrix_of].T))
    covariates += [np.broadcast_to(np.arange(shape[1]), shape)] * has_effects
    single = [term.start for term in panel.terms if term.stop == term.start + 1]
    # Without effects the regressors' levels matter, and the zeros of absent cells would shift them.
    cells = panel.present[:, entities].T | has_effects
    for j in [j for j in single if panel.roles.of_regressors[j] == EXOGENOUS][:_MOST_REGRESSORS]:
        x = panel.x[:, entities, j].T
        centred = (x - x[cells].mean()) * cells
        if spread := np.vdot(centred, centred) / cells.sum() * bool(np.ptp(x[cells])):
            squares = (x - x.mean(axis=1, keepdims=True) if has_effects else centred) ** 2
            covariates.append(centred / np.sqrt(centred**2 + 4 * spread))
            level = squares[cells].mean()
            covariates += [_bounded(squares, level)] * bool(level > 1e-18 * spread)
    return [each for each in covariates if np.ptp(each[cells]) > 1e-9]


def _by_entity(innovations: Array, ma: int) -> float | None:
    """The p-value of the correlation between an entity's noise early and late in the panel.

    Changes within the two parts share no shock, and so are independent under the null.
    """
    early = (innovations.shape[1] - ma) // 2
    if early < 2:
        return None
    halves = []
    for part in (innovations[:, :early], innovations[:, early + ma :]):
        squares = (np.diff(part, axis=1) ** 2).sum(axis=2)
        counts = (~np.isnan(squares)).sum(axis=1)
        halves.append((np.nansum(squares, axis=1) / np.maximum(counts, 1), counts))
    used = (halves[0][1] > 0) & (halves[1][1] > 0)
    if used.sum() < 4:
        return None
    first, second = (_net_of_strata(_bounded(v, np.median(v[used])), used, c) for v, c in halves)
    total, df = np.sqrt((first @ first) * (second @ second)), int(used.sum()) - 2
    correlation = np.clip(first @ second / (total or 1), -1 + 1e-12, 1 - 1e-12)
    return float(special.stdtr(df, -correlation * np.sqrt(df / (1 - correlation**2))))


def _bounded(squares: Array, level: Array | float) -> Array:
    return squares / (squares + np.maximum(level, 1e-300))


def _net_of_strata(values: Array, used: Array, strata: Array) -> Array:
    """Less the mean of each stratum, and zero where not `used`."""
    sums, counts = (np.bincount(strata.ravel(), each.ravel()) for each in (values * used, used))
    return (values - (sums / np.maximum(counts, 1))[strata]) * used
