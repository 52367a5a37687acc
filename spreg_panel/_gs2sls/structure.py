"""A GS2SLS fit, for impacts and predictions."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.structure import Moment, Structure
from .._errors import PanelDataError
from .._inference.resampling import resample_rows, signs
from .._typing import Array

if TYPE_CHECKING:
    from .results import GS2SLSResults


class PeriodStructure(Structure):
    is_steady = has_effects = False

    def __init__(self, results: "GS2SLSResults") -> None:
        super().__init__(results._panel, results._fit.params, results._spec)
        self._results = results

    def positions(self, period: int) -> Array:
        if period < 0:
            raise PanelDataError(
                "GS2SLS has coefficients only for the periods it was fitted to. To apply one "
                "period's to other data, give the rows that period's label."
            )
        return np.arange(period, len(self.params), len(self.panel.periods))

    def variances(self, moment: Moment) -> float:
        return float(self.params[self.positions(moment.period)[-1]])

    def shock_changes(self, rng: np.random.Generator) -> Array:
        residuals = self._results._innovations
        if self._results._bootstrap_flips_signs:
            return residuals * (signs(residuals.shape[1:], rng) - 1)
        return resample_rows(residuals.T, rng).T - residuals
