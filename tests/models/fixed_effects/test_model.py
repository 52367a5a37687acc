"""Options, incomplete panels, and specifications that cannot be estimated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import spreg_panel as sp

from ...support import NAMES, SAVED, quietly, small_panel
from .dense import DenseFixedEffects


def specify(data, w, formula="y ~ x + z", **options):
    return sp.SpatialFixedEffects.from_formula(formula, data, w, entity="id", time="t", **options)


def grid(data, column):
    return data.pivot(index="t", columns="id", values=column).to_numpy()


def with_gaps(data):
    return data.assign(y=data.y.mask(np.arange(len(data)) % 7 == 3))


def test_names_and_terms(panel):
    data, w = panel
    options = {"spatial": "both", "w_error": w.T, "ma": 2}
    result = specify(
        data, {"out": w, "back": w.T}, "y ~ kind + x + slag(x, 'out')", **options
    ).fit()
    assert list(result.params.index) == [
        *["kind[T.b]", "kind[T.c]", "x", "slag(x, 'out')", "spatial_lag[out]", "spatial_lag[back]"],
        *["spatial_error", "ma.L1", "ma.L2", "sigma2"],
    ]
    table = result.wald_test_terms(skip_single=True).table
    assert list(table.index) == ["kind", "spatial_lag", "ma"]
    assert_allclose(table.statistic["ma"], result.wald_test("ma.L1 = 0, ma.L2 = 0").statistic)
    assert "Admissible range, each on its own: spatial_lag[out] (" in str(result.summary())


def test_durbin_terms_follow_changing_weights(panel):
    data, w = panel
    by_period = {t: w if t % 3 else w.T for t in data.t.unique()}
    lagged = np.array([m.to_numpy() @ x for m, x in zip(by_period.values(), grid(data, "x"))])
    model = specify(data, sp.TimeVarying(by_period), "y ~ slag(x)")
    assert_allclose(model.exog[:, 0], lagged.T.ravel())


def test_arrays_and_no_weights(panel):
    data, w = panel
    exog = np.column_stack([np.ones(len(data)), data.x, data.z])
    result = sp.SpatialFixedEffects(data.y, exog, w, entity=data.id, time=data.t).fit()
    assert_allclose(result.params, specify(data, w).fit().params)
    plain = specify(data, None, spatial="none").fit()
    assert plain.test_moran(w).statistic > 2
    with pytest.raises(sp.WeightsError, match="no weights"):
        plain.test_moran()


@pytest.mark.parametrize("missing", [False, True])
def test_order_and_units_do_not_matter(panel, missing):
    data, w = panel
    data = with_gaps(data) if missing else data
    options = {"spatial": "both", "effects": "both", "ma": 1}
    plain = specify(data, w, **options).fit()
    changed = data.assign(y=data.y * 1e9, x=data.x * 1e-9).sample(frac=1, random_state=0)
    scaled = specify(changed, 1e6 * w.iloc[::-1, ::-1], **options).fit()
    assert_allclose(scaled.params / [1e18, 1e9, 1e-6, 1e-6, 1, 1e18], plain.params, rtol=1e-6)
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-6)
    assert_allclose(scaled.resid.sort_index() / 1e9, plain.resid, atol=1e-6)


def test_missing_responses_keep_their_rows(panel):
    data, w = panel
    data = with_gaps(data)
    result = specify(data, w, effects="both").fit()
    assert result.nobs == data.y.count()
    assert result.resid.isna().equals(data.y.isna())
    assert result.missing_predictions.index.equals(data.index[data.y.isna()])
    assert result.time_effects.sum() == pytest.approx(0, abs=1e-12)
    assert list(result.entity_effects.index) == NAMES
    assert "34 missing responses kept in the network" in str(result.summary())
    assert abs(result.test_cross_dependence().statistic) > 0


def test_pseudo_r_squared(panel):
    data, w = panel
    result = specify(data, w).fit()
    assert result.prsquared == pytest.approx(1 - (result.resid**2).mean() / data.y.var(ddof=0))
    with pytest.raises(AttributeError, match="no time effects"):
        result.time_effects  # noqa: B018


def test_entities_and_periods_with_too_few_responses(panel):
    data, w = panel
    data.loc[
        (data.id == "Ash") | (data.t == 1980) | ((data.id == "Elm") & (data.t > 1971)), "y"
    ] = None
    with pytest.warns(sp.PanelWarning, match=r"seen only once \(Elm\).*never seen \(Ash\)"):
        result = specify(data, w, effects="both").fit()
    assert result.entity_effects.isna().equals((w["Ash"] > 0) | (w.index == "Ash"))
    assert list(result.time_effects.index[result.time_effects.isna()]) == [1980]
    unknown = data.loc[result.missing_predictions.index].eval("id == 'Ash' or t == 1980")
    assert result.missing_predictions.isna().equals(unknown)
    assert "never seen" in str(result.summary())


@pytest.mark.parametrize("standardize", [None, "row"])
def test_exit_cuts_the_network(standardize):
    data, w = small_panel(periods=12)
    data.loc[[5, 30], "y"] = data.loc[40, "x"] = np.nan
    kept = data.drop([0, 1, 23, 50])
    options = {"spatial": "both", "effects": "both", "standardize": standardize, "w_error": w.T}
    with pytest.raises(sp.PanelDataError, match='unbalanced="exit"'):
        specify(kept, w, **options)
    with pytest.warns(sp.PanelWarning, match=r"missing in 1 row.*\(Elm, 1975\)"):
        model = specify(kept, w, "y ~ x + slag(x)", unbalanced="exit", **options)
    result = model.fit()

    x, y = grid(kept, "x"), grid(kept, "y")
    present = ~np.isnan(x)
    cut, cut_error = (m.to_numpy() * present[:, :, None] * present[:, None, :] for m in (w, w.T))
    for matrices in (cut, cut_error) if standardize else ():
        matrices /= np.maximum(matrices.sum(axis=2, keepdims=True), 1e-300)
    x = np.nan_to_num(x)
    regressors = np.stack([x, np.einsum("tij,tj->ti", cut, x)], axis=2)
    dense = DenseFixedEffects(
        np.where(present, y, np.nan), regressors, [cut], [cut_error], effects="both"
    )
    assert_allclose(dense.adjusted_score(result.params.to_numpy()), 0, atol=1e-6)
    assert_allclose(result.cov_params(), dense.cov_robust(result.params.to_numpy()), atol=1e-7)
    assert result.resid.index.equals(kept.index.drop(40))
    assert list(result.missing_predictions.index) == [5, 30]


def test_exit_with_lags_and_weights_that_omit_the_absent(panel):
    data, w = panel
    kept = data[(data.id != "Fir") | (data.t > 1980)]
    without = w.drop(index="Fir", columns="Fir")
    by_period = sp.TimeVarying({t: w if t > 1980 else without for t in data.t.unique()})
    with pytest.warns(sp.PanelWarning, match=r"1 row.*\(Fir, 1981\)"):
        first, second = (
            specify(kept, m, "y ~ lag(slag(x))", unbalanced="exit") for m in (w, by_period)
        )
    assert_allclose(first.fit().params, second.fit().params)
    expected = np.nan_to_num(grid(kept, "x")) @ w.to_numpy().T
    assert_allclose(first.exog[:39, 0], expected[:-1, 0])
    assert_allclose(first.exog[156:185, 0], expected[10:-1, 4])


def test_effects_of_unconnected_sets_are_not_reported():
    sample = sp.simulate.fixed_effects(36, 8, missing=0, changing=False, seed=0)
    data = sample.data.query("(entity < 18) == (time < 4)")
    with quietly():
        options = {"effects": "both", "unbalanced": "exit"}
        result = sp.SpatialFixedEffects.from_formula("y ~ x", data, sample.w, **options).fit()
    assert result.df_resid == 144 - 36 - 6 - 1
    assert result.entity_effects.isna().all()


def test_two_periods_and_one():
    sample = sp.simulate.fixed_effects(100, 2, missing=0, changing=False, errors="chi2", seed=0)
    result = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    assert result.skewness == 0
    assert (result.bse > 0).all()
    single = sample.data.query("time == 0")
    with pytest.raises(ValueError, match="at least 2 periods"):
        sp.SpatialFixedEffects.from_formula("y ~ x", single, sample.w)
    assert (
        sp.SpatialFixedEffects.from_formula("y ~ x", single, sample.w, effects="time").fit().nobs
        == 100
    )


def test_the_range_comes_from_the_eigenvalues():
    sample = sp.simulate.fixed_effects(400, 4, missing=0, changing=False, seed=0)
    w, rng = sample.w_error.toarray(), np.random.default_rng(0)
    y = np.linalg.solve(np.eye(400) + 1.5 * w, rng.normal(size=(400, 4)))
    result = sp.SpatialFixedEffects.from_formula("y ~ 1", sample.data.assign(y=y.ravel()), w).fit()
    assert result.params["spatial_lag"] == pytest.approx(-1.5, abs=3 * result.bse["spatial_lag"])
    assert f"({1 / np.linalg.eigvals(w).real.min():.4g}, 1)" in str(result.summary())


def test_estimates_on_a_bound_are_flagged(panel):
    data, w = panel
    y = np.linalg.solve(np.eye(6) - 1.3 * w, grid(data, "x").T + 0.1 * grid(data, "z").T)
    with pytest.warns(sp.EstimationWarning, match="on the bound"):
        result = specify(data.assign(y=y.ravel()), w, "y ~ x", effects="both").fit()
    assert result.converged
    assert result.at_bound == ["spatial_lag"]
    assert result.bse.isna().tolist() == [False, True, False]
    with pytest.warns(sp.EstimationWarning, match="ma.L1"):
        overdifferenced = specify(data, w, "diff(y) ~ diff(x) + diff(z)", ma=1).fit("qml")
    assert overdifferenced.params["ma.L1"] == pytest.approx(-1, abs=1e-5)


def test_the_higher_of_two_maxima_is_reported():
    w = sp.simulate.fixed_effects(100, 2, changing=False, seed=0).w_error.toarray()
    x, e = np.random.default_rng(0).normal(size=(2, 100, 50))
    y = np.linalg.solve(np.eye(100) + 0.8 * w, 0.2 * x + np.linalg.solve(np.eye(100) - 0.8 * w, e))
    index = pd.MultiIndex.from_product([range(100), range(50)])
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)

    def fits(w_error):
        options = {"spatial": "both", "w_error": w_error}
        model = sp.SpatialFixedEffects.from_formula("y ~ x", data, w, **options)
        return [model.fit(start_params=[0, c, -c, 1]) for c in (0.8, -0.8)]

    # Weights that differ in the last digits get no second search, and so show both maxima.
    lesser, greater = fits(w * (1 + 1e-12))
    assert lesser.params["spatial_lag"] > 0 > greater.params["spatial_lag"]
    assert lesser.llf < greater.llf
    for result in fits(w):
        assert_allclose(result.params, greater.params, atol=1e-7)


def test_no_convergence_is_flagged(panel):
    with pytest.warns(ConvergenceWarning):
        assert "NOT CONVERGED" in str(specify(*panel).fit(maxiter=1).summary())


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + region", {}, r"absorb region\[T.south\].*SpatialRandomEffects"),
        ("y ~ x + t", {"effects": "both"}, "absorb t, which vary only by period"),
        ("y ~ x + z + I(x - z)", {}, r"I\(x - z\) is collinear with x, z"),
        ("y ~ x + lag(y)", {}, "lag.y. is a lag of the response.*1/T.*dynamic model"),
        ("np.exp(y) ~ slag(lag(y, 2))", {}, "lag of the response"),
        ("y ~ 1", {"spatial": "both"}, "cannot be told apart"),
        ("y ~ x", {"ma": 39}, "at least 41 periods"),
        ("y ~ x", {"ma": -1}, "whole number"),
        ("y ~ x", {"spatial": "sar"}, "'lag', 'error', 'both', 'none'"),
        ("y ~ x", {"effects": "twoways"}, "'entity', 'time', 'both'"),
        ("y ~ x", {"w_error": np.eye(6)}, "w_error needs"),
        ("y ~ x", {"model": "within"}, "Unknown option 'model'"),
        ("np.log(y) ~ x", {}, "undefined"),
    ],
)
def test_bad_specifications(panel, formula, options, message, missing):
    data, w = panel
    with pytest.raises(ValueError, match=message):
        specify(with_gaps(data) if missing else data, w, formula, **options)


def test_other_errors(panel):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match="ma=1 needs even steps"):
        specify(data[data.t != 1980], w, ma=1)
    with pytest.raises(sp.PanelDataError, match="No row has values for all of y"):
        specify(data.assign(y=np.nan), w)
    with pytest.raises(sp.WeightsError, match="one matrix for the lag"):
        specify(data, {"a": w, "b": w.T}, form="mess")
    with pytest.raises(sp.IdentificationError, match="singular"):
        specify(data, {"a": w, "b": 2 * w}).fit()
    everyone = pd.DataFrame((1 - np.eye(6)) / 5, NAMES, NAMES)
    with pytest.raises(sp.IdentificationError, match="everyone to everyone"):
        specify(data, everyone, effects="both").fit()


def saved_example():
    data, w = small_panel(periods=10)
    options = {"spatial": "both", "effects": "both", "w_error": w.T, "unbalanced": "exit"}
    return specify(with_gaps(data).drop(0), w, "y ~ x + z + slag(x)", **options).fit()


def test_saved_results_are_whole():
    result = saved_example()
    stored = sp.load(SAVED / "fixed_effects_format_1.pkl")
    for loaded in (pickle.loads(pickle.dumps(result)), stored):
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(loaded.missing_predictions, result.missing_predictions, rtol=1e-6)
        assert_allclose(loaded.test_moran().statistic, result.test_moran().statistic, rtol=1e-5)


@pytest.mark.parametrize("options", [{"ma": 1}, {"form": "mess"}, {"effects": "time"}])
@pytest.mark.parametrize("missing", [False, True])
def test_the_effects_absorb_a_large_level(panel, options, missing):
    data, w = panel
    data = with_gaps(data) if missing else data
    plain, raised = (specify(data.assign(y=data.y + c), w, **options).fit() for c in (0, 1e6))
    assert_allclose(raised.params, plain.params, atol=1e-7)
    assert_allclose(raised.bse, plain.bse, rtol=1e-4)
