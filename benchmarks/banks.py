"""Kripfganz and Sarafidis's (2025) tables for 350 US banks, beside `SpatialIV`'s.

Usage: python -m benchmarks.banks FOLDER, which holds panel.csv, neighbors.csv and published.json.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import spreg_panel as sp

FORMULA = "NPL ~ lag(NPL) + CAR + SIZE + BUFFER + PROFIT + QUALITY + LIQUIDITY"
OPTIONS = {"endogenous": "INEFF", "instruments": "INTEREST", "powers": 1, "factors": "auto"}
NAMES = {"lag_NPL": "lag(NPL)", "W_NPL": "spatial_lag"}


def show(title: str, estimates: Any, published: dict[str, Any]) -> None:
    """Stata's constant is the mean of the effects, which we do not report."""
    rows = {
        NAMES.get(k, k): v for k, v in published.items() if isinstance(v, dict) and k != "_cons"
    }
    table = pd.DataFrame(rows).T
    table = table.assign(our_coef=estimates.params, our_se=estimates.bse)
    gaps = [(table[f"our_{part}"] - table[part]).abs().max() for part in ("coef", "se")]
    print(f"\n{title}: largest gaps {gaps[0]:.1e} and {gaps[1]:.1e}")
    print(table[["coef", "our_coef", "se", "our_se"]].to_string(float_format="{:.7f}".format))
    if "J" in published:
        ours = estimates.test_overidentification().statistic
        print(f"J {published['J']}, ours {ours:.3f}; our factors {estimates.n_factors}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    data, published = (
        pd.read_csv(folder / "panel.csv"),
        json.loads((folder / "published.json").read_text()),
    )
    warnings.simplefilter("ignore", sp.EstimationWarning)
    model = sp.SpatialIV.from_formula(
        FORMULA, data, folder / "neighbors.csv", entity="ID", time="TIME", **OPTIONS
    )
    full, first = model.fit(), published["table1_two_stage"]
    show("Table 1", full, first["params"] | {"J": first["J"]})
    for key, changes in (
        ("without_factors", {"factors": 0}),
        ("without_spatial_lag", {"spatial": "none"}),
    ):
        show(f"Table 2, {key.replace('_', ' ')}", full.refit(**changes), published["table2"][key])
    impacts = published["table3_long_run_impacts"]
    by_name = {
        f"{kind}[{name}]": row for kind, rows in impacts.items() for name, row in rows.items()
    }
    show("Table 3, long-run impacts", full.impacts(horizon="long"), by_name)
    show("Table 5, mean group", model.fit("mean_group"), published["table5_mean_group"]["params"])
    print(f"\nFirst-stage F:\n{full.first_stage_f.round(1).to_string()}")
    corrected = full.get_robustcov_results(use_correction=True).bse / full.bse
    print(
        f"use_correction=True raises the errors by {corrected[:-1].min():.2f} to "
        f"{corrected[:-1].max():.2f}"
    )


if __name__ == "__main__":
    main()
