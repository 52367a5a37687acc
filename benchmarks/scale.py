"""Time and peak memory against spreg and hetsar, and as the panel grows.

Usage: python -m benchmarks.scale [FOLDER] [--parts ...] [--plot FILE]. FOLDER holds the NCOVR
counties; without it, a grid of about their size stands in. Every time runs from a DataFrame to
default standard errors, in a process of its own.
"""

import argparse
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

from . import cliffs, hsar_speed, networks, panels
from .measure import Measurement, compare, machine, measure

FIXED, RANDOM = "SpatialFixedEffects", "SpatialRandomEffects"
# The formula, the usual entities and periods, and options.
GROWTH: dict[str, tuple[str, int, int, dict]] = {
    "HSAR": ("y ~ x1 + x2", 2_000, 100, {}),
    FIXED: ("y ~ x1 + x2", 10_000, 10, {}),
    RANDOM: ("y ~ x1 + x2", 10_000, 10, {"spatial": "both"}),
    "GS2SLS": ("y ~ x1 + x2", 10_000, 3, {}),
    "NetworkGMM": ("y ~ x1 + x2", 10_000, 5, {"max_lags": 2}),
    "SpatialPanelVAR": ("y + x1 + x2 ~ 1", 10_000, 10, {}),
    "DynamicSpatialPanel": ("y ~ x1 + x2", 10_000, 10, {}),
}


def grid(n: int) -> Any:
    rows = max(r for r in range(1, int(n**0.5) + 1) if n % r == 0)
    return panels.grid_weights(rows, n // rows)


def show(name: str, own: Measurement) -> None:
    print(f"{name}: {own.seconds:.2f} s, {own.gigabytes:.2f} GB", flush=True)


def against(name: str, own: Measurement, peer: Measurement, count: int, tolerance: float) -> None:
    gap = np.abs(own.value[:count] - peer.value[:count]).max()
    if not gap < tolerance:
        raise SystemExit(f"{name}: the estimates differ by {gap:.1e}")
    print(f"{name}: {compare(own, peer)}; estimates differ by {gap:.0e}", flush=True)


def peers(counties: tuple[pd.DataFrame, Any]) -> None:
    lattice, large = grid(4_900), grid(100_000)
    for model, spatial, method, peer, problem, repeats in (
        (FIXED, "lag", "aqs", "ML_LagFE", counties, 3),
        (FIXED, "error", "aqs", "ML_ErrorFE", counties, 3),
        (FIXED, "lag", "aqs", "ML_LagFE", (panels.simulated(lattice, 10, "lag"), lattice), 1),
        (FIXED, "error", "aqs", "ML_ErrorFE", (panels.simulated(lattice, 10, "error"), lattice), 1),
        (RANDOM, "lag", "ml", "ML_LagRE", counties, 1),
        (RANDOM, "error", "gm", "GM_KKP", (panels.simulated(large, 10, "error"), large), 9),
    ):
        own = measure(
            partial(panels.our_fit, model, *problem, fit={"method": method}, spatial=spatial), 9
        )
        theirs = measure(partial(panels.spreg_fit, peer, *problem), repeats)
        n = problem[1].shape[0]
        against(
            f"{peer}, {n:,} by {len(problem[0]) // n}", own, theirs, 3 + (model == RANDOM), 1e-2
        )
    small = grid(200)
    problem = panels.simulated(small, 100, "varying"), pd.DataFrame(small.toarray())
    own, theirs = (
        measure(partial(f, *problem, ["x1", "x2"]), r)
        for f, r in ((hsar_speed.ours, 9), (hsar_speed.theirs, 1))
    )
    against("hetsar, 200 by 100", own, theirs, 800, 5e-2)
    show(
        "HSAR, 3,085 by 100",
        measure(
            partial(
                panels.our_fit, "HSAR", panels.simulated(counties[1], 100, "varying"), counties[1]
            ),
            3,
        ),
    )


def sized(model: str, n: int, periods: int) -> Callable[[], np.ndarray]:
    formula, _, _, options = GROWTH[model]
    w = grid(n)
    data = panels.simulated(w, periods, "varying" if model == "HSAR" else "lag")
    return panels.our_fit(model, data, w, formula=formula, **options)


def growth(plot: Path | None) -> None:
    rows = {}
    for model, (_, n, periods, _) in GROWTH.items():
        usual = measure(partial(sized, model, n, periods), 3)
        wide, long = (
            measure(partial(sized, model, *shape))
            for shape in ((10 * n, periods), (n, 10 * periods))
        )
        rows[model] = {
            "entities": wide.seconds / usual.seconds,
            "periods": long.seconds / usual.seconds,
        }
        for label, found in (
            (f"{n:,} by {periods}", usual),
            ("ten times the entities", wide),
            ("ten times the periods", long),
        ):
            show(f"{model}, {label}", found)
    table = pd.DataFrame(rows).T
    print(table.round(1).to_string())
    w = grid(10_000)
    single = measure(
        partial(panels.our_fit, FIXED, panels.simulated(w, 10, "lag"), w, spatial="error"), 3
    )
    show(f"{FIXED} with a spatial error, 10,000 by 10, to set beside the VAR", single)
    if plot:
        ax = (
            table.iloc[::-1, ::-1]
            .add_prefix("Ten times the ")
            .plot.barh(color=["#9dc3e6", "#1f4e79"], legend="reverse", figsize=(6.5, 3.6))
        )
        ax.axvline(10, color="0.3", lw=0.8, ls="--")
        ax.set_xlabel("Time, as a multiple of that at the usual size")
        ax.figure.savefig(plot, dpi=110, bbox_inches="tight")


def after_fit(method: str) -> Callable[[], None]:
    w = grid(100_000)
    data = panels.simulated(w, 10, "lag")
    result = sp.SpatialFixedEffects.from_formula(
        "y ~ x1 + slag(x1)", data, w, entity="entity", time="time"
    ).fit()

    def call() -> None:
        getattr(result, method)()

    return call


def large() -> None:
    for method in ("entity_impacts", "predict", "get_prediction"):
        show(f"{method}() at 100,000 by 10", measure(partial(after_fit, method)))


def on_a_network(model: str, n: int) -> Callable[[], str]:
    formula, _, periods, options = GROWTH[model]
    w = networks.friends(n)
    data = cliffs.simulated([w] * periods)
    how = {"method": "ml"} if model == RANDOM else {}
    options = {"spatial": "lag"} if model in (RANDOM, "GS2SLS") else options
    keys = {"entity": "entity", "time": "time"}

    def call() -> str:
        start = time.perf_counter()
        result = getattr(sp, model).from_formula(formula, data, w, **keys, **options).fit(**how)
        times = {"fit": time.perf_counter() - start}
        for name in ("summary", "test_moran", "impacts")[: 2 if "VAR" in model else 3]:
            times[name] = cliffs.seconds(getattr(result, name))
        return ", ".join(f"{name} {seconds:.2f} s" for name, seconds in times.items())

    return call


def on_networks() -> None:
    for model in GROWTH:
        for n in (3_000,) if model == "HSAR" else (3_000, 100_000):
            found = measure(partial(on_a_network, model, n))
            print(f"{model}, {n:,} with five friends: {found.value}, {found.gigabytes:.1f} GB")


def var_likelihood() -> None:
    for n in (1_000, 100_000):
        sample = sp.simulate.panel_var(n, 10, coefs=0.5 * np.eye(3), seed=0)
        model = sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w)
        evaluate = partial(model._likelihood.kernel, model._theta(sample.params))
        seconds = min(timeit.repeat(evaluate, number=100)) / 100
        print(
            f"The VAR's likelihood without its determinant, {n:,} entities: {1e3 * seconds:.2f} ms"
        )


def small() -> None:
    w = grid(49)
    for model, (formula, _, _, options) in GROWTH.items():
        call = partial(
            panels.our_fit, model, panels.simulated(w, 12, "lag"), w, formula=formula, **options
        )
        print(f"{model}, 49 by 12: {1e3 * measure(call, 30).seconds:.0f} ms", flush=True)
    for module in ("spreg_panel", "statsmodels.api"):
        start = partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True)
        print(f"import {module}: {min(timeit.repeat(start, number=1)):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--plot", type=Path)
    names = ["peers", "growth", "large", "networks", "var", "small"]
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    stand_in = panels.grid_weights(5, 617)
    counties = (
        panels.counties(arguments.folder)
        if arguments.folder
        else (panels.simulated(stand_in, 4, "lag"), stand_in)
    )
    print(machine())
    parts = (
        partial(peers, counties),
        partial(growth, arguments.plot),
        large,
        on_networks,
        var_likelihood,
        small,
    )
    for name in arguments.parts:
        parts[names.index(name)]()


if __name__ == "__main__":
    main()
