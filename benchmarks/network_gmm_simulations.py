"""NetworkGMM in designs that its paper does not simulate: bias, and the size of 5% tests.

Usage: python -m benchmarks.network_gmm_simulations [--replications 2000] [--n 500] [--separate]
[--designs ...]. There are five periods, and --separate means collapse=False.
Standard errors are the default sandwich.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np

import spreg_panel as sp

FACTOR = {"factor": [2, -1, 0, 0.5, 1]}
DESIGNS: dict[str, tuple[dict, dict]] = {
    "dynamic": ({"time_lag": 0.4}, {}),
    "factor": (FACTOR, {"factors": 1, "effects": "none", "intercept": False}),
    "beside": (FACTOR, {"factors": 1}),
    "error": ({"spatial_error": 0.3}, {"spatial": "both"}),
    "heteroskedastic": ({"heteroskedastic": True}, {"variance": "time"}),
    "modelled": ({"heteroskedastic": True}, {"variance": "time", "scale": "size"}),
}


def estimator(sample: sp.simulate.Sample, **options: Any) -> dict[str, Any]:
    result = sp.NetworkGMM.from_formula(sample.formula, sample.data, sample.w, **options).fit()
    return {"": result, "overidentification": result.test_overidentification()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--n", type=int, default=500)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--separate", dest="collapse", action="store_const", const=False)
    arguments = parser.parse_args()
    for name in arguments.designs:
        design, options = DESIGNS[name]
        table = sp.monte_carlo(
            partial(sp.simulate.network, arguments.n, 5, **design),
            partial(estimator, collapse=arguments.collapse, **options),
            arguments.replications,
            n_jobs=-1,
            progress=False,
        ).summary_frame()
        if name == "beside":
            # Beside entity effects the factor has another normalisation than the design's.
            table = table[~table.index.str.startswith("factor")]
        table["bias / error"] = table.bias / table["std"] * np.sqrt(table.fits)
        shown = table[["bias", "bias / error", "std", "mean_se", "size", "failed"]]
        print(name, shown.round(4).to_string(na_rep=""), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
