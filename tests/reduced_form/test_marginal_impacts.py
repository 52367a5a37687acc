"""`impacts(at=)`, against differences of predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp

from ..county_panel import W, fit, panel
from ..support import quietly

N = 12
SMALL = W.iloc[:N, :N] + np.eye(N, k=1) + 2 * np.eye(N, k=-2)
DATA = panel().query("id <= @N").assign(g=lambda d: np.where(np.sin(d.index) > 0, "a", "b"))


def small_fit(formula, data=DATA, **options):
    with quietly():
        return fit(f"y ~ {formula}", data, **{"w": SMALL, "standardize": "row"} | options)


def by_predictions(result, data, column, in_logs=False):
    """Direct and total: move one entity in one period at a time, by all that static terms see."""
    direct = total = 0.0
    for entity in range(1, N + 1):
        step = 1e-6 * (data.id == entity) * (data[column] if in_logs else 1)
        up, down = (
            result.predict(data.assign(**{column: data[column] + h})) for h in (step, -step)
        )
        change = (up - down) / 2e-6
        direct, total = direct + change[data.id == entity].sum(), total + change.sum()
    return np.array([direct, total - direct, total]) / len(data)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("x * z", {"durbin": True}),
        ("x + I(x**2) + I(x**3) + slag(I(x**2))", {}),
        ("x * g + z", {"durbin": True}),
        ("x + z * slag(x) + I(slag(slag(x))**2)", {}),
        ("cr(x, df=3, constraints='center') + center(z):x", {"durbin": True}),
        ("x * z", {"model": sp.SpatialRandomEffects, "mundlak": True}),
        ("x * z", {"w": sp.TimeVarying({t: SMALL + (t % 2) * SMALL.T for t in range(2000, 2010)})}),
        ("x * z", {"data": DATA.drop([3, 64]), "unbalanced": "exit", "durbin": True}),
        ("x + I(x**2)", {"model": sp.HSAR}),
    ],
)
def test_average_marginal_impacts(formula, options):
    result, data = small_fit(formula, **options), options.get("data", DATA)
    found = result.impacts("x", at="average")
    assert_allclose(found.params, by_predictions(result, data, "x"), rtol=1e-4, atol=1e-7)


def test_at_given_values_and_in_logs():
    result = small_fit("np.log(p) * x + I(np.log(p)**2) + np.log(p):g", durbin=True)
    found = result.impacts("np.log(p)", at={"x": 1.5, "g": "b"})
    assert_allclose(
        found.params, by_predictions(result, DATA.assign(x=1.5, g="b"), "p", True), rtol=1e-5
    )
    assert "x = 1.5, g = b" in str(found)


def test_standard_errors_and_horizons():
    result = small_fit("lag(y) + x * z + lag(I(x**2))", model=sp.DynamicSpatialPanel)
    w, names = SMALL.div(SMALL.sum(axis=1), axis=0).to_numpy(), result.params.index
    past = DATA.query("year < 2009").groupby("id").x.mean().to_numpy()

    def dense(values, long):
        p = pd.Series(values, names)
        slopes = p["x"] + 2 * p["x:z"] + long * 2 * p["lag(I(x ** 2))"] * past
        effects = (
            np.linalg.inv((1 - long * p["lag(y)"]) * np.eye(N) - p["spatial_lag"] * w) * slopes
        )
        return np.array([effects.trace(), effects.sum() - effects.trace(), effects.sum()]) / N

    for horizon in ("short", "long"):
        found, args = result.impacts("x", horizon, at={"z": 2}), (horizon == "long",)
        gradient = approx_fprime(result.params.to_numpy(), dense, args=args, centered=True)
        assert_allclose(found.params, dense(result.params.to_numpy(), *args), rtol=1e-5)
        assert_allclose(
            found.cov_params(), gradient @ result.cov_params().to_numpy() @ gradient.T, rtol=1e-4
        )


def test_other_variables_keep_their_impacts():
    result = small_fit("x * z + np.log(p + 1)")
    with pytest.warns(sp.EstimationWarning, match='pass at="average"'):
        plain = result.impacts()
    found = result.impacts(at="average")
    assert len(found.params) == 9
    assert_allclose(found.bse[plain.params.index], plain.bse)
    by_entity = result.entity_impacts("x", at="average")
    assert by_entity["direct"].mean() == pytest.approx(found.params["direct[x]"])
    with pytest.warns(sp.EstimationWarning, match=r"g has no single effect"):
        small_fit("x * g").impacts(at="average")
    with pytest.raises(ValueError, match="at names 'q'"):
        result.impacts(at={"q": 1})


def test_at_a_value_of_the_variable_itself():
    result = small_fit("x + I(x**2)", durbin=True)
    expected = by_predictions(result, DATA.assign(x=0.7), "x")
    assert_allclose(result.impacts(at={"x": 0.7}).params, expected, rtol=1e-5)
