"""slag, lag and diff against the same columns built by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..support import hsar, quietly


def wide(data, column):
    return data.pivot(index="t", columns="id", values=column)


def column(model, name):
    """A regressor as (periods, entities), from a frame sorted by entity and period."""
    return model.exog[:, model.exog_names.index(name)].reshape(6, -1).T


@pytest.mark.parametrize(
    ("term", "by_hand", "lost"),
    [
        ("slag(x)", lambda x, w: x @ w.T, 0),
        ("slag(slag(x))", lambda x, w: x @ w.T @ w.T, 0),
        ("slag(x ** 2)", lambda x, w: x**2 @ w.T, 0),
        ("lag(x)", lambda x, w: x.shift(), 1),
        ("lag(x, 3)", lambda x, w: x.shift(3), 3),
        ("lag(x, k=2)", lambda x, w: x.shift(2), 2),
        ("diff(x)", lambda x, w: x.diff(), 1),
        ("diff(diff(x))", lambda x, w: x.diff().diff(), 2),
        ("slag(lag(diff(np.exp(x))))", lambda x, w: np.exp(x).diff().shift() @ w.T, 2),
        ("I(lag(x) * slag(x))", lambda x, w: x.shift() * (x @ w.T), 1),
        ("center(lag(x))", lambda x, w: x.shift() - x.shift().mean(axis=None), 1),
        ("lag(center(x))", lambda x, w: x.shift() - x.mean(axis=None), 1),
        ("x:lag(x)", lambda x, w: x * x.shift(), 1),
    ],
)
def test_terms(panel, term, by_hand, lost):
    data, w = panel
    model = hsar(data, w, f"y ~ {term}")
    assert_allclose(column(model, term), by_hand(wide(data, "x"), w)[lost:], atol=1e-12)
    assert_allclose(model.endog.reshape(6, -1).T, wide(data, "y")[lost:])


def test_terms_with_several_columns(panel):
    data, w = panel
    model = hsar(data, w, "y ~ slag(C(kind)) + lag(kind) + slag(x > 0):z + slag(bs(z, df=3))")
    is_c = 1.0 * (wide(data, "kind") == "c")
    assert_allclose(column(model, "slag(C(kind))[T.c]"), (is_c @ w.T)[1:])
    assert_allclose(column(model, "lag(kind)[T.c]"), is_c.shift()[1:])
    share = (1.0 * (wide(data, "x") > 0)) @ w.T
    assert_allclose(column(model, "slag(x > 0)[T.True]:z"), (share * wide(data, "z"))[1:])
    assert "slag(bs(z, df=3))[2]" in model.exog_names


def test_columns_named_like_operators(panel):
    data, w = panel
    renamed = data.rename(columns={"x": "lag", "z": "diff", "y": "the y"})
    actual = hsar(renamed, w, "Q('the y') ~ lag + lag(lag) + diff(diff) + slag(diff)")
    assert_allclose(actual.exog, hsar(data, w, "y ~ x + lag(x) + diff(z) + slag(z)").exog)


def test_named_matrices(panel):
    data, w = panel
    both = {"out": w, "back": w.T}
    model = hsar(data, both, "y ~ slag(x, 'back')")
    assert_allclose(column(model, "slag(x, 'back')"), wide(data, "x") @ w)
    for term in ("slag(x)", "slag(x, 'up')"):
        with pytest.raises(sp.WeightsError, match="one of 'out', 'back'"):
            hsar(data, both, f"y ~ {term}")


def test_the_callers_variables_follow_the_rows(panel):
    data, w = panel
    data = data.sample(frac=1, random_state=0)
    outside, steps = data.z.to_numpy(), 2  # noqa: F841

    def double(values):
        return 2 * values

    keep = data.t > 1975
    actual = hsar(data, w, "y ~ lag(outside, steps) + double(data.x)", subset=keep)
    assert_allclose(actual.exog, hsar(data[keep], w, "y ~ lag(z, 2) + I(2 * x)").exog)
    reordered = data.z.sort_index()  # noqa: F841
    with pytest.raises(sp.PanelDataError, match="not indexed like the data"):
        hsar(data, w, "y ~ reordered")


def test_lost_periods_are_reported(panel):
    with quietly():
        result = hsar(*panel, "diff(y) ~ x + lag(y, 2)").fit()
    assert result.nobs == 6 * 38
    assert "2 periods lost to lags, for all entities: 1971, 1972" in str(result.summary())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "'xx', which is neither a column"),
        ("x + z", "no response"),
        ("y ~ (x", "cannot be evaluated"),
        ("y ~ nothing(x)", "cannot be evaluated"),
        ("y + z ~ x", "one numeric column"),
        ("kind ~ x", "one numeric column"),
        ("y ~ slag(y)", "contains the current response"),
        ("y ~ diff(y)", "contains the current response"),
        ("y ~ lag(x, -1)", "at least 0"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ lag(x, 40)", "lags longer than the panel"),
        ("y ~ diff(x, 2)", r"Write diff\(x\)"),
        ("y ~ x.shift(1)", "across entities"),
        ("y ~ x.ewm(3).mean()", "across entities"),
        ("y ~ np.log(x)", r"np.log\(x\) is infinite or undefined at \(Ash, 19"),
        ("y ~ slag(1 / (t - 1980))", r"infinite or undefined at \(Ash, 1980\)"),
    ],
)
def test_bad_formulas(panel, formula, message):
    with pytest.raises(ValueError, match=message):
        hsar(*panel, formula)


def test_a_function_that_changes_its_argument_leaves_the_data_alone(panel):
    def clipped(values):
        values[values < 0] = 0
        return values

    data, w = panel
    before = data.x.to_numpy(copy=True)
    hsar(data, w, "y ~ clipped(x)")
    assert (data.x == before).all()
