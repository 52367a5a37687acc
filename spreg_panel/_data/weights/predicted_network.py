"""Exogenous predictions of an endogenous network, for use in instruments."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import sparse, spatial, special

from ..._errors import WeightsError, check_choice
from ..._typing import Array, Matrix, WeightsLike
from .network import standardized
from .reading import TimeVarying

Location: TypeAlias = pd.Series | pd.DataFrame | Mapping[Hashable, float]
Form = Literal["exponential", "logistic", "threshold"]


def predicted_network(
    location: Location,
    periods: Sequence[Hashable],
    *,
    radius: float,
    decay: float = 0.75,
    persistence: float = 1.0,
    transitivity: float = 1.0,
    form: Form = "exponential",
    intercept: float = 0.0,
) -> TimeVarying:
    """Predict links from exogenous characteristics, for ``NetworkGMM(w_instrument=...)``.

    These are the predictors in section 2.2 of Kuersteiner and Prucha (2020), row-standardised.
    Periods after the second repeat the second's rule on the prediction before. For the parameters,
    see `tune_predicted_network`.

    Parameters
    ----------
    location : Series, DataFrame or dict, by entity
        Strictly exogenous characteristics. With several columns the distance is Euclidean.
    periods : sequence
        The data's period labels, in time order.
    radius : float
        No link is predicted beyond this distance.
    decay : float
        How fast a link weakens with distance.
    persistence, transitivity : float
        How much last period's predicted link, and predicted common neighbours, strengthen a link.
    form : {"exponential", "logistic", "threshold"}
        A link's strength in the first period: ``exp(-decay * distance)``, as in equations 14 and
        15; the logistic function of ``intercept - decay * distance``, the leading term of
        equations 12 and 13; or in all periods one within the radius.
    intercept : float
        For "logistic".
    """
    from libpysal.weights import WSP

    candidates = Candidates.of(location, radius)
    if not (min(decay, persistence, transitivity) >= 0 and np.isfinite(intercept)):
        raise ValueError("decay, persistence and transitivity must not be negative.")
    check_choice("form", form, get_args(Form))
    matrices: dict[Hashable, WeightsLike] = {}
    strengths = candidates.strengths(form, decay, persistence, transitivity, intercept)
    for period, strength in zip(periods, strengths):
        links = standardized(undirected(candidates.pairs, strength, len(candidates.ids)), "row")
        matrices[period] = WSP(sparse.csr_matrix(links), list(candidates.ids))
    return TimeVarying(matrices)


@dataclass(frozen=True)
class Candidates:
    """The (2, pairs) of entities within the radius, with their distances."""

    ids: pd.Index
    pairs: Array
    distances: Array

    @classmethod
    def of(cls, location: Location, radius: float) -> "Candidates":
        frame = pd.DataFrame(pd.Series(location) if isinstance(location, Mapping) else location)
        points = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if not (frame.index.is_unique and np.isfinite(points).all()):
            raise WeightsError("location must hold finite numbers, with one row per entity.")
        if not radius >= 0:
            raise ValueError("radius must not be negative.")
        return cls(frame.index, *nearby_pairs(points, radius))

    def strengths(
        self, form: str, decay: float, persistence: float, transitivity: float, intercept: float
    ) -> Iterator[Array]:
        """The paper's d* of each pair, period after period without end."""
        index = -decay * self.distances * (form != "threshold")
        strength = special.expit(intercept + index) if form == "logistic" else np.exp(index)
        while True:
            yield strength
            if form == "threshold":
                continue
            common = common_neighbors(undirected(self.pairs, strength, len(self.ids)), self.pairs)
            history = np.array([persistence * strength, transitivity * common])
            if form == "logistic":
                strength = special.expit(intercept + index + history.sum(axis=0))
            else:
                strength = np.exp(index) * special.expit(history).prod(axis=0)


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
