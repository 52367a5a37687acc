"""What the last disturbances say of the next ones, if they follow an autoregression."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.index.ids import as_index
from .._data.index.periods import order_periods
from .._data.panel import Panel
from .._data.scenario import Scenario
from .._errors import PanelDataError
from .._processes.serial import Patterns, SerialProcess
from .._typing import Array


class Carried(NamedTuple):
    """The expected e (n, columns) of a later period, and the `variances` (n,) around it. Of an
    error in an entity's effect, the `share` (n,) is left: the carried e makes up for the rest."""

    values: Array
    variances: Array
    share: Array


@dataclass(frozen=True)
class Persistence:
    """`errors` (n, T, columns) are the fit's e, with the missing ones at their expectation."""

    time: SerialProcess
    patterns: Patterns
    sigma2: float
    errors: Array

    def ahead(self, steps: int, positions: Array) -> Carried:
        """For the entities at these `positions` in the fit, or -1 if new. The variances leave out
        what the neighbours reveal of a missing e."""
        time, n_periods = self.time, self.errors.shape[1]
        last = time.covariance(n_periods + steps)[-1]
        past, is_known = last[:n_periods], positions >= 0
        values = (time.whitener.T @ time.whitener @ past) @ self.errors
        weights = (self.patterns.precisions(time) @ past)[self.patterns.which[positions]]
        weights *= is_known[:, None]
        variances = self.sigma2 * (last[-1] - weights @ past)
        return Carried(values[positions] * is_known[:, None], variances, 1 - weights.sum(axis=1))


def require_next_periods(panel: Panel, scenario: Scenario) -> None:
    """Raise unless the scenario's periods follow the fit's without a gap."""
    if not scenario.wanted.all():
        # It continues the fit's own rows, whose lags need the same.
        return
    labels = as_index([*panel.layout.periods.labels, *scenario.periods])
    ranks, periods = order_periods(pd.Series(labels), str(panel.periods.name))
    if periods.gap is not None or (np.diff(ranks) != 1).any():
        raise PanelDataError(
            "With ar=1 a forecast carries the last errors forward, so data must have every period "
            f"from the one after {panel.periods[-1]} on. For other periods, use predict()."
        )
