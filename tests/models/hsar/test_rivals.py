"""The search among several maxima, and what the summary says of a dynamic fit's bias."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import spreg_panel as sp

from ...support import hsar, quietly

PAIRS, PERIODS = 12, 60


def couples():
    """Pairs that move together, and a regressor that says little of which one leads."""
    rng, n = np.random.default_rng(0), 2 * PAIRS
    x, e = rng.standard_normal((2, n, PERIODS))
    y = e + 4 * rng.standard_normal((PAIRS, PERIODS)).repeat(2, axis=0)
    y *= rng.lognormal(0, 0.1, (n, 1))
    keys = {"id": np.arange(n).repeat(PERIODS), "t": np.tile(np.arange(PERIODS), n)}
    data = pd.DataFrame(keys | {"y": y.ravel(), "x": x.ravel()})
    return data, linalg.block_diag(*[1 - np.eye(2)] * PAIRS)


def best_on_a_grid(pair):
    """Equation 7 for two entities, concentrated."""
    grid, logs = np.linspace(-0.995, 0.995, 399), []
    y, x = (pair[name].to_numpy().reshape(2, -1) for name in "yx")
    for i in range(2):
        design = np.column_stack([np.ones(y.shape[1]), x[i]])
        filtered = y[i, :, None] - y[1 - i, :, None] * grid
        logs.append(np.log(np.linalg.lstsq(design, filtered, rcond=None)[1] / y.shape[1]))
    heights = np.log(1 - np.outer(grid, grid)) - np.add.outer(*logs) / 2
    return y.shape[1] * (heights.max() - np.log(2 * np.pi) - 1)


def test_each_pair_gets_its_best_maximum():
    data, w = couples()
    with pytest.warns(sp.EstimationWarning) as caught:
        result = hsar(data, w).fit()
    assert any("second maximum" in str(warning.message) for warning in caught)
    exact = sum(best_on_a_grid(pair) for _, pair in data.groupby(data.id // 2))
    assert -1e-9 < result.llf - exact < 0.01
    with quietly():
        alone = result.model.fit(starts=0)
        assert result.model.fit(start_params=alone.params).llf == pytest.approx(alone.llf)
    assert alone.llf < result.llf - 0.1
    assert "from 65 starts" in str(result.summary())


@pytest.mark.slow
def test_links_on_real_data():
    data, w = sp.datasets.us_income()
    with quietly():
        keys = {"entity": "state", "time": "year", "per_link": True}
        model = sp.HSAR.from_formula("growth ~ lag(growth)", data.dropna(), w, **keys)
        assert model.fit().llf > model.fit(starts=0).llf + 7


def test_an_ordinary_fit_has_one_start():
    sample = sp.simulate.hsar(10, 100, seed=0)
    model = sp.HSAR.from_formula("y ~ x", sample.data, sample.w)
    assert "starts" not in str(model.fit().summary())
    assert model.fit(starts=4).params.equals(model.fit().params)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + lag(y)"])
def test_a_dynamic_fit_points_to_the_jackknife(formula):
    sample = sp.simulate.hsar(10, 100, seed=0)
    result = sp.HSAR.from_formula(formula, sample.data, sample.w).fit()
    for shown in (result.summary(), result.mean_group(), sp.compare([result]).as_text()):
        assert ("mean_group(jackknife=True)" in str(shown)) == ("lag" in formula)
    assert "jackknife=True" not in str(result.mean_group(jackknife=True))
