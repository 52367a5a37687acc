"""Specification tests. The references are from R: splm 1.6-5 and plm 2.6.2."""

from functools import partial

import esda
import libpysal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_panel as sp
from spreg_panel._inference.cross_dependence import corrected_cd_statistic

from .. import munnell
from ..fits import DATA, FAR, FE, KINDS, W, fit, fitted
from ..support import assert_nominal_size, quietly, rejection_rates

LM = {
    "none": [0.1166611567, 135.891104, 3.01815477037, 138.7925976],
    # splm counts T periods where the effects leave T - 1.
    "entity": np.array([163.6953675, 223.8684051, 34.7494979, 94.92253558]) * 16 / 17,
}
BSK = [4270.851844, 64.3036604, 11.65723398, 14.43642156, 60.69921491]


def on_munnell(function, **options):
    data, keys = munnell.load()
    return function(munnell.FORMULA, data, munnell.GAL, **keys, **options)


@pytest.mark.parametrize("effects", LM)
def test_lm_tests(effects):
    tests = on_munnell(sp.diagnostics.lm_tests, effects=effects)
    assert list(tests) == ["lag", "error", "robust_lag", "robust_error"]
    assert_allclose(tests.summary_frame().statistic, LM[effects], 1e-7)


def test_baltagi_song_koh():
    assert_allclose(on_munnell(sp.diagnostics.bsk_tests).summary_frame().statistic, BSK, 1e-6)


def test_cd_overall_and_between_neighbours():
    result = on_munnell(FE.from_formula, spatial="none").fit(cov_type="robust")
    assert result.test_cross_dependence().statistic == pytest.approx(30.36850131)
    assert result.test_cross_dependence(neighbors=True).statistic == pytest.approx(17.5521308)
    data, keys = munnell.load()
    del keys["standardize"]
    raw = sp.diagnostics.pesaran_cd(data.assign(e=result.resid), "e", w=munnell.GAL, **keys)
    assert raw.statistic == pytest.approx(17.5521308)


@pytest.mark.parametrize("kind", KINDS)
def test_morans_i_of_a_period_equals_esdas(kind):
    result = fitted(kind)
    w = libpysal.weights.full2W(FAR, silence_warnings=True)
    peer = esda.Moran(result.resid[DATA.t == 4].to_numpy(), w, transformation="o", permutations=0)
    assert_allclose(result.test_moran(FAR).by_period.loc[4], [peer.I, peer.EI])


def test_hausman_survives_an_indefinite_difference():
    models = FE, sp.SpatialRandomEffects
    fixed, random = (on_munnell(m.from_formula).fit(cov_type="robust") for m in models)
    test = sp.diagnostics.hausman(fixed, random, method="classic")
    assert (test.df, "not positive in 2 directions" in test.note) == (3, True)
    assert test.pvalue < 1e-6
    with pytest.raises(ValueError, match="different regressors"):
        sp.diagnostics.hausman(fit(FE, "y ~ x", W), fit(sp.SpatialRandomEffects, "y ~ x + z", W))
    with pytest.raises(ValueError, match="different weights"):
        sp.diagnostics.hausman(fit(FE, "y ~ x", W), fit(sp.SpatialRandomEffects, "y ~ x", FAR))


@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
def test_mundlak_is_the_wald_test_on_the_means(cov_type):
    models = FE, sp.SpatialRandomEffects
    fixed, random = (on_munnell(m.from_formula, spatial="none") for m in models)
    test = sp.diagnostics.hausman(fixed.fit(cov_type=cov_type), random.fit(cov_type="robust"))
    augmented = on_munnell(sp.SpatialRandomEffects.from_formula, spatial="none", mundlak=True)
    result = augmented.fit("ml", "cluster" if cov_type == "cluster" else "nonrobust")
    means = result.params.filter(like="mean(")
    wald = means @ np.linalg.solve(result.cov_params().loc[means.index, means.index], means)
    df = 44 if cov_type == "cluster" else 43
    hotelling = 44 / 47 if cov_type == "cluster" else 1
    assert (test.df, test.df_denom, "clustered" in test.note) == (4, df, cov_type == "cluster")
    assert_allclose(test.statistic, wald / 4 * 43 / 48 * hotelling, 1e-6)


def test_hausman_warns_if_the_default_errors_do_not_hold():
    with quietly():
        fits = [on_munnell(m.from_formula).fit() for m in (FE, sp.SpatialRandomEffects)]
    with pytest.warns(sp.EstimationWarning, match='cov_type="cluster"'):
        sp.diagnostics.hausman(*fits)


def test_the_classic_hausman_test_is_refused_where_it_does_not_hold():
    fixed, random = (fit(m, "y ~ x", W) for m in (FE, sp.SpatialRandomEffects))
    with pytest.raises(ValueError, match='method="mundlak"'):
        sp.diagnostics.hausman(fixed.get_robustcov_results(), random, method="classic")
    # Huge effects leave random effects nothing to gain.
    data = DATA.assign(y=DATA.y + 1e3 * np.sin(DATA.id))
    fits = (fit(m, "y ~ x", None, data, spatial="none") for m in (FE, sp.SpatialRandomEffects))
    with pytest.raises(sp.IdentificationError, match="divide by nearly zero"), quietly():
        sp.diagnostics.hausman(*fits, method="classic")


def null_tests(sample):
    given = "y ~ x", sample.data, sample.w
    with quietly():
        fits = (m.from_formula(*given, spatial="none").fit() for m in (FE, sp.SpatialRandomEffects))
        return {
            **sp.diagnostics.lm_tests(*given, effects="both"),
            "hausman": sp.diagnostics.hausman(*fits),
        }


def check_size():
    design = partial(sp.simulate.random_effects, 40, 4, spatial_error=0)
    assert_nominal_size(rejection_rates(design, null_tests, 120), 120)


@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize("local", [False, True])
def test_the_corrected_cd_test_holds_with_three_periods(time_effects, local):
    rng, links = np.random.default_rng(0), sparse.eye_array(60, k=1, format="csr")
    errors = rng.chisquare(3, (1000, 3, 60)) - 3
    errors *= rng.lognormal(0, 0.4, 60) * np.array([[1], [1], [2]])
    errors -= time_effects * errors.mean(axis=2, keepdims=True)
    found = [corrected_cd_statistic(e, links if local else None, time_effects) for e in errors]
    assert_nominal_size(np.mean(np.abs(found) > 1.96), 1000)


def test_the_corrected_cd_test_finds_a_common_shock():
    sample = sp.simulate.random_effects(100, 4, seed=0)
    data = sample.data.assign(y=sample.data.y + sample.data.index.codes[1] % 2)
    result = sp.SpatialFixedEffects.from_formula("y ~ x", data, None, spatial="none").fit(
        cov_type="robust"
    )
    assert "use_correction=True" in result.test_cross_dependence().note
    assert result.test_cross_dependence(use_correction=True).pvalue < 1e-4
