"""Predictions in an unbalanced panel, where some in the network have no residual or no effect."""

import re

import numpy as np

from ..._data.scenario import Scenario
from ..._data.weights.network import Network, are_equal
from ..._errors import IdentificationError, first_few
from ..._reduced_form.equation import Equation
from ..._reduced_form.prediction import Predictor, TimeEffects
from ..._reduced_form.predictors import Effects
from ..._typing import Array
from .reduced_form import NetworkReducedForm

_LEAVE_OUT = "Give rows without those entities as data=, and they leave the network."


class UnbalancedPredictor(Predictor):
    """In a period that is just as in the fit, the rows without a residual keep what their responses
    leave unexplained. That is independent of the others' errors, so the others' predictions are
    still conditional means. Anywhere else, every entity needs its lags and its effect."""

    _reduced_form: NetworkReducedForm

    def __init__(
        self, form: NetworkReducedForm, scenario: Scenario, root: Array, time_effects: TimeEffects
    ) -> None:
        self._held = np.zeros(scenario.present.shape, dtype=bool)
        super().__init__(form, scenario, root, time_effects)

    def _fitted_effects(self) -> Effects | None:
        effects = super()._fitted_effects()
        assert effects is not None and effects.cells is not None
        self._unexplained = effects.cells
        return effects._replace(cells=None)

    def _effects_in(self, t: int, equation: Equation) -> tuple[Array, Array]:
        values, noise = super()._effects_in(t, equation)
        form, scenario = self._reduced_form, self._scenario
        if self._is_as_fitted(t):
            period = scenario.period_positions[t]
            self._held[t] = scenario.present[t] & ~form.has_residual[:, period]
            held = self._unexplained[period] * self._held[t][:, None]
            return values + equation.error_solver.solve(held), noise
        where = f"{scenario.periods.name} {scenario.periods[t]}"
        if scenario.entrants is not None and scenario.entrants[t].any():
            raise IdentificationError(
                f"In {where} the lags of {first_few(scenario.entities[scenario.entrants[t]])} are "
                f"unknown, and so is what they pass on to their neighbours. {_LEAVE_OUT}"
            )
        if (unknown := scenario.present[t] & ~form.has_loadings[scenario.entity_positions]).any():
            raise IdentificationError(
                f"Too few rows of {first_few(scenario.entities[unknown])} were fitted to estimate "
                f"their effects, which {where} needs. {_LEAVE_OUT}"
            )
        return values, noise

    def _is_as_fitted(self, t: int) -> bool:
        panel, scenario = self._reduced_form.panel, self._scenario
        period = scenario.period_positions[t]
        if period < 0 or not scenario.entities.equals(panel.entities):
            return False
        fitted = scenario.present
        fitted = (fitted if scenario.entrants is None else fitted & ~scenario.entrants)[t]
        named = (scenario.networks, panel.networks), (scenario.error_networks, panel.error_networks)
        return (
            np.array_equal(scenario.present[t], panel.linked[period])
            and np.array_equal(fitted, panel.present[period])
            and np.allclose(scenario.x[t], panel.x[period], 1e-9, 1e-12 * abs(panel.x).max((0, 1)))
            and all(_is_same(new[k], t, old[k], period) for new, old in named for k in new)
        )

    def predict(self, kind: str) -> Array:
        result = super().predict(kind)
        return np.where(self._held, np.nan, result)

    def forecast(self) -> Array:
        result = super().forecast()
        self._require_same_past_network()
        return np.where(self._scenario.present, result, np.nan)

    def _require_same_past_network(self) -> None:
        """A forecast applies its own period's network to the past, as slag(lag(y)) does."""
        scenario, form = self._scenario, self._reduced_form
        linked = np.where(scenario.wanted[:, None], scenario.present, ~np.isnan(scenario.y[..., 0]))
        for operator in form.lags.own:
            name = form.panel.x_names[operator.column]
            if not re.search(r"\b(lag|diff)\(.*\bslag\(", name):
                continue
            for t in np.flatnonzero(scenario.wanted).tolist():
                for s in (t - np.flatnonzero(operator.over_time)).tolist():
                    same = (_is_same(net, t, net, s) for net in scenario.networks.values())
                    if not (np.array_equal(linked[t], linked[s]) and all(same)):
                        raise IdentificationError(
                            f"{name} cannot be run forward while the network changes. For the next "
                            "period use predict(), or write the model with slag() outside lag()."
                        )


def _is_same(first: Network, t: int, second: Network, s: int) -> bool:
    return are_equal(first.during(slice(t, t + 1)), second.during(slice(s, s + 1)))
