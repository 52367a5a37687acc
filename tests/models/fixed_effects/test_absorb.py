"""Further effects in `SpatialFixedEffects`, with the scores centred for them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_panel as sp
from benchmarks import iv_design

from ...support import quietly

SAMPLE = iv_design.endogenous(36, 5, regional=1, error=0.3, endogeneity=0, serial=0, seed=0)


def fit(data=SAMPLE.data, method="aqs", cov_type="robust", **options):
    with quietly():
        model = sp.SpatialFixedEffects.from_formula("y ~ x + d", data, SAMPLE.w, **options)
        return model.fit(method, cov_type)


@pytest.mark.parametrize(
    ("method", "cov_type"), [("aqs", "robust"), ("heteroskedastic", "cluster")]
)
@pytest.mark.parametrize("gaps", [False, True])
def test_absorbing_the_period_gives_time_effects(method, cov_type, gaps):
    data = SAMPLE.data.assign(y=SAMPLE.data.y.mask(gaps & (np.arange(180) % 17 == 0)))
    absorbed, plain = (
        fit(data, method, cov_type, spatial="both", **o)
        for o in ({"absorb": "time"}, {"effects": "both"})
    )
    assert_allclose(absorbed.params, plain.params, rtol=1e-6)
    assert_allclose(absorbed.bse, plain.bse, rtol=1e-5 if method == "aqs" else 0.05)
    assert_allclose(absorbed.predict(), plain.predict(), rtol=1e-6)


def test_the_scores_are_centred_for_region_by_year_effects():
    result = fit(absorb=["region:time"], spatial="both")
    rows, p = SAMPLE.data.reset_index(), result.params
    w, identity = np.kron(np.eye(5), SAMPLE.w.toarray()), np.eye(180)
    a, b = identity - p["spatial_lag"] * w, identity - p["spatial_error"] * w
    dummies = pd.get_dummies(
        rows[["entity"]].assign(g=rows.region * 10 + rows.time).astype(str), dtype=float
    )
    basis = linalg.orth(b @ dummies.to_numpy())
    q, x = identity - basis @ basis.T, rows[["x", "d"]].to_numpy()
    e = q @ b @ (a @ rows.y - x @ p[["x", "d"]])
    inverse = np.linalg.inv(b)
    assert p["sigma2"] == pytest.approx(e @ e / q.trace())
    assert_allclose(e @ b @ x, 0, atol=1e-6)
    assert e @ b @ w @ rows.y / p["sigma2"] == pytest.approx(
        (q @ b @ w @ np.linalg.inv(a) @ inverse).trace(), rel=1e-5
    )
    assert e @ w @ inverse @ e / p["sigma2"] == pytest.approx((q @ w @ inverse).trace(), rel=1e-5)
    again = pickle.loads(pickle.dumps(result))
    assert "region:time (15 levels)" in str(again.summary())
    with quietly():
        assert_allclose(again.refit().params, p, rtol=1e-7)
    with pytest.raises(AttributeError, match="absorb="):
        result.entity_effects  # noqa: B018
