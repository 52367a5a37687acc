"""Predictions and forecasts from a fit's `ReducedForm`, period by period."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .._data.index.ids import as_index, locate
from .._data.scenario import Scenario
from .._errors import IdentificationError, PanelDataError, first_few, quoted
from .._typing import Array
from . import predictors
from .equation import Equation
from .persistence import Carried, Persistence, require_next_periods
from .predictors import Effects
from .reduced_form import ReducedForm

# A number, or a dict by period; for a VAR each period's may be a dict by variable.
TimeEffects: TypeAlias = Any
KINDS = ("reduced", "conditional", "trend")
_ONLY_OWN_CELLS = (
    "Absorbed effects and factors are known only for the fit's own entities and periods, so no "
    "others can be predicted."
)


def new_time_effects(scenario: Scenario, given: TimeEffects, names: Sequence[str]) -> Array:
    """(periods, responses): the caller's time effects, in the wanted periods that the fit lacks."""
    unknown = scenario.wanted & (scenario.period_positions < 0)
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


def _by_label(given: TimeEffects, labels: pd.Index) -> list[TimeEffects]:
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


class Predicts(Protocol):
    def predict(self, kind: str) -> Array: ...

    def forecast(self) -> Array: ...


class Predictor:
    """`root` (parameters, columns) is a root of the covariance; with no column, nothing is computed
    for standard errors. Results are (3, periods, entities): the mean, its variance, and that of the
    outcome."""

    def __init__(
        self, reduced_form: ReducedForm, scenario: Scenario, root: Array, time_effects: TimeEffects
    ) -> None:
        self._reduced_form, self._scenario, self._root = reduced_form, scenario, root
        self._equations = reduced_form.equations(scenario)
        self._effects = self._fitted_effects()
        if self._effects is not None and self._effects.time is not None:
            self._new_time = new_time_effects(scenario, time_effects, [reduced_form.panel.y_name])
        elif time_effects is not None:
            has_cells = self._effects is not None and self._effects.cells is not None
            reason = _ONLY_OWN_CELLS if has_cells else "The model has none."
            raise ValueError(f"time_effects= has no use here. {reason}")

    def _fitted_effects(self) -> Effects | None:
        reduced_form = self._reduced_form
        if not reduced_form.has_effects:
            return None
        periods = zip(reduced_form.in_sample.values(), reduced_form.panel.x, reduced_form.response)
        columns = [
            np.column_stack([e.lag @ y - e.systematic(x), -e.changes(x, y, self._root)])
            for (_, e), x, y in periods
        ]
        return reduced_form.effects(np.array(columns))

    def _effects_in(self, t: int, equation: Equation) -> tuple[Array, Array]:
        """The period's effects (n, columns), and the variance of their error in terms of e."""
        effects, scenario = self._effects, self._scenario
        period, positions = scenario.period_positions[t], scenario.entity_positions
        if effects is None:
            return np.zeros((equation.n, 1 + self._root.shape[1])), np.zeros(equation.n)
        if effects.factors is not None and period < 0:
            raise IdentificationError(
                f"The factors are not known in {scenario.periods[t]}, so it cannot be predicted."
            )
        factors = np.ones(1) if effects.factors is None else effects.factors[period]
        if positions.min() < 0 and effects.prior is None:
            raise PanelDataError(
                f"The fit has no effect for {first_few(scenario.entities[positions < 0])}. Only "
                "random effects can predict for new entities."
            )
        values = np.where(positions[:, None] < 0, 0.0, factors @ effects.entity[positions])
        noise = effects.noise[period % len(effects.noise), positions]
        noise = np.where(positions < 0, effects.prior or 0.0, noise)
        if effects.filtered:
            values[:, 0] += self._reduced_form.filtered_intercept(self._equations[t][0])
            values = equation.error_solver.solve(values) + effects.level
        if effects.cells is not None:
            if period < 0 or positions.min() < 0:
                raise IdentificationError(_ONLY_OWN_CELLS)
            values = values + effects.cells[period, positions]
        if effects.time is not None and period >= 0:
            values = values + effects.time[period]
        elif effects.time is not None:
            # The caller's value counts from the average period, whose own changes carry over.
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
        noises: dict[Hashable, Array] = {}
        for t, (_, equation) in self._equations.items():
            (effects, noise), x = self._effects_in(t, equation), scenario.x[t]
            y = np.where(scenario.present[t], scenario.y[t, :, 0], 0.0)
            if kind == "conditional":
                values = predictors.conditional(equation, x, y, effects, root)
            else:
                rule = predictors.trend if kind == "trend" else predictors.reduced
                values = rule(equation, x, effects, root)
            result[0, t] = values[:, 0]
            if root.size:
                key = id(equation), noise.tobytes(), kind == "conditional" and np.isnan(y).tobytes()
                if key not in noises:
                    noises[key] = self._added(equation, kind, y, noise)
                result[1:, t] = (values[:, 1:] ** 2).sum(axis=1) + noises[key]
        return np.where(scenario.present, result, np.nan)

    def _added(
        self, equation: Equation, kind: str, y: Array, noise: Array, carried: Carried | None = None
    ) -> Array:
        """(2, n): what the effects' error adds to the mean's variance, and with e the outcome's."""
        effects, positions = self._effects, self._scenario.entity_positions
        share = np.ones(equation.n) if carried is None else carried.share
        if effects is None or effects.precision is None:
            first = predictors.noise_variances(equation, kind, y, noise * share**2)
        else:
            first = predictors.effect_variances(equation, kind, y, effects, positions, share)
        variances = equation.variances if carried is None else carried.variances
        return np.cumsum([first, predictors.noise_variances(equation, kind, y, variances)], axis=0)

    def _static_forecast(self, persistence: Persistence | None) -> Array:
        """For a model without lags of the response, each of whose steps stands on its own."""
        scenario, root = self._scenario, self._root
        result = np.full((3, *scenario.present.shape), np.nan)
        if persistence is not None:
            require_next_periods(self._reduced_form.panel, scenario)
        for step, (t, (_, equation)) in enumerate(self._equations.items(), 1):
            (effects, noise), carried = self._effects_in(t, equation), None
            if persistence is not None:
                carried = persistence.ahead(step, scenario.entity_positions)
                effects = effects + equation.error_solver.solve(carried.values)
            values = predictors.reduced(equation, scenario.x[t], effects, root)
            result[0, t] = values[:, 0]
            if root.size:
                added = self._added(equation, "reduced", values[:, 0], noise, carried)
                result[1:, t] = (values[:, 1:] ** 2).sum(axis=1) + added
        return np.where(scenario.present, result, np.nan)

    def forecast(self) -> Array:
        scenario, reduced_form, root = self._scenario, self._reduced_form, self._root
        if (known := self._effects) and (known.persistence or known.precision is not None):
            return self._static_forecast(known.persistence)
        result, steps = np.full((3, *scenario.present.shape), np.nan), []
        paths: dict[int, Array] = {}
        y = scenario.y[:, :, 0].copy()
        for t, (weights, equation) in self._equations.items():
            dynamics = reduced_form.dynamics(weights, equation, "A forecast")
            x = scenario.x[t].copy()
            for operator in reduced_form.lags.own:
                past = sum(c * y[t - k] for k, c in enumerate(operator.over_time) if c)
                x[:, operator.column] = weights.matrix_of(operator) @ past
            from_past = sum(m @ paths[t - k] for k, m in dynamics.items() if t - k in paths)
            effects, noise = self._effects_in(t, equation)
            values = predictors.reduced(equation, x, effects, root, from_past)
            y[t], paths[t] = values[:, 0], values[:, 1:]
            result[0, t], result[1:, t] = y[t], (paths[t] ** 2).sum(axis=1)
            steps.append((equation, dynamics))
        if root.size:
            added = predictors.forecast_variances(steps, noise)
            result[1:, scenario.wanted] += np.cumsum(added, axis=0)
        return result
