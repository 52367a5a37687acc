"""SpatialFixedEffects against spreg, from a DataFrame to default standard errors.

Usage: python -m benchmarks.fixed_effects_speed FOLDER, the folder with the NCOVR counties.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from . import panels
from .measure import compare, machine, measure


def ours(data: pd.DataFrame, w: object, **options: str) -> Callable[[], np.ndarray]:
    import spreg_panel as sp

    def call() -> np.ndarray:
        keys = {"entity": "entity", "time": "time"}
        model = sp.SpatialFixedEffects.from_formula("y ~ x1 + x2", data, w, **keys, **options)
        return model.fit().summary_frame()["coef"].to_numpy()[:3]

    return call


def theirs(data: pd.DataFrame, w: object, spatial: str) -> Callable[[], np.ndarray]:
    import spreg

    estimator = spreg.ML_LagFE if spatial == "lag" else spreg.ML_ErrorFE
    w = panels.as_libpysal(w)
    return lambda: estimator(data[["y"]].to_numpy(), data[["x1", "x2"]].to_numpy(), w).betas.ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    counties, county_w = panels.counties(parser.parse_args().folder)
    grid = panels.grid_weights(70, 70)
    print(machine())
    for spatial in ("error", "lag"):
        for name, data, w in (
            ("4,900 by 10", panels.simulated(grid, 10, spatial), grid),
            ("3,085 by 4", counties, county_w),
        ):
            own = measure(partial(ours, data, w, spatial=spatial), 5)
            peer = measure(partial(theirs, data, w, spatial))
            gap = np.abs(own.value - peer.value).max()
            print(f"{spatial}, {name}: {compare(own, peer)}; estimates differ by {gap:.0e}")

    hidden = np.random.default_rng(0).uniform(size=len(counties)) < 0.1
    incomplete = counties.assign(y=counties.y.mask(hidden))
    own = measure(partial(ours, incomplete, county_w, effects="both"), 5)
    print(f"a tenth missing, two-way, against the complete lag fit: {compare(own, peer)}")

    large = panels.grid_weights(400, 250)
    for spatial in ("lag", "error"):
        own = measure(partial(ours, panels.simulated(large, 10, spatial), large, spatial=spatial))
        print(f"{spatial}, 100,000 by 10: {own.seconds:.1f} s, {own.gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
