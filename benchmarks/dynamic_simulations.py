"""Bias and coverage of `DynamicSpatialPanel.fit("aqs")`, beside the default, at 200 entities.

Usage: python -m benchmarks.dynamic_simulations [--replications 500]. Biases are in simulation
errors, and the other figures in percent.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import pandas as pd

import spreg_panel as sp

from .dynamic_design import unsettled

DESIGNS: list[tuple[int, dict[str, Any]]] = [
    *((periods, {"root": root}) for periods in (4, 10, 30) for root in (0.6, 0.95)),
    (4, {"root": 1.0}),
    (4, {"root": 0.95, "time_effects": True, "unequal": True}),
    (4, {"root": 0.95, "two_matrices": True}),
]


def estimates(sample: Any, effects: str, with_tests: bool) -> dict[str, Any]:
    warnings.simplefilter("ignore", sp.EstimationWarning)
    model = sp.DynamicSpatialPanel.from_formula(
        sample.formula, sample.data, sample.w, effects=effects
    )
    found = {"aqs": (fit := model.fit("aqs")), "qml": model.fit(cov_type="cluster")}
    if with_tests:
        found |= {"Moran": fit.test_moran(), "serial": fit.test_serial_correlation()}
        found["time effects"] = fit.test_effects()["time"]
    return found


def row(periods: int, design: dict[str, Any], replications: int) -> dict[str, Any]:
    with_tests = periods == 4 and design == {"root": 0.6}
    effects = "both" if design.get("time_effects") else "entity"
    found = sp.monte_carlo(
        partial(unsettled, 200, periods, **design),
        partial(estimates, effects=effects, with_tests=with_tests),
        replications,
        n_jobs=-1,
        progress=False,
    )
    table, result = found.summary_frame(), {"failed": found.n_failed}
    for method in ("aqs", "qml"):
        own = table.filter(like=f"{method}: ", axis=0).dropna(subset="bias")
        spread = own["std"]
        result[f"{method} bias"] = (own.bias / spread).abs().max() * replications**0.5
        result[f"{method} least"], result[f"{method} most"] = 100 - 100 * own["size"].agg(
            ["max", "min"]
        )
    return result | (100 * table["size"][table.bias.isna()].dropna()).to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    replications = parser.parse_args().replications
    for periods, design in DESIGNS:
        found = pd.Series(row(periods, design, replications)).round(1)
        print(f"{periods} periods, {design}: {found.to_dict()}", flush=True)


if __name__ == "__main__":
    main()
