"""The route that does not factorise, against dense linear algebra and against the exact route."""

import gc
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import spreg_panel as sp
from benchmarks import networks
from benchmarks.trace_errors import DESIGNS, WEIGHTS, always_estimating, gaps, sample
from spreg_panel._numerics import fill, memory, spectrum, threads
from spreg_panel._numerics.exponential import sparse_exponential
from spreg_panel._numerics.iterative_solver import IterativeSolver
from spreg_panel._numerics.krylov import INVERSE, LOGARITHM, function_times
from spreg_panel._numerics.links import Links
from spreg_panel._numerics.routes import is_cheap_to_factorise, solver_for
from spreg_panel._numerics.sparse_solver import sparse_lu
from spreg_panel._reduced_form.stability import largest_root

from ..support import quietly

N = 600


def filter_of(w, coefficient=0.5):
    return sparse.csr_array(sparse.eye_array(w.shape[0]) - coefficient * w)


@pytest.mark.parametrize("coefficient", [-0.9, 0.99])
def test_functions_of_a_matrix(coefficient):
    w = coefficient * networks.friends(100).toarray()
    right = np.random.default_rng(0).normal(size=(100, 3)) * [1e-9, 0, 1e9]
    inverse, logarithm = (function_times(w.dot, right, f, 1e-13, 400) for f in (INVERSE, LOGARITHM))
    size, matrix = [1e-9, 1, 1e9], np.eye(100) - w
    assert_allclose(inverse / size, np.linalg.solve(matrix, right) / size, atol=1e-10)
    assert_allclose(-w @ logarithm / size, linalg.logm(matrix).real @ right / size, atol=1e-7)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_solves_are_exact_and_so_are_traces_outside_a_fit(kind):
    rng, w = np.random.default_rng(0), WEIGHTS[kind](320)
    matrix = sparse.csr_array(filter_of(w) @ sparse.diags_array(rng.uniform(1, 9, 320)))
    inverse, right = np.linalg.inv(matrix.toarray()), rng.normal(size=(320, 2))
    with always_estimating():
        solver = solver_for(matrix)
        assert isinstance(solver, IterativeSolver)
        assert_allclose(solver.solve(right), inverse @ right, atol=1e-12)
        assert_allclose(solver.solve(right, True), inverse.T @ right, atol=1e-12)
        assert solver.trace(w) == pytest.approx((w @ inverse).trace(), rel=1e-10)


CASES = [("lag", kind, 0.4) for kind in WEIGHTS]
CASES += [("two-way", "directed", 0.98), ("lag", "mutual", -0.8)]
CASES += [(name, "directed", 0.4) for name in ("both", "random", "dynamic", "gmm", "var")]
CASES += [("missing", "map", 0.4), ("changing", "map", 0.4)]


@pytest.mark.slow
@pytest.mark.parametrize(("design", "kind", "strength"), CASES)
def test_results_are_as_close_to_the_exact_ones_as_promised(design, kind, strength):
    found = gaps(DESIGNS[design], WEIGHTS[kind](N), strength, periods=4)
    assert found.says_so
    assert found.estimates < 0.01
    assert found.std_errors < 0.005
    assert found.moran < 0.01


def network_fit(**how):
    data, w = sample(DESIGNS["lag"], networks.friends(2500), 0.4, 3)
    with quietly():
        return sp.SpatialFixedEffects.from_formula("y ~ x", data, w).fit(**how)


def test_the_default_estimates_on_a_network_and_repeats_itself(monkeypatch):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    monkeypatch.setattr(threads, "_workers", lambda: 2)
    result = network_fit()
    outputs = [str(result.summary()), str(result.impacts().summary()), str(result.test_moran())]
    assert all('traces="exact"' in " ".join(output.split()) for output in outputs)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    table, impacts, saved = result.summary_frame(), result.impacts().params, pickle.dumps(result)
    # While a result lives, others share what it has found.
    del result
    gc.collect()
    monkeypatch.setattr(threads, "_workers", lambda: 1)
    assert_array_equal(network_fit().summary_frame(), table)
    assert str(pickle.loads(saved).summary()) == outputs[0]
    assert_allclose(pickle.loads(saved).impacts().params, impacts, rtol=1e-12)


def test_an_unknown_choice_is_refused():
    with pytest.raises(ValueError, match="Choose from 'auto', 'exact'"):
        network_fit(traces="probes")


@pytest.mark.parametrize("kind", ["map", "directed", "hubs", "disconnected", "two steps"])
def test_the_predicted_fill_is_of_the_right_size(kind):
    matrix = filter_of(WEIGHTS.get(kind, networks.friends)(2000))
    matrix = matrix.T @ matrix if kind == "two steps" else matrix
    lu = sparse_lu(matrix)
    assert 1 / 4 < fill.predicted_fill(matrix).entries / (lu.L.nnz + lu.U.nnz) < 4


def test_maps_are_factorised_and_networks_are_not():
    assert is_cheap_to_factorise(Links(networks.random_map(3000)))
    assert not is_cheap_to_factorise(Links(networks.friends(3000)))


def test_a_factorisation_that_would_not_fit_is_refused_beforehand(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 3e8)
    with pytest.raises(sp.ProblemSizeError, match=r"Factorising .* needs about .*auto"):
        sparse_lu(filter_of(networks.friends(30_000)))
    assert sparse_lu(filter_of(networks.random_map(30_000))).L.nnz


def test_the_sparse_exponential():
    exponent = -0.4 * networks.random_map(4000)
    found, columns = sparse_exponential(exponent, 1e-10), np.eye(4000, 20)
    assert found.nnz < 0.2 * 4000**2
    expected, term = columns, columns
    for k in range(1, 20):
        term = exponent @ term / k
        expected = expected + term
    assert_allclose(found @ columns, expected, atol=1e-9)
    assert sparse_exponential(networks.friends(1000), 1e-10) is None


def test_on_a_large_network_a_summary_needs_no_eigensolver(monkeypatch):
    monkeypatch.setattr(spectrum, "eigs", None)
    w = networks.friends(10_001)
    data = sample(DESIGNS["lag"], sparse.csr_array(w.shape), 0.0, 3)[0]
    with quietly():
        result = sp.NetworkGMM.from_formula("y ~ x", data, w).fit()
    assert "Admissible range, at least: spatial_lag (-1, 1)" in str(result.summary())
    identity = sparse.eye_array(10_001, format="csr")
    root = largest_root(identity - 0.4 * w, {1: 0.3 * identity + 0.1 * w})
    assert root == pytest.approx((0.3 + 0.1) / (1 - 0.4), rel=1e-3)
