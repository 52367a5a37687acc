"""Tables 1 and 2 of Meng and Yang (2024), beside ours: bias (standard deviation) [mean se].

Usage: python -m benchmarks.fixed_effects_simulations [--replications 200]. The design at n = 400
gets half as many. meng_yang_tables.csv holds the paper's figures, from 1,000 replications.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spreg_panel as sp

DESIGN = ["table", "n", "periods", "missing", "errors"]
PAPER_REPLICATIONS = 1000


def fit(sample: sp.simulate.Sample, estimator: str, ma: int) -> sp.SpatialFixedEffectsResults:
    """The exit estimator deletes the rows with no response, and leaves the weights as they are."""
    model = sp.SpatialFixedEffects.from_formula(
        sample.formula,
        sample.data.dropna() if estimator == "exit" else sample.data,
        sample.w,
        w_error=sample.w_error,
        spatial="both",
        effects="both",
        ma=ma,
        unbalanced="exit" if estimator == "exit" else "raise",
    )
    return model.fit(method="qml" if estimator == "qml" else "aqs")


def run(design: tuple, replications: int, seed: int) -> pd.DataFrame:
    table, n, periods, missing, errors = design
    ma = int(table == 2)
    draw = partial(sp.simulate.fixed_effects, n, periods, missing=missing, errors=errors, ma=ma / 2)
    names = ["qml", "aqs"] if ma else ["qml", "exit", "aqs"]
    estimators = {name: partial(fit, estimator=name, ma=ma) for name in names}
    results = sp.monte_carlo(draw, estimators, replications, seed=seed, n_jobs=-1, progress=False)
    ours = results.summary_frame()
    # How precisely a standard deviation is estimated depends on the kurtosis.
    kurtosis = results.draws.groupby(["estimator", "parameter"]).estimate.agg(pd.Series.kurt)
    return ours.assign(kurtosis=kurtosis)


def beside(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """With the gaps in bias and standard deviation, in simulation errors of the difference."""
    paper = paper.reindex(ours.index)
    variance = ours["std"] ** 2 / ours.fits + paper["std"] ** 2 / PAPER_REPLICATIONS
    # The paper rounds standard deviations to three decimals.
    spread_variance = variance * (ours["kurtosis"] + 2) / 4 + 0.001**2 / 12

    def cells(frame: pd.DataFrame) -> list[str]:
        return [f"{r.bias:.4f} ({r.std:.3f}) [{r.mean_se:.3f}]" for r in frame.itertuples()]

    return pd.DataFrame(
        {
            "ours": cells(ours),
            "paper": cells(paper),
            "bias gap": (ours.bias - paper.bias) / np.sqrt(variance),
            "std gap": (ours["std"] - paper["std"]) / np.sqrt(spread_variance),
            "se ratio": ours.mean_se / paper.mean_se,
            "size": ours["size"],
            "failed": ours.failed,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    replications = parser.parse_args().replications
    printed = pd.read_csv(Path(__file__).with_name("meng_yang_tables.csv"))
    papers = dict(iter(printed.groupby(DESIGN, sort=False)))
    # Our copy of Table 2 lacks the chi-squared panel at n = 100.
    papers |= {(2, 100, periods, 0.1, "chi2"): printed[:0] for periods in (5, 10)}
    tables = {}
    for seed, (design, paper) in enumerate(papers.items()):
        ours = run(design, replications // (2 if design[1] == 400 else 1), seed)
        tables[design] = beside(ours, paper.set_index(["estimator", "parameter"]))
        print(", ".join(f"{name} {value}" for name, value in zip(DESIGN, design)))
        print(tables[design].round(2).to_string(), end="\n\n", flush=True)
    everything = pd.concat(tables, names=DESIGN)
    print("Figures within 2 and 3 simulation errors of the paper's; se ratio; size of 5% tests")
    for (table, estimator), rows in everything.groupby(["table", "estimator"]):
        counts = [
            f"{name} {(gap <= 2).sum()} and {(gap <= 3).sum()} of {gap.count()}"
            for name, gap in rows[["bias gap", "std gap"]].abs().items()
        ]
        ratio = f"{rows['se ratio'].min():.2f} to {rows['se ratio'].max():.2f}"
        print(
            f"Table {table}, {estimator}: {'; '.join(counts)}; {ratio}; {rows['size'].mean():.3f}"
        )


if __name__ == "__main__":
    main()
