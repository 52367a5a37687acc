"""Every model and method on `rough_design`: large means, large effects and irregular weights.

Usage: python -m benchmarks.rough_simulations [--replications 500] [--only TEXT]. It prints the
coverage of 95% intervals, and the size of 5% tests. Errors are skewed, and there are islands.
"""

import argparse
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

from .rough_design import irregular, panel, vector

Sample = sp.simulate.Sample
FE, RE, GMM = sp.SpatialFixedEffects, sp.SpatialRandomEffects, sp.NetworkGMM
BOTH, ERROR = {"spatial": "both"}, {"spatial": "error"}
SHORT = partial(panel, 400, 5, lag=0.4)
CHANGING = partial(panel, 400, 5, error=0.4, changing=True)
VECTOR = partial(vector, 400, 5)


def fit(sample: Sample, model: Any, options: dict | None = None, **how: Any) -> dict[str, Any]:
    """The estimates, and the tests that the model has."""
    result = model.from_formula(sample.formula, sample.data, sample.w, **(options or {})).fit(**how)
    other = irregular(sample.data.index.levshape[0], np.random.default_rng(0))
    found = {"": result, "Moran": result.test_moran(other)}
    if model is GMM or how.get("method") == "gmm":
        found["J"] = result.test_overidentification()
    if model is sp.GS2SLS:
        found["own test"] = result.test_homogeneity(["x", "spatial_lag"])
    if model is sp.SpatialPanelVAR:
        found |= {"own test": result.test_causality("y1"), "CD": result.test_cross_dependence()}
    return found


def invariant(sample: Sample) -> dict[str, Any]:
    result = FE.from_formula(sample.formula, sample.data, sample.w, **BOTH).fit()
    sample.params["z"] = 0.5
    return {"": result.invariant_effects("z")}


def mean_group(sample: Sample, jackknife: bool) -> dict[str, Any]:
    result = sp.HSAR.from_formula(sample.formula, sample.data, sample.w).fit()
    means = result.mean_group(jackknife=jackknife, drop_at_bound=False)
    return {"": SimpleNamespace(params=means.params, bse=means.bse)}


def _var(options: dict | None = None, **how: Any) -> tuple[Callable, Callable]:
    return VECTOR, partial(fit, model=sp.SpatialPanelVAR, options=options, **how)


def _of(design: Callable, model: Any, options: dict | None = None, **how: Any) -> tuple:
    return design, partial(fit, model=model, options=options, **how)


RUNS = {
    "SpatialFixedEffects": _of(partial(SHORT, error=0.3), FE, BOTH),
    "SpatialFixedEffects, heteroskedastic": _of(SHORT, FE, method="heteroskedastic"),
    "SpatialFixedEffects, invariant_effects": (partial(SHORT, error=0.3), invariant),
    "SpatialRandomEffects, gm": _of(partial(SHORT, error=0.3, effects="random"), RE, BOTH),
    "SpatialRandomEffects, ml": _of(partial(SHORT, effects="random"), RE, method="ml"),
    "GS2SLS": _of(partial(SHORT, effects="random"), sp.GS2SLS, {"spatial": "lag"}),
    "NetworkGMM": _of(SHORT, GMM),
    "NetworkGMM, 2sls": _of(SHORT, GMM, method="2sls"),
    "NetworkGMM, changing lag": _of(partial(SHORT, changing=True), GMM),
    "NetworkGMM, changing error": _of(CHANGING, GMM, ERROR),
    "NetworkGMM, lag(y)": _of(partial(SHORT, time_lag=0.3), GMM),
    "NetworkGMM, factor": _of(partial(panel, 400, 6, lag=0.4, factor=True), GMM, {"factors": 1}),
    "SpatialPanelVAR, qml": _var(),
    "SpatialPanelVAR, random effects": _var({"random_effects": True}),
    "SpatialPanelVAR, constrained": _var(
        method="constrained_qml", first_step="gmm", moments="arellano_bover"
    ),
    "SpatialPanelVAR, arellano_bond": _var(method="gmm"),
    "SpatialPanelVAR, arellano_bover": _var(method="gmm", moments="arellano_bover"),
    "SpatialPanelVAR, iv": _var(method="iv"),
    "DynamicSpatialPanel": _of(
        partial(panel, 100, 40, lag=0.3, time_lag=0.3), sp.DynamicSpatialPanel
    ),
    "HSAR": _of(partial(panel, 30, 200, lag=0.3), sp.HSAR),
    **{
        f"HSAR, lag(y), jackknife={jackknife}": (
            partial(panel, 50, 40, lag=0.3, time_lag=0.4),
            partial(mean_group, jackknife=jackknife),
        )
        for jackknife in (False, True)
    },
}


def outcome(found: sp.MonteCarloResults, truth: pd.Series) -> dict[str, float]:
    """A parameter of each entity, period or equation counts towards its term."""
    draws = found.draws
    term = draws.parameter.str.replace(r"\[.*", "", regex=True).str.replace(
        r"L1.*", "L1", regex=True
    )
    true = draws["true"].fillna(term.map(truth))
    covers = ((draws.estimate - true).abs() < 1.96 * draws.std_err)[
        true.notna() & draws.std_err.notna()
    ]
    sizes = found.summary_frame()["size"].reindex(["Moran", "J", "own test", "CD"])
    warned = found.warnings.get("EstimationWarning", 0) / found.replications
    coverage = covers.groupby(term, sort=False).mean().rename({"L1": "lag(y)", "z": "x"})
    return {**coverage, **sizes, "warns": warned, "failed": found.n_failed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    for name, (design, estimator) in RUNS.items():
        if arguments.only in name:
            found = sp.monte_carlo(
                design, estimator, arguments.replications, n_jobs=-1, progress=False
            )
            row = pd.Series(outcome(found, design(seed=0).params)).dropna()
            print(f"{name}:", ", ".join(f"{k} {v:.3g}" for k, v in row.items()), flush=True)


if __name__ == "__main__":
    main()
