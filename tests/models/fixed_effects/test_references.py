"""R's splm, linearmodels, and dense transcriptions, on Munnell's panel."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import spreg_panel as sp

from ... import munnell

REFERENCES = json.loads(Path(__file__).with_name("munnell.json").read_text())


def specify(missing=False, **options):
    data, keys = munnell.load(missing)
    return sp.SpatialFixedEffects.from_formula(
        munnell.FORMULA, data, munnell.GAL, **keys, **options
    )


@pytest.mark.parametrize("reference", REFERENCES)
def test_reference_values(reference):
    model = specify(reference.get("missing_responses", False), **reference["options"])
    for cov_type in ("robust", "nonrobust"):
        result = model.fit(cov_type=cov_type, **reference.get("fit", {}))
        params = pd.Series(reference["params"])
        assert_allclose(result.params[params.index], params, atol=1e-6, rtol=0)
        errors = pd.Series(reference.get(f"bse_{cov_type}", {}), dtype=float)
        assert_allclose(result.bse[errors.index], errors, rtol=1e-4)
    for name in {"llf", "skewness", "excess_kurtosis"} & set(reference):
        assert getattr(result, name) == pytest.approx(reference[name], abs=1e-6)


def test_two_way_qml_keeps_the_dummies_in_the_likelihood():
    result = specify(effects="both").fit("qml", "robust")
    assert result.params["spatial_lag"] == pytest.approx(0.196914, abs=1e-6)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("effects", ["entity", "time", "both"])
def test_no_spatial_terms_is_panel_ols(effects, missing):
    data = munnell.load(missing)[0].dropna().astype({"STATE": str}).set_index(["STATE", "YR"])
    exog = np.log(data[["P_CAP", "PC", "EMP"]]).assign(UNEMP=data.UNEMP)
    flags = {"entity_effects": effects != "time", "time_effects": effects != "entity"}
    theirs = PanelOLS(np.log(data.GSP), exog, **flags).fit()
    ours = specify(missing, spatial="none", effects=effects).fit(cov_type="nonrobust")
    assert_allclose(ours.params[:-1], theirs.params, rtol=1e-9)
    assert_allclose(ours.resid.dropna(), theirs.resids, atol=1e-10)
    # The M-estimator's variance counts the effects but not the slopes.
    assert ours.df_resid == theirs.df_resid
    assert_allclose(ours.bse[:-1] * np.sqrt(1 + 4 / ours.df_resid), theirs.std_errors, rtol=1e-9)


@pytest.mark.parametrize("missing", [False, True])
def test_the_score_is_the_gradient_of_llf_with_fixed_standardised_weights(missing):
    from statsmodels.tools.numdiff import approx_fprime

    model = specify(missing, spatial="both", effects="both", ma=1)
    point = np.array([0, 0.1, 0.7, 0, 0.2, 0.3, 0.4, 0.002])
    numerical = approx_fprime(point, model.loglike, epsilon=1e-7, centered=True)
    assert_allclose(model.score(point), numerical, rtol=1e-5)
