"""A part of the grid in section 4 of Mutl (2009): each estimator's RMSE and size.

Usage: python -m benchmarks.panel_var_simulations [--replications 200] [--coverage 1000].
Every Phi is run at four sizes, and the weights and spatial coefficients take turns, so that each
appears with each Phi. GMM uses three past levels, collapsed when there are ten periods.
"""

import argparse
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

PHIS = {
    "stationary": [[0.4, 0.2], [0.2, 0.4]],
    "persistent": [[0.7, 0.25], [0.25, 0.7]],
    "unit root": [[1.0, 0.0], [0.0, 1.0]],
    "cointegrated": [[0.5, 0.1], [-0.5, 1.1]],
}
SIZES = list(product((50, 250), (3, 10)))
SPATIAL = [(2, -0.9), (6, 0.5), (10, -0.25), (6, 0.9)]
MOMENTS = ("arellano_bond", "ahn_schmidt", "arellano_bover", "all")


def fit(
    sample: sp.simulate.Sample, initial: str = "free", spatial: str = "error", **how: str
) -> Any:
    is_long = sample.data.index.levshape[1] > 5
    options = {"initial": initial, "spatial": spatial, "max_lags": 3, "collapse": is_long}
    return sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w, **options).fit(
        **how
    )


def with_moran(sample: sp.simulate.Sample, **options: str) -> dict[str, Any]:
    result = fit(sample, **options)
    return {"": result, "Moran": result.test_moran()}


def estimators(phi: str) -> dict[str, Any]:
    restricted = "unit_root" if phi == "unit root" else "stationary"
    return {
        "qml": fit,
        "qml, initial known": partial(fit, initial=restricted),
        "qml, not spatial": partial(fit, spatial="none"),
        "constrained_qml": partial(fit, method="constrained_qml"),
        "iv": partial(fit, method="iv", spatial_moments="all"),
    } | {name: partial(fit, method="gmm", moments=name) for name in MOMENTS}


def grid(replications: int) -> pd.DataFrame:
    rows = {}
    for (i, phi), (j, (n, periods)) in product(enumerate(PHIS), enumerate(SIZES)):
        neighbors, lam = SPATIAL[(i + j) % len(SPATIAL)]
        design = partial(
            sp.simulate.panel_var,
            n,
            periods,
            coefs=PHIS[phi],
            neighbors=neighbors,
            spatial_error=lam,
        )
        found = sp.monte_carlo(
            design, estimators(phi), replications, seed=4 * i + j, n_jobs=-1, progress=False
        )
        for name, table in found.summary_frame().groupby("estimator", sort=False):
            table = table.droplevel("estimator")
            slopes = table[table.index.str.startswith("L1")]
            spatial = table.reindex(["spatial_error"])
            rows[phi, n, periods, name] = {
                "rmse": np.sqrt((slopes.rmse**2).mean()),
                "size": slopes["size"].mean(),
                "lambda rmse": spatial.rmse.iloc[0],
                "lambda size": spatial["size"].iloc[0],
                "failed": table.failed.iloc[0],
            }
        print(f"{phi}, n={n}, T={periods}, {neighbors} neighbours, lambda={lam}", flush=True)
    return pd.DataFrame(rows).T.rename_axis(["phi", "n", "periods", "estimator"])


def coverage(replications: int) -> pd.DataFrame:
    columns, settings = {}, [(3, "stationary"), (10, "free")]
    for (periods, initial), errors in product(settings, ("normal", "chi2")):
        design = partial(sp.simulate.panel_var, 250, periods, neighbors=6, errors=errors)
        estimator = partial(with_moran, initial=initial)
        found = sp.monte_carlo(design, estimator, replications, n_jobs=-1, progress=False)
        table = found.summary_frame()
        rates = table["size"].where(table["true"].isna(), 1 - table["size"])
        columns[periods, initial, errors] = {**rates, "failed": found.n_failed}
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--coverage", type=int, default=1000)
    arguments = parser.parse_args()
    if arguments.coverage:
        print("QML, 250 entities: coverage of 95% intervals, and the size of the Moran test")
        print(coverage(arguments.coverage).round(3).to_string(), flush=True)
    if arguments.replications:
        table = grid(arguments.replications)
        for measure in table:
            wide = table[measure].unstack("estimator", sort=False)
            print(f"\n{measure}\n{wide.round(3).to_string(na_rep='')}")


if __name__ == "__main__":
    main()
