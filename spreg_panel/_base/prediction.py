"""Predictions and forecasts from a fit's `Structure`, period by period."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IdentificationError, PanelDataError, first_few, quoted
from .._inference import prediction
from .._inference.equation import Equation
from .._inference.prediction import Effects
from .._panel.ids import as_index, locate
from .._panel.scenario import Scenario
from .._typing import Array
from .structure import Structure

KINDS = ("reduced", "conditional", "trend")


def new_time_effects(scenario: Scenario, given: Any, names: Sequence[str]) -> Array:
    """(periods, responses): the caller's time effects, in the wanted periods that the fit lacks."""
    unknown = scenario.wanted & (scenario.period_at < 0)
    periods, values = scenario.periods[unknown], np.zeros((len(unknown), len(names)))
    usage = (
        f"Give time_effects=0 for an average period, or a dict by {scenario.periods.name}, with "
        f"the keys {quoted(periods)}" + " and in each a dict by variable" * (len(names) > 1) + "."
    )
    if not len(periods):
        if given is not None:
            raise ValueError("time_effects= has no use here: these periods' effects are estimated.")
        return values
    if given is None:
        raise PanelDataError(
            f"The time effects of {scenario.periods.name} {quoted(periods)} cannot be "
            f"estimated. {usage}"
        )
    try:
        rows = _by_label(given.T if isinstance(given, pd.DataFrame) else given, periods)
        values[unknown] = [_by_label(row, pd.Index(names)) for row in rows]
    except (TypeError, ValueError):
        values[:] = np.nan
    if not np.isfinite(values).all():
        raise PanelDataError(f"time_effects cannot be read. {usage}")
    return values


def _by_label(given: Any, labels: pd.Index) -> list[Any]:
    """One number for all the labels, or a mapping with just those."""
    if isinstance(given, Real):
        return [given] * len(labels)
    if not hasattr(given, "items"):
        raise TypeError
    keys, values = zip(*given.items())
    positions = locate(labels, as_index(keys))
    if len(keys) != len(labels) or positions.min() < 0:
        raise ValueError
    return [values[position] for position in positions]


class Predictor:
    """`root` (parameters, columns) is a root of the covariance; with no column, nothing is computed
    for standard errors. Results are (3, periods, entities): the mean, its variance, and that of the
    outcome."""

    def __init__(
        self, structure: Structure, scenario: Scenario, root: Array, time_effects: Any
    ) -> None:
        self._structure, self._scenario, self._root = structure, scenario, root
        self._equations = structure.equations(scenario)
        self._effects = self._fitted_effects()
        if self._effects is not None and self._effects.time is not None:
            self._new_time = new_time_effects(scenario, time_effects, [structure.panel.y_name])
        elif time_effects is not None:
            raise ValueError("time_effects= has no use here: the model has none.")

    def _fitted_effects(self) -> Effects | None:
        structure = self._structure
        if not structure.has_effects:
            return None
        columns = [
            np.column_stack([e.lag @ y - e.systematic(x), -e.moves(x, y, self._root)])
            for (_, e), x, y in zip(
                structure.in_sample.values(), structure.panel.x, structure.response
            )
        ]
        return structure.effects(np.array(columns))

    def _effects_in(self, t: int, equation: Equation) -> tuple[Array, Array]:
        """The period's effects (n, columns), and the variance of their error in terms of e."""
        effects, scenario = self._effects, self._scenario
        period, at = scenario.period_at[t], scenario.entity_at
        if effects is None:
            return np.zeros((equation.n, 1 + self._root.shape[1])), np.zeros(equation.n)
        if effects.factors is not None and period < 0:
            raise IdentificationError(
                f"The factors are not known in {scenario.periods[t]}, so it cannot be predicted."
            )
        factors = (
            np.ones(effects.entity.shape[1]) if effects.factors is None else effects.factors[period]
        )
        if at.min() < 0 and effects.prior is None:
            raise PanelDataError(
                f"The fit has no effect for {first_few(scenario.entities[at < 0])}. Only random "
                "effects can predict for new entities."
            )
        values = np.where(at[:, None] < 0, 0.0, factors @ effects.entity[at])
        noise = np.where(
            at < 0, effects.prior or 0.0, effects.noise[period % len(effects.noise), at]
        )
        if effects.filtered:
            values = equation.error_factor.solve(values)
        if effects.time is not None and period >= 0:
            values = values + effects.time[period]
        elif effects.time is not None:
            # The caller's value counts from the average period, which the other columns move.
            values = values + effects.time.mean(axis=0)
            values[:, 0] += self._new_time[t, 0]
        values[~scenario.present[t]] = 0.0
        if (unknown := np.isnan(values[:, 0])).any():
            raise IdentificationError(
                f"The effects of {first_few(scenario.entities[unknown])} in {scenario.periods[t]} "
                "are not identified, because responses are never seen. See missing_predictions."
            )
        return values, noise

    def predict(self, kind: str) -> Array:
        scenario, root = self._scenario, self._root
        result = np.full((3, *scenario.present.shape), np.nan)
        spreads: dict[Any, Array] = {}
        for t, (_, equation) in self._equations.items():
            (effects, noise), x = self._effects_in(t, equation), scenario.x[t]
            y = np.where(scenario.present[t], scenario.y[t, :, 0], 0.0)
            if kind == "conditional":
                values = prediction.conditional(equation, x, y, effects, root)
            else:
                rule = prediction.trend if kind == "trend" else prediction.reduced_form
                values = rule(equation, x, effects, root)
            result[0, t] = values[:, 0]
            if root.size:
                key = id(equation), noise.tobytes(), kind == "conditional" and np.isnan(y).tobytes()
                if key not in spreads:
                    parts = noise, equation.variances
                    spreads[key] = np.cumsum(
                        [prediction.noise_variances(equation, kind, y, v) for v in parts], axis=0
                    )
                result[1:, t] = (values[:, 1:] ** 2).sum(axis=1) + spreads[key]
        return np.where(scenario.present, result, np.nan)

    def forecast(self) -> Array:
        scenario, structure, root = self._scenario, self._structure, self._root
        result, steps = np.full((3, *scenario.present.shape), np.nan), []
        paths: dict[int, Array] = {}
        y = scenario.y[:, :, 0].copy()
        for t, (moment, equation) in self._equations.items():
            dynamics, x = structure.dynamics(moment, equation, "A forecast"), scenario.x[t].copy()
            for chain in structure.chains.own:
                past = sum(weight * y[t - k] for k, weight in enumerate(chain.over_time) if weight)
                x[:, chain.column] = chain.matrix(moment.matrices, moment.present) @ past
            pull = sum(matrix @ paths[t - k] for k, matrix in dynamics.items() if t - k in paths)
            effects, noise = self._effects_in(t, equation)
            values = prediction.reduced_form(equation, x, effects, root, pull)
            y[t], paths[t] = values[:, 0], values[:, 1:]
            result[0, t], result[1:, t] = y[t], (paths[t] ** 2).sum(axis=1)
            steps.append((equation, dynamics))
        if root.size:
            result[1:, scenario.wanted] += np.cumsum(
                prediction.forecast_variances(steps, noise), axis=0
            )
        return result
