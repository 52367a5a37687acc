"""Results are statsmodels results, and their tests equal the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.summary2 import summary_col

import spreg_panel as sp

from ..support import NAMES, hsar, quietly, small_panel


@pytest.fixture(scope="module")
def result():
    return hsar(*small_panel(), "y ~ x + z").fit(cov_type="analytic")


def test_statsmodels_accepts_them(result):
    assert isinstance(result.model, LikelihoodModel)
    assert isinstance(result, LikelihoodModelResults)
    assert isinstance(result, ResultsWrapper)
    assert f"{result.params['x[Elm]']:.4f}" in str(summary_col([result, result], stars=True))


def test_labelled_output(result):
    frame = result.summary_frame(alpha=0.1)
    assert_allclose(result.bse**2, np.diag(result.cov_params()))
    assert_allclose(frame.ci_upper, result.params + stats.norm.ppf(0.95) * result.bse)
    assert_allclose(result.conf_int(0.1)[1], frame.ci_upper)
    assert_allclose(result.pvalues, 2 * stats.norm.sf(result.tvalues.abs()))
    assert result.cov_params(column="x[Elm]") == pytest.approx(result.bse["x[Elm]"] ** 2)
    assert result.aic == pytest.approx(-2 * result.llf + 2 * 30)
    assert result.bic == pytest.approx(-2 * result.llf + np.log(240) * 30)


def test_residuals_carry_the_datas_index(panel):
    data, w = panel
    expected = hsar(data, w, "y ~ x + lag(y)").fit().resid
    data = data.sample(frac=1, random_state=0)
    result = hsar(data, w, "y ~ x + lag(y)").fit()
    used = data[data.t > 1971]
    assert result.resid.index.equals(used.index)
    assert_allclose(result.resid, expected[used.index])
    assert_allclose(result.resid + result.fittedvalues, used.y)


def test_t_and_wald_tests(result):
    names = ["spatial_lag[New Oak]", "spatial_lag[Ash]", "x[Elm]"]
    weights = np.array([[1, -1, 0], [0, 0, 2]])
    distance = weights @ result.params[names] - [0, 4]
    covariance = weights @ result.cov_params().loc[names, names].to_numpy() @ weights.T
    hypothesis = "spatial_lag[New Oak] = spatial_lag[Ash], 2 * x[Elm] = 4"
    assert_allclose(result.t_test(hypothesis).tvalue, distance / np.sqrt(np.diag(covariance)))
    wald, chi2 = result.wald_test(hypothesis), distance @ np.linalg.solve(covariance, distance)
    assert_allclose([wald.statistic, wald.pvalue], [chi2, stats.chi2.sf(chi2, 2)])
    assert_allclose(result.f_test(hypothesis).fvalue, chi2 / 2)
    assert_allclose(result.t_test(np.eye(30)).pvalue, result.pvalues)
    assert "P>|z|" in str(result.t_test("x[Elm] = 0"))
    with pytest.raises(ValueError, match=r"parameters are Intercept\[Ash\]"):
        result.wald_test("x[Yew] = 0")
    with pytest.raises(ValueError, match="repeat the others"):
        result.wald_test("x[Elm] = 0, 2 * x[Elm] = 0")


def test_wald_test_terms(result):
    table = result.wald_test_terms(extra_constraints=[("one", "z[Fir] = -1")]).table
    assert list(table.index) == ["Intercept", "x", "z", "spatial_lag", "one"]
    for term in ("z", "spatial_lag"):
        joint = result.wald_test([f"{term}[{name}] = 0" for name in NAMES])
        assert_allclose(table.loc[term].to_numpy(float), [joint.statistic, joint.pvalue, 6])
    assert "df constraint" in str(result.wald_test_terms())


def test_the_sandwich_limits_joint_tests():
    result = hsar(*small_panel(periods=20), "y ~ x + z").fit()
    with pytest.raises(ValueError, match=r'20 restrictions is singular.*cov_type="analytic"'):
        result.wald_test(np.eye(30)[:20])
    with pytest.warns(sp.EstimationWarning, match="rejects too often"):
        result.wald_test(np.eye(30)[:8])


def test_estimates_on_the_bound(panel):
    with quietly():
        result = hsar(*panel, bound=0.33).fit()
    name = f"spatial_lag[{result.at_bound[0]}]"
    assert np.isnan(result.bse[name])
    assert np.isfinite(result.cov_params()).all(axis=None)
    assert 0 < result.wald_test("x[Ash] = x[Elm]").pvalue < 1
    with pytest.warns(sp.EstimationWarning, match="on a bound"):
        assert np.isnan(result.t_test(f"{name} = 0").pvalue)
    with pytest.raises(ValueError, match="lie on a bound"):
        result.wald_test(f"{name} = 0")


def test_cov_type_never_changes_the_estimates(panel):
    model = hsar(*panel)
    assert model.fit().params.equals(model.fit(cov_type="nonrobust").params)


def test_summaries(result):
    slope = f"{result.mean_group().params['x']:.4f}"
    for summary in (result.summary(), result.summary2()):
        for text in (summary.as_text(), summary.as_latex(), summary.as_html()):
            assert slope in text
        assert "robust to skewness" in " ".join(summary.as_text().split())
    assert "[-0.995, 0.995]" in str(result.summary())
    assert "H0: the innovations of neighbours" in str(result.test_moran())
