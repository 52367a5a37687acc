"""Sizes, coverage and cost of the standard errors on the regressors and weights of real panels.

Usage: python -m benchmarks.real_errors [FOLDER] [--parts ...] [--replications R]. FOLDER holds the
folders `cigarettes` and `ncovr`; without it, only Munnell's panel is used. All tests are at 5%.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse

import spreg_panel as sp

from . import panels
from .measure import machine
from .real_panels import ERRORS, SPATIAL_LAG, TIME_LAG, RealPanel, load

FIXED, RANDOM, DYNAMIC = sp.SpatialFixedEffects, sp.SpatialRandomEffects, sp.DynamicSpatialPanel
Rates = dict[str, float]


def rates(draw: Callable[[np.random.Generator], Rates], replications: int) -> pd.Series:
    """The mean of each outcome, and the number of replications that raised."""

    def run(seed: np.random.SeedSequence) -> Rates:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return draw(np.random.default_rng(seed))
            except ValueError:
                return {}

    rows = Parallel(-1)(map(delayed(run), np.random.SeedSequence(0).spawn(replications)))
    return pd.concat(
        [pd.DataFrame(rows, dtype=float).mean(), pd.Series({"failed": rows.count({})})]
    )


def show(title: str, rows: dict) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string(na_rep='')}", flush=True)


def covers(estimates, name: str, truth: float) -> float:
    """The share of the intervals for `name`, or for `name[...]`, that hold the truth."""
    limits = estimates.conf_int()
    limits = limits[(limits.index == name) | limits.index.str.startswith(f"{name}[")].dropna()
    return ((limits[0] <= truth) & (truth <= limits[1])).mean()


def by_default(model, *arguments):
    """The default fit, and whether it warned that its errors do not hold."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = model.fit(*arguments)
    said = " ".join(str(warning.message) for warning in seen)
    return result, "The residuals show" in said or "serially correlated" in said


def placebo_draw(panel: RealPanel, rng: np.random.Generator) -> Rates:
    data, formula = panel.frame(law=panel.placebo(rng)), f"y ~ law + {panel.regressors}"
    outcome = {}
    for label, kind in {"fixed": FIXED, "dynamic": DYNAMIC}.items():
        if kind is FIXED or len(panel.y) >= 10:
            result = kind.from_formula(formula, data, panel.w, effects="both").fit(
                cov_type="robust"
            )
            outcome[f"{label}, default"] = result.pvalues["law"] < 0.05
            outcome[f"{label}, cluster"] = result.get_robustcov_results().pvalues["law"] < 0.05
    return outcome


def placebo(real: dict[str, RealPanel], replications: int) -> None:
    rows = {name: rates(partial(placebo_draw, each), replications) for name, each in real.items()}
    show("A placebo law is significant, with two-way effects", rows)


def slope_draw(n: int, rng: np.random.Generator) -> Rates:
    """Regressor and errors are AR(1) with 0.8, and noisy entities have a livelier regressor."""
    w, scale = panels.grid_weights(10, n // 10), rng.lognormal(0, 0.3, n)
    x, errors = np.zeros((2, 30, n))
    for t in range(1, 30):
        x[t], errors[t] = 0.8 * np.array([x[t - 1], errors[t - 1]]) + rng.standard_normal((2, n))
    panel = RealPanel(x[-20:], (scale * x)[-20:, :, None], sparse.csr_array(w > 0, dtype=float))
    data = panel.frame(panel.response((scale * errors)[-20:], rng))
    model, truth = FIXED.from_formula("y ~ x1", data, w), panel.slopes[0]
    fits = {"default": model.fit(), "cluster": model.fit(cov_type="cluster")}
    return {label: covers(result, "x1", truth) for label, result in fits.items()}


def lag_draw(rng: np.random.Generator) -> Rates:
    """3,000 entities in groups of 2 to 10, with a variance of one over the number of neighbours."""
    sizes = np.tile(np.arange(2, 11), 56)
    links = sparse.csr_array(sparse.block_diag([1 - np.eye(size) for size in sizes]))
    links.eliminate_zeros()
    x, errors = rng.standard_normal((2, 5, sizes.sum()))
    panel = RealPanel(x, x[:, :, None], links)
    data = panel.frame(panel.response(3 * errors / np.sqrt(links.sum(axis=1)), rng))
    model = FIXED.from_formula("y ~ x1", data, panel.w)
    (default, warned), careful = by_default(model), model.fit("heteroskedastic")
    return {
        "default": covers(default, "spatial_lag", SPATIAL_LAG),
        "heteroskedastic": covers(careful, "spatial_lag", SPATIAL_LAG),
        "default warns": warned,
    }


def hausman_draw(panel: RealPanel, kind: str, rng: np.random.Generator) -> Rates:
    data = panel.frame(panel.response(panel.errors(kind, rng), rng))
    fits = [m.from_formula(f"y ~ {panel.regressors}", data, panel.w).fit() for m in (FIXED, RANDOM)]
    clustered = [result.get_robustcov_results() for result in fits]
    outcome = {
        "mundlak": sp.diagnostics.hausman(*fits).pvalue < 0.05,
        "clustered": sp.diagnostics.hausman(*clustered).pvalue < 0.05,
    }
    try:
        return outcome | {"classic": sp.diagnostics.hausman(*fits, method="classic").pvalue < 0.05}
    except sp.IdentificationError:
        return outcome | {"classic refuses": True}


def targets(real: dict[str, RealPanel], replications: int) -> None:
    rows = {f"{n} by 20": rates(partial(slope_draw, n), replications) for n in (50, 200)}
    show("Coverage of the slope, with unequal variances and AR(1) errors", rows)
    show("Coverage of the spatial lag", {"3,024 by 5": rates(lag_draw, replications)})


def hausman(real: dict[str, RealPanel], replications: int) -> None:
    rows = {
        (name, kind): rates(partial(hausman_draw, real[name], kind), replications)
        for name in real.keys() - {"counties"}
        for kind in ("independent", "serial")
    }
    show("hausman rejects a true null", rows)


# The most periods to use, the model's options, and the careful user's fit.
GRID = {
    "SpatialFixedEffects": (99, {}, {"method": "heteroskedastic"}),
    "SpatialRandomEffects": (99, {}, {"method": "ml", "cov_type": "cluster"}),
    "GS2SLS": (3, {"spatial": "lag"}, {"cov_type": "cluster"}),
    "NetworkGMM": (6, {"max_lags": 1, "powers": 1}, {"cov_type": "cluster"}),
    "SpatialPanelVAR": (8, {"max_lags": 2, "collapse": True}, {"cov_type": "cluster"}),
    "DynamicSpatialPanel": (99, {}, {"cov_type": "cluster"}),
    "HSAR": (99, {}, {"cov_type": "driscoll-kraay"}),
}


def true_impacts(panel: RealPanel) -> tuple[float, float]:
    """The first regressor's direct and total impacts."""
    inverse = np.linalg.inv(np.eye(panel.y.shape[1]) - SPATIAL_LAG * panel.w.toarray())
    return panel.slopes[0] * inverse.diagonal().mean(), panel.slopes[0] / (1 - SPATIAL_LAG)


def grid_draw(name: str, panel: RealPanel, kind: str, impacts: tuple, rng) -> Rates:
    _, options, careful = GRID[name]
    is_var = name == "SpatialPanelVAR"
    is_dynamic = name in ("SpatialPanelVAR", "DynamicSpatialPanel")
    errors, has_effects = panel.errors(kind, rng), name != "GS2SLS"
    y = panel.response(errors, rng, TIME_LAG * is_dynamic, not is_var, has_effects)
    model = getattr(sp, name).from_formula(
        f"y ~ {panel.regressors}", panel.frame(y), panel.w, **options
    )
    method = ["gmm"] * is_var
    (default, warned), result = by_default(model, *method), model.fit(*method, **careful)
    truths = {"x1": panel.slopes[0], "spatial_error" if is_var else "spatial_lag": SPATIAL_LAG}
    outcome = {}
    for label, (term, truth) in zip(("slope", "spatial"), truths.items()):
        outcome |= {
            f"{label}, default": covers(default, term, truth),
            label: covers(result, term, truth),
        }
    if is_dynamic:
        outcome["lag"] = covers(result, "L1.y" if is_var else "lag(y)", TIME_LAG)
    if not is_var:
        estimates = result.impacts("x1")
        for effect, truth in zip(("direct", "total"), impacts):
            outcome[effect] = covers(estimates, f"{effect}[x1]", truth)
    tests = {
        "serial": result.test_serial_correlation,
        "variances": result.test_heteroskedasticity,
        "moran": partial(result.test_moran, panel.second_neighbours),
    }
    for label, test in tests.items():
        try:
            outcome[label] = test().pvalue < 0.05
        except ValueError:
            continue
    return outcome | {"warns": warned}


def grid(real: dict[str, RealPanel], replications: int, models: list[str]) -> None:
    real = real | {"30 states": real["Munnell"].connected(30)}
    for name in models:
        rows = {}
        for label, whole in real.items():
            panel = whole.last(GRID[name][0])
            if name == "HSAR":
                panel = RealPanel(panel.y, panel.x[:, :, :1], panel.links)
            if len(panel.y) < 10 and name in ("HSAR", "DynamicSpatialPanel"):
                continue
            count, impacts = replications // (3 if label == "counties" else 1), true_impacts(panel)
            for kind in ERRORS:
                rows[label, kind] = rates(partial(grid_draw, name, panel, kind, impacts), count)
        show(f"{name}: coverage, and how often the tests reject", rows)


def others_draw(panel: RealPanel, case: str, rng: np.random.Generator) -> Rates:
    """The careful fixed effects fit under serial errors, away from the plain lag model."""
    y = panel.response(panel.errors("serial", rng), rng, lag=case != "spatial error")
    options, truth = {"effects": "both"}, "spatial_lag"
    if case == "spatial error":
        options, truth = options | {"spatial": "error"}, "spatial_error"
    if case == "a tenth missing":
        y = np.where(rng.uniform(size=y.shape) < 0.1, np.nan, y)
    w = panel.w
    if case == "changing weights":
        order = rng.permutation(y.shape[1])
        other = RealPanel(panel.y, panel.x, panel.links[order][:, order])
        seed = rng.integers(2**32)
        errors = panel.errors("serial", rng)
        late = np.arange(len(y)) >= len(y) / 2
        first, second = (p.response(errors, np.random.default_rng(seed)) for p in (panel, other))
        y = np.where(late[:, None], second, first)
        w = sp.TimeVarying({t: other.w if is_late else panel.w for t, is_late in enumerate(late)})
    result = FIXED.from_formula(f"y ~ {panel.regressors}", panel.frame(y), w, **options).fit(
        "heteroskedastic"
    )
    return {
        "slope": covers(result, "x1", panel.slopes[0]),
        "spatial": covers(result, truth, SPATIAL_LAG),
    }


def wide_draw(panel: RealPanel, places: pd.DataFrame, rng: np.random.Generator) -> Rates:
    """No spatial term, and errors with a shock common to each of 49 cells of a map."""
    cell = (7 * places.lon.rank(pct=True) - 1e-9).astype(int) * 7 + (
        7 * places.lat.rank(pct=True) - 1e-9
    ).astype(int)
    shocks, x = rng.standard_normal((2, len(panel.y), 49))[:, :, cell]
    x = x + rng.standard_normal(x.shape)
    data = panel.frame(x + shocks + panel.errors("serial", rng), z=x)
    result = FIXED.from_formula("y ~ z", data, None, spatial="none").fit(cov_type="cluster")
    others = {
        "by cell": result.get_robustcov_results("cluster", groups=cell),
        "two-way": result.get_robustcov_results("cluster", groups=["entity", "time"]),
        "driscoll-kraay": result.get_robustcov_results("driscoll-kraay"),
        "conley": result.get_robustcov_results("conley", coords=places, cutoff=400),
    }
    return {name: covers(fit, "z", 1.0) for name, fit in ({"by entity": result} | others).items()}


def groups_draw(panel: RealPanel, places: pd.DataFrame, rng: np.random.Generator) -> Rates:
    """The spatial lag under the wider covariances, when entities are independent."""
    data = panel.frame(panel.response(panel.errors("unequal", rng), rng))
    result = FIXED.from_formula("y ~ x1", data, panel.w).fit("heteroskedastic")
    others = {
        "by cell": result.get_robustcov_results(
            "cluster", groups=pd.Series(np.arange(len(places)) // 10)
        ),
        "two-way": result.get_robustcov_results("cluster", groups=["entity", "time"]),
        "driscoll-kraay": result.get_robustcov_results("driscoll-kraay"),
        "conley": result.get_robustcov_results("conley", coords=places, cutoff=400),
    }
    return {
        name: covers(fit, "spatial_lag", SPATIAL_LAG)
        for name, fit in ({"by entity": result} | others).items()
    }


def others(real: dict[str, RealPanel], replications: int) -> None:
    cases = "spatial error", "a tenth missing", "changing weights"
    rows = {
        case: rates(partial(others_draw, real["Munnell"], case), replications) for case in cases
    }
    show('Coverage of fit("heteroskedastic") on Munnell\'s panel, with serial errors', rows)
    x = np.random.default_rng(0).standard_normal((40, 400))
    lattice = RealPanel(
        x, x[:, :, None], sparse.csr_array(panels.grid_weights(20, 20) > 0, dtype=float)
    )
    places = pd.DataFrame({"lon": np.arange(400) % 20 * 0.6, "lat": np.arange(400) // 20 * 0.6})
    draws = {"slope, regional shocks": wide_draw, "spatial lag, independent entities": groups_draw}
    rows = {
        name: rates(partial(draw, lattice, places), replications) for name, draw in draws.items()
    }
    show("Coverage under the wider covariances, 400 by 40", rows)


def long_draw(links: sparse.csr_array, periods: int, rng: np.random.Generator) -> Rates:
    """HSAR with serial errors, and a regressor that is as persistent."""
    blank = RealPanel(np.zeros((periods, links.shape[0])), np.empty(0), links)
    panel = RealPanel(blank.y, blank.errors("serial", rng)[:, :, None], links)
    data = panel.frame(panel.response(panel.errors("serial", rng), rng))
    default = sp.HSAR.from_formula("y ~ x1", data, panel.w).fit(cov_type="robust")
    fits = {"default": default, "driscoll-kraay": default.get_robustcov_results("driscoll-kraay")}
    fits["maxlags=15"] = default.get_robustcov_results("driscoll-kraay", maxlags=15)
    return {label: covers(result, "x1", panel.slopes[0]) for label, result in fits.items()}


def long(real: dict[str, RealPanel], replications: int) -> None:
    draw = partial(long_draw, real["Munnell"].links)
    rows = {f"48 by {t}": rates(partial(draw, t), replications) for t in (100, 400)}
    show("Coverage of HSAR's slopes in long panels", rows)


def wild_draw(panel: RealPanel, rng: np.random.Generator) -> Rates:
    data = panel.frame(panel.response(panel.errors("serial", rng), rng))
    result = FIXED.from_formula(f"y ~ {panel.regressors}", data, panel.w).fit(cov_type="cluster")
    wild = result.bootstrap(39, kind="wild", seed=int(rng.integers(2**31)))
    truths = {"x1": panel.slopes[0], "spatial_lag": SPATIAL_LAG}
    fits = {"cluster": result, "wild": wild}
    return {
        f"{term}, {label}": covers(fit, term, truth)
        for term, truth in truths.items()
        for label, fit in fits.items()
    }


def wild(real: dict[str, RealPanel], replications: int) -> None:
    rows = {
        f"{n} states": rates(partial(wild_draw, real["Munnell"].connected(n)), replications)
        for n in (15, 30)
    }
    show("Coverage of the wild bootstrap, with 39 draws and serial errors", rows)


def cost() -> None:
    """Interleaved, and the fastest of several runs."""
    rows = {}
    for shape, repeats in (((7, 7), 40), ((5, 617), 9), ((250, 400), 2)):
        w = panels.grid_weights(*shape)
        calm = panels.simulated(w, 10, "lag")
        noise = np.random.default_rng(1).standard_normal((10, w.shape[0])).cumsum(axis=0).ravel()
        for model in (FIXED, RANDOM, DYNAMIC)[: 1 + 2 * (w.shape[0] < 10**5)]:
            calls = {
                "unchecked": (calm, {"cov_type": "robust"}),
                "default": (calm, {}),
                "unchecked, serial": (calm.assign(y=calm.y + noise), {"cov_type": "robust"}),
                "default that warns": (calm.assign(y=calm.y + noise), {}),
                "cluster": (calm, {"cov_type": "cluster"}),
            } | (
                {"heteroskedastic": (calm, {"method": "heteroskedastic"})} if model is FIXED else {}
            )
            seconds = dict.fromkeys(calls, np.inf)
            for label, (data, arguments) in list(calls.items()) * repeats:
                start = time.perf_counter()
                panels.our_fit(model.__name__, data, w, arguments)()
                seconds[label] = min(seconds[label], time.perf_counter() - start)
            base, serial = seconds.pop("unchecked"), seconds.pop("unchecked, serial")
            ratios = {k: v / (serial if "warns" in k else base) for k, v in seconds.items()}
            rows[model.__name__, f"{w.shape[0]:,} by 10"] = {"seconds": base} | ratios
    show(f'Time over that of fit(cov_type="robust"), on {machine()}', rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--models", nargs="+", choices=list(GRID), default=list(GRID))
    parts = {"placebo": placebo, "targets": targets, "others": others, "wild": wild, "long": long}
    parts["hausman"] = hausman
    parser.add_argument("--parts", nargs="+", choices=[*parts, "grid", "cost"])
    arguments = parser.parse_args()
    parts |= {"grid": partial(grid, models=arguments.models), "cost": lambda *_: cost()}
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        parts[name](load(arguments.folder), arguments.replications)


if __name__ == "__main__":
    main()
