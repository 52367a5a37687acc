"""Rows, keys and column types."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..support import hsar


@pytest.mark.parametrize(
    ("index", "keys"),
    [
        (["id", "t"], {}),
        (["t", "id"], {"entity": "id", "time": "t"}),
        (["t", "id"], {"time": "t"}),
        (["id"], {"entity": "id", "time": "t"}),
    ],
)
def test_keys_in_the_index(panel, index, keys):
    data, w = panel
    indexed = data.sample(frac=1, random_state=0).set_index(index)
    result = sp.HSAR.from_formula("y ~ x", indexed, w, **keys).fit()
    assert_allclose(result.params, hsar(data, w).fit().params)
    assert result.resid.index.equals(indexed.index)


def test_a_geodataframe(panel):
    import geopandas

    data, w = panel
    geo = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data.x, data.z))
    file = io.BytesIO()
    hsar(geo, w).fit().save(file)
    assert_allclose(sp.load(file.getvalue()).params, hsar(data, w).fit().params)


def test_arrays(panel):
    data, w = panel
    expected = hsar(data, w).fit().params
    data = data.sample(frac=1, random_state=0)
    exog = np.column_stack([np.ones(len(data)), data.x])
    result = sp.HSAR(data.y.to_numpy(), exog, w, entity=list(data.id), time=data.t.to_numpy()).fit()
    assert_allclose(result.params, expected)
    assert result.model.exog_names == ["const", "x1"]
    indexed = data.set_index(["id", "t"]).assign(one=1)
    assert_allclose(sp.HSAR(indexed.y, indexed[["one", "x"]], w).fit().params, expected)
    with pytest.raises(sp.PanelDataError, match="'y' is missing"):
        sp.HSAR(np.ma.masked_less(data.y.to_numpy(), 0), exog, w, entity=data.id, time=data.t)
    assert sp.HSAR(indexed.y, None, w).exog is None
    with pytest.raises(sp.PanelDataError, match="indexes of endog, exog differ"):
        sp.HSAR(indexed.y, indexed.x.sort_index(), w)
    with pytest.raises(sp.PanelDataError, match="same number of rows"):
        sp.HSAR(data.y, exog[1:], w, entity=data.id, time=data.t)


def test_wholly_empty_rows_are_dropped(panel):
    data, w = panel
    padded = pd.read_csv(io.StringIO(data.to_csv(index=False) + ",,,,,,\n ,,,,,,\n"))
    result = hsar(padded, w, "y ~ lag(x)").fit()
    assert_allclose(result.params, hsar(data, w, "y ~ lag(x)").fit().params)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(str),
        lambda x: x.astype(object),
        lambda x: x.map(lambda v: f" {v} ".replace(".", ",")),
        lambda x: x.map(Decimal),
        lambda x: x.astype("Float64"),
        lambda x: x.astype("float64[pyarrow]"),
        lambda x: x.astype("string[pyarrow]"),
    ],
)
def test_numbers_in_other_forms(panel, convert):
    data, w = panel
    model = hsar(data.assign(x=convert(data.x), y=convert(data.y)), w)
    assert_allclose(model.fit().params, hsar(data, w).fit().params)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_frames(panel, backend):
    data, w = panel
    data["flag"] = data.z > 0
    formula = "y ~ lag(x) + kind + flag"
    converted = data.convert_dtypes(dtype_backend=backend)
    assert_allclose(hsar(converted, w, formula).exog, hsar(data, w, formula).exog)
    converted.loc[3, "x"] = pd.NA
    with pytest.raises(sp.PanelDataError, match=r"'x' is missing \(NaN\) at \(Ash, 1974\)"):
        hsar(converted, w, formula)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["1.5", "2", "n/a"], "'n/a'"),
        (["1,234", "12", "5,678"], "'1,234'"),
        (["1.234", "12", "5.678"], "'1.234'"),
        (["1.234,5", "2.5", "3"], "'1.234,5'"),
        (["$3", "$4", "$5"], r"'\$3'"),
        (["01", "02", "10"], "leading zeros"),
    ],
)
def test_unclear_numbers_never_become_dummies(panel, values, shown):
    data, w = panel
    data["v"] = np.resize(values, len(data))
    with pytest.raises(sp.PanelDataError, match=rf"'v'.*{shown}.*C\(v\)"):
        hsar(data, w, "y ~ v")
    assert hsar(data, w, "y ~ C(v)").exog.shape[1] == 3
    assert hsar(data, w, f"y ~ I(v == '{values[0]}')").exog[:, 1].sum() == 80


@pytest.mark.parametrize(
    ("column", "value", "formula", "message"),
    [
        ("y", np.nan, "y ~ x", r"'y' is missing \(NaN\) at \(Ash, 1976\).*SpatialFixedEffects"),
        ("x", np.nan, "y ~ center(x)", r"'x' is missing \(NaN\) at \(Ash, 1976\)\. .*exit"),
        ("x", np.nan, "y ~ slag(lag(x))", r"'x' is missing \(NaN\) at \(Ash, 1976\)\. "),
        ("x", np.nan, "y ~ I(x > 0)", "'x' is missing"),
        ("kind", None, "y ~ C(kind)", "'kind' is missing"),
        ("kind", " ", "y ~ kind", "'kind' is missing"),
        ("x", np.inf, "y ~ x", r"'x' is infinite at \(Ash, 1976\)"),
        ("id", None, "y ~ x", "'id' is missing in the rows labelled 5"),
        ("id", "ash ", "y ~ x", "may be the same entity: 'Ash', 'ash '"),
        ("t", 1971, "y ~ x", r"more than once: \(Ash, 1971\)"),
    ],
)
def test_one_bad_cell(panel, column, value, formula, message):
    data, w = panel
    data.loc[5, column] = value
    with pytest.raises(sp.PanelDataError, match=message):
        hsar(data, w, formula)


def test_values_that_are_never_used_may_be_missing(panel):
    data, w = panel
    expected = hsar(data, w, "y ~ lag(x)").exog
    data.loc[data.t == 1971, "y"] = data.loc[data.t == 2010, "x"] = data["z"] = np.nan
    assert_allclose(hsar(data, w, "y ~ lag(x)").exog, expected)


def test_absent_rows_and_bad_keys(panel):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match=r"no row for \(Birch, 1972\).*exit"):
        hsar(data.drop(41), w)
    with pytest.raises(sp.PanelDataError, match="'ID', which is not a column"):
        hsar(data, w, entity="ID")
    with pytest.raises(sp.PanelDataError, match="identifies the time with time="):
        hsar(data, w, time=None)
    with pytest.raises(sp.PanelDataError, match="zeros and ones"):
        hsar(data, w, subset=(data.t > 1980).astype(int))
    with pytest.raises(sp.PanelDataError, match="No rows"):
        hsar(data, w, subset=data.t < 0)
