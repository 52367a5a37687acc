"""Tests, the bootstrap and saving, after the likelihoods beyond Kapoor's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_panel as sp
from benchmarks.components_design import panel

from ...support import quietly
from .dense_mixed import DenseMixed
from .test_mixed import N, T, build, fitted

SAMPLE = panel(60, 5, lag=0.0, ar=0.4, seed=0)


def fit(model=sp.SpatialRandomEffects, data=SAMPLE.data, **options):
    formula = "y ~ x" + " + z" * (model is sp.SpatialRandomEffects)
    with quietly():
        specified = model.from_formula(formula, data, SAMPLE.w, **{"spatial": "error"} | options)
        return specified.fit(*["ml"] * (model is sp.SpatialRandomEffects), cov_type="nonrobust")


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({"effects": "independent"}, {"effects": "separate"}, 1),
        ({"effects": "shared"}, {"effects": "separate", "ar": 1}, 2),
        ({"spatial": "none"}, {"effects": "independent"}, 1),
        ({"effects": "none", "ar": 1}, {"effects": "independent", "ar": 1}, 1),
    ],
)
def test_likelihood_ratios_between_kinds_of_effects(small, large, df):
    restricted, full = fit(**small), fit(**large)
    test = sp.diagnostics.lr_test(restricted, full)
    assert_allclose([test.statistic, test.df], [2 * (full.llf - restricted.llf), df])
    assert ("on its bound" in test.note) == (small.get("effects") == "none")


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        ({"effects": "independent"}, {"effects": "shared", "ar": 1}, "differ in effects="),
        ({"effects": "none"}, {"effects": "separate"}, "not chi-squared"),
        ({"ar": 1}, {"spatial": "both", "durbin": True}, "lacks the autoregression"),
    ],
)
def test_models_that_are_not_nested(small, large, reason):
    with pytest.raises(ValueError, match=reason):
        sp.diagnostics.lr_test(fit(**small), fit(**large))


def test_hausman_keeps_the_effects_the_autoregression_and_the_holes():
    data = SAMPLE.data.assign(y=SAMPLE.data.y.mask(np.arange(300) % 41 == 0)).iloc[3:]
    options = {"data": data, "ar": 1, "unbalanced": "exit", "standardize": "row"}
    fixed, own = fit(sp.SpatialFixedEffects, **options), options | {"effects": "independent"}
    test, means = sp.diagnostics.hausman(fixed, fit(**own)), fit(**own, mundlak=True)
    assert_allclose(test.statistic, means.tvalues["mean(x)"] ** 2 * test.df_denom / 60, 1e-5)
    with pytest.raises(ValueError, match="autoregressive"):
        sp.diagnostics.hausman(fixed, fit(**own | {"ar": 0}))
    with pytest.raises(ValueError, match='effects="none"'):
        sp.diagnostics.hausman(fixed, fit(**own | {"effects": "none"}))


def test_morans_score_is_that_of_a_further_spatial_error():
    """Without an error of its own, the tested filter is the dense model's only one."""
    result, dense = fitted("missing, pooled"), build("missing, pooled")[2](T)
    other = np.eye(N, k=2) + np.eye(N, k=-1)
    wider = DenseMixed(
        dense.y.reshape(T, N), dense.X.reshape(T, N, -1), dense.lags, [[other] * T], "none", 0
    )
    expected = wider.score(np.insert(result.params.to_numpy(), 3, 0))[3]
    fit_ = result._fitted
    tested = type(fit_.evaluation).at(result._problem, fit_.theta, sparse.csr_array(other))
    assert_allclose(tested.score(fit_.theta)[3], expected, 1e-6)
    assert np.sign(result.test_moran(other).statistic) == np.sign(expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["residual", "wild"])
def test_the_bootstraps_spread_as_the_standard_errors_do(kind):
    with quietly():
        result = fit(effects="independent", ar=1).get_robustcov_results("robust")
        found = result.bootstrap(12, kind=kind)
    moved = ["Intercept", "x", "spatial_error"]
    assert found.n_failed == 0
    assert (found.bse / result.bse)[moved].between(0.4, 2).all()
    assert ((found.draws.mean() - result.params).abs() < 1.5 * result.bse).all()
    assert (found.bse["ar.L1"] == result.bse["ar.L1"]) == (kind == "wild")
