"""Exogenous predictions of an endogenous network, for use in instruments."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse, spatial, special

from ..._errors import WeightsError
from ..._typing import Array, Matrix, WeightsLike
from .network import standardized
from .reading import TimeVarying


def predicted_network(
    location: pd.Series | pd.DataFrame | Mapping[Hashable, float],
    periods: Sequence[Hashable],
    *,
    radius: float,
    decay: float = 0.75,
    persistence: float = 1.0,
    transitivity: float = 1.0,
) -> TimeVarying:
    """Predict links from exogenous characteristics, for ``NetworkGMM(w_instrument=...)``.

    These are equations 14 and 15 of Kuersteiner and Prucha (2020), row-standardised. Periods after
    the second repeat equation 15 on the prediction before.

    Parameters
    ----------
    location : Series, DataFrame or dict, by entity
        Strictly exogenous characteristics. With several columns the distance is Euclidean.
    periods : sequence
        The data's period labels, in time order.
    radius : float
        No link is predicted beyond this distance.
    decay : float
        A link's strength is ``exp(-decay * distance)``.
    persistence, transitivity : float
        How much last period's predicted link, and predicted common neighbours, strengthen a link.
    """
    from libpysal.weights import WSP

    frame = pd.DataFrame(pd.Series(location) if isinstance(location, Mapping) else location)
    points = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not (frame.index.is_unique and np.isfinite(points).all()):
        raise WeightsError("location must hold finite numbers, with one row per entity.")
    if not (radius >= 0 and min(decay, persistence, transitivity) >= 0):
        raise ValueError("radius, decay, persistence and transitivity must not be negative.")
    pairs, distances = nearby_pairs(points, radius)
    strength = base = np.exp(-decay * distances)
    matrices: dict[Hashable, WeightsLike] = {}
    for period in periods:
        links = undirected(pairs, strength, len(points))
        matrices[period] = WSP(sparse.csr_matrix(standardized(links, "row")), list(frame.index))
        transitive = special.expit(transitivity * common_neighbors(links, pairs))
        strength = base * special.expit(persistence * strength) * transitive
    return TimeVarying(matrices)


def nearby_pairs(points: Array, radius: float) -> tuple[Array, Array]:
    """(2, pairs) within `radius` of each other, each once, and their distances."""
    pairs = spatial.KDTree(points).query_pairs(radius, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T)].T
    return pairs, np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)


def undirected(pairs: Array, values: Array, n: int) -> Matrix:
    """The symmetric (n, n) matrix with `values` on the (2, pairs) links."""
    upper = sparse.csr_array((values, tuple(pairs)), shape=(n, n))
    return upper + upper.T


def common_neighbors(links: Matrix, pairs: Array) -> Array:
    """For each of the (2, pairs), its entry in the square of `links`."""
    return np.asarray((links @ links)[tuple(pairs)]).ravel() if pairs.size else np.empty(0)
