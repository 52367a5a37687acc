"""Tables 1 and 2 of Kuersteiner and Prucha (2020), beside ours: the spatial lag's median bias and
mean absolute error.

Usage: python -m benchmarks.network_gmm_tables [--replications 200] [--homophily -1]. The
paper's figures, from 1,000 replications, are in kuersteiner_prucha_tables.csv.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import spreg_panel as sp

DESIGN = ["table", "n", "spatial_lag", "contrast"]
PAPER_REPLICATIONS = 1000


def least_squares(sample: sp.simulate.Sample) -> Any:
    first, second = (
        np.column_stack([wave.y, wave.z, sample.w._matrices[t] @ wave[["z", "y"]].to_numpy()])
        for t, wave in sample.data.groupby("time")
    )
    frame = pd.DataFrame(first - second, columns=["y", "z", "slag(z)", "spatial_lag"])
    return sm.OLS(frame.pop("y"), frame).fit()


def by_moments(sample: sp.simulate.Sample, endogenous: bool) -> dict[str, Any]:
    location = sample.data.location.xs(0, level="time")
    predicted = sp.predicted_network(location, [0, 1], radius=5) if endogenous else None
    model = sp.NetworkGMM.from_formula(
        sample.formula, sample.data, sample.w, powers=3, w_instrument=predicted
    )
    return {"ols": least_squares(sample), "2sls": model.fit("2sls"), "gmm": model.fit()}


def run(paper: pd.Series, replications: int, homophily: float, seed: int) -> pd.DataFrame:
    """A row per estimator. Gaps are in simulation errors of the difference."""
    table, n, lag, contrast = paper.name
    options = {"spatial_lag": lag, "contrast": contrast, "endogenous": table == 2}
    design = partial(sp.simulate.network, n, homophily=homophily, **options)
    estimator = partial(by_moments, endogenous=table == 2)
    found = sp.monte_carlo(design, estimator, replications, seed=seed, n_jobs=-1, progress=False)
    draws = found.draws[found.draws.parameter.str.endswith("spatial_lag")]
    rows = {}
    for name, (_, group) in zip(("ols", "2sls", "gmm"), draws.groupby("parameter", sort=False)):
        errors = group.estimate.to_numpy() - lag
        share = np.sqrt(1 / len(errors) + 1 / PAPER_REPLICATIONS)
        # A median's standard error, from the density between the quartiles.
        spread = 0.93 * np.subtract(*np.percentile(errors, [75, 25]))
        bias, mae = np.median(errors), np.abs(errors).mean()
        rows[name] = {
            "bias": bias,
            "paper bias": paper[f"{name}_bias"],
            "bias gap": (bias - paper[f"{name}_bias"]) / (spread * share),
            "mae": mae,
            "paper mae": paper[f"{name}_mae"],
            "mae gap": (mae - paper[f"{name}_mae"]) / (np.abs(errors).std() * share),
            "failed": found.n_failed,
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--homophily", type=float, default=-1.0)
    arguments = parser.parse_args()
    printed = pd.read_csv(
        Path(__file__).with_name("kuersteiner_prucha_tables.csv"), index_col=DESIGN
    )
    rows = {
        design: run(paper, arguments.replications, arguments.homophily, seed)
        for seed, (design, paper) in enumerate(printed.iterrows())
    }
    everything = pd.concat(rows, names=[*DESIGN, "estimator"])
    for (table, estimator), part in everything.groupby(["table", "estimator"], sort=False):
        print(part.round(3).to_string())
        better = part.bias.abs() < part["paper bias"].abs()
        print(
            f"Table {table}, {estimator}: within two simulation errors or better in "
            f"{((part['bias gap'].abs() <= 2) | better).sum()} biases and "
            f"{(part['mae gap'] <= 2).sum()} errors of {len(part)}; mean absolute error "
            f"{part.mae.mean():.3f} against {part['paper mae'].mean():.3f}\n"
        )


if __name__ == "__main__":
    main()
