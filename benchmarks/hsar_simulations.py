"""The simulations of Aquaro, Bailey and Pesaran (2019), and the size of our own tests.

Usage: python -m benchmarks.hsar_simulations [table1] [mean_group] [tests] [exponent]
"""

import argparse
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

REPLICATIONS = 2000
# Table 1: true values, and the size of each 5% test. The paper does not print its variances.
SPATIAL_LAGS = (0.1261, 0.3883, 0.4375, 0.5059, 0.7246)
SLOPES = (0.9649, 0.9572, 0.2785, 0.9134, 0.8147)
PAPER_SIZE = {
    25: (0.1040, 0.0950, 0.0935, 0.0835, 0.0660, 0.0900, 0.0930, 0.0960, 0.0865, 0.0890),
    50: (0.0675, 0.0690, 0.0620, 0.0740, 0.0670, 0.0645, 0.0725, 0.0710, 0.0630, 0.0705),
    100: (0.0535, 0.0560, 0.0560, 0.0660, 0.0645, 0.0525, 0.0625, 0.0515, 0.0565, 0.0555),
    200: (0.0515, 0.0580, 0.0510, 0.0485, 0.0530, 0.0530, 0.0570, 0.0585, 0.0485, 0.0510),
}
# Table B, Gaussian errors: RMSE of the mean spatial coefficient, by (N, T).
PAPER_RMSE = {(25, 25): 0.0599, (25, 200): 0.0482, (50, 50): 0.0381, (50, 200): 0.0339}

run = partial(sp.monte_carlo, replications=REPLICATIONS, n_jobs=-1, progress=False)


def fit(sample: sp.simulate.Sample) -> sp.HSARResults:
    return sp.HSAR.from_formula(sample.formula, sample.data, sample.w).fit()


def table1() -> None:
    print("Table 1: size of 5% tests, N = 5, chi-squared errors; gap in simulation errors")
    names = [f"{stem}[{i}]" for stem in ("spatial_lag", "x") for i in range(5)]
    sigma2 = np.random.default_rng(0).chisquare(2, 5) / 4 + 0.5
    fixed = {"spatial_lag": SPATIAL_LAGS, "slope": SLOPES, "sigma2": sigma2, "errors": "chi2"}
    columns = {}
    for periods, printed in PAPER_SIZE.items():
        results = run(partial(sp.simulate.hsar, 5, periods, **fixed), fit)
        table, paper = results.summary_frame().loc[names], np.array(printed)
        size = table["size"]
        error = np.sqrt((size * (1 - size) + paper * (1 - paper)) / REPLICATIONS)
        columns[f"T={periods}"] = pd.DataFrame(
            {"ours": size, "paper": paper, "gap": ((size - paper) / error).round(1)}
        )
        print(
            f"T={periods}: mean size {size.mean():.4f}, paper {paper.mean():.4f}; "
            f"{results.n_failed} failed; at most {table.no_se.max()} of one estimate on the bound"
        )
    print(pd.concat(columns, axis=1).round(4).to_string())


def mean_group() -> None:
    print("Mean group estimate of the spatial coefficient, Gaussian errors, bound estimates kept")
    for (n, periods), paper in PAPER_RMSE.items():
        sigma2 = np.random.default_rng(0).chisquare(2, n) / 4 + 0.5
        design = partial(sp.simulate.hsar, n, periods, sigma2=sigma2)
        results = run(design, lambda sample: fit(sample).mean_group(drop_at_bound=False))
        row = results.summary_frame().loc["spatial_lag"]
        gap = (row.rmse - paper) / (paper / np.sqrt(REPLICATIONS))
        print(
            f"N={n}, T={periods}: RMSE {row.rmse:.4f}, paper {paper:.4f}, gap {gap:.1f} simulation "
            f"errors; bias {row.bias:.4f}, size {row['size']:.3f}, {results.n_failed} failed"
        )


def tests() -> None:
    def estimator(sample: sp.simulate.Sample) -> dict[str, Any]:
        result = fit(sample)
        return {
            "Moran": result.test_moran(),
            "CD": result.test_cross_dependence(),
            "homogeneity": result.test_homogeneity(),
            "homogeneity of x": result.test_homogeneity("x"),
        }

    print("Size of 5% tests: spatial coefficients 0.4, slopes 0.5, chi-squared errors")
    rows = {}
    for n, periods in ((25, 25), (25, 200), (100, 50), (100, 200)):
        design = partial(sp.simulate.hsar, n, periods, spatial_lag=0.4, slope=0.5, errors="chi2")
        results = run(design, estimator)
        rows[n, periods] = {**results.summary_frame()["size"], "failed": results.n_failed}
    print(pd.DataFrame(rows).T.rename_axis(["N", "T"]).round(3))


def exponent() -> None:
    def design(true: float, seed: np.random.Generator, n: int = 200, periods: int = 200) -> Any:
        loadings = seed.uniform(0.8, 1.2, n) * (np.arange(n) < round(n**true))
        values = np.outer(seed.normal(size=periods), loadings) + seed.normal(size=(periods, n))
        return SimpleNamespace(data=pd.DataFrame(values).unstack(), params={"exponent": true})

    print("Exponent of cross-sectional dependence: one factor, N = T = 200")
    for true in (0.75, 0.9, 1.0):
        results = run(
            partial(design, true), lambda s: sp.diagnostics.cd_exponent(s.data), replications=200
        )
        print(results.summary_frame().round(4).to_string(index=False))


def main() -> None:
    parts = {part.__name__: part for part in (table1, mean_group, tests, exponent)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
