"""SpatialFixedEffects against spreg, from a DataFrame to default standard errors.

Usage: python -m benchmarks.fixed_effects_speed FOLDER, the folder with the NCOVR counties.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from . import panels
from .measure import compare, machine, measure

ours = partial(panels.our_fit, "SpatialFixedEffects")
PEERS = {"lag": "ML_LagFE", "error": "ML_ErrorFE"}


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
            peer = measure(
                partial(panels.spreg_fit, PEERS[spatial], data, w), 1 if w is grid else 3
            )
            gap = np.abs(own.value[:3] - peer.value).max()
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
