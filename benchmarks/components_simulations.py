"""Coverage and sizes for the likelihoods with random effects or serial correlation.

Usage: python -m benchmarks.components_simulations [PART ...] [--replications 400] [--jobs -1]
[--designs NAME ...]. The parts are random, fixed and bsjk. Figures are in percent: the coverage of
95% intervals, and the size of 5% tests. `components_design` has the panels.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import pandas as pd
from scipy import sparse

import spreg_panel as sp

from .components_design import panel

RANDOM: dict[str, dict[str, Any]] = {
    "independent": {},
    "independent, strong error": {"error": 0.8, "variance": 1.0},
    "separate": {"effects": "separate"},
    "shared, AR": {"effects": "shared", "ar": 0.5},
    "pooled, AR of 0.95": {"effects": "none", "ar": 0.95},
    "independent, unequal variances": {"unequal": True},
    "shared, a fifth enter or leave": {"effects": "shared", "turnover": 0.2},
    "shared, some are stranded": {"effects": "shared", "turnover": 0.2, "stranded": True},
    "independent, AR, a fifth enter or leave": {"ar": 0.5, "turnover": 0.2},
    "independent, a fifth missing": {"missing": 0.2},
}
FIXED: dict[str, dict[str, Any]] = {
    "AR of 0.5": {"ar": 0.5},
    "AR of 0.9, 12 periods": {"ar": 0.9, "periods": 12},
    "AR of 0.5, a tenth missing": {"ar": 0.5, "missing": 0.1},
}
# The designs in which each test's null holds.
BSJK: dict[str, dict[str, Any]] = {
    "joint": {"error": 0.0, "effects": "none"},
    "spatial": {"error": 0.0, "ar": 0.5},
    "serial": {},
    "random_effects": {"ar": 0.5, "effects": "none"},
}


def with_tests(result: Any) -> dict[str, Any]:
    ids = result.resid.index.unique(0).sort_values()
    other = sparse.eye_array(len(ids), k=1) + sparse.eye_array(len(ids), k=-1)
    return {
        "": result,
        "nonrobust": result.get_robustcov_results("nonrobust"),
        "groups": result.get_robustcov_results(groups=pd.Series(ids // 3, ids)),
        "Moran": result.test_moran(other, w_ids=ids),
        "serial": result.test_serial_correlation(),
        "variances": result.test_heteroskedasticity(),
    }


def random_effects(sample: sp.simulate.Sample, design: dict[str, Any]) -> dict[str, Any]:
    options = {"effects": design.get("effects", "independent"), "ar": int("ar" in design)}
    model = sp.SpatialRandomEffects.from_formula(
        sample.formula,
        sample.data,
        sample.w,
        spatial="both",
        standardize="row",
        unbalanced="exit",
        **options,
    )
    return with_tests(model.fit("ml"))


def fixed_effects(sample: sp.simulate.Sample, design: dict[str, Any]) -> dict[str, Any]:
    model = sp.SpatialFixedEffects.from_formula(
        "y ~ x", sample.data, sample.w, spatial="both", ar=1
    )
    return with_tests(model.fit())


def bsjk(sample: sp.simulate.Sample, design: dict[str, Any]) -> dict[str, Any]:
    return dict(sp.diagnostics.bsjk_tests(sample.formula, sample.data, sample.w))


PARTS = {
    "random": (random_effects, RANDOM),
    "fixed": (fixed_effects, FIXED),
    "bsjk": (bsjk, {f"null of {key}": design | {"lag": 0.0} for key, design in BSJK.items()}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--designs", nargs="+")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for estimator, designs in map(PARTS.__getitem__, arguments.parts):
        for name, design in designs.items():
            if arguments.designs and name not in arguments.designs:
                continue
            found = sp.monte_carlo(
                partial(panel, **design),
                partial(estimator, design=design),
                arguments.replications,
                n_jobs=arguments.jobs,
                progress=False,
            )
            table = found.summary_frame()
            rates = 100 * table["size"].where(table["bias"].isna(), 1 - table["size"])
            print(f"{name} ({found.n_failed} failed): {rates.round(1).to_dict()}", flush=True)


if __name__ == "__main__":
    main()
