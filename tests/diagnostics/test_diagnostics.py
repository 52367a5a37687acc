"""De-factoring, the CD test and the exponent."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..support import assert_nominal_size, hsar

KEYS = {"entity": "id", "time": "t"}


def as_series(grid):
    return pd.DataFrame(grid).unstack()


def test_defactor_is_a_regression_for_each_entity(panel):
    data = panel[0].sample(frac=1, random_state=0).assign(season=lambda d: d.t % 4)
    before = data.copy()
    result = sp.defactor(data, ["y", "x"], groups="region", seasonal=4, **KEYS)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(result.drop(columns=["y", "x"]), data.drop(columns=["y", "x"]))
    for name in ("y", "x"):
        data[f"all_{name}"] = data.groupby("t")[name].transform("mean")
        data[f"own_{name}"] = data.groupby(["t", "region"])[name].transform("mean")
    for _, rows in data.groupby("id"):
        fit = smf.ols("x ~ C(season) + all_y + all_x + own_y + own_x", rows).fit()
        assert_allclose(result.x[rows.index], fit.resid, atol=1e-12)
    quarters = pd.period_range("1990Q1", periods=40, freq="Q").astype(str)[data.t - 1971]
    for frame, seasonal in ((data, "season"), (data.assign(t=quarters, y=1e12 * data.y), True)):
        again = sp.defactor(frame, ["y", "x"], groups="region", seasonal=seasonal, **KEYS)
        assert_allclose(again.x, result.x, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(3), {}, r"no value at \(Ash, 1974\)"),
        (lambda d: d[d.t < 1973], {}, "2 periods are too few"),
        (lambda d: d.assign(g=d.id == "Elm"), {"groups": "g"}, "Elm would be regressed on itself"),
        (lambda d: d.assign(y=np.sin(d.t)), {}, "Nothing is left of 'y'"),
        (lambda d: d, {"seasonal": True}, "seasonal=4"),
        (lambda d: d, {"seasonal": "kind"}, "one season for each period"),
    ],
)
def test_defactor_errors(panel, change, options, message):
    with pytest.raises(sp.PanelDataError, match=message):
        sp.defactor(change(panel[0]), "y", **KEYS, **options)


@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_cd_is_a_sum_over_pairs(panel, kept):
    data = panel[0].sample(frac=kept, random_state=0)
    wide = data.pivot(index="t", columns="id", values="y")
    pairs = [wide[list(pair)].dropna().to_numpy() for pair in combinations(wide, 2)]
    expected = sum(np.sqrt(len(p)) * np.corrcoef(p.T)[0, 1] for p in pairs) / np.sqrt(len(pairs))
    assert_allclose(sp.diagnostics.pesaran_cd(data, "y", **KEYS).statistic, expected)


def test_cd_on_a_fit_tests_its_residuals(panel):
    data, w = panel
    result = hsar(data, w).fit()
    expected = sp.diagnostics.pesaran_cd(data.assign(e=result.resid), "e", **KEYS)
    assert_allclose(result.test_cross_dependence().statistic, expected.statistic)


def test_cd_size():
    rng = np.random.default_rng(0)
    samples = (as_series(rng.chisquare(4, (30, 20))) for _ in range(500))
    assert_nominal_size(np.mean([sp.diagnostics.pesaran_cd(s).pvalue < 0.05 for s in samples]), 500)


def test_cd_refuses_a_constant_series(panel):
    data = panel[0].assign(y=lambda d: d.y.where(d.id != "Elm", 0.1))
    with pytest.raises(sp.PanelDataError, match="constant over time for Elm"):
        sp.diagnostics.pesaran_cd(data, "y", **KEYS)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [0.75, 0.9, 1.0])
def test_exponent_is_recovered_within_its_interval(exponent):
    rng, n, periods = np.random.default_rng(0), 200, 200
    found = []
    for _ in range(40):
        loadings = rng.uniform(0.8, 1.2, n) * (np.arange(n) < round(n**exponent))
        values = np.outer(rng.normal(size=periods), loadings) + rng.normal(size=(periods, n))
        found.append(sp.diagnostics.cd_exponent(as_series(values)).summary_frame().iloc[0])
    table = pd.DataFrame(found)
    assert table.coef.mean() == pytest.approx(exponent, abs=0.01)
    assert ((table.ci_lower < exponent) & (exponent < table.ci_upper)).mean() >= 0.95
