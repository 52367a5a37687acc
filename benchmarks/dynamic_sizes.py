"""The size of the tests of effects after `DynamicSpatialPanel.fit("aqs")`, in percent.

Usage: python -m benchmarks.dynamic_sizes [--replications 500] [--jobs -1]. There are 200 entities,
whose effects are unrelated to the regressor and to the first period.
"""

import argparse
from functools import partial
from typing import Any

import spreg_panel as sp

from .dynamic_design import unsettled

DESIGNS: list[tuple[int, dict[str, Any]]] = [
    (4, {"root": 0.6}),
    (4, {"root": 0.95, "time_effects": True, "unequal": True}),
    (10, {"root": 0.95}),
]


def tests(sample: sp.simulate.Sample, effects: str) -> dict[str, Any]:
    model = sp.DynamicSpatialPanel.from_formula(
        sample.formula, sample.data, sample.w, effects=effects
    )
    return {"entity": model.fit("aqs").test_effects()["entity"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for periods, design in DESIGNS:
        found = sp.monte_carlo(
            partial(unsettled, 200, periods, **design, related=False),
            partial(tests, effects="both" if design.get("time_effects") else "entity"),
            arguments.replications,
            n_jobs=arguments.jobs,
            progress=False,
        )
        size = 100 * found.summary_frame()["size"].item()
        print(f"{periods} periods, {design}: {size:.1f}, with {found.n_failed} failed", flush=True)


if __name__ == "__main__":
    main()
