"""Impacts against the dense inverse."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from spreg_panel._numerics import routes

from ..fits import DATA, FE, KINDS, PERIODS, N, W, fit, fitted, pieces
from ..support import assert_nominal_size, assert_same_covariance, rejection_rates


def effect_matrix(kind, params, horizon):
    periods = {"changing": range(PERIODS), "sections": [4]}.get(kind, [0])
    found = []
    for t in periods:
        a, spread, past_x, past_y = pieces(kind, params, t)
        found.append(
            np.linalg.solve(a - past_y, spread + past_x)
            if horizon == "long"
            else np.linalg.solve(a, spread)
        )
    return np.mean(found, axis=0)


@pytest.mark.parametrize(
    ("kind", "horizon"),
    [(kind, "short") for kind in KINDS] + [(k, "long") for k in ("dynamic", "network", "hsar")],
)
def test_against_the_dense_inverse(kind, horizon, monkeypatch):
    result, suffix = fitted(kind), "[4]" * (kind == "sections")

    def averages(values):
        m = effect_matrix(kind, dict(zip(result.params.index, values)), horizon)
        return np.array([np.trace(m), m.sum() - np.trace(m), m.sum()]) / N

    params = result.params.to_numpy()
    slopes = approx_fprime(params, averages, centered=True)
    names = [f"{effect}[x]{suffix}" for effect in ("direct", "indirect", "total")]
    m = effect_matrix(kind, result.params, horizon)
    by_entity = np.column_stack(
        [np.diag(m), m.sum(axis=1) - np.diag(m), m.sum(axis=0) - np.diag(m)]
    )
    # The second round takes the sparse path, which is otherwise for large matrices.
    for _ in range(2):
        impacts = result.impacts(horizon=horizon)
        assert_allclose(impacts.params[names], averages(params), 1e-9)
        expected = slopes @ result.cov_params().to_numpy() @ slopes.T
        assert_same_covariance(impacts.cov_params().loc[names, names], expected, 1e-5)
        found = result.entity_impacts(horizon=horizon).xs(f"x{suffix}", level="variable")
        assert_allclose(found, by_entity, atol=1e-9)
        monkeypatch.setattr(routes, "_DENSE_ORDER", 0)
        monkeypatch.setattr(routes, "_DENSE_SHARE", 2)


def test_without_spillovers_the_indirect_effect_is_zero():
    impacts = fitted("error").impacts("z")
    assert impacts.params["direct[z]"] == pytest.approx(fitted("error").params["z"])
    assert impacts.params["indirect[z]"] == impacts.bse["indirect[z]"] == 0


def test_entities_that_leave_do_not_count():
    data = DATA[(DATA.id > 1) | (DATA.t > 6)]
    result = fit(FE, "y ~ x", W, data, unbalanced="exit")
    lam, slope = result.params[["spatial_lag", "x"]]
    totals = [np.linalg.inv(np.eye(len(w)) - lam * w).sum() for w in (W, W[2:, 2:])]
    assert result.impacts().params["total[x]"] == pytest.approx(slope * sum(totals) / (2 * N - 2))


def test_terms_with_no_single_effect():
    result = fit(
        FE, "y ~ C(kind) + slag(C(kind)) + x + I(x ** 2) + z + z:t + np.exp(slag(t * x))", W
    )
    with pytest.warns(sp.EstimationWarning, match="x has no single effect: it also enters through"):
        impacts = result.impacts()
    assert list(impacts.params.index[:2]) == ["direct[C(kind)[T.b]]", "direct[C(kind)[T.c]]"]
    assert len(impacts.params) == 6
    with pytest.raises(ValueError, match="z:t has no single effect: it is an interaction"):
        result.impacts("z:t")
    with pytest.raises(sp.IdentificationError, match="a polynomial or a spline"):
        fit(FE, "y ~ bs(x, df=4)", W).impacts()


def test_differences_and_lags_have_one_horizon():
    result = fit(FE, "y ~ diff(x) + lag(z)", W)
    assert list(result.impacts().params.index[:1]) == ["direct[x]"]
    assert list(result.impacts(horizon="long").params.index[:1]) == ["direct[z]"]
    assert 'see horizon="long"' in str(result.impacts())


def with_true_impacts(seed):
    sample = sp.simulate.dynamic(40, 25, seed=seed)
    w, truth = sample.w.toarray(), {}
    m = np.linalg.solve(0.6 * np.eye(40) - 0.2 * w, np.eye(40) + 0.5 * w) / 40
    truth = {"direct[x]": np.trace(m), "indirect[x]": m.sum() - np.trace(m), "total[x]": m.sum()}
    return sp.simulate.Sample(sample.data, sample.w, sample.formula, truth)


def long_run(sample, model):
    return model.from_formula(sample.formula, sample.data, sample.w).fit().impacts(horizon="long")


def check_intervals_by_simulation():
    rates = rejection_rates(with_true_impacts, partial(long_run, model=sp.DynamicSpatialPanel), 150)
    assert_nominal_size(rates, 150)
