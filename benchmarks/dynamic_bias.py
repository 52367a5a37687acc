"""Where the bias of `DynamicSpatialPanel.fit("aqs")` comes from, and how it falls with n.

Usage: python -m benchmarks.dynamic_bias [--draws 4000]. The adjusted scores are written out from
the eigenvalues, which is fast enough for many draws; the first draw is checked against the fit.

The scores at the true parameters have mean zero, and explain most of an estimate's error. So the
intercept of a regression on them is the bias, with a far smaller simulation error than the mean's.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy import optimize

import spreg_panel as sp

from .dynamic_design import unsettled

NAMES = ["lag(y)", "slag(lag(y))", "spatial_lag", "x"]


def products(y: np.ndarray, x: np.ndarray, w: Any, time_effects: bool = False) -> np.ndarray:
    """Of the regressors in the order of `NAMES` and the response, less the effects. `y` is
    (periods, n), and `x` (k, periods, n)."""
    lagged = (w @ y.T).T
    columns = np.array([y[:-1], lagged[:-1], lagged[1:], *x[:, 1:], y[1:]])
    columns -= time_effects * columns.mean(axis=2, keepdims=True)
    flat = (columns - columns.mean(axis=1, keepdims=True)).reshape(len(columns), -1)
    return flat @ flat.T


def _products_of(sample: sp.simulate.Sample) -> np.ndarray:
    y, x = sample.data.to_numpy().T.reshape(2, -1, sample.w.shape[0])
    return products(y, x[None], sample.w)


def scores(params: np.ndarray, gram: np.ndarray, roots: np.ndarray, periods: int) -> np.ndarray:
    """Z'e less its mean, with e'e / (n (T - 1)) for sigma2, which leaves that mean exact."""
    inverse = 1 / (1 - params[2] * roots)
    step = (params[0] + params[1] * roots) * inverse
    past = inverse * np.polyval(np.arange(1, periods) / periods, step)
    current = roots @ ((periods - 1) * inverse - step * past)
    means, weights = np.zeros(len(params)), np.append(-params, 1)
    means[:3] = -past.sum(), -roots @ past, current
    return gram[:-1] @ weights - means * (weights @ gram @ weights) / (len(roots) * (periods - 1))


def study(n: int, periods: int, root: float, draws: int) -> dict[str, Any]:
    rng = np.random.default_rng([n, periods, round(100 * root)])
    first = unsettled(n, periods, root=root, seed=rng)
    roots, truth = np.linalg.eigvals(first.w.toarray()).real, first.params[NAMES].to_numpy()
    samples = (unsettled(n, periods, root=root, seed=rng) for _ in range(draws - 1))
    grams = [_products_of(first), *map(_products_of, samples)]
    at_truth = np.array([scores(truth, gram, roots, periods) for gram in grams])
    found = [optimize.root(scores, truth, (gram, roots, periods)) for gram in grams]
    fit = sp.DynamicSpatialPanel.from_formula(first.formula, first.data, first.w).fit("aqs")
    np.testing.assert_allclose(found[0].x, fit.params[NAMES], atol=1e-6)
    solved = np.array([each.success for each in found])
    errors = np.array([each.x - truth for each in found])[solved]
    design = np.column_stack([np.ones(len(errors)), at_truth[solved]])
    fitted = np.linalg.lstsq(design, errors, rcond=None)[0]
    noise, spread = (errors - design @ fitted).std(axis=0) / len(errors) ** 0.5, errors.std(axis=0)
    return {
        "no root": (~solved).sum(),
        "t of scores": at_truth.mean(axis=0) / at_truth.std(axis=0) * draws**0.5,
        "n * bias": n * fitted[0],
        "its error": n * noise,
        "bias / sd": fitted[0] / spread,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", sp.EstimationWarning)
    print(NAMES)
    for periods in (4, 10, 30):
        for root in (0.6, 0.95):
            for n in (200, 800):
                found = study(n, periods, root, draws)
                figures = "; ".join(f"{name} {np.round(v, 3)}" for name, v in found.items())
                print(f"T={periods}, root={root}, n={n}: {figures}", flush=True)


if __name__ == "__main__":
    main()
