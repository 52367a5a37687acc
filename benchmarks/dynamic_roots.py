"""Where `DynamicSpatialPanel.fit("aqs")` finds no root: is there one, and does the remedy work?

Usage: python -m benchmarks.dynamic_roots [--replications 200] [--data FOLDER], where FOLDER holds
`cigarettes`, as for `real_errors`. Each failed fit is searched again by Powell's method from many
starts, on scores that are written out from the eigenvalues. Then it is fitted by NetworkGMM.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp

from . import real_panels
from .dynamic_bias import products, scores
from .dynamic_design import unsettled

STARTS = 100
DESIGNS: list[dict[str, Any]] = [
    {"root": 1.0},
    {"root": 0.95, "time_effects": True, "unequal": True},
]


def kinds_of_root(y: np.ndarray, x: np.ndarray, w: Any, time_effects: bool) -> set[str]:
    """Among those with an admissible spatial lag."""
    gram, rng = products(y, x, w, time_effects), np.random.default_rng(0)
    roots = np.sort(np.linalg.eigvals(w.toarray()).real)[: -1 if time_effects else None]
    own = [0, 1, 2, -1]
    cross = gram[3:-1, own]
    gram = gram[np.ix_(own, own)] - cross.T @ np.linalg.solve(gram[3:-1, 3:-1], cross)

    def gradient(point: np.ndarray) -> np.ndarray:
        weights = np.append(-point, 1)
        return scores(point, gram, roots, len(y) - 1) / (weights @ gram @ weights)

    kinds = set()
    for start in rng.uniform([0, -1, -0.5], [1.5, 1, 0.9], (STARTS, 3)):
        point = optimize.root(gradient, start).x
        if abs(gradient(point)).max() < 1e-8 and (point[2] * roots < 1).all() and point[2] < 1:
            slopes = np.linalg.eigvals(approx_fprime(point, gradient, centered=True)).real
            kinds.add("a maximum" if slopes.max() < 0 else "another root")
    return kinds


def study(design: dict[str, Any], replications: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    effects = "both" if design.get("time_effects") else "entity"
    for seed in range(replications):
        sample = unsettled(200, 4, **design, seed=seed)
        given = sample.formula, sample.data, sample.w
        try:
            sp.DynamicSpatialPanel.from_formula(*given, effects=effects).fit("aqs")
        except sp.IdentificationError:
            y, x = sample.data.to_numpy().T.reshape(2, 5, -1)
            counts.update(["failed", *kinds_of_root(y, x[None], sample.w, effects == "both")])
            other = sp.NetworkGMM.from_formula(*given, effects=effects).fit()
            low, high = other.conf_int().loc[sample.params.index].to_numpy().T
            covers = pd.Series((low < sample.params) & (sample.params < high))
            counts.update(["GMM converged"] * other.converged)
            counts.update(f"covers {name}" for name in covers.index[covers])
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    for category in (sp.EstimationWarning, RuntimeWarning):
        warnings.simplefilter("ignore", category)
    if arguments.data:
        panel = real_panels.load(arguments.data)["cigarettes"]
        y, x, links = panel.y, panel.x, panel.links
        w, x = (links / links.sum(axis=1)[:, None]).tocsr(), np.moveaxis(x, 2, 0)
        durbin = np.vstack([x, x @ w.T.toarray()])
        for time_effects in (False, True):
            kinds = kinds_of_root(y, durbin, w, time_effects)
            print(f"Cigarettes, Durbin model, {time_effects=}: {sorted(kinds)}", flush=True)
    for design in DESIGNS:
        print(design, dict(study(design, arguments.replications)), flush=True)


if __name__ == "__main__":
    main()
