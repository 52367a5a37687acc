"""Data and checks that several test files use."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import spreg_panel as sp

SAVED = Path(__file__).parent / "promises" / "saved"
NAMES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "New Oak"]


def small_panel(periods=40):
    """Six named entities on an asymmetric network: a long frame and labelled weights."""
    rng = np.random.default_rng(1)
    n = len(NAMES)
    links = sum(np.roll(np.eye(n), k, axis=1) for k in (1, -1, 2)) * rng.uniform(1, 3, (n, n))
    w = links / links.sum(axis=1, keepdims=True)
    x, z, e = rng.normal(size=(3, n, periods))
    y = np.linalg.solve(np.eye(n) - 0.3 * w, 1 + 2 * x - z + e)
    data = pd.DataFrame(
        {
            "id": np.repeat(NAMES, periods),
            "t": np.tile(np.arange(1971, 1971 + periods), n),
            "region": np.repeat(["north", "south"], 3 * periods),
            "kind": rng.choice(["a", "b", "c"], n * periods),
            "y": y.ravel(),
            "x": x.ravel(),
            "z": z.ravel(),
        }
    )
    return data, pd.DataFrame(w, NAMES, NAMES)


def hsar(data, w, formula="y ~ x", **options):
    keys = {"entity": "id", "time": "t", "eval_env": 1}
    return sp.HSAR.from_formula(formula, data, w, **(keys | options))


@contextmanager
def quietly():
    """For tests that are not about the package's warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.EstimationWarning)
        warnings.simplefilter("ignore", sp.PanelWarning)
        yield


def assert_nominal_size(rate, replications, level=0.05):
    """The rejection rate lies in the 99.9% binomial band around the level."""
    low, high = np.array(stats.binom.interval(0.999, replications, level)) / replications
    assert np.all((low <= rate) & (rate <= high)), f"{rate} is outside [{low}, {high}]"


def assert_same_covariance(actual, expected, tolerance):
    """Compare on the scale of correlations, so that small variances count as much as large."""
    scale = np.sqrt(np.where(np.diag(expected) > 0, np.diag(expected), 1))
    gap = np.abs(np.asarray(actual) - expected) / np.outer(scale, scale)
    assert gap.max() < tolerance


def rejection_rates(design, estimator, replications):
    results = sp.monte_carlo(design, estimator, replications, progress=False)
    return results.summary_frame()["size"]
