"""Drawing, from plain labelled values. matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Axes

_INK, _BAND, _RULE, _FLAG = "#1f4e79", "#9dc3e6", "0.45", "#c00000"
_MOST_LABELS, _SMALLEST_FONT, _LINE = 60, 5, 1.25
# Okabe and Ito's, which readers who are colour-blind can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_MARKERS = "osD^v"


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
    rank = np.arange(len(frame))
    if ax is None:
        ax = new_axes(size=(6.4, 1.2 + 0.17 * len(frame) if len(frame) <= _MOST_LABELS else 6))
    # The points of height that each label may take.
    room = 72 * ax.get_window_extent().height / ax.figure.dpi / (len(frame) + 1)
    is_labelled = len(frame) <= _MOST_LABELS and room >= _LINE * _SMALLEST_FONT
    coef, at_bound = frame["coef"], frame["ci_lower"].isna().to_numpy()
    line_width, marker_size = (1.5, 4) if is_labelled else (0.5, 1.5)
    ax.hlines(rank, frame["ci_lower"], frame["ci_upper"], color=_BAND, lw=line_width)
    ax.plot(coef[~at_bound], rank[~at_bound], "o", color=_INK, ms=marker_size)
    if at_bound.any():
        ax.plot(coef[at_bound], rank[at_bound], "x", color=_FLAG, ms=5, label="On the bound")
        ax.legend(loc="upper left", frameon=False)
    ax.axvline(0, color=_RULE, lw=0.8)
    if is_labelled:
        ax.set_yticks(
            rank, [_plain(str(entity)) for entity in frame.index], fontsize=min(8, room / _LINE)
        )
    else:
        ax.set_ylabel("Rank")
    ax.set(xlabel=_plain(label), ylim=(-1, len(frame)))
    return ax


def whisker_chart(
    series: Mapping[str, pd.DataFrame],
    positions: Mapping[Any, float],
    ax: Axes,
    upright: bool,
    joined: bool,
) -> Axes:
    """Each frame has coef, ci_lower and ci_upper under keys of `positions`. Several series stand
    side by side. The intervals run up if `upright`, and lines join the estimates if `joined`."""
    gap = min(np.diff(np.unique(list(positions.values()))), default=1)
    offsets = (np.arange(len(series)) - (len(series) - 1) / 2) * min(0.16, 0.6 / len(series))
    offsets *= 1 if upright else -1
    for j, (name, frame) in enumerate(series.items()):
        places = np.array([positions[key] for key in frame.index]) + offsets[j] * gap
        order, colour = np.argsort(places), _COLOURS[j % len(_COLOURS)]
        places, frame = places[order], frame.iloc[order]
        (ax.vlines if upright else ax.hlines)(
            places, frame["ci_lower"], frame["ci_upper"], color=colour, lw=1.4
        )
        points = (places, frame["coef"]) if upright else (frame["coef"], places)
        look = {"marker": _MARKERS[j % len(_MARKERS)], "ms": 5, "lw": 0.8 * joined, "color": colour}
        ax.plot(*points, label=_plain(name), **look)
    (ax.axhline if upright else ax.axvline)(0, color=_RULE, lw=0.8, zorder=0)
    if len(series) > 1:
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(series), 3), frameon=False
        )
    return ax


def estimates_by_term(
    series: Mapping[str, pd.DataFrame], labels: Mapping[str, str], title: str, ax: Axes
) -> Axes:
    """`labels` has the terms from the top down."""
    if ax is None:
        ax = new_axes(size=(6.4, 1.3 + len(labels) * (0.25 + 0.12 * len(series))))
    whisker_chart(
        series, {term: -j for j, term in enumerate(labels)}, ax, upright=False, joined=False
    )
    ax.set_yticks(-np.arange(len(labels)), list(map(_plain, labels.values())))
    ax.set(xlabel=_plain(title), ylim=(0.5 - len(labels), 0.5))
    return ax


def estimates_along(
    series: Mapping[str, pd.DataFrame], keys: Sequence[Any], titles: tuple[str, str], ax: Axes
) -> Axes:
    """Along numbers, or else by name. `titles` are those of the two axes."""
    ax = new_axes(size=(6.4, 4)) if ax is None else ax
    are_numbers = all(isinstance(key, int | float | np.number) for key in keys)
    positions = {key: float(key) if are_numbers else j for j, key in enumerate(keys)}
    whisker_chart(series, positions, ax, upright=True, joined=are_numbers)
    if not are_numbers:
        slant = {"rotation": 30, "ha": "right"} if sum(len(str(key)) for key in keys) > 55 else {}
        ax.set_xticks(range(len(keys)), [_plain(str(key)) for key in keys], **slant)
        ax.set_xlim(-0.5, len(keys) - 0.5)
    elif all(float(key).is_integer() for key in keys):
        from matplotlib.ticker import MaxNLocator

        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=_plain(titles[0]), ylabel=_plain(titles[1]))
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
