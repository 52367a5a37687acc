"""How often the tests that choose a model reject a true null, on Munnell's regressors and borders.

Usage: python -m benchmarks.model_choice [--replications 500]. The regressors are the real ones,
with their trends. "Rough" errors are skewed, with unequal variances and an autocorrelation of
0.7; the fits to them are clustered. Each line has the share of p-values below 5%.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import spreg_panel as sp

FORMULA, SLOPES = "y ~ capital + labour + unemp", np.array([0.3, 0.7, -0.005])
KEYS = {"entity": "state", "time": "year"}


@cache
def design() -> tuple[pd.DataFrame, pd.DataFrame]:
    data, w = sp.datasets.munnell()
    data = data.assign(capital=np.log(data.pc), labour=np.log(data.emp)).sort_values(
        ["year", "state"]
    )
    states = data.state.unique()
    return data, pd.DataFrame(w.full()[0], w.id_order, w.id_order).loc[states, states]


def sample(
    rng: np.random.Generator,
    rough: bool,
    lag: float = 0.0,
    error: float = 0.0,
    theta: float = 0.0,
    past: float = 0.0,
    effects: str = "both",
    missing: float = 0.0,
) -> pd.DataFrame:
    data, frame = design()
    w, x = frame.to_numpy(), data[["capital", "labour", "unemp"]].to_numpy().reshape(17, 48, 3)
    shocks = rng.standard_normal((17, 48))
    if rough:
        shocks = (rng.chisquare(4, (17, 48)) - 4) / 8**0.5 * np.linspace(0.5, 1.5, 48)
        for t in range(1, 17 * (not past)):
            shocks[t] = 0.7 * shocks[t - 1] + 0.51**0.5 * shocks[t]
    mean = 2 + x @ SLOPES + theta * (x @ SLOPES) @ w.T
    mean += 0.1 * rng.standard_normal(48) * (effects in ("entity", "both"))
    mean += 0.05 * rng.standard_normal((17, 1)) * (effects in ("time", "both"))
    right = mean + 0.03 * np.linalg.solve(np.eye(48) - error * w, shocks.T).T
    y = [np.linalg.solve((1 - past) * np.eye(48) - lag * w, right[0])]
    for row in right[1:]:
        y.append(np.linalg.solve(np.eye(48) - lag * w, past * y[-1] + row))
    return data.assign(y=np.where(rng.uniform(size=816) < missing, np.nan, np.ravel(y)))


def fitted(
    data: pd.DataFrame,
    rough: bool,
    model: Any = sp.SpatialFixedEffects,
    formula: str = FORMULA,
    **options: Any,
) -> Any:
    how: dict[str, Any] = {"cov_type": "cluster" if rough else "robust"}
    if rough and model is sp.SpatialFixedEffects:
        how["method"] = "heteroskedastic"
    return model.from_formula(formula, data, design()[1], **KEYS, **options).fit(**how)


def durbin(rng: np.random.Generator, rough: bool) -> dict[str, float]:
    found = {}
    for key, truth in (("lag", {"lag": 0.4}), ("error", {"error": 0.4}), ("slx", {"theta": 0.5})):
        full = fitted(sample(rng, rough, **truth), rough, effects="both", durbin=True)
        found[f"test_durbin, {key}"] = full.test_durbin()[key].pvalue
        if not rough:
            simpler = {"spatial": "none"} if key == "slx" else {"spatial": key, "durbin": False}
            found[f"lr_test, {key}"] = sp.diagnostics.lr_test(full.refit(**simpler), full).pvalue
        if key == "lag":
            ratio = full.delta_method(lambda p: p["capital"] / p["labour"] - SLOPES[0] / SLOPES[1])
            found["delta_method, a ratio"] = ratio.pvalues.iloc[0]
    return found


def effects(rng: np.random.Generator, rough: bool) -> dict[str, float]:
    found = {}
    for label, truth, options in (
        ("lag", {"lag": 0.4}, {}),
        ("error", {"error": 0.5}, {"spatial": "error"}),
        ("dynamic", {"lag": 0.2, "past": 0.4}, {"model": sp.DynamicSpatialPanel}),
    ):
        for kind, other in (("entity", "time"), ("time", "entity")):
            fit = fitted(
                sample(rng, rough, effects=other, **truth), rough, effects="both", **options
            )
            found[f"test_effects, {kind}, {label}"] = fit.test_effects()[kind].pvalue
    return found


def others(rng: np.random.Generator, rough: bool) -> dict[str, float]:
    data = sample(rng, rough, lag=0.4, effects="entity")
    fit = fitted(data, rough, formula=f"{FORMULA} + capital:unemp")
    total = fit.impacts("capital", at={"unemp": 8}).delta_method(
        lambda e: e.iloc[2] - SLOPES[0] / 0.6
    )
    noise = data.query("year == 1970").assign(
        v=rng.chisquare(4, 48) if rough else rng.normal(size=48)
    )
    moran = sp.diagnostics.moran(noise, "v", design()[1], **KEYS)
    return {"impacts(at=), total": total.pvalues.iloc[0], "diagnostics.moran": moran.pvalue.iloc[0]}


def with_gaps(rng: np.random.Generator, rough: bool) -> dict[str, float]:
    tests = fitted(
        sample(rng, rough, lag=0.4, effects="none", missing=0.03), rough, effects="both"
    ).test_effects()
    return {f"test_effects, {kind}, missing responses": test.pvalue for kind, test in tests.items()}


PARTS = {part.__name__: part for part in (durbin, effects, others, with_gaps)}


def replicate(part: Callable[..., dict[str, float]], rough: bool, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", sp.EstimationWarning)
    return part(np.random.default_rng(seed), rough)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments = parser.parse_args()
    for name in arguments.parts:
        sizes = {}
        for label, rough in (("Normal errors", False), ("Rough errors", True)):
            draws = (
                delayed(replicate)(PARTS[name], rough, seed)
                for seed in range(arguments.replications)
            )
            sizes[label] = (pd.DataFrame(Parallel(-1)(draws)) < 0.05).mean()
        print(pd.DataFrame(sizes).to_string(float_format="{:.3f}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    from benchmarks.model_choice import main as run

    run()
