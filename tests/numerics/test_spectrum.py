"""Extreme eigenvalues where an eigensolver's small residual says nothing, against exact values."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spreg_panel as sp
from spreg_panel._numerics import spectrum
from spreg_panel._numerics.spectrum import real_extreme, spectral_radius
from spreg_panel._reduced_form.stability import largest_root

from ..support import quietly


def banded(n, **by_offset):
    offsets = {"up": 1, "down": -1, "far": -2}
    parts = [value * sparse.eye_array(n, k=offsets[name]) for name, value in by_offset.items()]
    return sparse.csr_array(sum(parts))


def ring(n):
    weights = np.random.default_rng(0).uniform(0.5, 2, n)
    return sparse.csr_array((weights, (np.arange(n), (np.arange(n) + 1) % n))), weights


@pytest.mark.parametrize("n", [150, 401, 1500])
def test_a_river_that_also_flows_back(n):
    w, exact = banded(n, down=0.9, up=0.1), 0.6 * np.cos(np.pi / (n + 1))
    assert spectral_radius(w) == pytest.approx(exact, rel=1e-11)
    assert real_extreme(w, -1) == pytest.approx(-exact, rel=1e-5)
    assert real_extreme(w, 1) == pytest.approx(exact, rel=1e-5)
    eye = sparse.eye_array(n, format="csr")
    root = largest_root(eye - 0.3 * w, {1: 0.4 * eye + 0.2 * w})
    assert root == pytest.approx((0.4 + 0.2 * exact) / (1 - 0.3 * exact), rel=1e-3)


@pytest.mark.parametrize("n", [200, 600])
def test_a_river_that_no_scaling_makes_symmetric(n):
    """The reference is the same matrix, scaled by the ratio that is best for a Toeplitz one."""
    w, ratio = banded(n, far=0.8, up=0.2), 2.0
    exact = np.linalg.eigvals(banded(n, far=0.8 / ratio**2, up=0.2 * ratio).toarray()).real.max()
    assert spectral_radius(w) == pytest.approx(exact, rel=1e-10)
    assert real_extreme(w, 1) == pytest.approx(exact, rel=1e-5)
    eye = sparse.eye_array(n, format="csr")
    root = largest_root(eye - 0.3 * w, {1: 0.4 * eye + 0.2 * w})
    assert root == pytest.approx((0.4 + 0.2 * exact) / (1 - 0.3 * exact), rel=1e-3)


def test_the_largest_root_of_a_river_is_the_own_lag():
    rng, n = np.random.default_rng(0), 401
    w, x, y = np.eye(n, k=-1), rng.normal(size=(15, n)), [np.zeros(n)]
    inverse = np.linalg.inv(np.eye(n) - 0.3 * w)
    for row in x:
        y.append(inverse @ (0.4 * y[-1] + 0.2 * w @ y[-1] + row + rng.normal(size=n)))
    index = pd.MultiIndex.from_product([range(n), range(15)])
    data = pd.DataFrame({"y": np.transpose(y[1:]).ravel(), "x": x.T.ravel()}, index)
    with quietly():
        result = sp.DynamicSpatialPanel.from_formula("y ~ x", data, sparse.csr_array(w)).fit()
    assert result.largest_root == pytest.approx(result.params["lag(y)"], abs=1e-10)


@pytest.mark.slow
def test_a_weighted_ring():
    w, weights = ring(500)
    exact = np.exp(np.log(weights).mean())
    assert spectral_radius(w) == pytest.approx(exact, rel=1e-11)
    assert real_extreme(w, -1) == pytest.approx(-exact, rel=1e-5)
    sample = sp.simulate.random_effects(500, 2, seed=0)
    with quietly():
        model = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, w, standardize="spectral")
        assert "(-1, 1)" in str(model.fit().summary())


@pytest.mark.slow
def test_where_no_eigensolver_succeeds(monkeypatch):
    monkeypatch.setattr(spectrum, "_LAST_RESORT", 0)
    w, weights = ring(502)
    w.data[0] *= -1
    exact, eye = np.exp(np.log(weights).mean()), sparse.eye_array(502, format="csr")
    assert spectral_radius(w) == pytest.approx(exact, rel=1e-2)
    assert real_extreme(w, 1) == pytest.approx(exact, rel=1e-4)
    assert largest_root(eye, {1: 0.5 * w}) == pytest.approx(0.5 * exact, rel=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_signed_weights(seed):
    rng, n = np.random.default_rng(seed), 450
    links = np.arange(n).repeat(5), (np.arange(n).repeat(5) + rng.integers(1, n, 5 * n)) % n
    w = sparse.csr_array((rng.normal(size=5 * n), links), (n, n))
    values = np.linalg.eigvals(w.toarray())
    assert real_extreme(w, 1) == pytest.approx(values.real.max(), rel=1e-5)
    assert real_extreme(w, -1) == pytest.approx(values.real.min(), rel=1e-5)
    assert spectral_radius(w) == pytest.approx(np.abs(values).max(), rel=1e-10)
