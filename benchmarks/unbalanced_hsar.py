"""HSAR with a fifth of the entities entering or leaving, beside the balanced panel.

Usage: python -m benchmarks.unbalanced_hsar [coverage] [tests] [speed] [--replications R]
[--designs NAME ...]
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

N, BURN_IN = 25, 20
DYNAMIC = "y ~ x + lag(y) + slag(lag(y))"
# Each has the options of `design`, and the covariance.
DESIGNS: dict[str, tuple[dict[str, Any], str]] = {
    "Static": ({}, "robust"),
    "Static, T = 200": ({"periods": 200}, "robust"),
    "Rough": ({"rough": True}, "robust"),
    "Rough, analytic": ({"rough": True}, "analytic"),
    "Rough, serial, T = 200": ({"rough": True, "ar": 0.5, "periods": 200}, "driscoll-kraay"),
    "Dynamic": ({"dynamic": True}, "robust"),
    "Dynamic, rough": ({"dynamic": True, "rough": True}, "robust"),
    "Dynamic, rough, analytic": ({"dynamic": True, "rough": True}, "analytic"),
    "Only unrecorded": ({"unrecorded": True}, "robust"),
    "Only unrecorded, rough": ({"unrecorded": True, "rough": True}, "robust"),
    "The same, demeaned": ({"unrecorded": True, "rough": True, "demeaned": True}, "robust"),
}


def presence(periods: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """(periods, n): every fifth entity enters or leaves, by turns, in the panel's middle half."""
    present = np.ones((periods, n), dtype=bool)
    for turn, entity in enumerate(range(2, n, 5)):
        date = rng.integers(periods // 4, 3 * periods // 4 + 1)
        present[slice(date, None) if turn % 2 else slice(date), entity] = False
    return present


def design(
    seed: np.random.Generator,
    balanced: bool,
    periods: int = 100,
    rough: bool = False,
    dynamic: bool = False,
    ar: float = 0.0,
    unrecorded: bool = False,
    demeaned: bool = False,
    common: bool = False,
) -> SimpleNamespace:
    """The paper's design, in which nobody feels an absent entity unless it is only `unrecorded`.

    `rough` has intercepts of mean 100 and standard deviation 20, and lognormal variances. With
    `common`, all entities have the same slope and spatial coefficient.
    """
    rng, total = seed, BURN_IN + periods
    distance = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
    w = 1.0 * ((distance > 0) & (distance <= 2))
    present = presence(periods, N, rng) | balanced
    felt = np.pad(present | unrecorded, ((BURN_IN, 0), (0, 0)), mode="edge")
    ranges = {"x": (0, 1), "spatial_lag": (0, 0.5 if dynamic else 0.8)}
    ranges |= {"lag(y)": (0.1, 0.4), "slag(lag(y))": (-0.1, 0.1)} if dynamic else {}
    own = {name: rng.uniform(*ends, N) for name, ends in ranges.items()}
    own = {name: np.full(N, np.mean(ranges[name])) for name in own} if common else own
    intercept = rng.normal(100, 20, N) if rough else rng.normal(1, 1, N)
    sigma2 = rng.lognormal(0, 1, N) if rough else rng.chisquare(2, N) / 4 + 0.5
    x, errors = rng.normal(size=(total, N)), rng.chisquare(2, (total, N)) / 2 - 1
    y = np.zeros((total, N))
    for t in range(1, total):
        for series in (x, errors):
            series[t] = ar * series[t - 1] + np.sqrt(1 - ar**2) * series[t]
        # An entrant is felt in its first period, and its lag from the second.
        now, lagged = (_rows_to_one(w * each) for each in (felt[t], felt[t] & felt[t - 1]))
        right = intercept + own["x"] * x[t] + np.sqrt(sigma2) * errors[t]
        if dynamic:
            right += own["lag(y)"] * y[t - 1] + own["slag(lag(y))"] * (lagged @ y[t - 1])
        y[t] = np.linalg.solve(np.eye(N) - own["spatial_lag"][:, None] * now, right)
    period, entity = np.nonzero(present)
    columns = {"y": y[BURN_IN:][present], "x": x[BURN_IN:][present]}
    truth = {f"{name}[{i}]": value for name in own for i, value in enumerate(own[name])}
    data = pd.DataFrame(columns, pd.MultiIndex.from_arrays([entity, period]))
    return SimpleNamespace(
        data=data - data.groupby(level=0).transform("mean") if demeaned else data,
        w=w,
        formula=DYNAMIC if dynamic else "y ~ x",
        params=truth | {name: np.mean(ends) for name, ends in ranges.items()},
    )


def _rows_to_one(w: np.ndarray) -> np.ndarray:
    return w / w.sum(axis=1, keepdims=True)


def fit(sample: Any, cov_type: str = "robust") -> sp.HSARResults:
    options = {"standardize": "row", "unbalanced": "exit"}
    model = sp.HSAR.from_formula(sample.formula, sample.data, sample.w, **options)
    return model.fit(cov_type=cov_type)


def estimates(sample: Any, cov_type: str) -> dict[str, Any]:
    result = fit(sample, cov_type)
    means = result.mean_group(jackknife=sample.formula == DYNAMIC, drop_at_bound=False)
    return {"": result, "mean": means}


def coverage(replications: int, designs: Iterable[str]) -> None:
    print("Coverage of 95% intervals in %. Short: the entities that enter or leave, or would")
    rows, is_short = {}, np.arange(N) % 5 == 2
    for name in designs:
        options, cov_type = DESIGNS[name]
        for balanced in (True, False)[options.get("unrecorded", False) :]:
            draw = partial(design, balanced=balanced, **options)
            estimator = partial(estimates, cov_type=cov_type)
            study = sp.monte_carlo(draw, estimator, replications, progress=False)
            table, row = study.summary_frame(), {}
            covered = 100 * (1 - table["size"])
            for stem in ("spatial_lag", "x", "lag(y)")[: 2 + options.get("dynamic", False)]:
                each = covered[[f"{stem}[{i}]" for i in range(N)]]
                row[stem, "short"], row[stem, "others"] = (
                    each[is_short].mean(),
                    each[~is_short].mean(),
                )
                row[stem, "mean"] = covered[f"mean: {stem}"]
            row["spatial_lag", "bias"] = table.bias["mean: spatial_lag"]
            rows[name, "balanced" if balanced else "exit"] = row | {("failed", ""): study.n_failed}
    print(pd.DataFrame(rows).T.round(3).to_string())


def tests(replications: int) -> None:
    def estimator(sample: Any) -> dict[str, Any]:
        result = fit(sample)
        return {
            "Moran": result.test_moran(),
            "Moran, Driscoll-Kraay": result.get_robustcov_results("driscoll-kraay").test_moran(),
            "CD": result.test_cross_dependence(),
            "serial": result.test_serial_correlation(),
            "homogeneity": result.test_homogeneity(),
            "homogeneity of x": result.test_homogeneity("x"),
        }

    print("Size of 5% tests in %")
    rows = {}
    for name in ("Static", "Rough", "Dynamic, rough"):
        for balanced in (True, False):
            draw = partial(design, balanced=balanced, common=True, **DESIGNS[name][0])
            study = sp.monte_carlo(draw, estimator, replications, progress=False)
            sizes = 100 * study.summary_frame()["size"]
            rows[name, "balanced" if balanced else "exit"] = {**sizes, "failed": study.n_failed}
    print(pd.DataFrame(rows).T.round(1).to_string())


def speed(_: int) -> None:
    print("Seconds for a fit of 100 periods, by the number of distinct sets of entities")
    rows: dict[int, dict[int, float]] = {}
    for n in (400, 3000):
        sample, rows[n] = sp.simulate.hsar(n, 100, seed=0), {}
        entity, period = (sample.data.index.get_level_values(level) for level in (0, 1))
        for sets in (1, 2, 5, 20):
            first = np.where(entity % 5 == 2, 2 * (entity // 5 % sets), 0)
            kept = SimpleNamespace(data=sample.data[period >= first], w=sample.w, formula="y ~ x")
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                fit(kept)
            rows[n][sets] = time.process_time() - start
    print(pd.DataFrame(rows).T.round(2).to_string())


def main() -> None:
    parts: dict[str, Any] = {"coverage": coverage, "tests": tests, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    arguments = parser.parse_args()
    parts["coverage"] = partial(coverage, designs=arguments.designs)
    for name in arguments.parts or parts:
        parts[name](arguments.replications)
        print(flush=True)


if __name__ == "__main__":
    main()
