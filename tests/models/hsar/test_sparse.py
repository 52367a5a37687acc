"""The path for large maps equals the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._models.hsar import filter, spatial_terms
from spreg_panel._numerics.positive import SparseInverse

from ...support import quietly

N = 220
FAR = sp.simulate.dynamic(N, 1, neighbors=2, seed=0).w


def everything(sample, w, cov_type, **options):
    with quietly():
        result = sp.HSAR.from_formula("y ~ x", sample.data, w, **options).fit(cov_type=cov_type)
        free = result.bse.filter(like="spatial_lag").dropna().index[:2]
        others = [result.wald_test(f"{free[0]} = {free[1]}").statistic, *result.impacts().bse]
        return result, [*others, *result.entity_bse.x], result.test_moran().statistic


@pytest.mark.parametrize(
    ("cov_type", "lag", "options"),
    [
        ("robust", None, {}),
        ("nonrobust", 0.9, {}),
        ("analytic", None, {}),
        ("robust", 0.5, {"lag_groups": dict(enumerate(np.arange(N) % 3))}),
        ("analytic", 0.1, {"w": "two", "bound": 0.45}),
    ],
)
def test_equals_the_dense_path(cov_type, lag, options, monkeypatch):
    sample = sp.simulate.hsar(N, 40, spatial_lag=lag, seed=0)
    options = dict(options)
    w = {"near": sample.w, "far": FAR} if options.pop("w", None) else sample.w
    dense, dense_others, dense_moran = everything(sample, w, cov_type, **options)
    for module in (filter, spatial_terms):
        monkeypatch.setattr(module, "SPARSE_FROM", 10)
    result, others, moran = everything(sample, w, cov_type, **options)
    assert result._curvature.filters.is_sparse
    assert "lag_groups" in options or isinstance(
        result._curvature.unrestricted_inverse[1], SparseInverse
    )
    assert_allclose(result.params, dense.params, atol=1e-6)
    assert_allclose(result.bse, dense.bse, 1e-3)
    assert_allclose(others, dense_others, 1e-3)
    assert moran == pytest.approx(dense_moran, abs=0.01)
    assert "distant" in str(result.summary())
