"""What HSAR does with its options, and with panels it cannot fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import spreg_panel as sp

from ...support import NAMES, hsar, quietly


def test_parameter_names(panel):
    data, w = panel
    result = hsar(data, w).fit()
    stems = ["Intercept", "x", "spatial_lag", "sigma2"]
    assert list(result.params.index) == [f"{stem}[{name}]" for stem in stems for name in NAMES]
    assert list(result.entity_params.columns) == stems
    assert result.entity_params.loc["Elm", "x"] == result.params["x[Elm]"]
    assert_allclose(result.entity_bse.to_numpy().T.ravel(), result.bse)
    assert "spatial_lag[back][Elm]" in hsar(data, {"out": w, "back": w.T}).data.param_names
    assert "spatial_lag[south]" in hsar(data, w, lag_groups="region").data.param_names


def test_per_link_table_sums_the_links(panel):
    result = hsar(*panel, per_link=True).fit()
    links = [f"spatial_lag[Ash, {other}]" for other in ("Birch", "Cedar", "New Oak")]
    total = result.t_test(" + ".join(links))
    assert_allclose(result.entity_params.loc["Ash", "spatial_lag"], total.effect[0])
    assert_allclose(result.entity_bse.loc["Ash", "spatial_lag"], total.sd[0])


def test_scaling_the_rows_of_w_only_rescales_the_coefficients(panel):
    data, w = panel
    scale = np.array([1, 2, 30, 0.01, 5, 1e6])
    with quietly():
        plain, scaled = (hsar(data, m, bound=0.3).fit() for m in (w, w.mul(scale, axis=0)))
    assert plain.at_bound == scaled.at_bound != []
    assert_allclose(scaled.entity_params["spatial_lag"] * scale, plain.entity_params["spatial_lag"])


@pytest.mark.parametrize("unit", [1e9, 1e-9])
@pytest.mark.parametrize("cov_type", ["robust", "nonrobust", "analytic"])
def test_units(panel, unit, cov_type):
    data, w = panel
    plain = hsar(data, w, "y ~ x + z").fit(cov_type=cov_type)
    scaled = hsar(data.assign(y=data.y * unit, x=data.x / unit), w, "y ~ x + z").fit(
        cov_type=cov_type
    )
    assert_allclose(scaled.entity_params / [unit, unit**2, unit, 1, unit**2], plain.entity_params)
    assert_allclose(scaled.tvalues, plain.tvalues)
    hypothesis = "x[Ash] = x[Elm], spatial_lag[Ash] = 0"
    assert_allclose(scaled.wald_test(hypothesis).statistic, plain.wald_test(hypothesis).statistic)
    assert_allclose(scaled.test_moran().statistic, plain.test_moran().statistic)


def test_an_island_is_kept_without_spatial_coefficients(panel):
    data, w = panel
    w.loc["Elm"] = w["Elm"] = 0.0
    with pytest.warns(sp.PanelWarning, match=r"1 island \(Elm\)") as caught:
        result = hsar(data, w, "y ~ x + slag(x)").fit()
        summary, means = str(result.summary()), result.mean_group()
    assert len(caught) == 1
    assert "1 island (Elm)" in " ".join(summary.split())
    table = result.entity_params
    assert table.loc["Elm"].isna().tolist() == [False, False, True, True, False]
    own = data[data.id == "Elm"]
    assert_allclose(table.loc["Elm", ["x", "Intercept"]], np.polyfit(own.x, own.y, 1))
    assert_allclose(means.params, table.mean()[:-1])
    assert_allclose(means.bse, table.sem()[:-1])


def test_mean_group_by_group_and_bound(panel):
    with quietly():
        result = hsar(*panel, bound=0.33).fit()
    table = result.entity_params.drop(columns="sigma2")
    assert_allclose(result.mean_group().params, table.drop(result.at_bound).mean())
    by_region = result.mean_group(by="region", drop_at_bound=False)
    assert list(by_region) == ["north", "south"]
    assert_allclose(by_region["south"].params, table.iloc[3:].mean())
    assert_allclose(by_region["south"].bse, table.iloc[3:].sem())
    with pytest.warns(sp.EstimationWarning, match="Too few entities are left in alone"):
        labels = dict.fromkeys(NAMES, "rest") | {"Ash": "alone"}
        assert result.mean_group(by=labels, drop_at_bound=False)["alone"].bse.isna().all()
    with pytest.raises(sp.PanelDataError, match="constant within each entity"):
        result.mean_group(by="kind")


def test_too_few_periods(panel):
    data, w = panel
    with pytest.raises(sp.IdentificationError, match=r"Too few periods for 6 entities \(Ash"):
        hsar(data[data.t < 1975], w, "y ~ x + z")
    with (
        quietly(),
        pytest.raises(ValueError, match="jackknife cannot fit the periods 1971 to 1973"),
    ):
        hsar(data[data.t < 1978], w).fit().mean_group(jackknife=True)


@pytest.mark.parametrize("value", [0.0, 7.3])
def test_constant_regressor_names_the_entity(panel, value):
    data, w = panel
    data.loc[data.id == "Fir", "x"] = value
    with pytest.raises(sp.PanelDataError, match="x is constant over time within 1 entity: Fir"):
        hsar(data, w)


def test_collinear_terms_are_named(panel):
    data, w = panel
    with pytest.raises(sp.IdentificationError, match="both is collinear with x, z within 6"):
        hsar(data.assign(both=data.x - 1e9 * data.z / 1e8), w, "y ~ x + z + both")
    with pytest.raises(sp.IdentificationError, match="spatial lag of y is the same by several"):
        hsar(data, {"a": w, "b": 2 * w})


def test_an_isolated_pair_needs_a_regressor(panel):
    data, w = panel
    w.loc[["Ash", "Birch"]] = w[["Ash", "Birch"]] = 0.0
    w.loc["Ash", "Birch"] = w.loc["Birch", "Ash"] = 1.0
    with pytest.raises(sp.IdentificationError, match=r"spatial_lag\[Ash\], spatial_lag\[Birch\]\."):
        hsar(data, w, "y ~ 1").fit()


def test_weak_identification_is_flagged():
    data = sp.simulate.hsar(40, 12, spatial_lag=0, slope=0, seed=0).data
    everyone = (1 - np.eye(40)) / 39
    with quietly(), pytest.warns(sp.EstimationWarning) as caught:
        result = sp.HSAR.from_formula("y ~ 1", data, everyone).fit()
    assert any("weakly identified" in str(warning.message) for warning in caught)
    assert result.weakly_identified
    assert "weakly identified" in str(result.summary())


def test_no_convergence_is_flagged(panel):
    model = hsar(*panel)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = model.fit(maxiter=1)
    assert not result.converged
    assert "NOT CONVERGED" in str(result.summary())
    assert "did not converge" in str(result.mean_group())
    shuffled = result.params.sample(frac=1, random_state=0)
    assert_allclose(model.fit(start_params=shuffled).params, model.fit().params)


def test_summary_is_short_with_hundreds_of_entities():
    sample = sp.simulate.hsar(300, 40, seed=0)
    with quietly():
        lines = str(sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit().summary()).split(
            "\n"
        )
    assert len(lines) < 45
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0.9}, "Unknown option 'bounds'.*bound, lag_groups, per_link"),
        ({"bound": 1.5}, "between 0 and 1"),
        ({"per_link": "yes"}, "Choose from False, True"),
        ({"per_link": True, "lag_groups": "region"}, "not both"),
        ({"standardize": "r"}, "None, 'row', 'spectral'"),
        ({"lag_groups": "regoin"}, "not a column"),
        ({"lag_groups": {"Ash": 1}}, "no label for 5 entities"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises(ValueError, match=message):
        hsar(*panel, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC1"}, "'robust', 'nonrobust', 'analytic'"),
        ({"method": "gmm"}, "Choose from 'qml'"),
        ({"verbose": 0}, "Unknown option 'verbose'"),
        ({"maxiter": -1}, "maxiter"),
        ({"start_params": [0.0]}, "24 finite numbers"),
        ({"start_params": np.ones(24)}, "outside the admissible range"),
    ],
)
def test_bad_fit_options(panel, options, message):
    with pytest.raises(ValueError, match=message):
        hsar(*panel).fit(**options)


def test_changing_weights_are_refused(panel):
    data, w = panel
    changing = sp.TimeVarying({t: w if t % 2 else w.T for t in data.t.unique()})
    with pytest.raises(sp.WeightsError, match="stay the same over time"):
        hsar(data, changing)
