"""Section 6 of Aquaro, Bailey and Pesaran (2019): our Table 3 beside the paper's.

Usage: python -m benchmarks.house_prices FOLDER. docs/validation.md describes the files.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spreg_panel as sp

KEYS = {"entity": "msacode", "time": "quarter"}
FORMULA = "price ~ gpop + lag(gpop) + ginc + lag(ginc)"
TERMS = ["spatial_lag", "gpop", "lag(gpop)", "ginc", "lag(ginc)"]
REGIONS = {
    "New England & Mideast": (3, 4),
    "Great Lakes": (2,),
    "Plains": (5,),
    "Southeast": (7,),
    "Southwest & Rocky Mountain": (6, 8),
    "Far West": (1,),
}
# The paper's Table 3: areas, estimates and standard errors, in the order of TERMS.
PAPER = {
    "New England & Mideast": (39, (0.398, 0.959, 0.218, 0.165, -0.046), (74, 214, 138, 32, 24)),
    "Great Lakes": (45, (0.599, 0.367, 0.156, 0.071, 0.001), (65, 151, 103, 21, 14)),
    "Plains": (26, (0.444, 0.431, 0.191, 0.064, 0.011), (83, 128, 100, 35, 16)),
    "Southeast": (107, (0.598, 0.320, 0.123, 0.056, 0.030), (39, 54, 43, 11, 12)),
    "Southwest & Rocky Mountain": (37, (0.238, 0.355, 0.197, 0.136, 0.086), (70, 75, 62, 29, 20)),
    "Far West": (40, (0.573, 0.468, 0.119, 0.116, 0.074), (51, 95, 76, 25, 23)),
    "U.S.": (294, (0.509, 0.446, 0.155, 0.092, 0.027), (25, 47, 32, 9, 7)),
}
PAPER_ERROR_UNIT = 0.001


def growth_rates(folder: Path) -> pd.DataFrame:
    """Quarterly growth of real prices, population and real income, in percent."""
    raw = pd.read_csv(folder / "panel.csv").sort_values(["msacode", "quarter"])
    levels = pd.DataFrame(
        {"price": raw.hp / raw.cpi, "gpop": raw["pop"], "ginc": raw.pipc / raw.cpi}
    )
    growth = 100 * np.log(levels).groupby(raw.msacode).diff()
    region = raw.regioncode.map({code: name for name, codes in REGIONS.items() for code in codes})
    return raw[["msacode", "quarter", "regioncode"]].assign(region=region).join(growth).dropna()


def defactored(growth: pd.DataFrame) -> pd.DataFrame:
    return sp.defactor(growth, ["price", "gpop", "ginc"], groups="regioncode", seasonal=4, **KEYS)


def linked_sample(data: pd.DataFrame, links: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The areas that have a neighbour, and their row-standardised weights."""
    pairs = pd.read_csv(links)
    w = pd.crosstab(pairs.focal, pairs.neighbor, normalize="index")
    return data[data.msacode.isin(w.index)], w


def table_3(result: sp.HSARResults) -> pd.DataFrame:
    def cells(areas: int, estimates: object, errors: object) -> list[object]:
        return [areas, *(f"{b:.3f} ({s:.3f})" for b, s in zip(estimates, errors))]

    ours = result.mean_group(by="region") | {"U.S.": result.mean_group()}
    rows = {}
    for region, (areas, estimates, errors) in PAPER.items():
        means = ours[region]
        rows[region, "ours"] = cells(means.nobs, means.params[TERMS], means.bse[TERMS])
        rows[region, "paper"] = cells(areas, estimates, PAPER_ERROR_UNIT * np.array(errors))
    return pd.DataFrame(rows, index=["areas", *TERMS]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", sp.EstimationWarning)
    growth = growth_rates(folder)
    data = defactored(growth)
    for label, frame, paper in (("raw", growth, "1621.22"), ("de-factored", data, "-0.200")):
        statistic = sp.diagnostics.pesaran_cd(frame, "price", **KEYS).statistic
        print(f"CD, {label}: {statistic:.6f}; paper {paper}")
    exponent = sp.diagnostics.cd_exponent(growth, "price", **KEYS)
    print(
        f"Exponent: {exponent.params.iloc[0]:.4f} ({exponent.bse.iloc[0]:.3f}); paper 1.001 (0.03)"
    )
    for links in sorted(folder.glob("neighbors_*.csv")):
        sample, w = linked_sample(data, links)
        result = sp.HSAR.from_formula(FORMULA, sample, w, **KEYS).fit()
        print(
            f"\n{links.name}: {len(w)} areas, {len(result.at_bound)} on the bound, log-likelihood "
            f"{result.llf:.6f}, converged: {result.converged}"
        )
        print(table_3(result).to_string())


if __name__ == "__main__":
    main()
