"""The methods for impacts and predictions that every result has."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import patsy

from .._errors import PanelDataError, check_choice, check_integer
from .._inference.covariance import Covariance
from .._linalg.threads import threads_for
from .._panel.formula import capture
from .._panel.new_data import NewWeights, on_new_data
from .._panel.panel import Panel
from .._panel.scenario import Scenario, in_sample, onward
from .._report.estimates import Estimates
from .._report.prediction import Prediction
from .._typing import Array
from .fit import Fit
from .impacts import ImpactTable
from .prediction import KINDS, Predictor
from .structure import Structure

Horizon = Literal["short", "long"]
Kind = Literal["reduced", "conditional", "trend"]
Environment: TypeAlias = int | patsy.EvalEnvironment


class AfterFit:
    """Part of `SpatialPanelResults`. A model supplies `_structure`."""

    _fit: Fit
    _panel: Panel
    # For a model whose coefficients change over time, the periods that label its impacts.
    _impact_periods: pd.Index | None = None

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(self._fit.details["covariance"])

    @cached_property
    def _structure(self) -> Structure:
        raise NotImplementedError

    def impacts(
        self, terms: str | Sequence[str] | None = None, horizon: Horizon = "short"
    ) -> Estimates:
        """Average direct, indirect and total effects, with standard errors by the delta method.

        A variable's terms, such as ``x``, ``slag(x)`` and ``lag(x)``, count together. Variables
        with no single effect, such as those in an interaction, are left out with a warning.

        Parameters
        ----------
        terms : str or list of str, optional
            The variables, without ``slag`` or ``lag``. By default all.
        horizon : {"short", "long"}
            The effect within the period, or that of a lasting change once all lags have run out.

        Returns
        -------
        Estimates
            Indexed ``direct[x]``, ``indirect[x]`` and ``total[x]``.
        """
        notes = ["The fit did not converge: these numbers are not estimates."] * (
            not self._fit.converged
        )
        notes += ["Estimates on a bound are treated as known."] * bool(self._fit.at_bound.any())
        with threads_for(0):
            table = ImpactTable(self._structure, terms, horizon, self._impact_periods)
            return table.averages(self._covariance, notes)

    def entity_impacts(
        self, terms: str | Sequence[str] | None = None, horizon: Horizon = "short"
    ) -> pd.DataFrame:
        """Impacts by entity and variable. The arguments are those of `impacts`.

        Returns
        -------
        pandas.DataFrame
            ``direct`` is the effect of the entity's own value on it, ``spill_in`` that of all
            other entities' values on it, and ``spill_out`` that of its value on all others.
        """
        with threads_for(0):
            return ImpactTable(self._structure, terms, horizon, self._impact_periods).by_entity()

    def predict(
        self,
        data: pd.DataFrame | None = None,
        *,
        w: Any = None,
        kind: Kind = "reduced",
        w_error: Any = None,
        w_ids: Any = None,
        standardize: str | None = None,
        time_effects: Any = None,
        eval_env: Environment = 0,
    ) -> Any:
        """Predict the response, effects included. Lags of it take their observed values.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            Rows for all entities, in periods of the fit or new ones. Lags reach back into the
            fit's data. By default the rows of the fit.
        w, w_error : weights, optional
            Weights to use instead of the fit's, in ``slag`` too.
        kind : {"reduced", "conditional", "trend"}
            From the regressors, with all spillovers; given the responses that are observed; or
            the regressors and effects alone.
        w_ids, standardize
            As in ``from_formula``, for weights given here. By default they are scaled as the fit's.
        time_effects : float or dict by period, optional
            The time effects of new periods, counted from the average period. For a VAR, each
            period's may be a dict by variable.
        eval_env : int or patsy.EvalEnvironment
            As in ``from_formula``.

        Returns
        -------
        pandas.Series
            Under the data's index; NaN in periods that only serve as lags.
        """
        weights = NewWeights(w, w_error, w_ids, standardize)
        return self._predict(
            data, weights, capture(eval_env, 1), kind, time_effects, False
        ).predicted_mean

    def get_prediction(
        self,
        data: pd.DataFrame | None = None,
        *,
        w: Any = None,
        kind: Kind = "reduced",
        w_error: Any = None,
        w_ids: Any = None,
        standardize: str | None = None,
        time_effects: Any = None,
        eval_env: Environment = 0,
    ) -> Prediction:
        """`predict`, with standard errors and intervals."""
        weights = NewWeights(w, w_error, w_ids, standardize)
        return self._predict(data, weights, capture(eval_env, 1), kind, time_effects, True)

    def forecast(
        self,
        steps: int | None = None,
        data: pd.DataFrame | None = None,
        *,
        w: Any = None,
        w_ids: Any = None,
        standardize: str | None = None,
        time_effects: Any = None,
        eval_env: Environment = 0,
    ) -> Any:
        """Run the model forward from the end of the sample, each forecast feeding the next.

        Parameters
        ----------
        steps : int, optional
            The number of periods; one by default. The result is indexed by entity and step.
        data : pandas.DataFrame, optional
            The future rows, for a model with regressors that change. Any responses are ignored.
        w, w_ids, standardize, time_effects, eval_env
            As in `predict`. Without `data`, weights cannot change and time effects are by step.
        """
        weights = NewWeights(w, None, w_ids, standardize)
        return self._forecast(
            steps, data, weights, capture(eval_env, 1), time_effects, False
        ).predicted_mean

    def get_forecast(
        self,
        steps: int | None = None,
        data: pd.DataFrame | None = None,
        *,
        w: Any = None,
        w_ids: Any = None,
        standardize: str | None = None,
        time_effects: Any = None,
        eval_env: Environment = 0,
    ) -> Prediction:
        """`forecast`, with standard errors and intervals."""
        weights = NewWeights(w, None, w_ids, standardize)
        return self._forecast(steps, data, weights, capture(eval_env, 1), time_effects, True)

    def _predict(
        self,
        data: Any,
        weights: NewWeights,
        environment: Any,
        kind: str,
        time_effects: Any,
        errors: bool,
    ) -> Prediction:
        check_choice("kind", kind, KINDS)
        if not weights.are_given and data is None:
            scenario = in_sample(self._panel)
        else:
            scenario = on_new_data(self._panel, data, weights, environment)
        with threads_for(0):
            return self._labelled(
                scenario, self._predictor(scenario, time_effects, errors).predict(kind)
            )

    def _forecast(
        self,
        steps: Any,
        data: Any,
        weights: NewWeights,
        environment: Any,
        time_effects: Any,
        errors: bool,
    ) -> Prediction:
        if isinstance(steps, pd.DataFrame) and data is None:
            steps, data = None, steps
        check_integer("steps", 1 if steps is None else steps, 1)
        if weights.are_given and data is None:
            raise ValueError("Other weights need the future rows as data=.")
        if data is None:
            scenario = onward(self._panel, steps or 1, self._lagged_columns())
        else:
            scenario = on_new_data(self._panel, data, weights, environment, recursive=True)
            if steps not in (None, count := int(scenario.wanted.sum())):
                raise ValueError(f"steps={steps}, but data has {count} periods. Leave steps out.")
            if (scenario.period_at[scenario.wanted] >= 0).any():
                raise PanelDataError(
                    "data must hold just the periods to forecast, all after the fit's last. For "
                    "periods of the fit, use predict()."
                )
        with threads_for(0):
            return self._labelled(
                scenario, self._predictor(scenario, time_effects, errors).forecast()
            )

    def _lagged_columns(self) -> list[int]:
        return [chain.column for chain in self._structure.own_past("A forecast")]

    def _root(self, errors: bool) -> Array:
        return self._covariance.root() if errors else np.empty((len(self._fit.params), 0))

    def _predictor(self, scenario: Scenario, time_effects: Any, errors: bool) -> Any:
        return Predictor(self._structure, scenario, self._root(errors), time_effects)

    def _labelled(self, scenario: Scenario, grids: Array) -> Prediction:
        names = [term.name for term in self._panel.responses]
        rows = (scenario.to_rows(grid) for grid in (grids[0], *np.sqrt(grids[1:])))
        if self._panel.system is None:
            return Prediction(
                *(pd.Series(values, scenario.index, name=names[0]) for values in rows)
            )
        return Prediction(*(pd.DataFrame(values, scenario.index, names) for values in rows))
