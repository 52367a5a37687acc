"""Time and peak memory of Baltagi's random effects model, against spreg's ML_ErrorRE.

Usage: python -m benchmarks.components_speed FOLDER [--no-peer]. FOLDER holds the NCOVR counties.
Every time runs from a DataFrame to default standard errors, in a process of its own.
"""

import argparse
from functools import partial
from pathlib import Path

from . import networks, panels
from .measure import machine, measure
from .scale import RANDOM, against, show

BALTAGI = {"spatial": "error", "effects": "independent"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    print(machine())
    counties = panels.counties(arguments.folder)
    own = measure(partial(panels.our_fit, RANDOM, *counties, **BALTAGI), 3)
    show("Counties, 3,085 by 4", own)
    if not arguments.no_peer:
        peer = measure(partial(panels.spreg_fit, "ML_ErrorRE", *counties))
        against("ML_ErrorRE", own, peer, 4, 1e-2)
    for name, network, options in (
        ("map", networks.random_map, {}),
        ("map, with a lag and ar=1", networks.random_map, {"spatial": "both", "ar": 1}),
        ("friends", networks.friends, {}),
    ):
        w = network(100_000)
        fit = partial(
            panels.our_fit, RANDOM, panels.simulated(w, 10, "error"), w, **BALTAGI | options
        )
        show(f"100,000 by 10, {name}", measure(fit))


if __name__ == "__main__":
    main()
