"""Estimates or impacts with their intervals: by term, over event time, and across fits."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from .._base.results import SpatialPanelResults
from .._errors import check_choice, check_fraction, quoted
from .._report import figures
from .._report.compare import IMPACT_KINDS, Result, by_name, headline, impacts_of_kind
from .._typing import Axes

Horizon = Literal["short", "long"]
_LEFT_OUT = ("Intercept", "const", "sigma2")


def coefficients(
    results: Result | Mapping[str, Result] | Sequence[Result],
    terms: str | Sequence[str] | None = None,
    *,
    impacts: bool | Sequence[str] = False,
    horizon: Horizon = "short",
    event: str | Mapping[str, float] | None = None,
    reference: float | None = None,
    labels: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Draw estimates or impacts with their ``1 - alpha`` intervals.

    Parameters
    ----------
    results : a fit, its impacts or other estimates; or a dict or list of them
    terms : str or list of str, optional
        The parameters, or with `impacts` the variables. By default all but intercepts and sigma2.
    impacts : bool or list of {"direct", "indirect", "total"}
        Draw those effects instead of the coefficients. True is all three, and for an event study
        the first two.
    horizon : {"short", "long"}
    event : str or dict, optional
        For an event study: the column whose dummies are in the formula, as in
        ``C(since, Treatment(-1))``; or each term's period, as in ``{"lead2": -2, "lag0": 0}``.
    reference : float, optional
        The period without a dummy, which is drawn at zero. By default the only one that is
        missing among the others, if there is such a one.
    labels : dict, optional
        Text to show instead of a term's name.
    alpha : float
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> fit = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w, durbin=True).fit()
    >>> [text.get_text() for text in sp.plots.coefficients(fit, impacts=True).get_legend().texts]
    ['Direct', 'Indirect', 'Total']
    """
    fits, series = by_name(results), {}
    for name, result in fits.items():
        for kind, frame in _frames(result, impacts, horizon, alpha, event is not None).items():
            series[", ".join(filter(None, [name * (len(fits) > 1), kind]))] = frame
    known = list(dict.fromkeys(term for frame in series.values() for term in frame.index))
    title = f"Estimate and {100 * (1 - alpha):g}% interval"
    if event is not None:
        return _event_study(series, _event_times(event, known), reference, title, ax)
    chosen = [term for term in known if not term.startswith(_LEFT_OUT)] or known
    if terms is not None:
        chosen = _among([terms] if isinstance(terms, str) else list(terms), known)
    series = {name: frame[frame.index.isin(chosen)] for name, frame in series.items()}
    return figures.estimates_by_term(
        series, {t: (labels or {}).get(t, t) for t in chosen}, title, ax
    )


def sensitivity(
    results: Mapping[Hashable, Result],
    term: str = "spatial_lag",
    *,
    impacts: bool | Sequence[str] = False,
    horizon: Horizon = "short",
    xlabel: str = "",
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Draw one estimate, or one variable's impacts, across fits on several weights or cutoffs.

    Parameters
    ----------
    results : dict
        Fits by name; or by a number, such as the cutoff, which then gives the horizontal axis.
    term : str
        A parameter, or with `impacts` a variable.
    xlabel : str
    impacts, horizon, alpha, ax
        As in `coefficients`.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> fit = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> fits = {"As given": fit, "Transposed": fit.refit(sample.w.T, standardize="row")}
    >>> sp.plots.sensitivity(fits).get_ylabel()
    'spatial_lag, with 95% interval'
    """
    fits = dict(results) if isinstance(results, Mapping) and results else by_name(results)
    rows: dict[str, dict[Any, pd.Series]] = {}
    for key, result in fits.items():
        for kind, frame in _frames(result, impacts, horizon, alpha, False).items():
            (found,) = _among([term], list(frame.index), f"The fit for {key}")
            rows.setdefault(kind, {})[key] = frame.loc[found]
    series = {
        kind: pd.DataFrame(each.values(), pd.Index(each, tupleize_cols=False))
        for kind, each in rows.items()
    }
    what = term if "" in series else f"Effect of {term}"
    return figures.estimates_along(
        series, list(fits), (xlabel, f"{what}, with {100 * (1 - alpha):g}% interval"), ax
    )


def _frames(
    result: Result, impacts: bool | Sequence[str], horizon: Horizon, alpha: float, is_event: bool
) -> dict[str, pd.DataFrame]:
    """By the kind of impact, or under no name: coef, ci_lower and ci_upper by term."""
    check_fraction("alpha", alpha)
    is_fit = isinstance(result, SpatialPanelResults)
    estimates = result.impacts(horizon=horizon) if impacts and is_fit else headline("This", result)
    # linearmodels takes the coverage where others take alpha.
    limits = estimates.conf_int(alpha if hasattr(estimates, "bse") else 1 - alpha)
    frame = limits.set_axis(["ci_lower", "ci_upper"], axis=1).assign(coef=estimates.params)
    if not frame.index.str.startswith(tuple(f"{kind}[" for kind in IMPACT_KINDS)).all():
        if impacts:
            raise ValueError("impacts= needs fits of this package, or their impacts().")
        return {"": frame}
    kinds = IMPACT_KINDS[: 3 - is_event] if isinstance(impacts, bool) else impacts
    kinds = [kinds] if isinstance(kinds, str) else kinds
    for kind in kinds:
        check_choice("impacts", kind, IMPACT_KINDS)
    return {kind.capitalize(): impacts_of_kind(frame, kind) for kind in kinds}


def _among(terms: list[str], known: list[str], owner: str = "The result") -> list[str]:
    if unknown := [term for term in terms if term not in known]:
        raise ValueError(
            f"{owner} has no {quoted(unknown)}, but {quoted(known, 12)}. With impacts=, name a "
            "variable, not a parameter."
        )
    return terms


def _event_times(event: str | Mapping[str, float], known: list[str]) -> dict[str, float]:
    if isinstance(event, Mapping):
        return {term: float(event[term]) for term in _among(list(event), known)}
    dummy = re.compile(
        rf"(?:{re.escape(event)}|C\({re.escape(event)}\b.*\))\[(?:T\.)?([-+]?[0-9.]+)\]"
    )
    times = {term: float(found[1]) for term in known if (found := dummy.fullmatch(term))}
    if not times:
        raise ValueError(
            f"No term is a dummy for a number in {event!r}; they are {quoted(known, 8)}. Put "
            f"C({event}, Treatment(-1)) in the formula, or give event= a dict of periods by term."
        )
    return times


def _event_study(
    series: dict[str, pd.DataFrame],
    times: dict[str, float],
    reference: float | None,
    title: str,
    ax: Axes,
) -> Axes:
    periods = sorted(set(times.values()))
    if reference is None:
        gaps = set(range(int(periods[0]), int(periods[-1]))) - set(periods)
        reference = gaps.pop() if len(gaps) == 1 else None
    elif reference in periods:
        raise ValueError(f"Period {reference} has an estimate, so it is not the reference.")
    by_time = {name: f[f.index.isin(times)].rename(index=times) for name, f in series.items()}
    if reference is not None:
        periods.append(float(reference))
        for frame in by_time.values():
            frame.loc[float(reference)] = 0.0
    ax = figures.estimates_along(by_time, periods, ("Periods since the event", title), ax)
    ax.axvline(-0.5, color="0.45", lw=0.8, ls="--", zorder=0)
    return ax
