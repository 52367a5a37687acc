"""The predictors of section 2.2, and their tuning."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import spreg_panel as sp

from ...support import quietly

SAMPLE = sp.simulate.network(300, 2, endogenous=True, seed=0)
LOCATION = SAMPLE.data.location.xs(0, level="time")
DISTANCE = np.abs(np.subtract.outer(*[LOCATION.to_numpy()] * 2))
NEAR = (DISTANCE <= 6) & (DISTANCE > 0)
FIRST = SAMPLE.w._matrices[0]


def assert_predicts(strengths, **options):
    predicted = sp.predicted_network(LOCATION, [0, 1], radius=6, **options)
    for found, expected in zip(predicted._matrices.values(), strengths, strict=True):
        assert_allclose(found.sparse.toarray(), expected / expected.sum(axis=1, keepdims=True))


def test_the_logistic_and_the_threshold_predictor():
    first = expit(0.5 - 0.8 * DISTANCE) * NEAR
    second = expit(0.5 - 0.8 * DISTANCE + 2 * first + 0.3 * first @ first) * NEAR
    options = {"intercept": 0.5, "decay": 0.8, "persistence": 2, "transitivity": 0.3}
    assert_predicts([first, second], form="logistic", **options)
    assert_predicts([NEAR, NEAR], form="threshold")


def test_tuning_on_one_period_equals_statsmodels():
    pairs = np.triu(NEAR[:150, :150]).nonzero()
    links, design = FIRST.toarray()[pairs] > 0, sm.add_constant(DISTANCE[pairs])

    def tuned(form):
        options = {"radius": 6, "form": form, "entities": range(150)}
        return sp.tune_predicted_network(LOCATION[::-1], FIRST, **options)

    logit, poisson = (model(links, design).fit(disp=0).params for model in (sm.Logit, sm.Poisson))
    assert_allclose([tuned("logistic")["intercept"], -tuned("logistic")["decay"]], logit, 1e-4)
    assert tuned("exponential")["decay"] == pytest.approx(-poisson[1], rel=1e-4)
    errors = {r: sm.OLS(1.0 * links, 1.0 * (design[:, 1] <= r)).fit().ssr for r in design[:, 1]}
    best = min(errors, key=errors.get)
    assert np.array_equal(design[:, 1] <= tuned("threshold")["radius"], design[:, 1] <= best)


@pytest.mark.parametrize("form", ["exponential", "logistic", "threshold"])
def test_tuned_predictors_serve_as_instruments_in_any_units(form):
    estimates = []
    for units in (1, 1e4):
        tuned = sp.tune_predicted_network(
            units * LOCATION, SAMPLE.w, [0, 1], radius=8 * units, form=form
        )
        predicted = sp.predicted_network(units * LOCATION, [0, 1], **tuned)
        with quietly():
            result = sp.NetworkGMM.from_formula(
                SAMPLE.formula, SAMPLE.data, SAMPLE.w, w_instrument=predicted
            ).fit()
        estimates.append(result.params["spatial_lag"])
    assert estimates[0] == pytest.approx(estimates[1], abs=1e-3)
    assert estimates[0] == pytest.approx(0.5, abs=3 * result.bse["spatial_lag"])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SAMPLE.w,), {}, "with its periods"),
        ((SAMPLE.w, [0, 5]), {}, "w lacks 5"),
        ((FIRST,), {"entities": [1, 999]}, "location lacks 999"),
        ((FIRST,), {"radius": 0}, "Raise radius="),
        ((FIRST,), {"form": "probit"}, "'logistic'"),
    ],
)
def test_bad_tuning(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        sp.tune_predicted_network(LOCATION, *arguments, **{"radius": 6} | options)
