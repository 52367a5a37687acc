"""Clustered covariances equal those of plm, fixest, linearmodels and statsmodels."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import spreg_panel as sp

from .. import munnell
from ..fits import DATA, N, W
from ..support import quietly

REFERENCE = json.loads(Path(__file__).with_name("munnell.json").read_text(encoding="utf-8"))


@cache
def on_munnell(spatial, effects, method="aqs"):
    data, keys = munnell.load()
    options = keys | {"spatial": spatial, "effects": effects}
    model = sp.SpatialFixedEffects.from_formula(munnell.FORMULA, data, munnell.GAL, **options)
    return model.fit(method, "cluster")


@pytest.mark.parametrize("case", REFERENCE["peers"])
def test_plm_and_fixest(case):
    package, effects, kind, *detail = case.split("/")
    centres = pd.DataFrame({k: REFERENCE[k] for k in ("lon", "lat")}, munnell.load()[1]["w_ids"])
    if package == "conley":
        keywords = {"coords": centres, "cutoff": int(kind[:-2]), "kernel": "uniform"}
        cov_type = "conley"
    elif kind == "driscoll_kraay":
        cov_type, keywords = "driscoll-kraay", {"maxlags": int(detail[0][-1])}
    else:
        groups = {"entity": "STATE", "time": "YR", "both": ["STATE", "YR"]}[kind.split("_")[1]]
        cov_type, keywords = "cluster", {"groups": groups}
    result = on_munnell("none", "entity" if effects == "individual" else "both")
    with quietly():
        result = result.get_robustcov_results(cov_type, use_correction=False, **keywords)
    assert_allclose(result.bse[:4], REFERENCE["peers"][case], rtol=1e-6)


@pytest.mark.parametrize("case", REFERENCE["lag"])
def test_the_lag_model(case):
    result, expected = on_munnell("lag", *case.split(", ")), REFERENCE["lag"][case]
    assert_allclose(result.params[:5], expected["params"], rtol=1e-6)
    assert_allclose(result.bse[:5], expected["bse"], rtol=0.02)


def test_random_effects_are_least_squares_on_partly_demeaned_data():
    data, keys = munnell.load()
    data = data.assign(group=pd.factorize(data.STATE)[0] // 2)
    model = sp.SpatialRandomEffects.from_formula(
        munnell.FORMULA, data, munnell.GAL, spatial="none", **keys
    )
    result = model.fit("gm", "cluster", cov_kwds={"groups": "group", "use_correction": False})
    within, entity = result.params.iloc[-2:]
    columns = pd.DataFrame(np.column_stack([model.endog, model.exog]))
    share = 1 - np.sqrt(within / (within + 17 * entity))
    columns -= share * columns.groupby(data.STATE.to_numpy()).transform("mean")
    keywords = {"groups": data.group, "use_correction": False}
    peer = sm.OLS(columns[0], columns.iloc[:, 1:]).fit(cov_type="cluster", cov_kwds=keywords)
    assert_allclose(result.bse[:5], peer.bse, rtol=1e-7)


def test_random_effects_by_likelihood_have_the_sandwich_of_the_observed_information():
    data, keys = munnell.load()
    model = sp.SpatialRandomEffects.from_formula(
        munnell.FORMULA, data, munnell.GAL, spatial="none", **keys
    )
    result = model.fit("ml", "cluster", cov_kwds={"use_correction": False})
    rows = np.array(list(data.groupby("STATE").indices.values()))
    params, units = result.params.to_numpy(), result.bse.to_numpy()

    def by_state(step):
        *slopes, within, entity = params + units * step
        errors = (model.endog - model.exog @ slopes)[rows]
        return stats.multivariate_normal(cov=within * np.eye(17) + entity).logpdf(errors)

    scores = approx_fprime(0 * params, by_state, 1e-4, centered=True)
    bread = np.linalg.inv(approx_hess3(0 * params, lambda step: by_state(step).sum(), 1e-3))
    assert_allclose(np.linalg.norm(scores @ bread, axis=0), 1, rtol=1e-4)


def test_one_missing_response_hardly_moves_the_clustered_errors_of_random_effects():
    # The expected information would make that of the spatial lag 0.045.
    data, w = sp.datasets.munnell()
    formula, keys = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", ("state", "year")
    whole, holed = (
        sp.SpatialRandomEffects.from_formula(formula, each.set_index(list(keys)), w)
        .fit("ml", "cluster")
        .bse
        for each in (data, data.assign(gsp=data.gsp.mask(data.index == 400)))
    )
    assert_allclose(whole, holed, rtol=0.01)
    assert_allclose(whole["spatial_lag"], 0.1226, atol=1e-4)


def test_gs2sls_is_clustered_two_stage_least_squares():
    data = DATA[DATA.t == 3].set_index("id").assign(group=np.arange(N) // 3)
    with quietly():
        model = sp.GS2SLS.from_formula("y ~ 0 + x + z", data, W, spatial="lag")
        result = model.fit(
            cov_type="cluster", cov_kwds={"groups": "group", "use_correction": False}
        )
    x = data[["x", "z"]].to_numpy()
    peer = IV2SLS(data.y.to_numpy(), x, W @ data.y.to_numpy(), np.hstack([W @ x, W @ W @ x]))
    expected = peer.fit(cov_type="clustered", clusters=data.group.to_numpy())
    assert_allclose(result.cov_params().iloc[:3, :3], expected.cov, rtol=1e-8)
