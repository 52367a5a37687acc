"""The large-matrix routes equal dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, spatial

from spreg_panel._numerics.multipliers import Multipliers
from spreg_panel._numerics.routes import solver_for, suits_dense
from spreg_panel._numerics.spectrum import radius_bound, real_extreme, spectral_radius

N = 700


def network(kind):
    points = np.random.default_rng(0).uniform(size=(N, 2))
    tree = spatial.KDTree(points)
    if kind == "distance band":
        # Binary, with islands and many components.
        pairs = tree.query_pairs(0.035, output_type="ndarray").T
        half = sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(N, N))
        return half + half.T
    k = {"nearest": 1, "five nearest": 5}[kind]
    nearest = tree.query(points, k + 1)[1][:, 1:].ravel()
    return sparse.csr_array((np.full(N * k, 1 / k), (np.repeat(np.arange(N), k), nearest)), (N, N))


@pytest.fixture(params=["distance band", "nearest", "five nearest"])
def w(request):
    return network(request.param)


def test_extreme_eigenvalues(w):
    values = np.linalg.eigvals(w.toarray())
    assert_allclose(
        [real_extreme(w, -1), real_extreme(w, 1)], [values.real.min(), values.real.max()], rtol=1e-4
    )
    assert_allclose(spectral_radius(w), np.abs(values).max())
    assert radius_bound(w) >= np.abs(values).max() - 1e-12


@pytest.mark.parametrize("share", [0.0, -0.5, 0.999])
def test_multipliers(w, share):
    matrix = sparse.eye_array(N, format="csr") - share / spectral_radius(w) * w
    assert not suits_dense(matrix)
    slopes = [w, w.T @ w]
    full = [slope @ np.linalg.inv(matrix.toarray()) for slope in slopes]
    moments = Multipliers(slopes, solver_for(matrix))
    assert_allclose(moments.diagonals, [g.diagonal() for g in full], rtol=1e-7, atol=1e-9)
    assert_allclose(moments.products, [[(a * (b + b.T)).sum() for b in full] for a in full], 1e-6)
    assert_allclose(solver_for(matrix).trace(w), full[0].trace(), atol=1e-9)
    assert_allclose(solver_for(matrix).log_det, np.linalg.slogdet(matrix.toarray())[1], atol=1e-9)
