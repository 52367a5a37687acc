"""Our fits beside 18 of Stata's xsmle, on 514 Indonesian districts over 9 years.

Usage: python -m benchmarks.xsmle FOLDER, which holds panel.csv, coordinates.csv and
xsmle_output.json. xsmle's output has three significant digits, and two decimals in t-statistics.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spreg_panel as sp

FIXED, RANDOM = sp.SpatialFixedEffects, sp.SpatialRandomEffects
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "sar_fe": (FIXED, {}),
    "sem_fe": (FIXED, {"spatial": "error"}),
    "sac_fe": (FIXED, {"spatial": "both"}),
    "sdm_fe": (FIXED, {"durbin": True}),
    "sar_re": (RANDOM, {}),
    "sdm_re": (RANDOM, {"durbin": True}),
}
NAMES = {"rho": "spatial_lag", "lambda": "spatial_error", "_cons": "Intercept"}


def theirs(output: dict[str, Any]) -> pd.DataFrame:
    rows = {
        NAMES.get(name, name): row
        for part in ("Main", "Spatial")
        for name, row in output[part].items()
    }
    rows |= {f"slag({name})": row for name, row in output.get("Wx", {}).items()}
    return pd.DataFrame(rows).T


def row(fit: Any, output: dict[str, Any]) -> dict[str, Any]:
    """Our t-statistics come from the expected information; those of the Hessian are added."""
    table = theirs(output)
    hessian = fit.model.hessian(fit.params, *["qml"] * (fit.method == "qml"))
    observed = (fit.params / np.sqrt(np.linalg.inv(-hessian).diagonal()))[table.index]
    last_digit = 10 ** (np.floor(np.log10(table["coef"].abs())) - 2)
    spatial = table.index[table.index.str.startswith("spatial")]
    return {
        "coefficients, in last digits": ((fit.params - table["coef"]).abs() / last_digit).max(),
        "t, ours": (fit.tvalues - table["t"]).abs().max(),
        "t, observed Hessian": (observed - table["t"]).abs().max(),
        "spatial t: theirs": table["t"][spatial].tolist(),
        "ours": fit.tvalues[spatial].round(2).tolist(),
        "observed": observed[spatial].round(2).tolist(),
        "sigma2, ours over theirs": fit.params["sigma2"] / output["Variance"]["sigma2_e"]["coef"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    data, places = (
        pd.read_csv(folder / "panel.csv"),
        pd.read_csv(folder / "coordinates.csv", index_col=0),
    )
    distances = cdist(places, places) + np.diag(np.full(len(places), np.inf))
    w, rows = pd.DataFrame(1 / distances, places.index, places.index), {}
    warnings.simplefilter("ignore", sp.EstimationWarning)
    for name, outputs in json.loads((folder / "xsmle_output.json").read_text())["models"].items():
        model, options = MODELS[name]
        for response, output in outputs.items():
            formula = f"{response} ~ {' + '.join(x for x in output['Main'] if x != '_cons')}"
            keys = {"entity": "fips", "time": "year", "standardize": "row"}
            method = "qml" if model is FIXED else "ml"
            fit = model.from_formula(formula, data, w, **keys, **options).fit(method, "nonrobust")
            rows[name, response] = row(fit, output)
    print("The largest gaps from xsmle, and the spatial coefficients' t-statistics")
    print(pd.DataFrame(rows.values(), list(rows)).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
