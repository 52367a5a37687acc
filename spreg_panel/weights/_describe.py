"""What a paper reports about its weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .._data.weights.network import standardized
from .._data.weights.reading import TimeVarying, by_period, read_weights
from .._errors import check_choice
from .._processes.filters import Weights
from .._typing import Standardize, WeightsLike


def describe(w: WeightsLike, standardize: Standardize = None) -> Any:
    """Count the links, islands and components, and find the admissible range.

    Parameters
    ----------
    w : weights
        Of any kind that a model takes.
    standardize : {None, "row", "spectral"}
        As in ``from_formula``.

    Returns
    -------
    pandas.Series
        ``links`` counts each direction. ``components`` are the parts with no link between them,
        islands included. ``symmetric`` is about the weights, and ``mutual`` is the share of links
        that are returned. For several matrices, a frame with a column for each.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sp.weights.describe([[0, 2], [2, 0]])[["links", "islands", "admissible_range"]].tolist()
    [2, 0, (-0.5, 0.5)]
    """
    check_choice("standardize", standardize, (None, "row", "spectral"))
    if isinstance(w, TimeVarying | Mapping):
        several = by_period(w) if isinstance(w, TimeVarying) else w
        return pd.concat({key: describe(one, standardize) for key, one in several.items()}, axis=1)
    read = read_weights(w, None, "w")
    matrix, n = standardized(read.matrix, standardize), len(read.ids)
    neighbors, linked = np.diff(matrix.indptr), matrix != 0
    sums = (matrix @ np.ones(n))[neighbors > 0]
    limits = Weights([matrix], n).limits[0] if matrix.nnz else (-np.inf, np.inf)
    facts = {
        "entities": n + read.unlisted,
        "links": matrix.nnz,
        "fewest_neighbors": 0 if read.unlisted else int(neighbors.min()),
        "mean_neighbors": matrix.nnz / (n + read.unlisted),
        "most_neighbors": int(neighbors.max()),
        "islands": int((neighbors == 0).sum()) + read.unlisted,
        "island_ids": read.ids[neighbors == 0].tolist(),
        "components": int(connected_components(linked, directed=False)[0]) + read.unlisted,
        "symmetric": bool(abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()),
        "mutual": linked.multiply(linked.T).nnz / max(matrix.nnz, 1),
        "row_standardized": bool(np.allclose(sums, 1, rtol=1e-6)),
        "admissible_range": tuple(float(f"{limit:.6g}") for limit in limits),
    }
    return pd.Series(facts, dtype=object, name="weights")
