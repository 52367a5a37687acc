"""The sizes of `SpatialIV`'s tests, and what each model makes of a common shock.

Usage: python -m benchmarks.spatial_iv_simulations [--replications 300] [--parts ...]. Each figure
is the share of 5% tests that reject a true value.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

from .iv_design import common_shock, endogenous

LISTS = {"endogenous": "d", "instruments": "z1 + z2", "standardize": "row", "unbalanced": "exit"}
REGIONS = {"absorb": "region:time"}
# The design, the model's options, and those of its fit.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any], dict[str, Any]]] = {
    "Lag": ({}, {}, {}),
    "GMM": ({}, {}, {"method": "gmm"}),
    "Region by year, weighted": ({"regional": 1}, REGIONS | {"sample_weights": "people"}, {}),
    "Lag and error, changing weights": (
        {"error": 0.4, "changing": True, "serial": 0},
        {"spatial": "both"},
        {},
    ),
    "Error, region by year": (
        {"error": 0.4, "lag": 0, "regional": 1},
        REGIONS | {"spatial": "error"},
        {},
    ),
    "Dynamic, a fifth enter or leave": ({"past": 0.4, "leaving": 0.2}, {"effects": "both"}, {}),
    "Independent errors, d exogenous": (
        {"serial": 0, "endogeneity": 0},
        {},
        {"cov_type": "robust"},
    ),
}


def with_tests(sample: Any, options: dict[str, Any], how: dict[str, Any]) -> dict[str, Any]:
    warnings.simplefilter("ignore", sp.EstimationWarning)
    warnings.simplefilter("ignore", sp.PanelWarning)
    fit = sp.SpatialIV.from_formula(sample.formula, sample.data, sample.w, **LISTS, **options).fit(
        **how
    )
    found = {"": fit, "J": fit.test_overidentification()}
    found["Moran"] = fit.test_moran(
        np.eye(len(fit._panel.entities), k=12) if fit._problem.weights.errors else None
    )
    if "cov_type" in how:
        found |= {"endogeneity": fit.test_endogeneity(), "serial": fit.test_serial_correlation()}
    return found


def sizes(design: Any, estimator: Any, replications: int) -> pd.Series:
    found = sp.monte_carlo(design, estimator, replications, n_jobs=-1, progress=False)
    table = found.summary_frame()["size"].dropna()
    labels = [
        " ".join(filter(None, map(str, each))) if isinstance(each, tuple) else each
        for each in table.index
    ]
    return pd.concat([table.set_axis(labels), pd.Series({"failed": found.n_failed})])


def coverage(replications: int) -> pd.DataFrame:
    rows = {
        name: sizes(
            partial(endogenous, 240, 7, **design),
            partial(with_tests, options=options, how=how),
            replications,
        )
        for name, (design, options, how) in CASES.items()
    }
    return pd.DataFrame(rows).T


def every_model(sample: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", sp.EstimationWarning)

    def fit(model: Any, *method: str, **options: Any) -> Any:
        how = {} if model in (sp.HSAR, sp.SpatialIV) else {"cov_type": "cluster"}
        return model.from_formula(sample.formula, sample.data, sample.w, **options).fit(
            *method, **how
        )

    last = sample.data.query("time >= 25")
    return {
        "SpatialFixedEffects": fit(sp.SpatialFixedEffects),
        "SpatialFixedEffects, two-way": fit(sp.SpatialFixedEffects, effects="both"),
        "SpatialRandomEffects": fit(sp.SpatialRandomEffects),
        "DynamicSpatialPanel, two-way": fit(sp.DynamicSpatialPanel, effects="both"),
        "HSAR, mean group": fit(sp.HSAR).mean_group(),
        "GS2SLS, one period": sp.GS2SLS.from_formula(
            sample.formula, last.xs(29, level="time"), sample.w
        ).fit(),
        "NetworkGMM, two-way, five periods": sp.NetworkGMM.from_formula(
            sample.formula, last, sample.w, effects="both"
        ).fit(),
        "SpatialIV, two-way": fit(sp.SpatialIV, effects="both"),
    }


def with_factors(sample: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", sp.EstimationWarning)
    pose, found = partial(sp.SpatialIV.from_formula, sample.formula, sample.data, sample.w), {}
    for label, standardize in (("standardised", True), ("not standardised", False)):
        options = {"factors": "auto", "standardize_factors": standardize}
        found[label] = fit = pose(**options).fit()
        found[f"{label}, J"] = fit.test_overidentification()
        found[f"{label}, Moran"] = fit.test_moran()
        found[f"{label}, mean group"] = pose(**options, powers=1).fit("mean_group")
    return found


def shock(replications: int) -> pd.Series:
    return sizes(partial(common_shock, 200, 30), every_model, replications // 6).filter(
        regex="spatial_lag|failed"
    )


def factors(replications: int) -> pd.DataFrame:
    designs = {
        "No spillover": {},
        "Spatial lag": {"lag": 0.4},
        "Dynamic": {"lag": 0.3, "past": 0.4},
    }
    return pd.DataFrame(
        {
            name: sizes(partial(common_shock, 200, 30, **design), with_factors, replications)
            for name, design in designs.items()
        }
    )


def absorbed_fixed_effects(sample: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", sp.EstimationWarning)
    model = sp.SpatialFixedEffects.from_formula(sample.formula, sample.data, sample.w, **REGIONS)
    fit = model.fit(cov_type="robust")
    return {"robust": fit, "cluster": fit.get_robustcov_results()}


def fixed_effects(replications: int) -> pd.Series:
    design = partial(endogenous, 96, 5, regional=1, serial=0, endogeneity=0)
    return sizes(design, absorbed_fixed_effects, replications)


def main() -> None:
    parts = {part.__name__: part for part in (factors, coverage, shock, fixed_effects)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        print(
            f"\n{name}\n{parts[name](arguments.replications).round(3).to_string(na_rep='')}",
            flush=True,
        )


if __name__ == "__main__":
    main()
