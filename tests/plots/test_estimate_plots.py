"""The plots of estimates draw the fit's own numbers."""

from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..county_panel import W, baseline, fit, panel
from ..support import quietly


@pytest.fixture(autouse=True)
def closed_figures():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def drawn(ax, axis):
    """By series: the estimates, and the ends of their intervals."""
    lines = [line for line in ax.lines if line.get_marker() != "None"]
    ends = [np.array(each.get_segments())[:, :, axis] for each in ax.collections]
    return [np.column_stack([line.get_xydata()[:, axis], end]) for line, end in zip(lines, ends)]


def numbers(estimates, names, alpha=0.05):
    return estimates.summary_frame(alpha).loc[names, ["coef", "ci_lower", "ci_upper"]]


def test_coefficients_by_term():
    fits = {"a": baseline(), "b": fit("y ~ x").get_robustcov_results()}
    ax = sp.plots.coefficients(fits, labels={"z": "Zed"}, alpha=0.1)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["x", "Zed", "spatial_lag"]
    assert_allclose(drawn(ax, 0)[1], numbers(fits["b"], ["spatial_lag", "x"], 0.1))
    ax = sp.plots.coefficients(baseline().impacts(), "z")
    assert_allclose(drawn(ax, 0)[1], numbers(baseline().impacts(), ["indirect[z]"]))
    with pytest.raises(ValueError, match="has no 'q'"):
        sp.plots.coefficients(baseline(), "q")


def test_an_event_study():
    data = panel().assign(since=lambda d: (d.year - 2003 - d.id % 4).clip(-3, 2))
    result = fit("y ~ x + C(since, Treatment(-1))", data, durbin=True)
    ax = sp.plots.coefficients(result, impacts=True, event="since")
    for found, kind in zip(drawn(ax, 1), ("direct", "indirect"), strict=True):
        names = [f"{kind}[C(since, Treatment(-1))[T.{t}]]" for t in (-3, -2, 0, 1, 2)]
        assert_allclose(found, np.insert(numbers(result.impacts(), names).to_numpy(), 2, 0, axis=0))
    ax = sp.plots.coefficients(baseline(), event={"z": -2, "x": 0})
    assert_allclose(
        ax.lines[0].get_xydata(),
        [[-2, baseline().params["z"]], [-1, 0], [0, baseline().params["x"]]],
    )


def test_sensitivity():
    fits = {500: baseline(), 100: fit(w=(W + W.T) / 2)}
    ax = sp.plots.sensitivity(fits)
    assert ax.lines[0].get_xdata().tolist() == [100, 500]
    assert_allclose(drawn(ax, 1)[0][1], numbers(baseline(), "spatial_lag"))
    ax = sp.plots.sensitivity({"near": fits[500], "both ways": fits[100]}, "x", impacts=["total"])
    assert_allclose(drawn(ax, 1)[0][1], numbers(fits[100].impacts(), "total[x]"))


@pytest.mark.parametrize("height", [2.5, 4.8, 6, None])
def test_the_labels_of_48_entities_never_overlap(height):
    data, w = sp.datasets.us_income()
    with quietly():
        result = sp.HSAR.from_formula("growth ~ 1", data, w, entity="state", time="year").fit()
    ax = sp.plots.entity_coefficients(result, ax=height and pyplot.subplots(figsize=(5, height))[1])
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(below.y1 <= above.y0 + 0.5 for below, above in pairwise(boxes))
    assert len(boxes) == 48 or height < 5
