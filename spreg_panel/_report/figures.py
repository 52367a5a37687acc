"""Drawing, from plain labelled values. matplotlib is imported on first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Axes

_INK, _BAND, _RULE, _FLAG = "#1f4e79", "#9dc3e6", "0.45", "#c00000"
_MOST_LABELS = 60


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.8)) -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: python -m pip install matplotlib") from error
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def _panels(ax: Axes, shape: tuple[int, int]) -> Axes:
    rows, columns = shape
    if ax is None:
        ax = new_axes(rows, columns, (1 + 3.2 * columns, 0.6 + 2.4 * rows))
    if np.size(ax) != rows * columns:
        raise ValueError(f"This plot has {rows} by {columns} panels, so ax needs as many Axes.")
    return np.reshape(np.array(ax, dtype=object), shape)


def share_panels(shares: pd.DataFrame, ax: Axes) -> Axes:
    """`shares` has a row per response and step, and a column per impulse."""
    axes = _panels(ax, (1, shares.shape[1]))[0]
    for panel, name in zip(axes, shares):
        bars = shares.loc[name].rename(columns=_plain)
        bars.plot.bar(stacked=True, ax=panel, rot=0, width=0.85, legend=panel is axes[0])
        panel.set(title=_plain(name), xlabel="Periods ahead", ylim=(0, 1))
    return axes if axes.size > 1 else axes[0]


def response_panels(
    bands: pd.DataFrame, responses: Sequence[str], impulses: Sequence[str], ax: Axes
) -> Axes:
    shape = len(responses), len(impulses)
    axes = _panels(ax, shape)
    for (i, j), panel in np.ndenumerate(axes):
        path = bands.xs((responses[i], impulses[j]), level=["response", "impulse"])
        lower, upper = path["ci_lower"], path["ci_upper"]
        panel.fill_between(path.index, lower, upper, color=_BAND, alpha=0.6, lw=0)
        panel.plot(path.index, path["effect"], color=_INK)
        panel.axhline(0, color=_RULE, lw=0.8)
        gap = "\n" if len(impulses[j] + responses[i]) > 24 else " "
        panel.set_title(_plain(f"{impulses[j]}{gap}\N{RIGHTWARDS ARROW} {responses[i]}"))
        panel.set_xlabel("Periods after the shock" if i == shape[0] - 1 else "")
        panel.locator_params(axis="x", integer=True)
        panel.margins(x=0)
    return axes if axes.size > 1 else axes[0, 0]


def interval_chart(frame: pd.DataFrame, label: str, ax: Axes) -> Axes:
    """`frame` has coef, ci_lower and ci_upper by entity; the limits are NaN on a bound."""
    frame = frame.dropna(subset="coef").sort_values("coef")
    is_labelled, rank = len(frame) <= _MOST_LABELS, np.arange(len(frame))
    if ax is None:
        ax = new_axes(size=(6.4, 1.2 + 0.17 * len(frame) if is_labelled else 6))
    coef, at_bound = frame["coef"], frame["ci_lower"].isna().to_numpy()
    line_width, marker_size = (1.5, 4) if is_labelled else (0.5, 1.5)
    ax.hlines(rank, frame["ci_lower"], frame["ci_upper"], color=_BAND, lw=line_width)
    ax.plot(coef[~at_bound], rank[~at_bound], "o", color=_INK, ms=marker_size)
    if at_bound.any():
        ax.plot(coef[at_bound], rank[at_bound], "x", color=_FLAG, ms=5, label="On the bound")
        ax.legend(loc="upper left", frameon=False)
    ax.axvline(0, color=_RULE, lw=0.8)
    if is_labelled:
        ax.set_yticks(rank, [_plain(str(entity)) for entity in frame.index], fontsize=8)
    else:
        ax.set_ylabel("Rank")
    ax.set(xlabel=_plain(label), ylim=(-1, len(frame)))
    return ax


def lag_scatter(values: Array, lagged: Array, label: str, ax: Axes) -> Axes:
    ax = new_axes(size=(5.2, 5)) if ax is None else ax
    slope, intercept = np.polyfit(values, lagged, 1)
    opacity = max(0.05, min(0.7, 20 / np.sqrt(len(values))))
    ax.scatter(values, lagged, s=10, color=_INK, alpha=opacity, lw=0)
    ax.axline((0, intercept), slope=slope, color=_FLAG, label=f"Slope {slope:.3f}")
    ax.axhline(0, color=_RULE, lw=0.8)
    ax.axvline(0, color=_RULE, lw=0.8)
    ax.set(xlabel=_plain(f"{label}, standardised"), ylabel="Spatial lag")
    ax.legend(loc="upper left", frameon=False)
    return ax


def choropleth(
    shapes: pd.Series,
    values: Array,
    islands: Array,
    at_bound: Array,
    label: str,
    ax: Axes,
    style: dict[str, Any],
) -> Axes:
    """`shapes` is a GeoSeries; the next three are arrays in its order."""
    ax = new_axes(size=(8, 5)) if ax is None else ax
    from matplotlib.patches import Patch

    frame, known = shapes.to_frame().assign(value=values), ~np.isnan(values)
    low, high = values[known].min(), values[known].max()
    colours: dict[str, Any] = {"cmap": "viridis"}
    if low < 0 < high:
        colours = {"cmap": "coolwarm", "vmin": -max(-low, high), "vmax": max(-low, high)}
    edges = {"edgecolor": "0.35", "linewidth": 0.3}
    scale = {"legend": True, "legend_kwds": {"label": _plain(label), "shrink": 0.6}}
    frame[known].plot("value", ax=ax, **(edges | colours | scale | style))
    handles = []
    for name, chosen, look in (
        ("No estimate", ~known & ~islands, {"facecolor": "white"}),
        ("Island", islands, {"facecolor": "none", "hatch": "...."}),
        ("On the bound", at_bound, {"facecolor": "none", "hatch": "////"}),
    ):
        if chosen.any():
            marked: dict[str, Any] = {"edgecolor": "black", "linewidth": 0.5, **look}
            frame[chosen].plot(ax=ax, **marked)
            handles.append(Patch(label=name, **marked))
    if handles:
        ax.legend(handles=handles, loc="lower left", frameon=False)
    ax.set_axis_off()
    return ax


def _plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")
