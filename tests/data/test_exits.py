"""Regressors and instruments just after an entity enters or returns, against loops."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spreg_panel as sp
from spreg_panel._data.build import Rules, read_panel
from spreg_panel._data.formula.sources import FormulaSource

from ..support import quietly

T, N = 6, 12
Y, X, Z = np.random.default_rng(0).normal(5, 1, (3, T, N))
W = sum(np.roll(np.eye(N), k, axis=1) for k in (-1, 1, 3))
# Entity 0 enters, 4 leaves, and 7 returns.
ROWS = np.ones((T, N), dtype=bool)
ROWS[:2, 0] = ROWS[4:, 4] = ROWS[2, 7] = False
BEFORE = np.roll(ROWS, 1, axis=0)


def frame():
    index = pd.MultiIndex.from_product([range(T), range(N)]).swaplevel()
    return pd.DataFrame({"y": Y.ravel(), "x": X.ravel(), "z": Z.ravel()}, index)[ROWS.ravel()]


def read(formula, data=None, **rules):
    data = frame() if data is None else data
    source = FormulaSource(data, None, None, None, formula, patsy.EvalEnvironment([{}]))
    with quietly():
        rules = Rules(exit=True, absorbs_constant=True, **rules)
        return read_panel(source, None, W, None, None, None, "row", rules)


def averages(values, among):
    """Over each entity's neighbours `among` (T, N)."""
    links = W * among[:, None]
    return np.einsum("tij,tj->ti", links, values) / links.sum(axis=2)


@pytest.mark.parametrize("links_entrants", [False, True])
def test_spatial_lags_with_lags(links_entrants):
    options = {"lists": {"instruments": "slag(z)"}, "links_entrants": links_entrants}
    panel = read("y ~ slag(x) + slag(lag(y)) + lag(slag(y))", **options)
    fitted = ROWS & BEFORE
    network = ROWS if links_entrants else fitted
    assert_array_equal(panel.present, fitted[1:])
    assert_array_equal(panel.linked, network[1:])
    expected = [
        averages(X, network),
        averages(np.roll(Y, 1, axis=0), fitted),
        np.roll(averages(Y, ROWS), 1, axis=0),
        averages(Z, network),
        averages(Y, network),
    ]
    lagged = panel.networks["w"].lag(np.nan_to_num(panel.linked_y))
    actual = np.dstack([panel.x, panel.roles.sources, lagged])
    assert_allclose(actual[panel.present], np.dstack(expected)[1:][panel.present])


def test_a_row_without_values_is_like_no_row():
    blank = frame().assign(wave=1.0)
    blank.loc[(9, 2), ["y", "x"]] = np.nan
    first, second = (
        read("y ~ slag(x) + lag(y) + lag(slag(y))", data, links_entrants=True)
        for data in (blank, blank.dropna())
    )
    assert first.linked[2, 9] and not first.present[2, 9]
    assert_array_equal(first.linked_y, second.linked_y)
    assert_array_equal(first.x, second.x)


def test_a_response_that_needs_a_past_leaves_the_network():
    panel = read("diff(y) ~ slag(x)", links_entrants=True)
    assert_array_equal(panel.linked, (ROWS & BEFORE)[1:])
    assert_allclose(panel.x[panel.present, 0], averages(X, ROWS & BEFORE)[1:][panel.present])


@pytest.mark.parametrize(("column", "message"), [("y", "Drop those rows"), ("z", "Fill in")])
def test_values_that_no_exit_excuses(column, message):
    data = frame()
    data.loc[(3, 3), column] = np.nan
    with pytest.raises(sp.PanelDataError, match=rf"'{column}' is missing.*\(3, 3\).*{message}"):
        read("y ~ x", data, lists={"scale": "z"})


def test_new_rows_get_the_spatial_lags_of_the_fit():
    data = frame()
    data.loc[(9, 2), "z"] = np.nan
    with quietly():
        options = {"standardize": "row", "unbalanced": "exit"}
        result = sp.SpatialFixedEffects.from_formula("y ~ lag(z) + slag(x)", data, W, **options)
        result = result.fit()
    assert_allclose(result.predict(data).dropna(), result.predict())
