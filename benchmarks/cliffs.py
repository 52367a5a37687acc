"""`SpatialFixedEffects` with holes, networks, dense weights and many entities, in yardsticks.

Usage: python -m benchmarks.cliffs [FOLDER] [--cases ...] [--no-checks]. FOLDER holds the NCOVR
counties; without it, a random map of their size stands in. The yardstick is linearmodels' PanelOLS
with entity effects on the same rows. Times run from a DataFrame to default standard errors.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

from . import panels
from .measure import Measurement, machine, measure
from .networks import friends, inverse_distances, random_map, thinned

COUNTIES, LAG = 3_085, 0.4
REGRESSORS = ["x1", "x2", "x3"]
FORMULA = "y ~ x1 + x2 + x3"


def simulated(by_period: list[Any]) -> pd.DataFrame:
    """Three regressors, entity effects and a spatial lag."""
    rng, n, periods = np.random.default_rng(0), by_period[0].shape[0], len(by_period)
    x1, x2, x3, errors = rng.standard_normal((4, periods, n))
    y = total = x1 - x2 + x3 / 2 + errors + rng.standard_normal(n)
    for _ in range(25):
        y = total + LAG * np.array([w @ row for w, row in zip(by_period, y)])
    index = pd.MultiIndex.from_product([range(periods), range(n)], names=["time", "entity"])
    columns = dict(zip(["y", *REGRESSORS], (each.ravel() for each in (y, x1, x2, x3))))
    return pd.DataFrame(columns, index).reset_index()


@dataclass(frozen=True)
class Case:
    """`weights` makes them for `n` entities; without it they are the county map. `missing` is the
    share of responses, and `absent` the number of rows. `exact` says that the exact route ends."""

    label: str
    target: float
    weights: Callable[[int], Any] | None = None
    n: int = COUNTIES
    periods: int = 10
    missing: float = 0.0
    absent: int = 0
    changing: bool = False
    after_fit: bool = False
    exact: bool = True
    spreg: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def problem(self, folder: Path | None) -> tuple[pd.DataFrame, Any]:
        if self.weights is None and folder is not None:
            w = panels.counties(folder)[1]
        else:
            w = (self.weights or random_map)(self.n)
        by_period = [thinned(w, t) if self.changing else w for t in range(self.periods)]
        data = simulated(by_period)
        order = np.random.default_rng(1).permutation(len(data))
        data.loc[order[: int(np.ceil(self.missing * len(data)))], "y"] = np.nan
        data = data.drop(order[: self.absent])
        return data, sp.TimeVarying(dict(enumerate(by_period))) if self.changing else w


CASES = {
    "map": Case("The county map", 2.5, spreg=True),
    "one": Case("One response missing", 8, missing=1e-9),
    "tenth": Case("A tenth missing", 50, missing=0.1),
    "exit": Case("One absent row", 50, absent=1, options={"unbalanced": "exit"}),
    "changing": Case("Another matrix in each period", 75, changing=True),
    "mess": Case('form="mess"', 12, options={"form": "mess"}),
    "dense": Case("Inverse distances", 40, inverse_distances, spreg=True),
    "friends": Case("Five random friends each", 12, friends, spreg=True),
    "mutual": Case("Five friends each, mutual", 12, partial(friends, mutual=True), spreg=True),
    "large-map": Case("A map: fit, impacts and Moran", 10, random_map, 100_000, after_fit=True),
    "large-friends": Case("Five random friends each", 12, friends, 100_000, exact=False),
    "tenth-10000": Case("A tenth missing", 60, random_map, 10_000, missing=0.1),
    "tenth-100000": Case("A tenth missing", np.nan, random_map, 100_000, missing=0.1, exact=False),
    "million": Case("A map", 20, random_map, 1_000_000, 5, exact=False),
}


def ours(case: Case, data: pd.DataFrame, w: Any, **how: str) -> pd.DataFrame:
    keys = {"entity": "entity", "time": "time"}
    result = sp.SpatialFixedEffects.from_formula(FORMULA, data, w, **keys, **case.options).fit(
        **how
    )
    tables = [result.summary_frame()]
    if case.after_fit:
        tables.append(result.impacts().summary_frame())
        result.test_moran()
    return pd.concat(tables).iloc[:, :2]


def yardstick(data: pd.DataFrame) -> None:
    from linearmodels import PanelOLS

    rows = data.dropna().set_index(["entity", "time"])
    PanelOLS.from_formula(f"{FORMULA} + EntityEffects", rows).fit().std_errors  # noqa: B018


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(case: Case, folder: Path | None) -> Callable[[], tuple[float, float]]:
    """The median seconds of our fit and of the yardstick. Each turn has the entities in another
    order, so that nothing is remembered of the weights."""
    data, w = case.problem(folder)
    yardstick(data[data.entity < 50])

    def call() -> tuple[float, float]:
        times, start = [], time.perf_counter()
        for turn in range(25):
            if turn and time.perf_counter() - start > (15 if turn > 2 else 60):
                break
            renamed = data.assign(entity=(data.entity + turn) % case.n)
            own = seconds(partial(ours, case, renamed, rolled(w, turn)))
            times.append((own, np.median([seconds(partial(yardstick, data)) for _ in range(3)])))
        return tuple(np.median(times, axis=0))

    return call


def rolled(w: Any, by: int) -> Any:
    if isinstance(w, sp.TimeVarying):
        return sp.TimeVarying({period: rolled(each, by) for period, each in w._matrices.items()})
    order = np.roll(np.arange(w.shape[0]), by)
    return w[order][:, order]


def errors(case: Case, folder: Path | None) -> Callable[[], tuple[float, float]]:
    """The largest gaps from the exact route: of estimates in standard errors, and of those."""
    data, w = case.problem(folder)

    def call() -> tuple[float, float]:
        auto, exact = (ours(case, data, w, traces=how).to_numpy().T for how in ("auto", "exact"))
        return np.abs((auto[0] - exact[0]) / exact[1]).max(), np.abs(auto[1] / exact[1] - 1).max()

    return call


def peer(case: Case, folder: Path | None) -> Callable[[], Any]:
    data, w = case.problem(folder)
    return panels.spreg_fit("ML_LagFE", data, w, REGRESSORS)


def row(case: Case, folder: Path | None, checks: bool) -> str:
    timed: Measurement = measure(partial(in_turns, case, folder))
    own, unit = timed.value
    cells = [f"{case.label}, {case.n:,} by {case.periods}", f"{own:.2f} s", f"{own / unit:.1f}"]
    cells += [f"{case.target:g}", f"{timed.gigabytes:.1f} GB"]
    if checks and case.exact:
        gaps = measure(partial(errors, case, folder)).value
        cells.append(", ".join(f"{100 * gap:.3f}%" for gap in gaps) if any(gaps) else "exact")
    if checks and case.spreg:
        cells.append(f"{measure(partial(peer, case, folder)).seconds / unit:,.0f}")
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--no-checks", action="store_true", help="skip the exact route and spreg")
    arguments = parser.parse_args()
    print(machine())
    print("Case | Time | Yardsticks | Target | Memory | Errors: estimates, std errors | spreg")
    for name in arguments.cases:
        print(row(CASES[name], arguments.folder, not arguments.no_checks), flush=True)


if __name__ == "__main__":
    main()
