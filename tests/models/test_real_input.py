"""Files as people save them, and cases that other packages get wrong."""

import io

import esda
import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shapely import box

import spreg_panel as sp

from .every_model import MODELS, N, assert_same_fit, baseline, fit, panel

every_model = pytest.mark.parametrize("name", MODELS)


def csv(data, **options):
    return data.to_csv(index=False, **options)


# The text of a file, and how someone who has not looked closely would read it.
READABLE = {
    "decimal commas left as text": (lambda d: csv(d, sep=";", decimal=","), {"sep": ";"}),
    "everything as text": (csv, {"dtype": str}),
    "empty rows": (lambda d: csv(d).replace("\n1003,1991", "\n,,,\n1003,1991") + ",,,\n", {}),
    "spaces": (
        lambda d: csv(d).replace(",", " , ").replace("id , t , y , x", "id,t,y,x"),
        {"dtype": str},
    ),
    "codes with zeros": (
        lambda d: csv(d.assign(id=d.id.map("{:05}".format))),
        {"dtype": {"id": str}},
    ),
    "day first": (lambda d: csv(d.assign(t="31/12/" + d.t.astype(str))), {}),
    "month names": (lambda d: csv(d.assign(t="DEC " + d.t.astype(str))), {}),
    "minus signs": (lambda d: csv(d).replace("-", "\N{MINUS SIGN}"), {}),
    "nullable": (csv, {"dtype_backend": "numpy_nullable"}),
}
UNREADABLE = {
    "wrong separator": (lambda d: csv(d, sep=";"), "sep="),
    "capitals in the header": (lambda d: csv(d.rename(columns=str.upper)), "differs only in case"),
    "a word among numbers": (
        lambda d: csv(d.assign(y=d.y.astype(object).mask(d.index == 5, "-"))),
        "'-'",
    ),
    "a title above the header": (lambda d: "Report,,,\n" + csv(d), "skiprows="),
    "a row of totals": (lambda d: csv(d) + "Total,,1,2\n", "is missing in the rows"),
}


@every_model
def test_files_as_people_save_them(name):
    data, w = panel()
    for write, options in READABLE.values():
        assert_same_fit(fit(name, pd.read_csv(io.StringIO(write(data)), **options), w), name)
    for write, message in UNREADABLE.values():
        with pytest.raises(sp.PanelDataError, match=message):
            fit(name, pd.read_csv(io.StringIO(write(data))), w)


def test_a_full_set_of_year_dummies():
    data, w = panel()
    options = {"standardize": "row", "spatial": "error"}
    dummies = fit("SpatialFixedEffects", data, w, "y ~ x + C(t)", **options)
    assert len(dummies.params) == 14
    for name in ("SpatialRandomEffects", "NetworkGMM", "DynamicSpatialPanel"):
        result = fit(name, data, w, "diff(y) ~ x + C(t)")
        assert np.isfinite(result.bse.filter(like="C(t)")).all()
        assert_allclose(result.predict(data).dropna(), result.predict())
    with pytest.raises(sp.IdentificationError, match=r"effects absorb C\(t\)"):
        fit("SpatialFixedEffects", data, w, "y ~ x + C(t)", effects="both")


def two_regions():
    """A map in two parts, with no link between them."""
    data, w = panel()
    is_north = np.arange(N) < 10
    return data.assign(north=data.id < 1021), w * np.equal.outer(is_north, is_north)


@every_model
def test_a_disconnected_map(name):
    result = fit(name, *two_regions(), standardize="row")
    assert result.converged
    assert np.isfinite(result.test_moran().statistic)


@pytest.mark.parametrize("name", ["SpatialRandomEffects", "GS2SLS"])
def test_region_dummies_that_equal_their_spatial_lags(name):
    data, w = two_regions()
    assert np.isfinite(fit(name, data, w, "y ~ x + north", standardize="row").bse).all()
    with pytest.raises(sp.IdentificationError, match=r"slag\(north\).* is collinear with north"):
        fit(name, data, w, "y ~ x + north + slag(north)", standardize="row")


def test_the_spatial_lag_of_a_polynomial_term():
    data, w = panel()
    by_hand = data.assign(lagged=(w.to_numpy() @ (data.x.to_numpy() ** 2).reshape(N, -1)).ravel())
    found = fit("SpatialFixedEffects", data, w, "y ~ x + slag(I(x ** 2))")
    assert_allclose(found.params, fit("SpatialFixedEffects", by_hand, w, "y ~ x + lagged").params)


@every_model
@pytest.mark.filterwarnings("ignore:`use_index` defaults:FutureWarning")
def test_a_geodataframe_with_default_weights(name):
    data, w = panel()
    cells = [box(i % 5, i // 5, i % 5 + 1, i // 5 + 1) for i in range(N)]
    shapes = geopandas.GeoDataFrame({"id": w.index}, geometry=cells).sample(frac=1, random_state=0)
    shapes = shapes.reset_index(drop=True)
    long, queen = shapes.merge(data), libpysal.weights.Queen.from_dataframe(shapes)
    with pytest.raises(sp.WeightsError, match="w_ids="):
        fit(name, long, queen)
    rook = libpysal.weights.Rook.from_dataframe(shapes)
    assert_same_fit(fit(name, long, rook, w_ids=shapes.id, standardize="row"), name)


def test_esda_restandardises_the_weights_between_two_fits():
    data, w = panel()
    binary = libpysal.weights.full2W(np.sign(w.to_numpy()), list(w.index))
    first = fit("SpatialFixedEffects", data, binary)
    impacts = first.impacts().params
    esda.Moran(data.y.to_numpy()[:N], binary, permutations=0)
    second = fit("SpatialFixedEffects", data, binary)
    assert "binary" in str(first.summary())
    assert "row-standardised (as given)" in str(second.summary())
    assert_allclose(first.impacts().params, impacts)
    assert_allclose(second.params, baseline("SpatialFixedEffects").params)


@pytest.mark.parametrize(
    "name", ["SpatialFixedEffects", "SpatialRandomEffects", "NetworkGMM", "DynamicSpatialPanel"]
)
def test_a_spatial_coefficient_near_its_bound(name):
    data, w = panel()
    moved = np.linalg.solve(
        np.eye(N) - 0.995 * w, (np.eye(N) - 0.3 * w.to_numpy()) @ data.y.to_numpy().reshape(N, -1)
    )
    result = fit(name, data.assign(y=moved.ravel()), w)
    assert result.params["spatial_lag"] == pytest.approx(0.995, abs=0.01)
    assert result.converged


@every_model
def test_two_periods(name):
    data, w = panel()
    data = data[data.t < 1993]
    if name in ("HSAR", "SpatialPanelVAR", "DynamicSpatialPanel"):
        with pytest.raises(sp.IdentificationError, match="periods"):
            fit(name, data, w)
    else:
        assert np.isfinite(fit(name, data, w, "y ~ x").bse).all()
