"""Remedies for fits that are biased, barely identified, or too large for the memory."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import spreg_panel as sp
from spreg_panel._numerics import memory
from spreg_panel.diagnostics import bsk_tests, hausman

from .following import (
    DATA,
    DYN,
    FE,
    GMM,
    GS,
    HSAR,
    IV,
    KEYS,
    RE,
    VAR,
    W,
    assert_sensible,
    first,
    fit,
    follows,
    model,
)


def long(x, y):
    n, periods = y.shape
    keys = {"id": np.arange(n).repeat(periods), "t": np.tile(np.arange(periods), n)}
    return pd.DataFrame(keys | {"x": x.ravel(), "y": y.ravel()})


def stars():
    """Hubs with far larger errors than their spokes, and a spatial lag of 0.4."""
    star = np.zeros((6, 6))
    star[0, 1:], star[1:, 0] = 0.2, 1
    w, (x, e) = np.kron(np.eye(25), star), np.random.default_rng(0).normal(size=(2, 150, 8))
    scales = np.tile([4] + [0.5] * 5, 25)[:, None]
    return long(x, np.linalg.solve(np.eye(150) - 0.4 * w, 2 * x + scales * e)), w


def persistent():
    x, u = np.random.default_rng(0).normal(size=(2, 25, 30))
    for t in range(1, 30):
        u[:, t] += 0.7 * u[:, t - 1]
    return long(x, 2 * x + u), W.to_numpy()


def couples(pairs, periods):
    """Pairs that move together, and a regressor that says little of which one leads."""
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 2 * pairs, periods))
    y = e + 4 * rng.normal(size=(pairs, periods)).repeat(2, axis=0)
    return long(x, y).eval("pair = id // 2"), np.kron(np.eye(pairs), 1 - np.eye(2))


STARS, PERSISTENT, COUPLES = stars(), persistent(), couples(2, 20)
SHOCKED = DATA.eval("y = y + 1e7 * trend")
APART = DATA.assign(x=DATA.x - 0.99 * DATA.groupby("id").x.transform("mean"))
INSTRUMENTED = DATA.eval("q = x + z / 3")


def finds_the_lag(result):
    return abs(result.params["spatial_lag"] - 0.4) < 2.5 * result.bse["spatial_lag"]


@cache
def short():
    return sp.simulate.panel_var(60, 3, coefs=0.5, seed=0)


def var(sample, **options):
    return sp.SpatialPanelVAR.from_formula("y1 ~ 1", sample.data, sample.w, **options).fit()


def linear(periods, formula="y ~ x + lag(y)", **options):
    usual = {"predetermined": "x", "powers": 0, "collapse": True}
    return model(GMM, formula, first(periods), **usual | options).fit("2sls")


@cache
def pair():
    options = {"formula": "y ~ x", "data": APART, "spatial": "none"}
    return fit(FE, effects="entity", **options), model(RE, **options).fit("ml")


NETWORK = "The variances follow the network.*"
CASES = {
    "FE: bias": (
        lambda: fit(FE, "y ~ x", *STARS),
        NETWORK + r'Use fit\("heteroskedastic"\)',
        lambda: finds_the_lag(model(FE, "y ~ x", *STARS).fit("heteroskedastic")),
    ),
    "RE: bias": (
        lambda: model(RE, "y ~ x", *STARS, spatial="lag").fit("ml"),
        NETWORK + 'SpatialFixedEffects with method="heteroskedastic"',
        lambda: finds_the_lag(model(FE, "y ~ x", *STARS).fit(method="heteroskedastic")),
    ),
    "GS2SLS: bias": (
        lambda: fit(GS, "y ~ x", *STARS, spatial="both"),
        NETWORK + 'Use method="heteroskedastic"',
        lambda: model(GS, "y ~ x", *STARS, spatial="both").fit("heteroskedastic"),
    ),
    "DYN: bias": (
        lambda: fit(DYN, None, *STARS),
        NETWORK + 'Use cov_type="cluster", and compare with NetworkGMM',
        lambda: model(DYN, None, *STARS).fit(cov_type="cluster"),
        lambda: finds_the_lag(fit(GMM, None, *STARS)),
    ),
    **{
        f"{name}: serial correlation": (
            lambda name=name: fit(name, "y ~ lag(y) + x", *PERSISTENT),
            "serially correlated.*Add lags of the response and the regressors",
            lambda name=name: fit(name, "y ~ lag(y) + x + lag(x)", *PERSISTENT),
        )
        for name in (DYN, HSAR)
    },
    "HSAR: serial correlation in a static fit": (
        lambda: fit(HSAR, "y ~ x", *PERSISTENT),
        'serial correlation.*Use cov_type="driscoll-kraay"',
        lambda: model(HSAR, "y ~ x", *PERSISTENT).fit(cov_type="driscoll-kraay"),
    ),
    "HSAR: a second maximum": (
        lambda: model(HSAR, "y ~ x", *COUPLES).fit(starts=4),
        r"second maximum.*groups share \(lag_groups=\)",
        lambda: model(HSAR, "y ~ x", *COUPLES, lag_groups="pair").fit(starts=4),
    ),
    "HSAR: many maxima": (
        lambda: model(HSAR, "y ~ x", *couples(6, 20)).fit(starts=1),
        "many maxima.*Raise starts=",
        lambda: model(HSAR, "y ~ x", *couples(6, 20)).fit(starts=8),
    ),
    "VAR: a small initial variance": (
        lambda: var(short(), initial="unrestricted"),
        'sigma2_initial is too small.*Use initial="free"',
        lambda: var(short(), initial="free"),
    ),
    "VAR: an initial variance on its bound": (
        lambda: var(short()),
        r'on its bound.*profile_conf_int\(\).*initial="stationary" or "unit_root"',
        lambda: var(short(), initial="stationary"),
        lambda: var(short(), initial="unit_root"),
    ),
    "GMM: few moments": (
        lambda: linear(5),
        "2 independent moments for 3.*raise powers= or max_lags=, or use collapse=False",
        lambda: linear(5, powers=1),
        lambda: linear(5, max_lags=3),
        lambda: linear(5, collapse=False),
    ),
    "GMM: an endogenous regressor in two periods": (
        lambda: fit(GMM, "y ~ x", first(2), endogenous="x", collapse=False),
        "cannot identify x. Use more instruments or periods, or a higher",
        lambda: fit(GMM, "y ~ x", INSTRUMENTED[DATA.t < 1993], endogenous="x", instruments="q"),
        lambda: fit(GMM, "y ~ x", first(6), endogenous="x"),
    ),
    "bsk_tests: no intercept": (
        lambda: bsk_tests("y ~ 0 + x", DATA.eval("y = y + 1e9"), W, **KEYS),
        "no interior maximum.*Add an intercept",
        lambda: bsk_tests("y ~ x", DATA.eval("y = y + 1e9"), W, **KEYS),
    ),
    "bsk_tests: common shocks": (
        lambda: bsk_tests("y ~ x", SHOCKED, W, **KEYS),
        "no interior maximum.*period dummies",
        lambda: bsk_tests("y ~ x + C(t)", SHOCKED, W, **KEYS),
    ),
    "hausman: no gain": (
        lambda: hausman(*pair(), method="classic"),
        'hardly more precise.*Use method="mundlak"',
        lambda: hausman(*pair(), method="mundlak"),
    ),
}
test_following = follows(CASES)


def test_a_variance_on_its_bound_has_a_profile_interval():
    with pytest.warns(sp.EstimationWarning, match=r"see profile_conf_int\(\)"):
        result = var(short())
    low, high = result.profile_conf_int().iloc[0]
    assert low < 0.5 < high


def test_a_flat_likelihood_has_longer_profile_intervals():
    with pytest.warns(sp.EstimationWarning, match=r'flatter.*profile_conf_int.*bands="profile"'):
        result = var(sp.simulate.panel_var(300, 4, coefs=0.85, seed=1))
    low, high = result.profile_conf_int().iloc[0]
    assert low < 0.85 < high and high > result.conf_int().iloc[0, 1]
    bands = result.irf(1).summary_frame(bands="profile").loc[1, ["ci_lower", "ci_upper"]]
    np.testing.assert_allclose(bands.to_numpy(float).ravel(), [low, high], atol=0.01)


POINTS = pd.DataFrame({"lon": np.arange(200) % 20, "lat": np.arange(200) // 20, "all": 0})
LONLAT = {"coords": ("lon", "lat")}
# The bytes that are free, and then as in the other tables.
MEMORY = {
    "a fit": (
        100_000,
        lambda: fit(GS),
        "Fitting 25 entities.*fewer entities, periods or terms",
        lambda: fit(GS, data=first(6)),
    ),
    "dummies": (
        200_000,
        lambda: fit(FE, "y ~ x + C(id)", effects="time"),
        "Use fixed effects in place of dummies",
        lambda: fit(FE, "y ~ x", effects="both"),
    ),
    "IV: instruments": (
        100_000,
        lambda: fit(IV, "y ~ x", powers=20),
        "instruments needs.*Lower powers=",
        lambda: fit(IV, "y ~ x", powers=2),
    ),
    "GMM: instruments": (
        3_000_000,
        lambda: fit(GMM, powers=6),
        "Lower powers=, or use fewer periods",
        lambda: fit(GMM, powers=1),
        lambda: fit(GMM, data=first(5), powers=6),
    ),
    "VAR: moments": (
        1_000_000,
        lambda: model(VAR).fit("gmm"),
        "moments needs.*Use max_lags= and collapse=True",
        lambda: model(VAR, max_lags=2, collapse=True).fit("gmm"),
    ),
    "the exponential": (
        50_000,
        lambda: fit(FE, "y ~ x", first(2), form="mess"),
        'exponential.*Use form="sar"',
        lambda: fit(FE, "y ~ x", first(2), form="sar"),
    ),
    "distance": (
        1_000_000,
        lambda: sp.weights.distance(POINTS, **LONLAT),
        "Give a cutoff=",
        lambda: sp.weights.distance(POINTS, cutoff=120, **LONLAT).sparse.data,
    ),
    "similarity": (
        1_000_000,
        lambda: sp.weights.similarity(POINTS.eval("c = lon + 20 * lat"), "c"),
        "Use sp.weights.groups on bands of the column",
        lambda: sp.weights.groups(POINTS.assign(c=pd.cut(POINTS.index, 20)), "c").sparse.data,
    ),
    "groups": (
        1_000_000,
        lambda: sp.weights.groups(POINTS, "all"),
        "Use smaller groups",
        lambda: sp.weights.groups(POINTS, "lon").sparse.data,
    ),
}


@pytest.mark.filterwarnings("ignore::spreg_panel.EstimationWarning")
@pytest.mark.parametrize("case", MEMORY)
def test_the_remedy_fits_in_the_same_memory(case, monkeypatch):
    free, bad, message, *remedies = MEMORY[case]
    monkeypatch.setattr(memory, "_ALWAYS_AVAILABLE", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: free)
    with pytest.raises(sp.ProblemSizeError, match=message):
        bad()
    for remedy in remedies:
        assert_sensible(remedy())
