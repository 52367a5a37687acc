"""The panels that the timings use, and the calls that are timed on them."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse


def row_standardized(links: sparse.sparray) -> sparse.csr_array:
    sums = links.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ links)


def grid_weights(rows: int, columns: int) -> sparse.csr_array:
    """Rook contiguity."""
    down, across = (sparse.eye_array(m, k=1) + sparse.eye_array(m, k=-1) for m in (rows, columns))
    return row_standardized(sparse.kronsum(across, down, format="csr"))


def simulated(w: sparse.csr_array, periods: int, spatial: str) -> pd.DataFrame:
    """Two regressors, entity effects and a spatial "lag" or "error" of 0.4, period by period.

    With "varying", each entity has a lag of its own between 0 and 0.8.
    """
    rng, n = np.random.default_rng(0), w.shape[0]
    x1, x2, errors = rng.standard_normal((3, n, periods))
    errors += rng.standard_normal((n, 1))
    strength = rng.uniform(0, 0.8, n) if spatial == "varying" else np.full(n, 0.4)

    def spread(values: np.ndarray) -> np.ndarray:
        """As a series, since factorising a network would take hours."""
        total = values
        for _ in range(int(np.log(1e-16) / np.log(strength.max()))):
            total = values + strength[:, None] * (w @ total)
        return total

    y = 1 + x1 - x2 + spread(errors) if spatial == "error" else spread(1 + x1 - x2 + errors)
    index = pd.MultiIndex.from_product([range(periods), range(n)], names=["time", "entity"])
    return pd.DataFrame(
        {"y": y.T.ravel(), "x1": x1.T.ravel(), "x2": x2.T.ravel()}, index
    ).reset_index()


def counties(folder: Path) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The NCOVR homicide rates, on deprivation and population, in the form of `simulated`."""
    raw, pairs = pd.read_csv(folder / "panel.csv"), pd.read_csv(folder / "neighbors_queen.csv")
    fips = pd.Index(raw.fips.unique())
    links = sparse.csr_array(
        (np.ones(len(pairs)), (fips.get_indexer(pairs.focal), fips.get_indexer(pairs.neighbor)))
    )
    data = pd.DataFrame(
        {
            "time": raw.year,
            "entity": fips.get_indexer(raw.fips),
            "y": raw.HR,
            "x1": raw.RD,
            "x2": raw.PS,
        }
    )
    return data.sort_values(["time", "entity"]), row_standardized(links)


def our_fit(
    model: str,
    data: pd.DataFrame,
    w: sparse.csr_array,
    fit: dict | None = None,
    formula: str = "y ~ x1 + x2",
    **options: object,
) -> Callable[[], np.ndarray]:
    import spreg_panel as sp

    def call() -> np.ndarray:
        keys = {"entity": "entity", "time": "time"}
        specified = getattr(sp, model).from_formula(formula, data, w, **keys, **options)
        return specified.fit(**(fit or {})).summary_frame()["coef"].to_numpy()

    return call


def spreg_fit(
    model: str, data: pd.DataFrame, w: sparse.csr_array, regressors: Sequence[str] = ("x1", "x2")
) -> Callable[[], np.ndarray]:
    """Making the libpysal object is not timed."""
    import libpysal
    import spreg

    weights = libpysal.weights.W.from_sparse(sparse.csr_matrix(w))
    weights.sparse  # noqa: B018

    def call() -> np.ndarray:
        y, x = data[["y"]].to_numpy(), data[list(regressors)].to_numpy()
        with contextlib.redirect_stdout(None):
            return getattr(spreg, model)(y, x, weights).betas.ravel()

    return call
