"""Seeded fits of every model and method, and the numbers that each gives through the interface.

`python -m tests.promises.released_fits` adds the cases that released_numbers.npz lacks. It never
changes a recorded number.
"""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import spreg_panel as sp

RECORD = Path(__file__).with_name("released_numbers.npz")
FE, RE, IV = "SpatialFixedEffects", "SpatialRandomEffects", "GS2SLS"
GMM, VAR, DYNAMIC = "NetworkGMM", "SpatialPanelVAR", "DynamicSpatialPanel"
DURBIN, LAGS = "y ~ x + slag(x) + z", "y ~ lag(y) + slag(lag(y)) + x + z"
# Entities and periods. From 201 entities on the sparse routes are taken, and HSAR's from 700.
SHORT, LONG, WIDE, MAP = (60, 6), (24, 24), (260, 5), (1100, 24)
BOTH, TWO_WAY, NONROBUST = {"spatial": "both"}, {"effects": "both"}, {"cov_type": "nonrobust"}

# The model, the size, the formula, the model's options, and those of its fit.
CASES = {
    "fixed": (FE, SHORT, DURBIN, {}, {}),
    "fixed, none": (FE, SHORT, "y ~ x + z", {"spatial": "none"} | TWO_WAY, NONROBUST),
    "fixed, both": (FE, SHORT, DURBIN, BOTH | TWO_WAY | {"w_error": "far"}, {}),
    "fixed, qml": (FE, SHORT, DURBIN, TWO_WAY, {"method": "qml"}),
    "fixed, time": (FE, SHORT, DURBIN, {"spatial": "error", "effects": "time"}, NONROBUST),
    "fixed, ma": (FE, SHORT, DURBIN, {"ma": 1}, {}),
    "fixed, mess": (FE, SHORT, DURBIN, {"form": "mess"}, {}),
    "fixed, several": (FE, SHORT, "y ~ x + z", {"w": "several"}, {}),
    "fixed, missing": (FE, SHORT, DURBIN, BOTH | TWO_WAY | {"holes": "missing", "ma": 1}, {}),
    "fixed, exit": (FE, SHORT, DURBIN, {"holes": "absent", "unbalanced": "exit"}, {}),
    "fixed, changing": (FE, SHORT, DURBIN, {"w": "changing"} | TWO_WAY, {}),
    "fixed, sparse": (FE, WIDE, DURBIN, BOTH | TWO_WAY, {}),
    "fixed, sparse and missing": (FE, WIDE, DURBIN, {"holes": "missing"}, {}),
    "random": (RE, SHORT, DURBIN, {}, {}),
    "random, error": (RE, SHORT, DURBIN, {"spatial": "error"}, {}),
    "random, none": (RE, SHORT, DURBIN, {"spatial": "none", "mundlak": True}, {}),
    "random, both": (RE, SHORT, DURBIN, BOTH, NONROBUST | {"moments": "partial"}),
    "random, initial": (RE, SHORT, DURBIN, BOTH, {"moments": "initial"}),
    "random, several": (RE, SHORT, "y ~ x + z", BOTH | {"w": "several"}, {}),
    "random, ml": (RE, SHORT, DURBIN, BOTH | {"mundlak": True}, {"method": "ml"}),
    "random, ml nonrobust": (RE, SHORT, DURBIN, {}, NONROBUST | {"method": "ml"}),
    "random, sparse": (RE, WIDE, DURBIN, BOTH, {"method": "ml"}),
    "sections": (IV, (60, 3), DURBIN, {}, {}),
    "sections, nonrobust": (IV, (60, 3), DURBIN, {"w": "changing"}, NONROBUST),
    "sections, lag": (IV, (60, 3), "y ~ x", {"spatial": "lag", "instruments": "z"}, {}),
    "sections, error": (IV, (60, 3), DURBIN, {"spatial": "error"}, {}),
    "sections, heteroskedastic": (IV, (260, 2), DURBIN, {}, {"method": "heteroskedastic"}),
    "network": (GMM, WIDE, LAGS, {"max_lags": 2}, {}),
    "network, both": (GMM, WIDE, DURBIN, BOTH | TWO_WAY | {"w": "changing"}, NONROBUST),
    "network, 2sls": (GMM, WIDE, DURBIN, {"collapse": False}, {"method": "2sls"}),
    "network, variances": (GMM, WIDE, DURBIN, {"variance": "time", "scale": "size"}, {}),
    "network, factor": (GMM, WIDE, "y ~ x + z", {"factors": 1} | TWO_WAY, {}),
    "var": (VAR, WIDE, "y + x ~ 1", {}, {}),
    "var, two-way": (VAR, SHORT, "y + x ~ 1", TWO_WAY | {"initial": "stationary"}, NONROBUST),
    "var, constrained": (VAR, SHORT, "y + x ~ 1", {"w": "own"}, {"method": "constrained_qml"}),
    "var, own weights": (VAR, WIDE, "y + x ~ 1", {"w": "own"}, {}),
    "var, gmm": (VAR, WIDE, "y + x ~ z", {}, {"method": "gmm", "moments": "ahn_schmidt"}),
    "var, iv": (VAR, WIDE, "y + x ~ z", {}, {"method": "iv", "spatial_moments": "all"}),
    "var, iv nonrobust": (VAR, WIDE, "y + x ~ 1", {"w": "own"}, NONROBUST | {"method": "iv"}),
    "var, none": (VAR, SHORT, "y ~ z", {"spatial": "none"}, {"method": "gmm", "moments": "all"}),
    "dynamic": (DYNAMIC, LONG, LAGS, {}, {}),
    "dynamic, plain": (DYNAMIC, LONG, "y ~ x", TWO_WAY, NONROBUST | {"bias_correction": False}),
    "dynamic, sparse": (DYNAMIC, (260, 12), "y ~ x", TWO_WAY | {"w": "several"}, {}),
    "hsar": ("HSAR", LONG, "y ~ x + lag(y)", {}, {}),
    "hsar, groups": ("HSAR", LONG, "y ~ x", {"lag_groups": "region"}, {"cov_type": "analytic"}),
    "hsar, several": ("HSAR", LONG, "y ~ x", {"w": "several", "bound": 0.45}, NONROBUST),
    "hsar, sparse": ("HSAR", MAP, "y ~ x", {}, {}),
}


def ring(n, *steps):
    """Row-standardised and asymmetric."""
    rows = np.arange(n).repeat(len(steps))
    values = np.random.default_rng(steps[0]).uniform(0.5, 1.5, (n, len(steps)))
    values /= values.sum(axis=1, keepdims=True)
    return sparse.csr_array((values.ravel(), (rows, (rows + np.tile(steps, n)) % n)), (n, n))


@cache
def sample(n, periods):
    rng, w = np.random.default_rng(n + periods), ring(n, 1, -1, 2)
    lag, error = (splu(sparse.csc_matrix(sparse.eye_array(n) - c * w)).solve for c in (0.3, 0.2))
    effects, size = rng.normal(size=(2, n))
    x, y, z = [np.zeros(n)], [np.zeros(n)], rng.normal(size=(periods + 5, n))
    for current in z:
        shocks = rng.chisquare(6, (2, n)) / 3 - 2
        x.append(0.4 * x[-1] + 1 + 0.3 * size + 1.5 * shocks[0])
        y.append(lag(0.3 * y[-1] + 2 * x[-1] - current + 1 + error(2 * effects + shocks[1])))
    columns = {"y": y[-periods:], "x": x[-periods:], "z": z[-periods:], "size": [size] * periods}
    index = pd.MultiIndex.from_product([range(periods), range(n)], names=["t", "id"])
    data = pd.DataFrame({name: np.ravel(grid) for name, grid in columns.items()}, index)
    return data.reset_index().assign(region=lambda d: 3 * d.id // n)


def fit(case, **changes):
    name, (n, periods), formula, options, arguments = CASES[case]
    data, options, near, far = (
        sample(n, periods),
        options | changes,
        ring(n, 1, -1, 2),
        ring(n, 5, -7),
    )
    weights = {
        None: near,
        "far": far,
        "several": {"near": near, "far": far},
        "own": {"y": near, "x": far},
        "changing": sp.TimeVarying({t: far if t == 1 else near for t in range(periods)}),
    }
    if "w_error" in options:
        options["w_error"] = weights[options["w_error"]]
    hidden, holes = (7 * data.id + 3 * data.t) % 11 == 0, options.pop("holes", None)
    if holes:
        data = data.assign(y=data.y.mask(hidden)) if holes == "missing" else data[~hidden]
    w = weights[options.pop("w", None)]
    model = getattr(sp, name).from_formula(formula, data, w, entity="id", time="t", **options)
    return model.fit(**arguments)


def _table(estimates):
    return np.column_stack([estimates.params, estimates.bse])


def _prediction(prediction):
    return np.stack([prediction.predicted_mean, prediction.se_mean, prediction.se_obs], axis=-1)


def _everything(r, n):
    """What to try on a fit. A model that has no such thing raises."""
    is_small = n < 100
    return {
        "estimates": lambda: _table(r),
        "covariance": lambda: r.cov_params(column=list(r.params.index[:6])),
        "likelihood": lambda: [r.llf, r.aic, r.df_resid],
        "residuals": lambda: r.resid,
        "entity effects": lambda: r.entity_effects,
        "moran": lambda: r.test_moran().statistic,
        "moran elsewhere": lambda: r.test_moran(ring(n, 3, -4)).statistic,
        "cd": lambda: r.test_cross_dependence().statistic,
        "terms": lambda: r.wald_test_terms().table["statistic"],
        "overidentification": lambda: r.test_overidentification().statistic,
        "homogeneity": lambda: r.test_homogeneity().statistic,
        "stability": lambda: r.test_stability().statistic,
        "causality": lambda: r.test_causality("y").statistic,
        "mean group": lambda: _table(r.mean_group(jackknife=is_small)),
        "responses": lambda: r.irf(3).summary_frame(orth=True),
        "decomposition": lambda: r.fevd(3).summary_frame(),
        "impacts": lambda: _table(r.impacts()),
        "long-run impacts": lambda: _table(r.impacts(horizon="long")),
        "entity impacts": lambda: r.entity_impacts(),
        "prediction": lambda: _prediction(r.get_prediction()),
        "conditional": lambda: _prediction(r.get_prediction(kind="conditional")),
        "trend": lambda: r.predict(kind="trend"),
        "forecast": lambda: _prediction(r.get_forecast(**_future(r, n))) if n < 1000 else [],
        "bootstrap": lambda: r.bootstrap(2).draws if n < 1000 else [],
    }


def _future(result, n):
    rows = sample(n, 2).assign(t=lambda d: d.t + result.model.endog.shape[0] // n + _lost(result))
    has_time_effects = "entity, time" in sp.compare([result]).as_text()
    return {"data": rows, "time_effects": 0 if has_time_effects else None}


def _lost(result):
    return int(any(name.startswith(("lag(", "L1.")) for name in result.params.index))


def numbers(result, case):
    """By name. Long outputs are thinned to keep the record small."""
    recorded = {}
    for name, compute in _everything(result, CASES[case][1][0]).items():
        try:
            values = np.atleast_1d(np.asarray(compute(), dtype=float))
        except (AttributeError, ValueError):
            continue
        recorded[f"{case}: {name}"] = values[:: 1 + len(values) // 40]
    return recorded


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = dict(np.load(RECORD)) if RECORD.exists() else {}
    for case in CASES:
        known = numbers(fit(case), case) | known
    np.savez_compressed(RECORD, **known)
