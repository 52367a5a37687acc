"""How far estimated traces move each model's results from the exact route's.

Usage: python -m benchmarks.trace_errors [--n 1500] [--models ...] [--weights ...]. The route that
does not factorise is forced, also where the exact one would be cheaper. Each line has the largest
gap of an estimate or impact in standard errors, of a standard error, of Moran's statistic, and of
the log-likelihood.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import spreg_panel as sp
from spreg_panel._models.fixed_effects import general
from spreg_panel._numerics import routes
from spreg_panel._numerics.iterative_solver import IterativeSolver

from . import networks

WEIGHTS: dict[str, Callable[[int], Any]] = {
    "map": networks.random_map,
    "directed": networks.friends,
    "mutual": partial(networks.friends, mutual=True),
    "hubs": networks.hubs,
    "signed": networks.signed,
    "disconnected": networks.disconnected,
    "dense": lambda n: sparse.csr_array(networks.inverse_distances(n)),
}


class Design(NamedTuple):
    model: Any
    options: dict = {}  # noqa: RUF012
    fit: dict = {}  # noqa: RUF012
    formula: str = "y ~ x + slag(x)"
    missing: float = 0.0
    changing: bool = False


FE = sp.SpatialFixedEffects
DESIGNS = {
    "lag": Design(FE),
    "two-way": Design(FE, {"effects": "both"}),
    "error": Design(FE, {"spatial": "error"}),
    "both": Design(FE, {"spatial": "both"}, formula="y ~ x"),
    "heteroskedastic": Design(FE, fit={"method": "heteroskedastic"}),
    "missing": Design(FE, {"effects": "both"}, missing=0.1),
    "changing": Design(FE, {"effects": "both"}, changing=True),
    "changing-both": Design(FE, {"spatial": "both", "ma": 1}, {}, "y ~ x", 0.1, True),
    "random": Design(sp.SpatialRandomEffects, fit={"method": "ml"}),
    "independent": Design(sp.SpatialRandomEffects, {"spatial": "error", "effects": "independent"}),
    "random-missing": Design(sp.SpatialRandomEffects, {"ar": 1}, missing=0.1),
    "changing-ar": Design(FE, {"ar": 1}, missing=0.1, changing=True),
    "dynamic": Design(sp.DynamicSpatialPanel, {"effects": "both"}, formula="y ~ x"),
    "gmm": Design(sp.NetworkGMM),
    "var": Design(sp.SpatialPanelVAR, formula="y ~ 1"),
}


@contextmanager
def always_estimating(solvers: bool = True) -> Iterator[None]:
    """Every estimate that can be made is, whatever the size; without `solvers`, only those for
    missing responses and changing weights."""
    changes = [
        (general, "MOST_SECONDS", 0.0),
        (general, "MOST_FOR_SOLVES", 0),
        (routes, "is_cheap_to_factorise", lambda links: False),
        (IterativeSolver, "is_cheaper_than_exact", lambda *_, **__: True),
    ]
    with ExitStack() as stack:
        for owner, name, value in changes if solvers else changes[:2]:
            stack.enter_context(patch.object(owner, name, value))
        yield


def sample(design: Design, w: Any, strength: float, periods: int) -> tuple[pd.DataFrame, Any]:
    """Skewed errors, and a weak regressor, so that the traces count for much."""
    rng, n = np.random.default_rng(0), w.shape[0]
    by_period = [networks.thinned(w, t) if design.changing else w for t in range(periods)]
    x, errors = rng.standard_normal((periods, n)), rng.chisquare(4, (periods, n)) / 8**0.5 - 2**0.5
    mean, spatial = 100 + rng.standard_normal(n) + x / 2, design.options.get("spatial", "lag")
    if design.model is sp.SpatialPanelVAR:
        mean, spatial = mean - x / 2, "error"
    y, solve = np.empty((periods, n)), None
    for t, matrix in enumerate(by_period):
        if solve is None or design.changing:
            solve = splu(
                sparse.csc_matrix(sparse.eye_array(n) - strength * matrix), "MMD_AT_PLUS_A"
            ).solve
        y[t] = mean[t] + solve(errors[t]) if spatial == "error" else solve(mean[t] + errors[t])
    y[rng.uniform(size=y.shape) < design.missing] = np.nan
    index = pd.MultiIndex.from_product([range(n), range(periods)])
    data = pd.DataFrame({"y": y.T.ravel(), "x": x.T.ravel()}, index)
    return data, sp.TimeVarying(dict(enumerate(by_period))) if design.changing else w


class Gaps(NamedTuple):
    estimates: float
    std_errors: float
    moran: float
    llf: float
    says_so: bool


def gaps(design: Design, w: Any, strength: float, periods: int = 6) -> Gaps:
    data, w = sample(design, w, strength, periods)

    def outcome(traces: str) -> tuple[np.ndarray, float, float, bool]:
        model = design.model.from_formula(design.formula, data, w, **design.options)
        result = model.fit(**design.fit, traces=traces)
        parts = [result] if design.model is sp.SpatialPanelVAR else [result, result.impacts()]
        table = np.vstack([np.column_stack([part.params, part.bse]) for part in parts])
        says_so = any("random probes" in str(part.summary()) for part in parts)
        moran = float(result.test_moran().statistic)
        return table[table[:, 1] > 0].T, moran, getattr(result, "llf", 0.0), says_so

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.PanelWarning)
        warnings.simplefilter("ignore", sp.EstimationWarning)
        (estimates, errors), moran, llf, says_so = outcome("exact")
        assert not says_so
        with always_estimating(solvers=not design.changing):
            found = outcome("auto")
    return Gaps(
        np.abs((found[0][0] - estimates) / errors).max(),
        np.abs(found[0][1] / errors - 1).max(),
        abs(found[1] - moran),
        abs(found[2] - llf),
        found[3],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=1500)
    parser.add_argument("--models", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    parser.add_argument("--weights", nargs="+", choices=list(WEIGHTS), default=list(WEIGHTS))
    parser.add_argument("--strengths", nargs="+", type=float, default=[-0.8, 0.4, 0.98])
    arguments = parser.parse_args()
    for name, kind, strength in product(arguments.models, arguments.weights, arguments.strengths):
        if DESIGNS[name].changing and kind in ("dense", "signed"):
            continue
        start, found = (
            time.perf_counter(),
            gaps(DESIGNS[name], WEIGHTS[kind](arguments.n), strength),
        )
        print(
            f"{name}, {kind}, {strength}: {found.estimates:.3%}, {found.std_errors:.3%}, "
            f"{found.moran:.4f}, {found.llf:.3f}{'' if found.says_so else ' (exact)'}; "
            f"{time.perf_counter() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
