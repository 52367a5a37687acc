"""Take from results what the figures draw."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.results import SpatialPanelResults, problem_of
from .._data.index.ids import as_index, locate
from .._data.index.layout import get_column
from .._errors import PanelDataError, check_choice, check_fraction, count, quoted
from .._inference.hypothesis import critical_value
from .._models.hsar.results import HSARResults
from .._models.panel_var.results import SpatialPanelVARResults
from .._report import figures
from .._report.estimates import degrees_of_freedom
from .._typing import Axes, WeightsLike


def entity_map(
    result: SpatialPanelResults,
    shapes: pd.DataFrame,
    term: str = "spatial_lag",
    *,
    impact: Literal["direct", "spill_in", "spill_out"] | None = None,
    horizon: Literal["short", "long"] = "short",
    on: Hashable = None,
    ax: Axes = None,
    **style: Any,
) -> Axes:
    """Map an HSAR coefficient, or any model's impacts by entity.

    Islands are dotted, and entities with an estimate on its bound are hatched.

    Parameters
    ----------
    result : a fit
    shapes : geopandas.GeoDataFrame
        A row per entity. Rows for other areas are drawn empty.
    term : str
        A column of ``entity_params``; with `impact`, a variable.
    impact : {"direct", "spill_in", "spill_out"}, optional
    horizon : {"short", "long"}
    on : str, optional
        The column of `shapes` with the entities. By default the one named as in the fit, or else
        the index.
    ax : matplotlib Axes, optional
    **style
        For ``GeoDataFrame.plot``, such as ``cmap``.
    """
    check_choice("impact", impact, (None, "direct", "spill_in", "spill_out"))
    if not hasattr(shapes, "geometry"):
        raise PanelDataError(f"shapes must be a GeoDataFrame, not a {type(shapes).__name__}.")
    panel = problem_of(result).panel
    entities = panel.entities
    if impact is None:
        values, label = _by_entity(result, term)["coef"], term
    else:
        values = result.entity_impacts(term, horizon)[impact].groupby(level=0, sort=False).mean()
        label = f"{impact.replace('_', '-').capitalize()} effect of {term}"
    on = entities.name if on is None and entities.name in getattr(shapes, "columns", []) else on
    ids = as_index(shapes.index if on is None else get_column(shapes, on, "on="))
    if not ids.is_unique:
        repeated = quoted(ids[ids.duplicated()].unique())
        raise PanelDataError(f"shapes repeats {repeated}. Keep a row per entity.")
    rows = locate(entities, ids)
    if rows.min() < 0:
        raise PanelDataError(
            f"shapes lacks {count((rows < 0).sum(), 'entity')}: {quoted(entities[rows < 0])}. Its "
            f"ids are {quoted(ids)}. Name the column that holds the entities with on=."
        )
    shown, (islands, at_bound) = np.full(len(ids), np.nan), np.zeros((2, len(ids)), dtype=bool)
    shown[rows] = values.to_numpy()
    if networks := panel.networks.values():
        islands[rows] = np.all([network.isolated for network in networks], axis=(0, 1))
    at_bound[rows] = entities.isin(result.at_bound if isinstance(result, HSARResults) else [])
    return figures.choropleth(shapes.geometry, shown, islands, at_bound, label, ax, style)


def entity_coefficients(
    result: HSARResults, term: str = "spatial_lag", *, alpha: float = 0.05, ax: Axes = None
) -> Axes:
    """Draw each entity's HSAR coefficient with its ``1 - alpha`` interval, in order of size."""
    check_fraction("alpha", alpha)
    frame = _by_entity(result, term)
    margin = critical_value(alpha, degrees_of_freedom(result)) * frame["std_err"]
    frame = frame.assign(ci_lower=frame["coef"] - margin, ci_upper=frame["coef"] + margin)
    return figures.interval_chart(frame, term, ax)


def _by_entity(result: SpatialPanelResults, term: str) -> pd.DataFrame:
    if not isinstance(result, HSARResults):
        raise ValueError(
            "Only HSAR has coefficients by entity. For other models, map impacts with impact=."
        )
    check_choice("term", term, list(result.entity_params))
    return pd.DataFrame({"coef": result.entity_params[term], "std_err": result.entity_bse[term]})


def moran_scatter(
    result: SpatialPanelResults,
    period: Hashable = None,
    *,
    values: Literal["resid", "response"] = "resid",
    equation: str | None = None,
    w: WeightsLike = None,
    ax: Axes = None,
) -> Axes:
    """Draw the residuals against their spatial lag, standardised within each period.

    For one period and row-standardised weights without islands, the slope is Moran's I.

    Parameters
    ----------
    result : a fit
    period : label, optional
        By default all periods.
    values : {"resid", "response"}
    equation : str, optional
        For a VAR, the variable; by default the first.
    w : weights or str, optional
        As in ``test_moran``.
    ax : matplotlib Axes, optional
    """
    check_choice("values", values, ("resid", "response"))
    panel = problem_of(result).panel
    names = [term.name for term in panel.responses]
    check_choice("equation", equation, (None, *names))
    n_periods, n = panel.y.shape
    responses = panel.y if panel.system is None else panel.system.values[-n_periods:]
    residuals = panel.to_grid(result.resid.to_numpy())
    grid = np.reshape(residuals if values == "resid" else responses, (n_periods, n, -1))
    masked = np.ma.masked_invalid(grid[..., names.index(equation or names[0])])
    z = (masked - masked.mean(axis=1, keepdims=True)) / masked.std(axis=1, keepdims=True)
    lagged = problem_of(result).test_network(w, None, None).lag(z.filled(0))
    shown = ~np.ma.getmaskarray(z)
    if period is not None:
        if (position := locate(as_index([period]), panel.periods)[0]) < 0:
            known = quoted(panel.periods)
            raise PanelDataError(f"{period!r} is not among the fit's periods: {known}.")
        shown &= (np.arange(n_periods) == position)[:, None]
    label = "Residual" if values == "resid" else equation or names[0]
    return figures.lag_scatter(z.data[shown], lagged[shown], label, ax)


def impulse_responses(
    result: SpatialPanelVARResults, periods: int = 10, *, ax: Axes = None, **options: Any
) -> Axes:
    """The same as ``result.irf(periods).plot(ax=ax, **options)``."""
    if not isinstance(result, SpatialPanelVARResults):
        raise ValueError(
            "Impulse responses are for SpatialPanelVAR. For other models, see impacts()."
        )
    return result.irf(periods).plot(ax=ax, **options)
