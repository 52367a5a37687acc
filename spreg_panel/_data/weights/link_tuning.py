"""Choose the parameters of a link predictor on a part of the sample."""

from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._errors import IdentificationError, WeightsError, check_choice, first_few
from ..._typing import Array, IdsLike, WeightsLike
from ..index.ids import as_index, locate
from .predicted_network import Candidates, Form, Location
from .reading import TimeVarying, by_period, read_weights

_NAMES = "decay", "persistence", "transitivity", "intercept"
# Beyond this a logistic function is flat, and the search would drift.
_LARGEST = 50.0


def tune_predicted_network(
    location: Location,
    w: WeightsLike,
    periods: Sequence[Hashable] | None = None,
    *,
    radius: float,
    form: Form = "exponential",
    entities: Sequence[Hashable] | None = None,
    seed: int = 0,
    w_ids: IdsLike = None,
) -> dict[str, Any]:
    """Fit the parameters of `predicted_network` to the links among a part of the entities.

    This is the split sample in section 2.2 of Kuersteiner and Prucha (2020). A few parameters
    fitted to many links carry almost nothing of any one entity's errors.

    Parameters
    ----------
    location, radius, form
        As in `predicted_network`. For "threshold", the radius is the largest to consider.
    w : weights
        The observed links, whatever their weights: a `TimeVarying`, or one matrix, such as that of
        a period before the sample. One period says nothing of persistence or transitivity.
    periods : sequence, optional
        For a `TimeVarying`: the periods to use, in time order.
    entities : sequence, optional
        The part to fit on. By default a random half.
    seed : int
        For that half.
    w_ids : sequence, optional
        As in ``from_formula``.

    Returns
    -------
    dict
        Keywords for `predicted_network`.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.network(500, 2, endogenous=True, seed=0)
    >>> location = sample.data.location.xs(0, level="time")
    >>> tuned = sp.tune_predicted_network(location, sample.w, [0, 1], radius=10, form="logistic")
    >>> predicted = sp.predicted_network(location, [0, 1], **tuned)
    """
    check_choice("form", form, get_args(Form))
    candidates = Candidates.of(location, radius)
    used = _in_part(candidates.ids, entities, seed)[candidates.pairs].all(axis=0)
    observed = np.array([_linked(each, w_ids, candidates)[used] for each in _matrices(w, periods)])
    distances = candidates.distances[used]
    if not observed.any(axis=1).all() or (form != "threshold" and not np.ptp(distances)):
        raise IdentificationError(
            "Within this radius, the entities to tune on need links in every period, and distances "
            "that differ. Raise radius=, or give more entities=."
        )
    if form == "threshold":
        return {"form": form, "radius": _best_threshold(distances, observed.mean(axis=0))}

    # Decay is searched per mean distance, so that the units of location do not matter.
    units = np.array([1 / distances.mean(), 1, 1, 1])
    free = np.array([True, *[len(observed) > 1] * 2, form == "logistic"])
    values = np.array([1.0, 1.0, 1.0, 0.0])

    def deviance(point: Array) -> float:
        values[free] = point
        strengths = islice(candidates.strengths(form, *(units * values)), len(observed))
        predicted = np.clip(np.array(list(strengths))[:, used], 1e-300, None)
        if form == "logistic":
            absent = special.xlogy(1 - observed, np.maximum(1 - predicted, 1e-16))
            return -float((special.xlogy(observed, predicted) + absent).mean())
        # Poisson's, with a scale for each period, since rows are standardised afterwards.
        shares = predicted / predicted.mean(axis=1, keepdims=True)
        return -float(special.xlogy(observed, shares).mean())

    bounds = np.array([(0, 4 * _LARGEST), (0, _LARGEST), (0, _LARGEST), (-_LARGEST, _LARGEST)])
    stopping = {"ftol": 1e-13, "gtol": 1e-9}
    best = optimize.minimize(deviance, values[free], bounds=bounds[free], options=stopping)
    values[free] = best.x
    tuned = {name: float(value) for name, value, on in zip(_NAMES, units * values, free) if on}
    return {"form": form, "radius": radius} | tuned


def _in_part(ids: pd.Index, entities: Sequence[Hashable] | None, seed: int) -> Array:
    if entities is None:
        return np.random.default_rng(seed).permutation(len(ids)) < len(ids) / 2
    return np.isin(np.arange(len(ids)), _positions(as_index(entities), ids, "location"))


def _positions(wanted: pd.Index, among: pd.Index, owner: str) -> Array:
    if ((positions := locate(wanted, among)) < 0).any():
        raise WeightsError(
            f"{owner} lacks {first_few(wanted[positions < 0])}. Use the same labels."
        )
    return positions


def _matrices(w: WeightsLike, periods: Sequence[Hashable] | None) -> list[WeightsLike]:
    if isinstance(w, TimeVarying) != (periods is not None):
        raise WeightsError(
            "Give a TimeVarying with its periods in time order, or one matrix alone."
        )
    if periods is None:
        return [w]
    matrices = list(by_period(w).values())
    return [matrices[j] for j in _positions(as_index(periods), as_index(by_period(w)), "w")]


def _linked(w: WeightsLike, w_ids: IdsLike, candidates: Candidates) -> Array:
    """(pairs,): the share of the pair's two directions that are linked."""
    read = read_weights(w, w_ids, "w")
    first, second = _positions(candidates.ids, read.ids, "w")[candidates.pairs]
    if not len(first):
        return np.empty(0)
    ends = (first, second), (second, first)
    return np.mean([np.asarray(read.matrix[end]).ravel() != 0 for end in ends], axis=0)


def _best_threshold(distances: Array, links: Array) -> float:
    """By least squares, for one chance of a link within the threshold and none beyond."""
    steps, step_of = np.unique(distances, return_inverse=True)
    within, count = np.bincount(step_of, links).cumsum(), np.bincount(step_of).cumsum()
    best = int((within**2 / count).argmax())
    # Halfway to the next distance, so that rounding cannot lose a pair.
    return float(steps[best : best + 2].mean() * (1 + 1e-12))
