"""`durbin=` and `refit` give what typing the model out gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..county_panel import IDS, KEYS, W, assert_same, baseline, fit, panel
from ..models import every_model
from ..support import quietly

OTHER = pd.DataFrame(np.roll(np.eye(60), 1, axis=1), IDS, IDS)
OTHER = OTHER + OTHER.T
DATA = panel().assign(
    g=lambda d: np.array(list("abc"))[(7 * d.id + d.year // 3) % 3], trend=lambda d: d.year**2.0
)


@pytest.mark.parametrize("name", [name for name in every_model.MODELS if "VAR" not in name])
def test_durbin_in_every_model(name):
    data, w = every_model.panel()
    # GS2SLS would have only 25 observations for each period.
    if name == "GS2SLS":
        sample = sp.simulate.cross_sections(2000, 2, seed=0)
        data, w = sample.data.rename_axis(["id", "t"]), sample.w
    short = every_model.fit(name, data, w, "y ~ x", durbin=True)
    typed = every_model.fit(name, data, w, "y ~ x + slag(x)")
    pd.testing.assert_series_equal(short.params, typed.params)
    assert_allclose(short.impacts().params, typed.impacts().params)
    again = pickle.loads(pickle.dumps(short))
    assert_allclose(again.predict(data.eval("x = x * x")), typed.predict(data.eval("x = x * x")))


@pytest.mark.parametrize(
    ("formula", "durbin", "typed"),
    [
        ("x + z", ["z"], "slag(z)"),
        ("x + np.log(p)", "np.log( p ) + x", "slag(np.log(p)) + slag(x)"),
        ("x + g + trend", True, "slag(x) + slag(g)"),
        ("x + slag(x) + lag(z)", True, "slag(lag(z))"),
        ("x * z", True, "slag(x) + slag(z) + slag(I(x * z))"),
    ],
)
def test_which_terms_are_lagged(formula, durbin, typed):
    result, expected = (
        fit(f"y ~ {formula}", DATA, durbin=durbin),
        fit(f"y ~ {formula} + {typed}", DATA),
    )
    assert_allclose(np.sort(result.params), np.sort(expected.params), rtol=1e-6)
    new = DATA.eval("x = x + z")
    assert_allclose(result.predict(new), expected.predict(new), rtol=1e-5)


def test_durbin_with_several_matrices_exits_and_arrays():
    both = {"w": {"a": W, "b": OTHER / 2}}
    assert_same(
        fit("y ~ x", durbin=True, **both), fit("y ~ x + slag(x, 'a') + slag(x, 'b')", **both)
    )
    gaps = {"data": panel().drop([5, 70]), "unbalanced": "exit", "standardize": "row"}
    assert_same(fit("y ~ x", durbin=True, **gaps), fit("y ~ x + slag(x)", **gaps))
    data = panel().rename(columns={"x": "GDP growth"}).set_index(["id", "year"])
    arrays = sp.SpatialFixedEffects(data.y, data[["GDP growth"]], W, durbin=True).fit(
        cov_type="robust"
    )
    typed = fit("y ~ x + slag(x)")
    assert_allclose(arrays.impacts().params, typed.impacts().params)
    assert_allclose(arrays.predict(2 * data), typed.predict(panel().eval("x = 2 * x")))
    assert_same(arrays.refit(OTHER / 2), fit("y ~ x + slag(x)", w=OTHER / 2))
    with pytest.raises(sp.PanelDataError, match=r"add slag\(p\) to the formula"):
        fit(durbin=["p"])


@pytest.mark.parametrize("name", every_model.MODELS)
def test_refit_in_every_model(name):
    data, w = every_model.panel()
    other = (w > 0) * np.random.default_rng(0).uniform(1, 3, w.shape)
    result, expected = (
        every_model.baseline(name),
        every_model.fit(name, data, other, standardize="row"),
    )
    with quietly():
        for source in (result, pickle.loads(pickle.dumps(result))):
            assert_allclose(source.refit().bse, result.bse, rtol=1e-6)
            assert_allclose(
                source.refit(other, standardize="row").params, expected.params, rtol=1e-6
            )


def test_refit_keeps_what_is_not_changed():
    options = {
        "spatial": "both",
        "w_error": OTHER,
        "standardize": "row",
        "durbin": ["x"],
        "unbalanced": "exit",
    }
    data = DATA.drop([3]).assign(region=lambda d: d.id % 45)
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "region"}}

    def typed(w, formula="y ~ x + z", **changes):
        model = sp.SpatialFixedEffects.from_formula(formula, data, w, **KEYS, **options | changes)
        return model.fit("heteroskedastic", **how)

    result = typed(W)
    for found, expected in (
        (result.refit(W.T.to_numpy(), w_ids=IDS), typed(W.T)),
        (
            result.refit(spatial="lag", effects="both"),
            typed(W, spatial="lag", effects="both", w_error=None),
        ),
        (result.refit(formula="y ~ x"), typed(W, "y ~ x")),
    ):
        pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame(), rtol=1e-5)
    with quietly():
        assert result.refit(method="aqs", cov_type="robust").cov_type == "robust"


def test_refit_keeps_instruments():
    data, lists = panel().eval("d = z + p / 9"), {"endogenous": "d", "instruments": "z + p"}
    with quietly():
        for model, more in ((sp.GS2SLS, {}), (sp.NetworkGMM, {"w_instrument": OTHER / 2})):
            result = pickle.loads(pickle.dumps(fit("y ~ x", data, model=model, **lists, **more)))
            assert_same(result.refit(W.T), fit("y ~ x", data, W.T, model, **lists, **more))


def test_what_refit_refuses_or_warns_of():
    with pytest.warns(sp.PanelWarning, match='Pass standardize="row"'):
        baseline().refit(OTHER, cov_type="robust")
    with pytest.raises(ValueError, match="Give them again as w="):
        fit(w=OTHER, standardize="row").refit(standardize=None)
    with pytest.raises(TypeError, match="Unknown option 'efects'"):
        baseline().refit(efects="both")
    rate = 2
    result = fit("y ~ I(x * rate)")
    rate = 3  # noqa: F841
    with pytest.raises(sp.PanelDataError, match="no longer gives the values"):
        result.refit()
