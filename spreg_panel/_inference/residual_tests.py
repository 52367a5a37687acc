"""Pesaran's CD test and Moran's I on labelled series, for results and for raw data alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.weights.network import Network
from .._errors import IdentificationError, PanelDataError, PanelWarning, count, first_few, warn
from .._typing import Array
from .clustered import entity_covariance
from .cross_dependence import cd_statistic, corrected_cd_statistic, local_cd_statistic, morans_i
from .hypothesis import HypothesisTest
from .scores import Scores

# With less of its variance left than this, a Moran statistic is mostly estimation error.
DEGENERATE = 0.05
_RANDOM_SIGNS = (
    "Time effects fix the average correlation, so each entity has a seeded random sign (Juodis and "
    "Reese, 2022). That has little power: see neighbors=True."
)


class Correction(NamedTuple):
    """That the CD test allows for few periods, and for estimated `time_effects`."""

    time_effects: bool


def cross_dependence_test(
    values: Array,
    entities: pd.Index,
    name: str,
    network: Network | None = None,
    correction: Correction | None = None,
) -> HypothesisTest:
    """`values` is (periods, entities), with NaN where there is no observation.

    With a `network`, over the pairs that it links in some period.
    """
    short = (~np.isnan(values)).sum(axis=0) < 3
    if (~short).sum() < 2:
        raise PanelDataError("The CD test needs two entities with three or more periods each.")
    if short.any():
        warn(
            f"The CD test leaves out {count(short.sum(), 'entity')} with fewer than three "
            f"periods: {first_few(entities[short])}.",
            PanelWarning,
        )
    values = values[:, ~short]
    require_variation(values, entities[~short], name)
    links, note = None, ""
    if network is not None:
        first, *rest = map(abs, network.matrices)
        kept = np.flatnonzero(~short)
        links = sum(rest, first)[kept][:, kept]
    if correction is not None:
        statistic = corrected_cd_statistic(values, links, correction.time_effects)
        note = _RANDOM_SIGNS * (correction.time_effects and links is None)
    else:
        statistic = cd_statistic(values) if links is None else local_cd_statistic(values, links)
    if np.isnan(statistic):
        raise PanelDataError("The CD test needs two entities that share three or more periods.")
    null = "cross-sectional dependence is absent or weak"
    if network is not None:
        null, name = "neighbours are uncorrelated", f"{name}, between neighbours"
    return HypothesisTest(f"Pesaran's CD test on {name}", null, statistic, note=note)


def moran_test(statistic: float, share: float, df: int | None = None) -> HypothesisTest:
    """`share` is the part of the statistic's variance that estimation leaves."""
    if not share > 1e-8:
        raise IdentificationError(
            "The fit leaves no correlation to test on this matrix. Give another as w=."
        )
    note = ""
    if share < DEGENERATE:
        note = (
            f"The fit absorbs {1 - share:.1%} of this statistic's variance, so the test is "
            "close to degenerate and has little power. Give another matrix as w=."
        )
    null = "the innovations of neighbours are uncorrelated"
    return HypothesisTest("Moran's I test on the residuals", null, statistic, df, note)


def moran_by_period(values: Array, network: Network, periods: pd.Index) -> pd.DataFrame:
    rows = [morans_i(row, network.matrices[i]) for row, i in zip(values, network.matrix_of)]
    return pd.DataFrame(rows, periods, ["I", "expected"])


def require_variation(values: Array, entities: pd.Index, name: str) -> None:
    constant = np.nanstd(values, axis=0) <= 1e-13 * np.nanmax(np.abs(values), axis=0)
    if constant.any():
        raise PanelDataError(
            f"{name} is constant over time for {first_few(entities[constant])}, so its "
            "correlations are undefined. Leave those entities out."
        )


def moran_by_entity(moment: float, plain: Scores, estimation: Scores) -> tuple[float, float]:
    """The arguments of `moran_test`, under any variances and serial correlation. The moment is
    `plain` for known parameters, and `estimation` is what estimating them adds."""
    variance, known = entity_covariance((plain + estimation).joined(plain)).diagonal()
    return (
        (float(moment / np.sqrt(variance)), float(variance / known))
        if variance > 0
        else (np.nan, 0.0)
    )
