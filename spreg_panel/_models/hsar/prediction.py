"""Predictions and forecasts where entities come and go."""

import re

import numpy as np

from ..._errors import PanelDataError, first_few
from ..._reduced_form.equation import Equation
from ..._reduced_form.prediction import Predictor
from ..._typing import Array

_PAST_WEIGHTS = re.compile(r"\b(lag|diff)\(.*\bslag\(")


class EntrantsGiven(Predictor):
    """An entrant lacks its lags. As in the fit, its response is given, and is not predicted."""

    @property
    def _entrants(self) -> Array:
        entrants = self._scenario.entrants
        return np.zeros_like(self._scenario.present) if entrants is None else entrants

    def _effects_in(self, t: int, equation: Equation) -> tuple[Array, Array]:
        values, noise = super()._effects_in(t, equation)
        scenario, entrants = self._scenario, self._entrants[t]
        values[entrants, 0] = scenario.y[t, entrants, 0]
        if (unknown := np.isnan(values[:, 0])).any():
            raise PanelDataError(
                f"{first_few(scenario.entities[unknown])} cannot be predicted in "
                f"{scenario.periods[t]} for lack of lags, and the neighbours depend on that. Give "
                "data= without those entities' rows, or give predict() their responses."
            )
        return values, noise

    def predict(self, kind: str) -> Array:
        return np.where(self._entrants, np.nan, super().predict(kind))

    def forecast(self) -> Array:
        self._require_past()
        return np.where(self._scenario.present, super().forecast(), np.nan)

    def _require_past(self) -> None:
        """Each step takes the earlier responses through its own weights."""
        scenario, form = self._scenario, self._reduced_form
        known = np.where(scenario.wanted[:, None], scenario.present, ~np.isnan(scenario.y[:, :, 0]))
        steps = np.flatnonzero(scenario.wanted)
        for operator in form.response_lags("A forecast"):
            name, now = form.panel.x_names[operator.column], scenario.present[steps]
            for before in (known[steps - k] for k in np.flatnonzero(operator.over_time)):
                if (lacking := (now & ~before).any(axis=0)).any():
                    raise PanelDataError(
                        f"{first_few(scenario.entities[lacking])} cannot be forecast, because "
                        f"{name} is not known. Give data= without those entities' rows."
                    )
                if _PAST_WEIGHTS.search(name) and (gone := (before & ~now).any(axis=0)).any():
                    raise PanelDataError(
                        f"A forecast cannot follow {name} as {first_few(scenario.entities[gone])} "
                        "leave the network. Refit with slag outermost, as in slag(lag(y))."
                    )
