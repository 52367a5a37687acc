"""Formulas and frames as users of R, Stata and spreadsheets bring them."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401

import spreg_panel as sp

from ..county_panel import IDS, KEYS, W, assert_same, baseline, fit, panel
from ..support import quietly


@pytest.mark.parametrize("term", ["log(p)", "ln(exp(z))", "I(2 * log(sqrt(p)))", "gdp.pc", "x.lag"])
def test_plain_functions_and_dotted_names(term):
    data = panel().assign(**{"gdp.pc": lambda d: d.z, "x.lag": lambda d: d.z})
    result = fit(f"y ~ x + {term}", data, eval_env=-1)
    assert_same(result)
    assert_allclose(result.predict(data), baseline().predict())
    assert_allclose(result.impacts().params, baseline().impacts().params, rtol=1e-6)


def test_the_callers_own_log_wins_if_it_can_serve():
    for log, factor in ((np.log10, np.log(10)), (math.log, 1), ("a logger", 1)):  # noqa: B007
        assert fit("y ~ x + log(p)").params.iloc[1] == pytest.approx(
            factor * baseline().params["z"]
        )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("x^2", "I(x**2)"),
        ("I(x^2)", "I(x**2)"),
        ("factor(half)", "C(half)"),
        ("as.factor(half)", "C(half)"),
        ("i.half", "C(half)"),
        ("L.x", "lag(x)"),
        ("L2.x", "lag(x, 2)"),
        ("D.x", "diff(x)"),
        ("poly(x, 2)", "x + I(x**2)"),
        ("`GDP growth`", "Q('GDP growth')"),
        ("GDP growth", "Q('GDP growth')"),
    ],
)
def test_errors_give_our_spelling(theirs, ours):
    data = panel().assign(half=lambda d: d.year // 2005, **{"GDP growth": lambda d: d.x})
    with pytest.raises(sp.PanelDataError, match=re.escape(f"write {ours}.")):
        fit(f"y ~ z + {theirs}", data)
    assert fit(f"y ~ z + {ours}", data).converged


def test_effects_after_a_bar():
    with pytest.raises(sp.PanelDataError, match='effects="both"'):
        fit("y ~ x + z | id + year")


@pytest.mark.parametrize(
    ("written", "means", "advice"),
    [
        ("x + x**2", "x", "I(x**2)"),
        ("x*x", "x", "I(x**2)"),
        ("x/p", "x + x:p", "I(x / p)"),
        ("z + x - p", "z + x", "I(x - p)"),
        ("x + slag(x + z)", "x + slag(I(x + z))", "slag(x) + slag(z)"),
        ("lag(x + z, 2)", "lag(I(x + z), 2)", "lag(x, 2) + lag(z, 2)"),
    ],
)
def test_what_patsy_reads_otherwise_keeps_its_meaning_and_warns(written, means, advice):
    with pytest.warns(sp.PanelWarning, match=re.escape(advice)):
        result = fit(f"y ~ {written}")
    assert_same(result, fit(f"y ~ {means}"))
    assert fit(f"y ~ {advice}").converged


@pytest.mark.parametrize(
    "terms", ["(x + z)**2", "x*z - x:z", "x - 1", "C(year > 2004)/x", "slag(x + 1)"]
)
def test_usual_formulas_do_not_warn(terms):
    assert fit(f"y ~ {terms}").converged


@pytest.mark.parametrize("made", ["wx", "wx.round(1)", "4 * wx + 7"])
@pytest.mark.parametrize("model", [sp.SpatialFixedEffects, sp.SpatialRandomEffects, sp.NetworkGMM])
def test_a_spatial_lag_made_by_hand(made, model):
    with quietly():
        result = fit(
            "y ~ x + z + hand", panel().eval(f"hand = {made}", engine="python"), model=model
        )
    with pytest.warns(sp.EstimationWarning, match=r"hand is the spatial lag of x.*write slag\(x\)"):
        assert "slag(x)" in str(result.impacts())


def test_other_lags_made_by_hand_and_lookalikes():
    with pytest.warns(sp.PanelWarning, match="wy is the spatial lag of the response"):
        sp.SpatialFixedEffects.from_formula("y ~ x + wy", panel(), W, **KEYS)
    trending = panel().eval("x = x + 100 * year").eval("z = z + 100 * year")
    assert len(fit("y ~ x + z + slag(z)", trending).impacts().params) == 6


POOLED = [
    "stats.zscore(x)",
    "I(x > np.percentile(x, 90))",
    "pd.cut(x, 3, labels=False)",
    "stats.rankdata(x)",
]


@pytest.mark.parametrize(
    "term",
    [*POOLED, "slag(stats.zscore(x))", "I(x / max(x))", "I(x - x.groupby(year).transform('std'))"],
)
def test_pooled_terms_are_not_computed_afresh(term):
    data, result = panel(), fit(f"y ~ z + {term}")
    assert_allclose(result.predict(data[::-1])[data.index], result.predict())
    with pytest.raises(sp.PanelDataError, match="depends on all the rows"):
        result.predict(data.query("year == 2009").eval("x = 2 * x"))


@pytest.mark.parametrize(
    "term", ["standardize(x)", "bs(x, 4)", "pd.cut(x, [-9, 0, 9])", "band", "C(band)"]
)
def test_terms_that_are_remembered_or_fixed(term):
    data = panel().assign(band=lambda d: pd.cut(d.z, 3))
    result, last = fit(f"y ~ {term}", data), data.query("year == 2009")
    assert_allclose(result.predict(last), result.predict()[last.index])


def test_new_entities_keep_their_links_to_the_fitted_ones():
    data, known = panel(), IDS[:50]
    with quietly():
        result = fit(
            data=data.query("id <= 50"), w=W.loc[known, known], model=sp.SpatialRandomEffects
        )
        with pytest.raises(sp.PanelDataError, match="add the rows of the fit's entities"):
            result.predict(data.query("id > 50"), w=W)
        assert result.predict(data, w=W).notna().all()
        assert result.predict(data.query("id > 50"), w=W.iloc[50:, 50:]).notna().all()


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"])
def test_thousands_separators(marks):
    data = panel().assign(x=lambda d: (900 * d.x**3).round(2))
    text = data.x.map("{:,.2f}".format).str.translate(str.maketrans(",.", marks))
    assert_same(fit(data=data.assign(x=text)), fit(data=data))


@pytest.mark.parametrize(
    "values", [("1,537", "2"), ("1,537.72", "1.537,72"), ("12,34.5", "1"), ("123 456", "7")]
)
def test_separators_that_leave_doubt(values):
    with pytest.raises(sp.PanelDataError, match="cannot be read with certainty"):
        fit(data=panel().assign(x=np.resize(values, 600)))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_tables_of_other_libraries(library):
    module, data = pytest.importorskip(library), panel()
    table = module.from_pandas(data) if library == "polars" else module.Table.from_pandas(data)
    result = fit(data=table)
    assert_same(result)
    assert_allclose(result.predict(table), baseline().predict())
    for call in (sp.defactor, sp.diagnostics.pesaran_cd):
        name = ["y"] if call is sp.defactor else "y"
        assert str(call(table, name, **KEYS)) == str(call(data, name, **KEYS))
    columns = table.select(["x", "z"])
    assert_same(
        sp.SpatialFixedEffects(table["y"], columns, W, entity=table["id"], time=table["year"]).fit(
            cov_type="robust"
        )
    )


def test_wide_data_are_reshaped_as_advised():
    data = panel().pivot(index="id", columns="year", values=["y", "x", "z"])
    data = data.set_axis([f"{name}_{year}" for name, year in data], axis=1).reset_index()
    with pytest.raises(sp.PanelDataError, match="wide layout") as error:
        fit(data=data)
    assert_same(fit(data=eval(re.search(r"as with (.*)\.$", str(error.value))[1])))


def test_an_id_that_pandas_read_as_missing(tmp_path):
    names = ["NA", *(f"C{i}" for i in IDS[1:])]
    panel().assign(id=np.tile(names, 10)).to_csv(tmp_path / "data.csv")
    with pytest.raises(sp.PanelDataError, match="keep_default_na=False"):
        fit(data=pd.read_csv(tmp_path / "data.csv"))
    data = pd.read_csv(tmp_path / "data.csv", keep_default_na=False, na_values=[""])
    assert_same(fit(data=data, w=W.to_numpy(), w_ids=names))
