import geopandas
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from shapely import box

import spreg_panel as sp

from ..fits import N, fitted
from ..models.panel_var.test_model import saved_example as vector_fit

matplotlib.use("agg")
SHAPES = geopandas.GeoDataFrame(
    {"id": [f"{i:02}" for i in range(N)]}, geometry=[box(i, 0, i + 1, 1) for i in range(N)]
).iloc[::-1]


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


def test_the_map_matches_by_id_and_marks_special_entities(ax):
    result = fitted("hsar")
    assert sp.plots.entity_map(result, SHAPES, ax=ax) is ax
    assert_allclose(ax.collections[0].get_array(), result.entity_params.spatial_lag.dropna()[::-1])
    assert [text.get_text() for text in ax.get_legend().texts] == ["Island", "On the bound"]
    other = sp.plots.entity_map(fitted("lag"), SHAPES, "x", impact="spill_out")
    assert_allclose(
        other.collections[0].get_array(), fitted("lag").entity_impacts("x").spill_out[::-1]
    )
    with pytest.raises(sp.PanelDataError, match="lacks 1 entity: 29"):
        sp.plots.entity_map(result, SHAPES.iloc[1:])


def test_coefficients(ax):
    assert sp.plots.entity_coefficients(fitted("hsar"), "x", ax=ax) is ax
    assert_allclose(ax.lines[0].get_xdata(), np.sort(fitted("hsar").entity_params.x))
    with pytest.raises(ValueError, match="Only HSAR"):
        sp.plots.entity_coefficients(fitted("lag"))


def test_the_slope_of_the_scatter_is_morans_i(ax):
    w = sp.simulate.dynamic(N, 1, seed=0).w
    assert sp.plots.moran_scatter(fitted("lag"), 3, w=w, ax=ax) is ax
    slope = np.polyfit(*ax.collections[0].get_offsets().T, 1)[0]
    assert slope == pytest.approx(fitted("lag").test_moran(w).by_period.I[3])


def test_impulse_responses(ax):
    result = vector_fit()
    assert sp.plots.impulse_responses(result, 4, impulse="a", response="b", ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), result.irf(4).irfs[:, 1, 0])
    assert result.irf().plot_cum_effects(orth=True).shape == (2, 2)
    assert len(result.fevd(3).plot()[1].patches) == 6
