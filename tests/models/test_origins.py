"""Origins, units, and levels that the effects absorb change no fit, by any model or method."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from benchmarks import rough_design

from ..support import quietly

FE, RE, IV = sp.SpatialFixedEffects, sp.SpatialRandomEffects, sp.GS2SLS
GMM, VAR, DYNAMIC = sp.NetworkGMM, sp.SpatialPanelVAR, sp.DynamicSpatialPanel
DURBIN, LAGS, SYSTEM = "y ~ x + slag(x)", "y ~ x + lag(y) + slag(lag(y))", "y + x ~ 1"
BOTH, ERROR, TWO_WAY = {"spatial": "both"}, {"spatial": "error"}, {"effects": "both"}
DESIGNS = {
    "map": {"n": 90, "periods": 5, "lag": 0.3, "error": 0.3, "islands": 0},
    "islands": {"n": 90, "periods": 5, "lag": 0.3, "error": 0.3, "islands": 0.1},
    "changing": {"n": 150, "periods": 5, "error": 0.4, "changing": True},
    "factor": {"n": 200, "periods": 6, "lag": 0.3, "factor": True, "islands": 0},
    "factor alone": {"n": 200, "periods": 6, "factor": True, "effects": "none", "islands": 0},
    "factor, changing": {"n": 200, "periods": 6, "error": 0.3, "factor": True, "changing": True},
    "long": {"n": 20, "periods": 40, "lag": 0.3, "time_lag": 0.3, "islands": 0},
}


def case(model, design, formula, absorbs, options=None, **fit):
    """`absorbs` has E for entities' levels and T for periods'. Every case absorbs a constant.

    Levels are information, and so rightly matter, to an instrument that is a past level or that
    identifies a factor. On a changing network the filter makes an entity's level vary over time.
    """
    options = options or {}
    words = [model.__name__, design, *map(str, [*options.values(), *fit.values()])]
    return pytest.param(model, design, formula, absorbs, options, fit, id=" ".join(words))


CASES = [
    case(FE, "islands", DURBIN, "E", BOTH),
    *(case(FE, "map", DURBIN, "ET", BOTH | TWO_WAY, method=m) for m in ("aqs", "qml")),
    case(FE, "map", DURBIN, "ET", TWO_WAY, method="heteroskedastic"),
    case(FE, "map", DURBIN, "T", {"effects": "time"}),
    case(FE, "map", DURBIN, "ET", TWO_WAY | {"ma": 1, "form": "mess"}),
    case(FE, "map", DURBIN, "ET", TWO_WAY | {"ar": 1}),
    case(FE, "changing", "y ~ x", "ET", ERROR | TWO_WAY),
    case(sp.SpatialIV, "map", "y ~ x", "ET", BOTH | TWO_WAY),
    case(sp.SpatialIV, "islands", DURBIN, "E", method="gmm"),
    case(sp.SpatialIV, "changing", "y ~ x", "ET", ERROR | TWO_WAY),
    *(
        case(sp.SpatialIV, "long", "y ~ x + lag(y)", "E", {"factors": 1}, method=m)
        for m in ("gmm", "2sls")
    ),
    *(case(RE, "map", DURBIN, "", BOTH, moments=m) for m in ("full", "partial", "initial")),
    case(RE, "map", DURBIN, "", BOTH | {"mundlak": True}, method="ml"),
    *(case(RE, "islands", "y ~ x", "", ERROR, method=m) for m in ("gm", "ml")),
    case(RE, "map", DURBIN, "", BOTH | {"effects": "independent", "ar": 1}),
    case(RE, "islands", "y ~ x", "", ERROR | {"effects": "separate"}),
    case(RE, "changing", "y ~ x", "", ERROR | {"effects": "none"}),
    *(case(IV, "map", "y ~ x", "T", method=m) for m in ("classic", "heteroskedastic")),
    case(IV, "changing", "y ~ x", "T", ERROR),
    *(case(GMM, "islands", DURBIN, "E", method=m) for m in ("gmm", "2sls")),
    *(case(GMM, "map", DURBIN, "ET", BOTH | TWO_WAY | {"collapse": c}) for c in (None, False)),
    case(GMM, "islands", DURBIN, "E", TWO_WAY | {"variance": "time", "instrument_lags": 2}),
    case(GMM, "islands", LAGS, ""),
    case(GMM, "map", LAGS, "T", TWO_WAY | {"collapse": False, "max_lags": 2}),
    case(GMM, "changing", "y ~ x", "", ERROR),
    case(GMM, "changing", "y ~ x", "T", ERROR | TWO_WAY),
    case(GMM, "changing", "y ~ x", "", ERROR | {"w_instrument": "lagged"}),
    case(GMM, "factor", "y ~ x", "", {"factors": 1}),
    case(GMM, "factor", "y ~ x", "T", {"factors": 1} | TWO_WAY),
    case(GMM, "factor alone", "y ~ x", "T", {"factors": 1, "effects": "time"}),
    case(GMM, "factor alone", "y ~ x", "", {"factors": 1, "effects": "none"}),
    case(GMM, "factor, changing", "y ~ x", "", ERROR | {"factors": 1}),
    case(GMM, "factor, changing", "y ~ x", "T", ERROR | TWO_WAY | {"factors": 1}),
    *(case(VAR, "islands", SYSTEM, "E", {"initial": i}) for i in ("free", "stationary")),
    case(VAR, "islands", SYSTEM, "ET", TWO_WAY),
    case(VAR, "islands", SYSTEM, "", {"random_effects": True}),
    case(VAR, "islands", SYSTEM, "", method="constrained_qml"),
    case(VAR, "islands", SYSTEM, "", method="iv", spatial_moments="all"),
    case(VAR, "islands", "y ~ x", "T", TWO_WAY, method="iv"),
    *(
        case(VAR, "islands", "y ~ x", "", method="gmm", moments=m)
        for m in ("arellano_bond", "ahn_schmidt", "arellano_bover", "all")
    ),
    case(VAR, "islands", "y ~ x", "T", TWO_WAY, method="gmm", first_step="gmm"),
    case(DYNAMIC, "long", LAGS, "E"),
    case(DYNAMIC, "long", LAGS, "ET", TWO_WAY, method="aqs"),
    case(DYNAMIC, "long", LAGS, "ET", TWO_WAY, bias_correction=False),
    case(sp.HSAR, "long", LAGS, "E"),
    case(sp.HSAR, "long", "y ~ x", "E", cov_type="analytic"),
]


@cache
def sample(design):
    return rough_design.panel(**DESIGNS[design], seed=1)


@pytest.mark.parametrize(("model", "design", "formula", "absorbs", "options", "fit"), CASES)
def test_what_must_change_nothing(model, design, formula, absorbs, options, fit):
    data, rng = sample(design).data, np.random.default_rng(2)
    entity, time = data.index.codes

    def outcome(data):
        with quietly():
            result = model.from_formula(formula, data, sample(design).w, **options).fit(**fit)
        assert result.converged
        shown = result.tvalues[~result.params.index.str.startswith("Intercept")]
        return np.append(shown, result.test_moran().statistic)

    def moved(values):
        by_entity, by_period = (300 * rng.standard_normal(c.max() + 1)[c] for c in (entity, time))
        shift = rng.uniform(-1e4, 1e4) + ("E" in absorbs) * by_entity + ("T" in absorbs) * by_period
        return 10.0 ** rng.uniform(-6, 6) * (values + shift)

    found = outcome(data.assign(y=moved(data.y), x=moved(data.x)))
    assert_allclose(found, outcome(data), rtol=1e-4, atol=1e-4)
