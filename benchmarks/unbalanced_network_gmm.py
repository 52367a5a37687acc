"""NetworkGMM with unbalanced="exit": coverage, beside that of the balanced panel.

Usage: python -m benchmarks.unbalanced_network_gmm [--replications 500] [--n 500] [--shares 0 0.2]
[--designs ...]. Five periods are fitted. Each entity names its nearest neighbours, and the weights
are standardised among those in the network. Of the `share` that come and go, a third enter, a third
leave and a third miss one period; they are mostly those with large effects.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse.linalg import spsolve

import spreg_panel as sp
from spreg_panel.simulate import Sample


@dataclass(frozen=True)
class Design:
    lag: float = 0.4
    error: float = 0.0
    own_past: float = 0.0
    neighbors_past: float = 0.0
    feedback: float = 0.0
    time_effects: bool = False
    factor: bool = False
    rough: bool = False
    neighbors: int = 4
    selective: bool = False


BOTH = {"spatial": "both", "effects": "both"}
DESIGNS: dict[str, tuple[Design, dict]] = {
    "lag": (Design(), {}),
    "2sls, clustered": (Design(), {"method": "2sls", "cov_type": "cluster"}),
    "error, islands": (Design(lag=0, error=0.4, neighbors=2), {"spatial": "error"}),
    "both, two-way": (Design(error=0.3, time_effects=True), BOTH),
    "dynamic": (Design(own_past=0.3, neighbors_past=0.1), {}),
    "dynamic, both, two-way": (Design(error=0.3, own_past=0.3, time_effects=True), BOTH),
    "predetermined": (Design(feedback=0.4), {"predetermined": "z"}),
    "rough": (Design(rough=True), {}),
    "rough, modelled": (
        Design(rough=True),
        {"variance": "time", "scale": "size", "cov_type": "nonrobust"},
    ),
    "factor": (Design(factor=True), {"factors": 1}),
    # This breaks the assumption that exits are unrelated to the errors.
    "dynamic, exits after bad shocks": (
        Design(own_past=0.3, neighbors_past=0.1, selective=True),
        {},
    ),
}


def presence(effects: np.ndarray, periods: int, share: float, rng: Any) -> np.ndarray:
    """(periods, n)."""
    n, t = len(effects), np.arange(periods)[:, None]
    movers = np.argsort(-effects / effects.std() + rng.standard_normal(n))[: round(share * n)]
    when, kind = rng.integers(1, periods - 1, len(movers)), np.arange(len(movers)) % 3
    present = np.ones((periods, n), dtype=bool)
    present[:, movers] = np.choose(kind, [t >= when, t <= when, t != when])
    return present


def after_bad_shocks(errors: np.ndarray, share: float) -> np.ndarray:
    """(periods, n): each period, those with the lowest errors leave for good."""
    (periods, n), present = errors.shape, np.ones(errors.shape, dtype=bool)
    for t in range(1, periods - 1):
        worst = np.argsort(np.where(present[t], errors[t], np.inf))
        present[t + 1 :, worst[: round(share * n / (periods - 2))]] = False
    return present


def among(links: Any, present: np.ndarray) -> Any:
    cut = sparse.diags_array(1.0 * present) @ links @ sparse.diags_array(1.0 * present)
    return sparse.csc_array(sparse.diags_array(1 / np.maximum(cut.sum(axis=1), 1)) @ cut)


def draw(design: Design, n: int, share: float, seed: Any) -> Sample:
    rng, periods = np.random.default_rng(seed), 5 + bool(design.own_past)
    points = rng.uniform(size=(n, 2))
    nearest = spatial.KDTree(points).query(points, design.neighbors + 1)[1][:, 1:]
    pairs = np.arange(n).repeat(design.neighbors), nearest.ravel()
    links = sparse.csr_array((np.ones(nearest.size), pairs), (n, n))
    effects, size, loadings = rng.standard_normal((3, n))
    present = presence(effects, periods, share, rng)
    z, errors = rng.standard_normal((2, periods, n))
    level = 2.0 + design.time_effects * 2 * rng.standard_normal(periods)
    if design.rough:
        errors = (rng.chisquare(4, errors.shape) - 4) / np.sqrt(8)
        errors *= np.sqrt(np.linspace(0.5, 1.5, periods)[:, None] * np.exp(0.8 * size - 0.32))
        effects, z, level = 10 * effects, z + 50, level + 100
    if design.selective:
        present = after_bad_shocks(errors, share)
    z += effects / 2
    z[1:] += design.feedback * errors[:-1]
    composite = errors + effects
    if design.factor:
        composite += np.outer([0, -1.5, 2, -0.5, 1], 1 + loadings + z.mean(axis=0))
    y, past, identity = np.zeros((periods, n)), effects + 3, sparse.eye_array(n, format="csc")
    # An entity that is out of the network goes on alone, unobserved.
    for t, own in enumerate(present):
        w = among(links, own)
        mean = level[t] + z[t] + 0.5 * w @ z[t] + design.own_past * past
        mean += design.neighbors_past * among(links, own & present[max(t - 1, 0)]) @ past
        disturbances = spsolve(identity - design.error * w, composite[t])
        y[t] = past = spsolve(identity - design.lag * w, mean + disturbances)
    index = pd.MultiIndex.from_product([range(n), range(periods)], names=["entity", "time"])
    data = pd.DataFrame({"y": y.T.ravel(), "z": z.T.ravel(), "size": size.repeat(periods)}, index)
    formula = "y ~ z + slag(z)" + " + lag(y)" * bool(design.own_past)
    formula += " + slag(lag(y))" * bool(design.neighbors_past)
    truth = {"z": 1.0, "slag(z)": 0.5, "lag(y)": design.own_past}
    truth |= {"slag(lag(y))": design.neighbors_past}
    truth |= {"spatial_lag": design.lag, "spatial_error": design.error}
    return Sample(data[present.T.ravel()], links, formula, pd.Series(truth))


def estimator(
    sample: Sample, method: Any = "gmm", cov_type: Any = "robust", **options: Any
) -> dict[str, Any]:
    model = sp.NetworkGMM.from_formula(
        sample.formula, sample.data, sample.w, standardize="row", unbalanced="exit", **options
    )
    result = model.fit(method, cov_type)
    outcomes = {"": result, "J": result.test_overidentification()}
    if "factors" not in options:
        outcomes["serial"] = result.test_serial_correlation()
    if method == "2sls":
        outcomes["Moran"] = result.test_moran()
    if "variance" not in options:
        outcomes["variance"] = result.test_heteroskedasticity()
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--n", type=int, default=500)
    parser.add_argument("--shares", type=float, nargs="+", default=[0, 0.2])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.designs:
        design, options = DESIGNS[name]
        for share in arguments.shares:
            table = sp.monte_carlo(
                partial(draw, design, arguments.n, share),
                partial(estimator, **options),
                arguments.replications,
                n_jobs=arguments.jobs,
                progress=False,
            ).summary_frame()
            table = table[~table.index.str.startswith("factor")]
            table["coverage"] = 1 - table["size"]
            shown = table[["bias", "std", "mean_se", "coverage", "no_se", "failed"]]
            print(
                f"{name}, share {share}", shown.round(4).to_string(na_rep=""), sep="\n", flush=True
            )


if __name__ == "__main__":
    main()
