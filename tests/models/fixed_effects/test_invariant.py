"""Slopes of covariates that the effects absorb."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from benchmarks import rough_design
from spreg_panel._models.fixed_effects import invariant

from ...support import assert_nominal_size, assert_same_covariance, quietly, rejection_rates
from .test_against_dense import N, T, build

RNG = np.random.default_rng(0)
BY_ENTITY, BY_PERIOD = 50 + RNG.standard_normal((N, 2)), 50 + RNG.standard_normal((T, 2))
CASES = ["lag", "both, two-way, MA", "error, time effects", "missing, both, MA", "everything"]
CASES += ["many missing, both", "missing, exponential"]


@pytest.mark.parametrize("name", CASES)
def test_against_the_dense_effects(name):
    specify, dense, *_ = build(name)
    with quietly():
        result = specify().fit()
    index, params = result.resid.index, result.params.to_numpy()
    for level, z in enumerate((BY_ENTITY, BY_PERIOD)):
        if not hasattr(result, ("entity_effects", "time_effects")[level]):
            continue
        data = pd.DataFrame(z[index.get_level_values(level)], index, ["p", "q"])
        # D phi is (T, n): an entity's effect is its mean over time, and a period's over entities.
        means = np.kron(np.ones(T) / T, np.eye(N)), np.kron(np.eye(T), np.ones(N) / N)
        to_effects = (np.eye(len(z)) - 1 / len(z)) @ means[level]
        weights = np.linalg.pinv(sm.add_constant(z))[1:]

        def effects(theta, to_effects=to_effects):
            m = dense._transform(theta[dense.k : -1])
            return to_effects @ m.to_effects @ (m.Y - m.X @ theta[: dense.k])

        slopes = weights @ approx_fprime(params, effects, centered=True)
        estimation = slopes @ result.cov_params().to_numpy() @ slopes.T
        loading = to_effects @ dense._transform(params[dense.k : -1]).to_effects
        noise, ols = params[-1] * loading @ loading.T, sm.OLS(effects(params), sm.add_constant(z))
        random = ols.fit(cov_type="nonrobust" if level else "HC2").cov_params()[1:, 1:]
        if not level and (dense.errors or not dense.observed.all()):
            random += weights @ (noise - np.diag(noise.diagonal())) @ weights.T
        for remainder, own in {"fixed": weights @ noise @ weights.T, "random": random}.items():
            found = result.invariant_effects("p + q", remainder=remainder, data=data)
            assert_allclose(found.params, ols.fit().params[1:], atol=1e-8)
            assert_same_covariance(found.cov_params(), estimation + own, 1e-5)


def fitted(sample, data=None, **options):
    with quietly():
        data = sample.data if data is None else data
        return sp.SpatialFixedEffects.from_formula("y ~ x", data, sample.w, **options).fit()


def test_probes_and_clusters(monkeypatch):
    sample = rough_design.panel(300, 4, error=0.6, effects="none", seed=0)
    data = sample.data.assign(region=sample.data.index.codes[0] // 10)
    result = fitted(sample, data, spatial="error")
    exact = result.invariant_effects("z").bse
    monkeypatch.setattr(invariant, "_MOST_CELLS", 0)
    assert_allclose(result.invariant_effects("z").bse, exact, rtol=0.02)
    by_region = result.get_robustcov_results(groups="region")
    clustered = by_region.invariant_effects(["z"])
    first = data.xs(0, level="time")
    peer = sm.OLS(result.entity_effects, sm.add_constant(first.z))
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": first.region})
    through_x = np.polyfit(first.z, data.x.groupby(level=0).mean(), 1)[0] * by_region.bse["x"]
    assert clustered.bse["z"] == pytest.approx(np.hypot(peer.bse["z"], through_x), rel=0.005)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x", "varies over both"),
        ("z + year", "its own call"),
        ("year", "no effect for each period"),
        ("z + I(2 * z)", "collinear"),
        ("gap", r"missing \(NaN\) for 3"),
        ("y ~ z", "no '~'"),
        ("C(z)", "too few"),
    ],
)
def test_bad_terms(terms, message):
    sample = rough_design.panel(30, 4, lag=0.3, seed=0)
    entity, year = sample.data.index.codes
    data = sample.data.assign(year=year, gap=sample.data.z.mask(entity == 3))
    with pytest.raises(ValueError, match=message):
        fitted(sample, data).invariant_effects(terms)


def check_size():
    def design(seed):
        sample = rough_design.panel(80, 10, error=0.4, seed=seed)
        policy, shocks = seed.standard_normal((2, 10))[:, sample.data.index.codes[1]]
        sample.data["policy"], sample.data["y"] = policy, sample.data.y + 2 * policy + shocks
        sample.params["policy"], sample.params["random"] = 2, 0.0
        sample.data["random"] = seed.standard_normal(80).repeat(10)
        return sample

    def estimator(sample):
        result = fitted(sample, spatial="error", effects="both")
        return {name: result.invariant_effects(name) for name in ("policy", "random")}

    assert_nominal_size(rejection_rates(design, estimator, 100).to_numpy(), 100)
