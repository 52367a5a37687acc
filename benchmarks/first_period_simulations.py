"""The panel VAR with three periods after the first: intervals, and tests of its assumptions.

Usage: python -m benchmarks.first_period_simulations [--replications 500] [--misfit-only]. There are
250 entities, and errors are chi-squared. Bands are for responses three periods ahead.
"""

import argparse
import warnings
from functools import partial

import numpy as np

import spreg_panel as sp

from . import rough_design
from .real_errors import Rates, rates, show

PHIS = {
    "stationary": [[0.4, 0.0], [0.2, 0.4]],
    "persistent": [[0.95, 0.0], [0.25, 0.5]],
    "unit root": [[1.0, 0.0], [0.0, 1.0]],
}


def fitted(sample: sp.simulate.Sample, options: dict, **how: str) -> tuple:
    """The fit, and what it warned of."""
    model = sp.SpatialPanelVAR.from_formula(sample.formula, sample.data, sample.w, **options)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return model.fit(**how), " ".join(str(warning.message) for warning in seen)


def within(limits, truth: np.ndarray) -> float:
    lower, upper = np.asarray(limits).T
    return ((lower <= truth.ravel()) & (truth.ravel() <= upper)).mean()


def intervals(phi: np.ndarray, options: dict, rng: np.random.Generator) -> Rates:
    sample = sp.simulate.panel_var(250, 3, coefs=phi, neighbors=6, errors="chi2", seed=rng)
    (result, said), third = fitted(sample, options), np.linalg.matrix_power(phi, 3)
    bands = result.irf(3).summary_frame().loc[3, ["ci_lower", "ci_upper"]]
    outcome = {
        "mse": ((result.coefs[0] - phi) ** 2).mean(),
        "covers": within(result.conf_int()[:4], phi),
        "Granger": result.test_causality("y1").pvalue < 0.05,
        "bands": within(bands, third),
        "CD": result.test_cross_dependence().pvalue < 0.05,
        "process": result.test_spatial_process().pvalue < 0.05,
        "warns": "profile_conf_int" in said,
    }
    if "random_effects" in options:
        return outcome | {"effects test": result.test_random_effects().pvalue < 0.05}
    if not options:
        outcome["covers unwarned"] = np.nan if outcome["warns"] else outcome["covers"]
        outcome["LR covers"] = within(result.profile_conf_int(), phi)
        outcome["LR Granger"] = result.test_causality("y1", kind="lr").pvalue < 0.05
    # They cost as much as ten fits, so a quarter of the replications have them.
    if not options and rng.random() < 0.25:
        bands = result.irf(3).summary_frame(bands="profile").loc[3, ["ci_lower", "ci_upper"]]
        outcome["LR bands"] = within(bands, third)
    return outcome


def misfit(start: float, rng: np.random.Generator) -> Rates:
    sample = rough_design.vector(250, 3, start=start, seed=rng)
    result, said = fitted(sample, {})
    remedy = fitted(sample, {}, method="constrained_qml", first_step="qml")[0]
    return {
        "lambda": result.params["spatial_error"],
        "warns": "biases spatial_error" in said,
        "remedy": remedy.params["spatial_error"],
        "remedy covers": within(remedy.conf_int().loc[["spatial_error"]], np.array(0.5)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--misfit-only", action="store_true")
    arguments = parser.parse_args()
    replications = arguments.replications
    runs = [(name, {}) for name in PHIS]
    runs += [("stationary", {"initial": "unrestricted"}), ("stationary", {"random_effects": True})]
    for name, options in [] if arguments.misfit_only else runs:
        row = rates(partial(intervals, np.array(PHIS[name]), options), replications)
        show(f"{name} {options or ''}", {"": {"rmse": np.sqrt(row.pop("mse")), **row}})
    rows = {start: rates(partial(misfit, start), replications // 2) for start in (0.0, 0.5, 0.9)}
    show("By the first period's own spatial coefficient, when the errors' is 0.5", rows)


if __name__ == "__main__":
    main()
