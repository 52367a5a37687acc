"""Periods of any kind are put in time order, or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..support import hsar

MONTHS = pd.date_range("1999-01-01", periods=40, freq="MS")
QUARTERS = pd.period_range("1995Q1", periods=40, freq="Q")
STEPS = np.arange(40)

LABELS = {
    "decades": 1600 + 10 * STEPS,
    "decimal years": np.round(2000 + STEPS / 12, 2),
    "packed months": MONTHS.strftime("%Y%m").astype(int),
    "packed quarters": QUARTERS.year * 10 + QUARTERS.quarter,
    "packed dates": MONTHS.strftime("%Y%m%d").astype(int),
    "numbers as text": STEPS.astype(str),
    "month ends": MONTHS + pd.offsets.MonthEnd(0),
    "business days": pd.bdate_range("2001-01-01", periods=40),
    "days over a clock change": pd.date_range("2001-03-10", periods=40, tz="Europe/Paris"),
    "hours": pd.date_range("2001-03-10", periods=40, freq="h"),
    "date objects": MONTHS.date,
    "Periods": QUARTERS,
    "2001Q1": QUARTERS.astype(str),
    "q1 2001": [f"q{p.quarter} {p.year}" for p in QUARTERS],
    "2001-1": [f"{p.year}-{p.quarter}" for p in QUARTERS],
    "2001m1": [f"{d.year}m{d.month}" for d in MONTHS],
    "012001": MONTHS.strftime("%m%Y"),
    "2001-01": MONTHS.strftime("%Y-%m"),
    "Jan 2001": MONTHS.strftime("%b %Y"),
    "January 2001": MONTHS.strftime("%B %Y"),
    "01jan2001": MONTHS.strftime("%d%b%Y").str.lower(),
    "2001-01-31": MONTHS.strftime("%Y-%m-%d"),
    "31/01/2001": (MONTHS + pd.offsets.MonthEnd(0)).strftime("%d/%m/%Y"),
    "01/31/2001": (MONTHS + pd.offsets.MonthEnd(0)).strftime("%m/%d/%Y"),
    "01.02.2001": MONTHS.strftime("%d.%m.%Y"),
    "2001-W05": pd.date_range("2004-10-04", periods=40, freq="7D").strftime("%G-W%V"),
    "2001/02": [f"{y}/{(y + 1) % 100:02}" for y in 1980 + STEPS],
    "wave 10": [f"wave {i}" for i in STEPS],
    "ordered": pd.Categorical.from_codes(STEPS, [f"p{40 - i}" for i in STEPS], ordered=True),
    "unordered": pd.Categorical(MONTHS.strftime("%b %Y")),
}


def relabel(data, labels):
    return data.assign(t=pd.Series(labels).array[data.t - 1971]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", LABELS)
def test_order_and_gaps(panel, kind):
    data, w = panel
    expected = hsar(data, w, "y ~ lag(x)").exog
    model = hsar(relabel(data, LABELS[kind]).sort_index(), w, "y ~ lag(x)")
    assert_allclose(model.exog, expected)
    shuffled = hsar(relabel(data, LABELS[kind]), w, "y ~ x + lag(x)").fit()
    assert_allclose(shuffled.params, hsar(data, w, "y ~ x + lag(x)").fit().params)
    gapped = relabel(data[data.t != 1990], LABELS[kind])
    assert hsar(gapped, w).fit().nobs == 6 * 39
    with pytest.raises(sp.PanelDataError, match="periods skip from"):
        hsar(gapped, w, "y ~ lag(x)")


def test_a_gap_is_named(panel):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match=r"from 1989 to 1991, and diff\(x\) needs"):
        hsar(data[data.t != 1990], w, "y ~ diff(x)")


@pytest.mark.parametrize(
    "labels",
    [
        [a + b for a in "abcdefgh" for b in "vwxyz"],
        [f"{day:02}/{month:02}/2001" for month in range(1, 5) for day in range(1, 11)],
        MONTHS.strftime("%b-%y"),
        [f"{year % 100:02}" for year in 1980 + STEPS],
        [f"FY{year % 100:02}" for year in 1980 + STEPS],
        [f"{d.year}.{d.month}" for d in MONTHS],
    ],
)
def test_unclear_text_is_never_sorted(panel, labels):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match=r"periods in 't'.*pd\.to_datetime"):
        hsar(relabel(data, labels), w)


def test_two_spellings_of_one_period_are_one_period(panel):
    data, w = panel
    mixed = relabel(data, LABELS["2001Q1"])
    mixed.loc[mixed.id == "Elm", "t"] = mixed.t.str.lower() + " "
    assert_allclose(hsar(mixed, w).fit().params, hsar(data, w).fit().params)


def test_categories_ordered_by_accident(panel):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match="alphabetical order"):
        hsar(relabel(data, pd.Categorical(LABELS["Jan 2001"], ordered=True)), w)
