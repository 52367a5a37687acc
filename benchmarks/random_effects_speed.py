"""SpatialRandomEffects against spreg, from a DataFrame to default standard errors.

Usage: python -m benchmarks.random_effects_speed FOLDER, the folder with the NCOVR counties.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from . import panels
from .measure import compare, machine, measure

ours = partial(panels.our_fit, "SpatialRandomEffects")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    counties = panels.counties(parser.parse_args().folder)
    grid = panels.grid_weights(400, 250)
    large = panels.simulated(grid, 10, "error"), grid
    print(machine())
    for name, problem, spatial, method, peer_name in (
        ("moments, 100,000 by 10", large, "error", "gm", "GM_KKP"),
        ("likelihood, 3,085 by 4", counties, "lag", "ml", "ML_LagRE"),
    ):
        own = measure(partial(ours, *problem, fit={"method": method}, spatial=spatial), 5)
        peer = measure(partial(panels.spreg_fit, peer_name, *problem), 5 if method == "gm" else 1)
        gap = np.abs(own.value[:4] - peer.value[:4]).max()
        print(f"{name}: {compare(own, peer)}; estimates differ by {gap:.0e}")


if __name__ == "__main__":
    main()
