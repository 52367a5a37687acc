"""The routes for large panels with holes give what the pass over all pairs of cells gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks import networks
from benchmarks.panels import grid_weights
from benchmarks.trace_errors import DESIGNS, sample
from spreg_panel._models.fixed_effects import general
from spreg_panel._processes import filters

from ...support import quietly


def table(data, w, fit, **options):
    with quietly():
        result = sp.SpatialFixedEffects.from_formula("y ~ x", data, w, **options).fit(**fit)
        return result.summary_frame().iloc[:, :2], result.test_moran().statistic


@pytest.mark.parametrize("options", [{}, {"spatial": "both", "ma": 1}, {"form": "mess"}])
@pytest.mark.parametrize("cov_type", ["robust", "nonrobust"])
def test_a_few_missing_responses_are_an_exact_change_of_low_rank(options, cov_type, monkeypatch):
    data, w = sample(DESIGNS["lag"], networks.friends(60), 0.4, 5)
    data.iloc[[3, 4, 77], 0], fit = np.nan, {"cov_type": cov_type, "traces": "exact"}
    expected = table(data, w, fit, **options)
    monkeypatch.setattr(general, "MOST_SECONDS", 0.0)
    monkeypatch.setattr(general, "BlockwiseForms", None)
    for found, right in zip(table(data, w, fit, **options), expected):
        assert_allclose(found, right, rtol=1e-7)


def test_the_sparse_matrix_exponential_gives_the_dense_fit(monkeypatch):
    data, w = sample(DESIGNS["lag"], grid_weights(5, 120), 0.4, 3)
    found = table(data, w, {}, form="mess")
    monkeypatch.setattr(filters, "sparse_exponential", lambda *_: None)
    for own, right in zip(found, table(data, w, {}, form="mess")):
        assert_allclose(own, right, rtol=1e-8)
