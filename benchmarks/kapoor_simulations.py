"""Coverage of 95% intervals, and size of 5% tests, for SpatialRandomEffects and GS2SLS.

Usage: python -m benchmarks.kapoor_simulations [--replications 1000] [--only ...]. There are 400
entities and 5 periods, and both spatial coefficients are 0.4. Standard errors are the default.
"""

import argparse
from functools import partial
from typing import Any

import pandas as pd

import spreg_panel as sp

N, PERIODS = 400, 5
OTHER_WEIGHTS = sp.simulate.cross_sections(N, neighbors=4, seed=0).w


def random_effects(sample: sp.simulate.Sample, **fit: str) -> dict[str, Any]:
    model = sp.SpatialRandomEffects.from_formula(
        sample.formula, sample.data, sample.w, spatial="both"
    )
    result = model.fit(**fit)
    return {
        "": result,
        "Moran": result.test_moran(),
        "Moran, other": result.test_moran(OTHER_WEIGHTS),
    }


def gs2sls(sample: sp.simulate.Sample, method: str) -> dict[str, Any]:
    result = sp.GS2SLS.from_formula(sample.formula, sample.data, sample.w).fit(method)
    tests = {"Moran": result.test_moran(), "Moran, other": result.test_moran(OTHER_WEIGHTS)}
    return {"": result, **tests, "equal periods": result.test_homogeneity()}


def equation_56(sample: sp.simulate.Sample) -> dict[str, Any]:
    result = sp.GS2SLS.from_formula(sample.formula, sample.data, sample.w, spatial="lag").fit()
    return {"Moran": result.test_moran()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--only", nargs="+", help="such as: gm ml classic heteroskedastic")
    arguments = parser.parse_args()
    replications = arguments.replications
    panel = partial(sp.simulate.random_effects, N, PERIODS, spatial_lag=0.4)
    sections = partial(sp.simulate.cross_sections, N, PERIODS, neighbors=4)
    runs = {
        "gm": (panel, random_effects),
        "ml": (panel, partial(random_effects, method="ml")),
        "classic": (sections, partial(gs2sls, method="classic")),
        "heteroskedastic": (
            partial(sections, heteroskedastic=True),
            partial(gs2sls, method="heteroskedastic"),
        ),
        "equation 56": (partial(sp.simulate.cross_sections, N, spatial_error=0), equation_56),
    }
    rows = {}
    for name in arguments.only or runs:
        design, estimator = runs[name]
        for errors in ("normal", "chi2"):
            found = sp.monte_carlo(
                partial(design, errors=errors), estimator, replications, n_jobs=-1, progress=False
            )
            table = found.summary_frame()
            rates = table["size"].where(table["true"].isna(), 1 - table["size"])
            # GS2SLS has an estimate per period: take their mean coverage.
            by_term = rates.groupby(table.index.str.split("[").str[0], sort=False).mean()
            rows[name, errors] = {**by_term, "failed": found.n_failed}
    print(pd.DataFrame(rows).round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
