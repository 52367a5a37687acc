"""A GS2SLS fit, for impacts and predictions."""

import numpy as np

from .._base.structure import Moment, Structure
from .._errors import PanelDataError
from .._typing import Array


class PeriodStructure(Structure):
    is_steady = False

    def positions(self, period: int) -> Array:
        if period < 0:
            raise PanelDataError(
                "GS2SLS has coefficients only for the periods it was fitted to. To apply one "
                "period's to other data, give the rows that period's label."
            )
        return np.arange(period, len(self.params), len(self.panel.periods))

    def variances(self, moment: Moment) -> float:
        return float(self.params[self.positions(moment.period)[-1]])
