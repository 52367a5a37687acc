"""Properties of the generalized Helmert transformation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_panel._models.network_gmm.helmert import Helmert

from .dense import helmert


def draw(seed, through_zero):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    free = rng.normal(0, 2, (rng.integers(1, 7), count))
    if through_zero:
        free[rng.integers(len(free))] = 0
    return np.vstack([free, np.eye(count)]), rng.uniform(0.2, 5, len(free) + count)


@pytest.mark.parametrize("through_zero", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_properties(seed, through_zero):
    factors, variances = draw(seed, through_zero)
    transformation = Helmert(factors, variances)
    pi = transformation.matrix
    assert_allclose(pi @ factors, 0, atol=1e-12)
    assert_allclose(pi * variances @ pi.T, np.eye(len(pi)), atol=1e-12)
    assert not np.tril(pi, -1).any()
    assert_allclose(pi, helmert(factors, variances), atol=1e-12)
    assert_derivatives(factors, variances)


def assert_derivatives(factors, variances):
    cells = np.array(list(np.ndindex(factors.shape)))
    for derivative, (t, j) in zip(Helmert(factors, variances).derivatives(*cells.T), cells):
        step = np.zeros(factors.shape)
        step[t, j] = 1e-6
        up, down = (Helmert(factors + s, variances).matrix for s in (step, -step))
        assert_allclose(derivative, (up - down) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("values", [[0, 2, -1, 3, 1], [0, 2, -1, 0.5, 1]])
def test_a_factor_beside_a_known_one(values):
    factors, variances = np.column_stack([values, np.ones(5)]), np.arange(1.0, 6)
    normalised = factors @ np.linalg.inv(factors[-2:])
    pi = Helmert(factors, variances).matrix
    assert_allclose(np.abs(pi), np.abs(helmert(normalised, variances)), atol=1e-12)
    assert_derivatives(factors, variances)


def test_it_is_continuous_where_the_last_two_values_meet():
    below, above = (
        Helmert(np.column_stack([[0, 2, -1, 1 + gap, 1], np.ones(5)]), np.ones(5)).matrix
        for gap in (-1e-6, 1e-6)
    )
    assert_allclose(below, above, atol=1e-5)


@pytest.mark.parametrize("periods", [2, 3, 8])
def test_a_factor_of_ones_gives_the_ordinary_weights(periods):
    left = np.arange(periods - 1, 0, -1)[:, None]
    expected = np.eye(periods - 1, periods) - np.triu(np.ones((periods - 1, periods)), 1) / left
    actual = Helmert(np.ones((periods, 1)), np.ones(periods)).matrix
    assert_allclose(actual, np.sqrt(left / (left + 1)) * expected, atol=1e-14)
