"""Choosing a covariance: what follows it, what is refused, and the check of a default."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_panel as sp

from ..fits import DATA, FE, KINDS, N, fitted
from ..support import quietly

W = sum(np.roll(np.eye(N), k, axis=1) for k in (1, -1, 3)) / 3
LON, LAT = np.arange(N) % 6 * 1.5, 40 + np.arange(N) // 6 * 1.5
PLACES = pd.DataFrame({"lon": LON, "lat": LAT})
TABLE = DATA.assign(region=DATA.id // 2, lon=LON[DATA.id], lat=LAT[DATA.id], same=1)
MODEL = FE.from_formula("y ~ x + z", TABLE, W, entity="id", time="t")
WALKS = np.random.default_rng(2).normal(size=(2, 14, N)).cumsum(axis=1).reshape(2, -1)
MODEL_WITH_TRENDS = FE.from_formula(
    "y ~ x", DATA.assign(x=WALKS[0], y=WALKS.sum(axis=0)), W, entity="id", time="t"
)


def bse(cov_type="cluster", model=MODEL, **keywords):
    with quietly():
        return model.fit(cov_type=cov_type, cov_kwds=keywords).bse


def var_fit():
    with quietly():
        model = sp.SpatialPanelVAR.from_formula(
            "y + z ~ x", DATA[DATA.t < 6], W, entity="id", time="t", collapse=True
        )
        return model.fit("gmm")


@pytest.mark.parametrize("kind", [*KINDS, "var"])
def test_every_model_takes_a_clustered_covariance_and_saves_it(kind):
    plain = var_fit() if kind == "var" else fitted(kind)
    before = plain.bse.copy()
    choices = [("cluster", {}), ("conley", {"coords": PLACES, "cutoff": 200})]
    for cov_type, keywords in [("driscoll-kraay", {})] if kind == "hsar" else choices:
        with quietly():
            result = plain.model.fit(plain.method, cov_type=cov_type, cov_kwds=keywords)
            other = plain.get_robustcov_results(cov_type, **keywords)
            loaded = pickle.loads(pickle.dumps(result))
            back = loaded.get_robustcov_results("robust")
        assert_allclose(result.params, plain.params, atol=1e-10)
        assert not np.allclose(result.bse, before, equal_nan=True)
        assert_allclose(other.bse, result.bse, rtol=1e-6)
        assert_allclose(back.bse, before, rtol=1e-6)
        assert str(loaded.summary()) == str(result.summary())
        assert (loaded.cov_type, loaded.use_t, back.use_t) == (cov_type, True, False)
        assert np.isfinite(loaded.test_moran(np.eye(N, k=2)).pvalue)
    assert plain.bse.equals(before)


def test_tests_impacts_and_predictions_follow_the_covariance():
    result, law = MODEL.fit(cov_type="cluster"), stats.t(N - 1)
    covariance, (slope, _, lag, _) = result.cov_params().to_numpy(), result.params
    assert_allclose(result.pvalues, 2 * law.sf(result.tvalues.abs()))
    assert_allclose(result.conf_int()[1], result.params + law.isf(0.025) * result.bse)
    assert "t with 29 degrees of freedom" in " ".join(str(result.summary()).split())
    assert_allclose(
        result.t_test("z = -1").pvalue, 2 * law.sf(abs(result.params.z + 1) / result.bse.z)
    )
    joint = result.wald_test("x = 2, z = -1", scalar=True)
    gap = result.params[:2] - [2, -1]
    assert_allclose(joint.statistic, gap @ np.linalg.solve(covariance[:2, :2], gap) / 2)
    assert joint.df_denom == N - 1

    inverse, impacts = np.linalg.inv(np.eye(N) - lag * W), result.impacts("x")
    gradient = np.array([inverse.sum(), 0, slope * (inverse @ W @ inverse).sum(), 0]) / N
    assert_allclose(impacts.bse["total[x]"], np.sqrt(gradient @ covariance @ gradient), 1e-6)
    assert_allclose(impacts.conf_int()[0], impacts.params - law.isf(0.025) * impacts.bse)
    prediction, plain = result.get_prediction(), MODEL.fit(cov_type="robust").get_prediction()
    assert not np.allclose(prediction.se_mean, plain.se_mean)
    limits = prediction.conf_int().to_numpy()
    assert_allclose(limits[:, 1] - limits[:, 0], 2 * law.isf(0.025) * prediction.se_mean)


def test_use_t():
    by_t, normal = (MODEL.fit(cov_type="robust", use_t=flag) for flag in (True, None))
    assert_allclose(by_t.pvalues, 2 * stats.t.sf(by_t.tvalues.abs(), by_t.df_resid))
    assert "P>|t|" in str(by_t.summary()) and "P>|z|" in str(normal.summary())
    normal.use_t = True
    assert pickle.loads(pickle.dumps(normal)).conf_int().equals(by_t.conf_int())
    clustered = MODEL.fit(cov_type="cluster", use_t=False)
    assert_allclose(clustered.pvalues, 2 * stats.norm.sf(clustered.tvalues.abs()))


def test_a_table_says_what_each_column_is_robust_to():
    with quietly():
        fits = [MODEL.fit(cov_type=name) for name in ("nonrobust", "robust", "cluster")]
        table = str(sp.compare([*fits, MODEL.fit(cov_type="driscoll-kraay")]))
    row = next(line for line in table.splitlines() if "robust to" in line)
    expected = "nothing non-normality correlation within id correlation up to 2 lags"
    assert " ".join(row.split()).endswith(expected)


def test_every_form_of_groups_gives_the_same():
    shuffled = TABLE.sample(frac=1, random_state=0)
    by_entity = pd.Series(np.arange(N) // 2)[::-1]
    for groups in (
        shuffled.region,
        TABLE.region.astype(str).astype("category"),
        TABLE.region.to_numpy() + 0.5,
        TABLE[["region"]],
        ["region"],
        by_entity,
        by_entity.to_dict(),
    ):
        assert_allclose(bse(groups=groups), bse(groups="region"))
    indexed = FE.from_formula("y ~ x + z", shuffled.set_index(["id", "t"]), W)
    assert_allclose(bse(model=indexed, groups=["region", "t"]), bse(groups=["region", "t"]))


def test_every_form_of_coordinates_gives_the_same():
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.GeoSeries.from_xy(LON, LAT, crs=4326)
    expected = bse("conley", coords=("lon", "lat"), cutoff=300)
    for coords in (PLACES[::-1], TABLE[["lon", "lat"]], points, points.to_crs(3035).buffer(10)):
        assert_allclose(bse("conley", coords=coords, cutoff=300), expected, 1e-6)


@pytest.mark.parametrize(
    ("cov_type", "keywords", "message"),
    [
        ("cluster", {"group": "region"}, "Its options are groups"),
        ("cluster", {"groups": "regoin"}, "regoin"),
        ("cluster", {"groups": "same"}, "one cluster"),
        ("cluster", {"groups": ["id", "t", "region"]}, "one grouping or two"),
        ("cluster", {"groups": TABLE.region.mask(TABLE.index == 7)}, "no label"),
        ("cluster", {"groups": TABLE.kind.mask(TABLE.id == 7, "A ")}, "case or spacing"),
        ("cluster", {"groups": np.arange(7)}, "shape"),
        ("robust", {"groups": "region"}, "takes no options"),
        ("driscoll-kraay", {"maxlags": 13}, "too few for maxlags"),
        ("driscoll-kraay", {"maxlags": -1}, "maxlags"),
        ("conley", {"coords": ("lon", "lat")}, "positive cutoff"),
        ("conley", {"coords": ("lat", "lon"), "cutoff": 200}, "longitude comes first"),
        ("conley", {"coords": PLACES * 1e5, "cutoff": 200}, "in degrees"),
        ("conley", {"coords": PLACES[1:], "cutoff": 200}, "coords"),
        ("conley", {"coords": ("x", "z"), "cutoff": 200}, "coords"),
        ("conley", {"coords": PLACES, "cutoff": 2e5}, "Lower the cutoff"),
    ],
)
def test_bad_options(cov_type, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODEL.fit(cov_type=cov_type, cov_kwds=keywords)


@pytest.mark.parametrize(
    ("kind", "cov_type", "remedy"),
    [("hsar", "cluster", "driscoll-kraay")]
    + [(kind, "driscoll-kraay", '"cluster"') for kind in ("random", "network", "sections")],
)
def test_an_invalid_covariance_names_a_valid_one(kind, cov_type, remedy):
    with pytest.raises(ValueError, match=f"Use .*{remedy}"):
        fitted(kind).get_robustcov_results(cov_type)


def test_few_clusters_and_repairs_are_reported():
    assert "under 40 clusters" in str(MODEL.fit(cov_type="cluster").summary())
    with pytest.warns(sp.EstimationWarning, match="rest on 15 clusters"):
        MODEL.fit(cov_type="cluster", cov_kwds={"groups": "region"})
    with quietly():
        crossed = MODEL.fit(cov_type="cluster", cov_kwds={"groups": [TABLE.id % 2, TABLE.t % 2]})
    assert "repaired" in str(crossed.summary())
    assert np.linalg.eigvalsh(crossed.cov_params())[0] > 0
    with pytest.raises(ValueError, match="cannot be tested jointly"):
        crossed.wald_test("x = 0, z = 0", scalar=True)


def test_a_default_that_the_data_reject_warns_and_keeps_its_numbers():
    with pytest.warns(sp.EstimationWarning, match="serial correlation.*Clustered by entity"):
        default = MODEL_WITH_TRENDS.fit()
    named, clustered = (MODEL_WITH_TRENDS.fit(cov_type=name) for name in ("robust", "cluster"))
    assert default.cov_params().equals(named.cov_params())
    said = " ".join(str(pickle.loads(pickle.dumps(default)).summary()).split())
    assert f"{clustered.bse.x / default.bse.x:.2f} (x)" in said
    assert "The residuals show" not in str(named.summary())


@pytest.mark.parametrize("model", [FE, sp.DynamicSpatialPanel])
def test_a_full_set_of_period_dummies_is_pointed_to_time_effects(model):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model.from_formula("y ~ x + C(t)", DATA, W, entity="id", time="t").fit(cov_type="cluster")
    assert any('effects="both"' in str(warning.message) for warning in seen)
