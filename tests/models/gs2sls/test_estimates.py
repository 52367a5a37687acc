"""GS2SLS equals the dense version, the reference values and spreg."""

import json
import warnings
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_panel as sp

from ... import munnell
from ...support import assert_same_covariance, quietly
from .dense import gs2sls, moran


@pytest.mark.parametrize(
    "reference", json.loads(Path(__file__).with_name("munnell.json").read_text())
)
def test_reference_values(reference):
    data, keys = munnell.load()
    options = keys | reference["options"] | {"time": None, "subset": data.eval(reference["sample"])}
    result = sp.GS2SLS.from_formula(munnell.FORMULA, data, munnell.GAL, **options).fit()
    params = pd.Series(reference["params"])
    assert_allclose(result.params[params.index], params, atol=1e-6, rtol=0)
    if "moran" in reference:
        assert result.test_moran().statistic == pytest.approx(reference["moran"], abs=1e-6)


def with_endogenous(neighbors):
    """d is correlated with the error, and q is its instrument."""
    sample = sp.simulate.cross_sections(300, neighbors=neighbors, heteroskedastic=True, seed=0)
    q, shared = np.random.default_rng(1).normal(size=(2, 300))
    effect = np.linalg.solve(np.eye(300) - 0.4 * sample.w, q + 2 * shared)
    return sample.data.assign(q=q, d=q + shared, y=sample.data.y + effect), sample.w


@pytest.mark.parametrize("endogenous", [False, True])
@pytest.mark.parametrize(
    ("peer", "keywords", "spatial", "fit"),
    [
        ("GM_Lag", {}, "lag", {"cov_type": "nonrobust"}),
        ("GM_Lag", {"robust": "white"}, "lag", {}),
        ("GM_Combo", {}, "both", {"cov_type": "nonrobust"}),
        ("GM_Combo_Het", {}, "both", {"method": "heteroskedastic"}),
    ],
)
def test_spreg_agrees(peer, keywords, spatial, fit, endogenous):
    data, w = with_endogenous(4)
    roles = {"endogenous": "d", "instruments": "q"} if endogenous else {}
    ours = sp.GS2SLS.from_formula("y ~ x + z", data, w, spatial=spatial, **roles).fit(**fit)
    y, x, d, q = (data[names].to_numpy() for names in (["y"], ["x", "z"], ["d"], ["q"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights = libpysal.weights.W.from_sparse(sparse.csr_matrix(w))
        extra = {"yend": d, "q": q} if endogenous else {}
        theirs = getattr(spreg, peer)(y, x, w=weights, w_lags=2, **extra, **keywords)
    # spreg finds the spatial error by an optimiser, good to about five digits.
    tolerance = 1e-10 if spatial == "lag" else 1e-4
    assert_allclose(ours.params[:-1], theirs.betas.ravel(), atol=tolerance)
    size = len(theirs.vm)
    assert_same_covariance(ours.cov_params().iloc[:size, :size], theirs.vm, tolerance)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("spatial", ["lag", "both"])
def test_one_nearest_neighbour_and_distance_bands(spatial, bands):
    data, w = with_endogenous(1)
    matrices = [w.toarray() * (np.arange(300) % bands == band)[:, None] for band in range(bands)]
    named = {f"band {i}": matrix for i, matrix in enumerate(matrices)}
    roles = {"endogenous": ["d"], "instruments": ["q"], "spatial": spatial}
    with quietly():
        result = sp.GS2SLS.from_formula("y ~ x + z + d", data, named, **roles).fit(
            cov_type="nonrobust"
        )
    y, exog = data.y.to_numpy(), data.assign(one=1.0)[["one", "x", "z", "q"]].to_numpy()
    z = np.column_stack([exog[:, :3], data.d, *(m @ y for m in matrices)])
    once = [m @ exog for m in matrices]
    h = np.hstack([exog, *once, *(m @ values for m in matrices for values in once)])
    theta, rhos, sigma2, covariance = gs2sls(y, z, h, matrices if spatial == "both" else ())
    assert_allclose(result.params, [*theta, *rhos, sigma2], atol=1e-7)
    assert_same_covariance(result.cov_params().iloc[: len(theta), : len(theta)], covariance, 1e-6)
    if spatial == "lag":
        assert_allclose(result.test_moran().statistic, moran(y, z, h, w.toarray()))


def test_the_error_model_is_feasible_gls():
    data, w = with_endogenous(4)
    result = sp.GS2SLS.from_formula("y ~ x + z", data, w, spatial="error").fit()
    spatial_filter = np.eye(300) - result.params["spatial_error"] * w
    x = spatial_filter @ result.model.exog
    assert_allclose(result.params[:3], np.linalg.lstsq(x, spatial_filter @ data.y, rcond=None)[0])


def test_periods_are_separate_fits_with_a_joint_covariance():
    sample = sp.simulate.cross_sections(200, 3, seed=0)
    by_period = {t: sample.w.T if t == 2 else sample.w for t in range(3)}
    with quietly():
        model = sp.GS2SLS.from_formula(
            "y ~ x + z", sample.data, sp.TimeVarying(by_period), spatial="lag"
        )
        result, influences = model.fit(), []
        for t, w in by_period.items():
            data = sample.data.xs(t, level="time")
            single = sp.GS2SLS.from_formula("y ~ x + z", data, w, spatial="lag").fit()
            assert_allclose(result.period_params.loc[t], single.params)
            assert_allclose(result.period_bse.loc[t], single.bse)
            assert_allclose(result.resid.xs(t, level="time"), single.resid)
            x = single.model.exog
            h, z = np.hstack([x, w @ x, w @ w @ x]), np.column_stack([x, w @ data.y])
            fitted = h @ np.linalg.lstsq(h, z, rcond=None)[0]
            influences.append(np.linalg.pinv(fitted) * single.resid.to_numpy())
        test = result.test_homogeneity()
    changes = np.diff(influences, axis=0).reshape(8, -1)
    distance = result.period_params.iloc[:, :4].diff().dropna().to_numpy().ravel()
    assert test.df == 8
    assert_allclose(test.statistic, distance @ np.linalg.solve(changes @ changes.T, distance))
