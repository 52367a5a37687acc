"""Pesaran's CD test on labelled series, for results and for raw data alike."""

import numpy as np
import pandas as pd

from .._errors import PanelDataError, PanelWarning, count, first_few, warn
from .._inference.cross_dependence import cd_statistic
from .._report.hypothesis import HypothesisTest
from .._typing import Array


def cross_dependence_test(values: Array, entities: pd.Index, name: str) -> HypothesisTest:
    """`values` is (periods, entities), with NaN where there is no observation."""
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
    statistic = cd_statistic(values)
    if np.isnan(statistic):
        raise PanelDataError("The CD test needs two entities that share three or more periods.")
    null = "cross-sectional dependence is absent or weak"
    return HypothesisTest(f"Pesaran's CD test on {name}", null, statistic)


def require_variation(values: Array, entities: pd.Index, name: str) -> None:
    constant = np.nanstd(values, axis=0) <= 1e-13 * np.nanmax(np.abs(values), axis=0)
    if constant.any():
        raise PanelDataError(
            f"{name} is constant over time for {first_few(entities[constant])}, so its "
            "correlations are undefined. Leave those entities out."
        )
