"""Real data, and the authors' own package."""

import json
import warnings
from pathlib import Path

import hetsar
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp


def test_us_income():
    reference = json.loads(Path(__file__).with_name("us_income.json").read_text())
    data, w = sp.datasets.us_income()
    data = sp.defactor(data, ["growth"], entity="state", time="year")
    model = sp.HSAR.from_formula(reference["formula"], data, w, entity="state", time="year")
    with pytest.warns(sp.EstimationWarning, match="4 estimates on the bound"):
        result = model.fit()
    assert result.llf == pytest.approx(reference["llf"], abs=5e-8)
    assert result.at_bound == reference["at_bound"]
    lags = pd.Series(reference["spatial_lag"])
    assert_allclose(result.entity_params.loc[lags.index, "spatial_lag"], lags, atol=1e-6)
    means = result.mean_group()
    for name, value in reference["mean_group"].items():
        assert means.params[name] == pytest.approx(value, abs=1e-6)
        assert means.bse[name] == pytest.approx(reference["mean_group_bse"][name], abs=1e-6)


@pytest.mark.parametrize(("cov_type", "prefix"), [("robust", "var_sandw_"), ("nonrobust", "var_")])
def test_hetsar_agrees(cov_type, prefix):
    sample = sp.simulate.hsar(12, 200, errors="chi2", seed=0)
    ours = sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit(cov_type=cov_type)
    frame, w = sample.data.reset_index(), sample.w.toarray()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = hetsar.Hetsar().fit(frame, "y", ["x"], "entity", "time", w)
    columns = ["const", "x", "Wy", "sgmsq"]
    estimates = theirs.df_est[columns].to_numpy(dtype=float)
    errors = np.sqrt(theirs.df_est[[prefix + c for c in columns]].to_numpy(dtype=float))
    # Its optimiser stops early: within a hundredth of a standard error, at a lower likelihood.
    assert (np.abs(ours.entity_params - estimates) / errors).max(axis=None) < 0.01
    assert 0 <= ours.llf - ours.model.loglike(estimates.T.ravel()) < 1e-3
    assert_allclose(ours.entity_bse, errors, rtol=2e-3)
