"""Size and power of the tests, and coverage of the intervals for impacts and of the bootstrap.

Usage: python -m benchmarks.after_fit_simulations [--replications 1000] [--parts ...]
[--models ...]. Errors are chi-squared, except in the network design. The bootstrap is checked with
one draw per replication, pooled (Giacomini, Politis and White, 2013).
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import spreg_panel as sp

Sample, simulate = sp.simulate.Sample, sp.simulate
ONE_WAY = [[0.4, 0.0], [0.2, 0.4]]
SKEWED = {"errors": "chi2"}
PANEL = partial(simulate.random_effects, 100, 5, spatial_lag=0.4, spatial_error=0, **SKEWED)


def fit(sample: Sample, model: Any, formula: str | None = None, **options: Any) -> Any:
    return model.from_formula(formula or sample.formula, sample.data, sample.w, **options).fit()


MODELS: dict[str, tuple[Callable, Callable]] = {
    "HSAR": (partial(simulate.hsar, 25, 100, **SKEWED), partial(fit, model=sp.HSAR)),
    "SpatialFixedEffects": (PANEL, partial(fit, model=sp.SpatialFixedEffects, formula="y ~ x")),
    "SpatialRandomEffects": (PANEL, partial(fit, model=sp.SpatialRandomEffects)),
    "GS2SLS": (
        partial(simulate.cross_sections, 400, neighbors=4, spatial_error=0, **SKEWED),
        partial(fit, model=sp.GS2SLS, spatial="lag"),
    ),
    "NetworkGMM": (partial(simulate.network, 250, 4), partial(fit, model=sp.NetworkGMM)),
    "SpatialPanelVAR": (
        partial(simulate.panel_var, 250, 5, neighbors=6, **SKEWED),
        partial(fit, model=sp.SpatialPanelVAR, initial="stationary"),
    ),
    "DynamicSpatialPanel": (
        partial(simulate.dynamic, 100, 30, **SKEWED),
        partial(fit, model=sp.DynamicSpatialPanel),
    ),
}


def weights_by_period(sample: Sample) -> list[Any]:
    changing = isinstance(sample.w, sp.TimeVarying)
    return list(sample.w._matrices.values()) if changing else [sample.w]


def with_true_impacts(design: Callable, seed: Any) -> Sample:
    sample = design(seed=seed)
    p, name, sums = sample.params, "z" if "slag(z)" in sample.params else "x", []
    for w in weights_by_period(sample) * (name in p):
        eye, w = np.eye(w.shape[0]), w.toarray()
        lag, slope = (
            np.reshape([p.get(f"{k}[{i}]", p[k]) for i in range(len(w))], (-1, 1))
            for k in ("spatial_lag", name)
        )
        past = p.get("lag(y)", 0) * eye + p.get("slag(lag(y))", 0) * w
        effects = np.linalg.solve(eye - lag * w - past, slope * eye + p.get(f"slag({name})", 0) * w)
        sums.append(
            np.array([effects.trace(), effects.sum() - effects.trace(), effects.sum()]) / len(w)
        )
    names = [f"{kind}[{name}]" for kind in ("direct", "indirect", "total")]
    return (
        replace(sample, params=pd.concat([p, pd.Series(np.mean(sums, axis=0), names)]))
        if sums
        else sample
    )


def with_spillovers(design: Callable, own: bool, seed: Any) -> Sample:
    """With spatially autoregressive noise in the first variable, on its own map or another."""
    sample, rng = design(seed=seed), np.random.default_rng(seed)
    data, n = sample.data.copy(), weights_by_period(sample)[0].shape[0]
    other = None if own else simulate.dynamic(n, 1, seed=rng).w
    matrices = cycle(weights_by_period(sample) if own else [other])
    noise = rng.standard_normal((len(data) // n, n))
    spread = [np.linalg.solve(np.eye(n) - 0.8 * w, row) for row, w in zip(noise, matrices)]
    data.iloc[:, 0] += 0.7 * np.transpose(spread).ravel()
    return replace(sample, data=data, w_error=other)


def after_fit(sample: Sample, estimator: Callable) -> dict[str, Any]:
    result = estimator(sample)
    found = {"": result, "Moran": result.test_moran(), **one_draw(sample, result)}
    return found | (
        {"impacts": result.impacts(horizon="long")} if "spatial_lag" in sample.params else {}
    )


def one_draw(sample: Sample, result: Any) -> dict[str, Any]:
    drawn = result.bootstrap(1, seed=int(abs(sample.data.iloc[0, 0]) * 1e9))
    return {
        "draw": SimpleNamespace(
            params=drawn.draws.iloc[0] - result.params, bse=drawn.draws_bse.iloc[0]
        )
    }


def bootstrap_coverage(draws: pd.DataFrame) -> pd.DataFrame:
    """By term, for the usual and the studentized bootstrap intervals."""
    is_draw = draws.parameter.str.startswith("draw: ")
    term = draws.parameter.str.removeprefix("draw: ").str.replace(r"\[\d+\]", "", regex=True)
    ratio = (draws.estimate - draws["true"].mask(is_draw, 0)) / draws.std_err
    rows = {}
    for name, resampled in ratio[is_draw].groupby(term[is_draw], sort=False):
        if len(actual := ratio[~is_draw & (term == name)].dropna()):
            limits = resampled.quantile([0.025, 0.975])
            rows[name] = {
                "usual": (actual.abs() < 1.96).mean(),
                "bootstrap": actual.between(*limits).mean(),
            }
    return pd.DataFrame(rows).T


def run(design: Callable, estimator: Callable, replications: int) -> sp.MonteCarloResults:
    return sp.monte_carlo(design, estimator, replications, n_jobs=-1, progress=False)


def models(replications: int, names: list[str]) -> None:
    for name in names:
        design, estimator = MODELS[name]
        found = run(
            partial(with_true_impacts, design),
            partial(after_fit, estimator=estimator),
            replications,
        )
        sizes = found.summary_frame()["size"]
        print(f"\n{name}: {found.n_failed} failed; Moran size {sizes['Moran']:.3f}")
        print("Impacts cover", (1 - sizes.filter(like="impacts").dropna()).round(3).tolist())
        print(bootstrap_coverage(found.draws).round(3).T.to_string(), flush=True)


def moran(sample: Sample, estimator: Callable) -> Any:
    return estimator(sample).test_moran(sample.w_error)


def power(replications: int, names: list[str]) -> None:
    for name in names:
        design, estimator = MODELS[name]
        designs = (partial(with_spillovers, design, own) for own in (True, False))
        found = (
            run(each, partial(moran, estimator=estimator), replications // 10) for each in designs
        )
        own, other = (each.summary_frame()["size"].item() for each in found)
        print(f"{name}: power {own:.2f} on its own weights, {other:.2f} on others", flush=True)


def resampled(sample: Sample, model: Any) -> dict[str, Any]:
    result = fit(sample, model, spatial="both")
    return {"": result, **one_draw(sample, result)}


def kapoor(replications: int) -> None:
    """The designs of `kapoor_simulations` in which the usual intervals are short."""
    for errors in ("normal", "chi2"):
        for model, design in (
            (sp.SpatialRandomEffects, partial(simulate.random_effects, 400, 5, spatial_lag=0.4)),
            (sp.GS2SLS, partial(simulate.cross_sections, 400, 5, neighbors=4)),
        ):
            found = run(
                partial(design, errors=errors), partial(resampled, model=model), replications
            )
            print(f"\n{model.__name__}, {errors}: {found.n_failed} failed")
            print(bootstrap_coverage(found.draws).round(3).T.to_string(), flush=True)


def specification_tests(sample: Sample) -> dict[str, Any]:
    given = "y ~ x", sample.data, sample.w
    lm = sp.diagnostics.lm_tests(*given, effects="both")
    return {**lm, **sp.diagnostics.bsk_tests("y ~ x + z", sample.data, sample.w)}


def hausman(sample: Sample) -> dict[str, Any]:
    fixed, random = (
        MODELS[name][1](sample) for name in ("SpatialFixedEffects", "SpatialRandomEffects")
    )
    return {
        "hausman": sp.diagnostics.hausman(fixed, random),
        "CD": fixed.test_cross_dependence(),
        "CD, neighbours": fixed.test_cross_dependence(neighbors=True),
    }


def tests(replications: int) -> None:
    plain = partial(PANEL, spatial_lag=0, sigma2_entity=0)
    for design, estimator in ((plain, specification_tests), (PANEL, hausman)):
        print(
            run(design, estimator, replications).summary_frame()[["size", "failed"]].to_string(),
            flush=True,
        )


def dynamic_tests(sample: Sample) -> dict[str, Any]:
    result = fit(sample, sp.DynamicSpatialPanel)
    return {"stability": result.test_stability()}


def vector_tests(sample: Sample) -> dict[str, Any]:
    result = fit(sample, sp.SpatialPanelVAR, initial="stationary")
    irf, names = result.irf(3), [f"response {j}" for j in range(4)]
    for name, true in zip(names, np.linalg.matrix_power(ONE_WAY, 3).ravel()):
        sample.params[name] = true
    responses = SimpleNamespace(
        params=pd.Series(irf.irfs[3].ravel(), names), bse=irf.stderr()[3].ravel()
    )
    gmm = result.model.fit("gmm", moments="arellano_bover")
    return {
        "": responses,
        "Granger": result.test_causality("y1"),
        "CD": result.test_cross_dependence(),
        "Hansen": gmm.test_overidentification(),
    }


def dynamics(replications: int) -> None:
    for design, estimator in (
        (partial(simulate.dynamic, 100, 30, space_time_lag=0.3, **SKEWED), dynamic_tests),
        (partial(simulate.panel_var, 250, 4, coefs=ONE_WAY, **SKEWED), vector_tests),
    ):
        print(
            run(design, estimator, replications).summary_frame()[["size", "failed"]].to_string(),
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (models, power, kapoor, tests, dynamics)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.replications, *[arguments.models] * (name in ("models", "power")))


if __name__ == "__main__":
    main()
