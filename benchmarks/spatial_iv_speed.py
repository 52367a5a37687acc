"""`SpatialIV` with entity and region-by-year effects, beside pyfixest on ready-made spatial lags.

Usage: python -m benchmarks.spatial_iv_speed, after python -m pip install pyfixest. Both cluster by
entity. Our time includes aligning the weights and making the lags.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

from .cliffs import FORMULA, REGRESSORS, seconds, simulated
from .measure import machine, measure
from .networks import random_map

REGIONS = 500


def problem(n: int, periods: int) -> tuple[pd.DataFrame, Any]:
    w = random_map(n)
    return simulated([w] * periods).assign(region=lambda data: data.entity % REGIONS), w


def ours(data: pd.DataFrame, w: Any) -> Any:
    keys = {"entity": "entity", "time": "time", "absorb": "region:time"}
    return sp.SpatialIV.from_formula(FORMULA, data, w, **keys).fit().summary_frame()


def in_turns(n: int, periods: int) -> Callable[[], str]:
    import pyfixest

    data, w = problem(n, periods)
    lagged = data.assign(cell=data.region * periods + data.time)
    once = [f"w{name}" for name in REGRESSORS]
    for name in ["y", *REGRESSORS, *once]:
        lagged[f"w{name}"] = (w @ lagged[name].to_numpy().reshape(periods, n).T).T.ravel()
    formula = f"{FORMULA} | entity + cell | wy ~ {' + '.join(once + [f'w{name}' for name in once])}"

    def theirs() -> pd.DataFrame:
        return (
            pyfixest.feols(formula, lagged, vcov={"CRV1": "entity"}).tidy().loc[[*REGRESSORS, "wy"]]
        )

    def call() -> str:
        warnings.simplefilter("ignore")
        own, peer = ours(data, w).to_numpy()[:4, :2], theirs().to_numpy()[:, :2]
        times = np.median(
            [[seconds(partial(ours, data, w)), seconds(theirs)] for _ in range(5)], axis=0
        )
        gaps = np.abs(own / peer - 1).max(axis=0)
        return (
            f"ours {times[0]:.2f} s, pyfixest {pyfixest.__version__} {times[1]:.2f} s, ratio "
            f"{times[0] / times[1]:.2f}; relative gaps {gaps[0]:.0e} in estimates, {gaps[1]:.0e} "
            "in errors"
        )

    return call


def alone(n: int, periods: int) -> Callable[[], Any]:
    return partial(ours, *problem(n, periods))


def main() -> None:
    print(machine())
    print(f"100,000 by 10: {measure(partial(in_turns, 100_000, 10)).value}", flush=True)
    large = measure(partial(alone, 1_000_000, 5))
    print(f"A million by 5: {large.seconds:.1f} s, {large.gigabytes:.1f} GB")


if __name__ == "__main__":
    main()
