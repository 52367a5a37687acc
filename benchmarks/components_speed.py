"""Time and peak memory of Baltagi's random effects model, against spreg's ML_ErrorRE.

Usage: python -m benchmarks.components_speed FOLDER [--no-peer]. FOLDER holds the NCOVR counties.
Every time runs from a DataFrame to default standard errors, in a process of its own.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import spreg_panel as sp

from . import networks, panels
from .measure import compare, machine, measure
from .scale import RANDOM, show

BALTAGI = {"spatial": "error", "effects": "independent"}


def likelihood_lead(data: pd.DataFrame, w: Any, ours: np.ndarray, theirs: np.ndarray) -> float:
    """spreg stops short of the maximum. Its estimates lack sigma2, and are given the best one."""
    loglike = sp.SpatialRandomEffects.from_formula(
        "y ~ x1 + x2", data, w, entity="entity", time="time", **BALTAGI
    ).loglike
    bounds = ours[4] / 2, ours[4] * 2
    best = minimize_scalar(lambda sigma2: -loglike(np.insert(theirs, 4, sigma2)), bounds=bounds)
    return loglike(ours) + best.fun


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
        print(f"ML_ErrorRE: {compare(own, peer)}")
        gap = abs(own.value[:4] - peer.value[:4]).max()
        lead = likelihood_lead(*counties, own.value, peer.value)
        if lead < 0:
            raise SystemExit(f"ML_ErrorRE: its log-likelihood is {-lead:.1e} above ours")
        print(f"Estimates differ by {gap:.0e}; our log-likelihood is {lead:.2f} higher", flush=True)
    w = networks.random_map(100_000)
    fit = partial(panels.our_fit, RANDOM, panels.simulated(w, 10, "error"), w, **BALTAGI)
    show("A map of 100,000 by 10", measure(fit))


if __name__ == "__main__":
    main()
