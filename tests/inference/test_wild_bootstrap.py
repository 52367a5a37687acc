"""One sign for each cluster."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..fits import DATA, FE, N, fit, fitted
from ..support import quietly

REGION = DATA.id // 3


@pytest.mark.parametrize("groups", [None, REGION], ids=["entity", "region"])
def test_without_spatial_terms_the_draws_are_those_of_flipping_least_squares_residuals(groups):
    with quietly():
        result = fit(FE, "y ~ x", None, spatial="none").get_robustcov_results(groups=groups)
        draws = result.bootstrap(12, kind="wild").draws.x
    x = DATA.x - DATA.groupby("id").x.transform("mean")
    parts = (x * result.resid).groupby(DATA.id if groups is None else groups).sum() / (x @ x)
    assert np.abs(draws - result.params.x).max() <= parts.abs().sum()
    if groups is not None:
        signs = 1 - 2 * (np.arange(2**10)[:, None] >> np.arange(10) & 1)
        possible = result.params.x + signs @ parts.to_numpy()
        assert np.abs(draws.to_numpy()[:, None] - possible).min(axis=1).max() < 1e-9
    assert draws.nunique() > 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lag", "changing", "random", "dynamic", "network", "sections"])
def test_the_draws_spread_as_the_clustered_errors_do(kind):
    with quietly():
        result = fitted(kind).get_robustcov_results()
        wild = result.bootstrap(20, kind="wild")
    slope = result.params.index[result.params.index.str.startswith("z")][0]
    assert wild.n_failed == 0
    assert 0.5 < wild.bse[slope] / result.bse[slope] < 2
    assert abs(wild.draws[slope].mean() - result.params[slope]) < result.bse[slope]


def test_what_signs_cannot_move_keeps_its_sandwich_or_warns():
    with quietly():
        result = fitted("lag").get_robustcov_results(groups=REGION)
    wild, kept = result.bootstrap(39, kind="wild"), ["spatial_lag", "sigma2"]
    assert_allclose(wild.conf_int().loc[kept], result.conf_int().loc[kept])
    with pytest.warns(sp.EstimationWarning, match="vary too little"):
        result.bootstrap(2, kind="wild", statistic=lambda refit: refit.impacts("z"))
    with pytest.warns(sp.EstimationWarning, match='kind="wild"'):
        result.bootstrap(2)


def test_refusals():
    with pytest.raises(ValueError, match="all the periods of an entity"):
        fitted("lag").bootstrap(2, kind="wild", groups="t")
    with pytest.raises(ValueError, match='is for kind="wild"'):
        fitted("lag").bootstrap(2, groups=dict.fromkeys(range(N), 1))
    with pytest.raises(ValueError, match="driscoll-kraay"):
        fitted("hsar").bootstrap(2, kind="wild")
