"""HSAR against the authors' package hetsar, from a DataFrame to standard errors.

Usage: python -m benchmarks.hsar_speed [FOLDER with the house prices]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spreg_panel as sp

from . import house_prices
from .measure import machine, measure

REGRESSORS = ["x1", "x2", "x3", "x4"]
Problem = tuple[pd.DataFrame, pd.DataFrame]


def real_panel(folder: Path) -> Problem:
    """Equation 67 on the 100-mile links. The lags are columns, since hetsar has no formulas."""
    data = house_prices.defactored(house_prices.growth_rates(folder))
    data, w = house_prices.linked_sample(data, folder / "neighbors_100_miles.csv")
    past = data.groupby("msacode")[["gpop", "ginc"]].shift()
    columns = [data.msacode, data.quarter, data.price, data.gpop, past.gpop, data.ginc, past.ginc]
    return pd.concat(columns, axis=1, keys=["entity", "time", "y", *REGRESSORS]).dropna(), w


def simulated_panel(n: int = 362, periods: int = 158) -> Problem:
    """The paper's design, with three more regressors whose slopes are drawn like the first."""
    rng = np.random.default_rng(0)
    sample = sp.simulate.hsar(n, periods, seed=rng)
    data, w = sample.data.rename(columns={"x": "x1"}).reset_index(), sample.w.toarray()
    psi = sample.params.filter(like="spatial_lag[").to_numpy()
    for name in REGRESSORS[1:]:
        x = rng.standard_normal((n, periods))
        effect = np.linalg.solve(np.eye(n) - psi[:, None] * w, rng.uniform(0, 1, (n, 1)) * x)
        data[name], data["y"] = x.ravel(), data.y + effect.ravel()
    return data, pd.DataFrame(w)


def specify(data: pd.DataFrame, w: pd.DataFrame, regressors: list[str] = REGRESSORS) -> sp.HSAR:
    formula = "y ~ " + " + ".join(regressors)
    return sp.HSAR.from_formula(formula, data, w, entity="entity", time="time")


def ours(
    data: pd.DataFrame, w: pd.DataFrame, regressors: list[str] = REGRESSORS
) -> Callable[[], np.ndarray]:
    return lambda: specify(data, w, regressors).fit().summary_frame()["coef"].to_numpy()


def theirs(
    data: pd.DataFrame, w: pd.DataFrame, regressors: list[str] = REGRESSORS
) -> Callable[[], np.ndarray]:
    import hetsar

    def call() -> np.ndarray:
        fit = hetsar.Hetsar().fit(
            data.sort_values(["entity", "time"]), "y", regressors, "entity", "time", w.to_numpy()
        )
        return fit.df_est[["const", *regressors, "Wy", "sgmsq"]].to_numpy(float).T.ravel()

    return call


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    problems = {"simulated": simulated_panel()}
    if folder:
        problems["house prices"] = real_panel(folder)
    print(machine())
    for name, problem in problems.items():
        own, peer = measure(partial(ours, *problem), 5), measure(partial(theirs, *problem))
        loglike = specify(*problem).loglike
        print(
            f"{name}: ours {own.seconds:.3f} s, hetsar {peer.seconds:.1f} s, ratio "
            f"{peer.seconds / own.seconds:.0f}; log-likelihood {loglike(own.value):.4f} against "
            f"{loglike(peer.value):.4f}"
        )


if __name__ == "__main__":
    main()
