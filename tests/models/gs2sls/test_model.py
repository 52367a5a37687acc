"""Options, errors, and the size of tests."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ...support import SAVED, assert_nominal_size, quietly, rejection_rates
from .test_estimates import with_endogenous

ROLES = {"endogenous": "d", "instruments": "q"}
OTHER = np.eye(300, k=1)


@pytest.fixture(scope="module")
def market():
    return with_endogenous(1)


@pytest.mark.parametrize("method", ["classic", "heteroskedastic"])
def test_order_units_and_arrays(market, method):
    data, w = market
    plain = sp.GS2SLS.from_formula("y ~ x + z", data, w, **ROLES).fit(method)
    data = data.sample(frac=1, random_state=0).assign(one=1.0)
    scaled = sp.GS2SLS(
        data.y * 1e9, data[["one", "x", "z"]], w, endogenous=data.d * 1e-9, instruments=data.q * 1e9
    ).fit(method)
    assert_allclose(scaled.params / [1e9, 1e9, 1e9, 1e18, 1, 1, 1e18], plain.params, rtol=1e-8)
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-8)
    assert_allclose(
        scaled.test_moran(OTHER).statistic, plain.test_moran(OTHER).statistic, rtol=1e-7
    )
    assert scaled.resid.index.equals(data.index)


def test_terms_built_on_an_endogenous_one_are_endogenous(market):
    with quietly():
        result = sp.GS2SLS.from_formula("y ~ x + slag(d) + d:z", *market, **ROLES).fit()
    assert "Endogenous: slag(d), d:z." in str(result.summary())


def test_redundant_instruments_are_pruned(market):
    plain = sp.GS2SLS.from_formula("y ~ x + z", *market, **ROLES).fit()
    roles = ROLES | {"instruments": "q + x + I(2 * q - z)"}
    assert_allclose(
        sp.GS2SLS.from_formula("y ~ x + z", *market, **roles).fit().params, plain.params
    )
    assert "10 independent instruments" in str(plain.summary())


def test_moran_is_refused_where_it_is_the_only_moment(market):
    result = sp.GS2SLS.from_formula("y ~ x + z", *market).fit("heteroskedastic")
    with pytest.raises(sp.IdentificationError, match="Give another as w="):
        result.test_moran()


def test_weak_instruments_are_flagged(market):
    data, w = market
    data = data.assign(q=np.random.default_rng(9).normal(size=300))
    with pytest.warns(sp.EstimationWarning, match="first-stage F statistic below 10: d"):
        result = sp.GS2SLS.from_formula("y ~ x + z", data, w, spatial="lag", **ROLES).fit()
    assert "d" in result.weakly_identified


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "instruments cannot identify"),
        ("y ~ x", {"spatial": "error", "endogenous": "d"}, "needs a term in instruments="),
        ("y ~ x", {"spatial": "error", "instruments": "q"}, "nothing is endogenous"),
        ("y ~ x", {"endogenous": "d", "instruments": "slag(d)"}, "cannot be an instrument"),
        ("y ~ x", {"endogenous": "dd"}, "'dd', which is neither a column"),
        ("y ~ x", {"endogenous": 3}, "lists terms"),
        ("y ~ x + I(-x)", {}, "collinear with x"),
        ("y ~ x", {"spatial": "none"}, "'both', 'lag', 'error'"),
        ("y ~ x", {"powers": 0}, "at least 1"),
        ("y ~ lag(x)", {}, "lags longer than the panel"),
    ],
)
def test_bad_specifications(market, formula, options, message):
    with pytest.raises(ValueError, match=message):
        sp.GS2SLS.from_formula(formula, *market, **options).fit()


def test_errors_in_panels(panel):
    data, w = panel
    with pytest.raises(sp.PanelDataError, match=r"more than once: Ash.*time="):
        sp.GS2SLS.from_formula("y ~ x", data, w, entity="id")
    with pytest.raises(sp.IdentificationError, match="as many instruments as entities in 1971"):
        sp.GS2SLS.from_formula("y ~ x + z", data, w, entity="id", time="t")
    with pytest.raises(sp.PanelDataError, match="t is collinear with Intercept in 1971"):
        sp.GS2SLS.from_formula("y ~ t", data, w, entity="id", time="t")
    with pytest.raises(sp.PanelDataError, match="List it in endogenous="):
        sp.GS2SLS.from_formula("y ~ lag(y)", data, w, entity="id", time="t")


def saved_example():
    data, w = with_endogenous(1)
    return sp.GS2SLS.from_formula("y ~ x + z", data, w, **ROLES).fit("heteroskedastic")


def test_saved_results_are_whole():
    result = saved_example()
    stored = sp.load(SAVED / "gs2sls_format_1.pkl")
    for loaded in (pickle.loads(pickle.dumps(result)), stored):
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(
            loaded.test_moran(OTHER).statistic, result.test_moran(OTHER).statistic, rtol=1e-6
        )


def check_size(method, cov_type, design):
    def estimator(sample):
        result = sp.GS2SLS.from_formula("y ~ x + z", sample.data, sample.w).fit(method, cov_type)
        other = result.test_moran(sp.simulate.cross_sections(800, seed=1).w)
        return {"": result, "equal": result.test_homogeneity(), "moran": other}

    rates = rejection_rates(partial(sp.simulate.cross_sections, 800, 2, **design), estimator, 200)
    assert_nominal_size(rates.to_numpy(), 200)


def test_power():
    sample = sp.simulate.cross_sections(400, 2, seed=0)
    data = sample.data.assign(x=lambda d: d.x * (1 + d.index.get_level_values("time")))
    result = sp.GS2SLS.from_formula("y ~ x + z", data, sample.w, spatial="lag").fit()
    assert result.test_homogeneity("x").pvalue < 1e-4
    assert result.test_moran().pvalue < 1e-4
    assert list(result.wald_test_terms().table.df_constraint) == [2] * 4


def check_size_of_many_restrictions_on_few_entities():
    def estimator(sample):
        with quietly():
            result = sp.GS2SLS.from_formula("y ~ x + z", sample.data, sample.w, spatial="lag").fit()
            return {str(c): result.test_homogeneity(use_correction=c) for c in (None, False)}

    design = partial(sp.simulate.cross_sections, 100, 4, spatial_error=0, errors="chi2")
    corrected, plain = rejection_rates(design, estimator, 200)
    assert_nominal_size(corrected, 200)
    assert plain > corrected + 0.03
