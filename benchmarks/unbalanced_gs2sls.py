"""Coverage of GS2SLS with a fifth of the entities entering or leaving, beside a balanced panel's.

Usage: python -m benchmarks.unbalanced_gs2sls [--replications 1000] [--jobs -1]. There are 400
entities and 3 periods, errors are skewed, and half of their variance persists. Figures are in
percent: the coverage of 95% intervals, averaged over the periods, and the size of 5% tests.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spreg_panel as sp

from .networks import random_map

N, PERIODS, LAG = 400, 3, 0.4


def turnover(
    n: int,
    periods: int,
    *,
    share: float = 0.2,
    spatial_error: float = 0.4,
    unequal: bool = False,
    seed: Any = None,
) -> sp.simulate.Sample:
    """That `share` of the entities enter late, leave early or skip a period. Each period's
    responses come from the row-standardised network of those present."""
    rng, w = np.random.default_rng(seed), random_map(n)
    time, date = np.arange(periods)[:, None], rng.integers(1, periods, n)
    absences = [time < date, time >= date, time == periods // 2]
    present = ~(np.choose(rng.integers(3, size=n), absences) & (rng.random(n) < share))
    x, z = 100 + rng.standard_normal((periods, n)), rng.standard_normal(n)
    shocks = (rng.chisquare(6, (periods + 1, n)) - 6) / np.sqrt(24)
    errors = (shocks[0] + shocks[1:]) * (np.sqrt((1 + z**2) / 2) if unequal else 1)
    frames = {}
    for t, at in enumerate(map(np.flatnonzero, present)):
        cut, identity = w[at][:, at], sparse.eye_array(len(at), format="csc")
        cut = sparse.diags_array(1 / np.maximum(cut.sum(axis=1), 1e-300)) @ cut
        u = spsolve(identity - spatial_error * cut, errors[t, at])
        y = spsolve(identity - LAG * cut, x[t, at] - 99 + z[at] + u)
        frames[t] = pd.DataFrame({"y": y, "x": x[t, at], "z": z[at]}, at)
    data = pd.concat(frames, names=["time", "entity"]).swaplevel()
    truth = {"Intercept": -99, "x": 1, "z": 1, "spatial_lag": LAG, "spatial_error": spatial_error}
    by_period = {f"{k}[{t}]": v for k, v in (truth | {"sigma2": 1}).items() for t in range(periods)}
    return sp.simulate.Sample(data, w, "y ~ x + z", pd.Series(by_period, dtype=float))


def estimates(sample: sp.simulate.Sample, method: str) -> dict[str, Any]:
    result = sp.GS2SLS.from_formula(
        sample.formula, sample.data, sample.w, standardize="row", unbalanced="exit"
    ).fit(method)
    other = sparse.eye_array(N, k=N // 2) + sparse.eye_array(N, k=-N // 2)
    found = {"": result, "Moran": result.test_moran(), "Moran, other": result.test_moran(other)}
    found["equal periods"] = result.test_homogeneity()
    if method == "classic":
        found["equal variances"] = result.test_heteroskedasticity()
        found["equal periods, nonrobust"] = result.get_robustcov_results(
            "nonrobust"
        ).test_homogeneity()
    groups = pd.Series(np.arange(N) // 4)
    return found | {"clustered": result.get_robustcov_results(groups=groups)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, columns = parser.parse_args(), {}
    for method in ("classic", "heteroskedastic"):
        for share in (0, 0.2):
            found = sp.monte_carlo(
                partial(turnover, N, PERIODS, share=share, unequal=method != "classic"),
                partial(estimates, method=method),
                arguments.replications,
                n_jobs=arguments.jobs,
                progress=False,
            )
            size = 100 * found.summary_frame()["size"]
            rates = size.where(~size.index.str.endswith("]"), 100 - size)
            by_term = rates.groupby(size.index.str.split("[").str[0], sort=False).mean()
            columns[method, share] = {**by_term, "failed": found.n_failed}
    print(pd.DataFrame(columns).round(1).to_string(na_rep=""))


if __name__ == "__main__":
    main()
