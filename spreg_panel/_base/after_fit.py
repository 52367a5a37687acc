"""The methods for impacts and predictions that every result has."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._data.formula.environment import Environment, capture
from .._data.marginal import At
from .._data.new_data import NewWeights, future, to_predict
from .._data.panel import Panel
from .._data.scenario import Scenario
from .._errors import EstimationWarning, IdentificationError, check_choice, warn
from .._inference.covariance import Covariance
from .._numerics.recording import recorded_warnings
from .._reduced_form.impacts import ImpactTable, Variables
from .._reduced_form.prediction import KINDS, Predictor, Predicts, TimeEffects
from .._reduced_form.reduced_form import ReducedForm
from .._report.estimates import NOT_CONVERGED, Estimates, probe_notes
from .._report.intervals import Prediction
from .._typing import Array, IdsLike, Standardize, WeightsLike
from .estimation import PanelSolution

Horizon = Literal["short", "long"]
Kind = Literal["reduced", "conditional", "trend"]


class AfterFit:
    """Part of `SpatialPanelResults`. A model supplies `_reduced_form`."""

    _solution: PanelSolution
    _names: pd.Index
    _panel: Panel
    _df: Any
    _working: Any
    _robustness: Any
    _covariance_doubts: Any

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(self._solution.covariance)

    @cached_property
    def _reduced_form(self) -> ReducedForm:
        raise NotImplementedError

    def impacts(
        self,
        terms: Variables = None,
        horizon: Horizon = "short",
        *,
        at: At = None,
        eval_env: Environment = None,
    ) -> Estimates:
        """Average direct, indirect and total effects, with standard errors by the delta method.

        A variable's terms, such as ``x``, ``slag(x)`` and ``lag(x)``, count together. Variables
        with no single effect, such as those in an interaction, need `at`.

        Parameters
        ----------
        terms : str or list of str, optional
            The variables, without ``slag`` or ``lag``. By default all.
        horizon : {"short", "long"}
            The effect within the period, or that of a lasting change once all lags have run out.
        at : "average" or dict, optional
            For variables in interactions, polynomials or splines: their marginal impacts, averaged
            over the sample's values, or with some columns set, as in ``{"z": 1.5}``.
        eval_env : int or patsy.EvalEnvironment, optional
            For `at`, as in `predict`.

        Returns
        -------
        Estimates
            Indexed ``direct[x]``, ``indirect[x]`` and ``total[x]``.
        """
        panel, solution = self._panel, self._solution
        with self._working() as accuracy:
            table = ImpactTable(self._reduced_form, terms, horizon, at, capture(eval_env, 1))
            impacts, derivatives = table.averages()
            covariance = self._covariance.of(derivatives).dense()
            # Very precise impacts need closer traces, as if there were more periods.
            squared_t = impacts.to_numpy() ** 2 / np.maximum(covariance.diagonal(), 1e-30)
            repeats = squared_t.max() / (4 * len(panel.entities))
            if accuracy.probes and repeats > accuracy.repeats:
                accuracy.repeats = repeats
                impacts = table.averages()[0]
        notes = [NOT_CONVERGED] * (not solution.converged) + probe_notes(accuracy.probes)
        notes += ["Estimates on a bound are treated as known."] * bool(solution.at_bound.any())
        if any(not network.is_fixed for network in panel.networks.values()):
            notes.append("Averages over the periods, each under its own weights.")
        facts = {
            "Dep. Variable": panel.y_name,
            "No. Entities": str(len(panel.entities)),
            "Horizon": f"{horizon} run" if panel.lost or horizon == "long" else "static",
            "Standard Errors": "delta method",
        }
        if solution.clustering:
            notes.append(solution.clustering.description)
        notes += self._covariance_doubts
        nobs = int((~np.isnan(panel.y)).sum())
        return Estimates(
            impacts,
            covariance,
            nobs,
            "Average impacts",
            facts,
            notes + table.notes,
            self._df,
            self._robustness,
        )

    def entity_impacts(
        self,
        terms: Variables = None,
        horizon: Horizon = "short",
        *,
        at: At = None,
        eval_env: Environment = None,
    ) -> pd.DataFrame:
        """Impacts by entity and variable. The arguments are those of `impacts`.

        Returns
        -------
        pandas.DataFrame
            ``direct`` is the effect of the entity's own value on it, ``spill_in`` that of all
            other entities' values on it, and ``spill_out`` that of its value on all others.
        """
        with self._working():
            table = ImpactTable(self._reduced_form, terms, horizon, at, capture(eval_env, 1))
            return table.by_entity()

    def _table_impacts_(
        self, at: At, environment: Environment
    ) -> tuple[dict[str, Estimates], list[str]]:
        """For tables and plots: by horizon, those that exist, and what a reader must be told."""
        found, notes = {}, []
        with recorded_warnings() as caught:
            for horizon in ("short", "long")[: 1 + bool(self._panel.lost)]:
                try:
                    found[horizon] = self.impacts(None, horizon, at=at, eval_env=environment)  # type: ignore[arg-type]
                except IdentificationError as error:
                    notes.append(str(error))
        return found, list(dict.fromkeys([*caught.messages, *notes]))

    def predict(
        self,
        data: pd.DataFrame | None = None,
        *,
        w: WeightsLike = None,
        kind: Kind = "reduced",
        w_error: WeightsLike = None,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        time_effects: TimeEffects = None,
        eval_env: Environment = None,
        exog: pd.DataFrame | None = None,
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
        eval_env : int or patsy.EvalEnvironment, optional
            As in ``from_formula``; by default the caller. A loaded result's formula may only use
            what is known to be safe, unless this is given.
        exog : pandas.DataFrame, optional
            statsmodels' name for `data`.

        Returns
        -------
        pandas.Series
            Under the data's index; NaN in periods that only serve as lags.
        """
        check_choice("kind", kind, KINDS)
        weights = NewWeights(w, w_error, w_ids, standardize)
        scenario = to_predict(self._panel, _either(data, exog), weights, capture(eval_env, 1))
        return self._predict(scenario, kind, time_effects, errors=False).predicted_mean

    def get_prediction(
        self,
        data: pd.DataFrame | None = None,
        *,
        w: WeightsLike = None,
        kind: Kind = "reduced",
        w_error: WeightsLike = None,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        time_effects: TimeEffects = None,
        eval_env: Environment = None,
        exog: pd.DataFrame | None = None,
    ) -> Prediction:
        """`predict`, with standard errors and intervals."""
        check_choice("kind", kind, KINDS)
        if "ar.L1" in self._names[self._solution.at_bound]:
            warn(
                "ar.L1 is on its bound, so the errors have no steady variance, and the width of "
                "these intervals reflects that bound alone. For later periods, use get_forecast().",
                EstimationWarning,
            )
        weights = NewWeights(w, w_error, w_ids, standardize)
        scenario = to_predict(self._panel, _either(data, exog), weights, capture(eval_env, 1))
        return self._predict(scenario, kind, time_effects, errors=True)

    def forecast(
        self,
        steps: int | None = None,
        data: pd.DataFrame | None = None,
        *,
        w: WeightsLike = None,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        time_effects: TimeEffects = None,
        eval_env: Environment = None,
        exog: pd.DataFrame | None = None,
    ) -> Any:
        """Run the model forward from the end of the sample, each forecast feeding the next.

        Parameters
        ----------
        steps : int, optional
            The number of periods; one by default. The result is indexed by entity and step.
        data : pandas.DataFrame, optional
            The future rows, for a model with regressors that change. Any responses are ignored.
        w, w_ids, standardize, time_effects, eval_env, exog
            As in `predict`. Without `data`, weights cannot change and time effects are by step.
        """
        weights = NewWeights(w, None, w_ids, standardize)
        scenario = future(
            self._panel, steps, _either(data, exog), weights, capture(eval_env, 1), self._lagged
        )
        return self._predict(scenario, None, time_effects, errors=False).predicted_mean

    def get_forecast(
        self,
        steps: int | None = None,
        data: pd.DataFrame | None = None,
        *,
        w: WeightsLike = None,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        time_effects: TimeEffects = None,
        eval_env: Environment = None,
        exog: pd.DataFrame | None = None,
    ) -> Prediction:
        """`forecast`, with standard errors and intervals."""
        weights = NewWeights(w, None, w_ids, standardize)
        scenario = future(
            self._panel, steps, _either(data, exog), weights, capture(eval_env, 1), self._lagged
        )
        return self._predict(scenario, None, time_effects, errors=True)

    def _lagged(self) -> list[int]:
        """The regressors that a forecast takes from its own past."""
        return [operator.column for operator in self._reduced_form.response_lags("A forecast")]

    def _predictor(self, scenario: Scenario, root: Array, time_effects: TimeEffects) -> Predicts:
        return Predictor(self._reduced_form, scenario, root, time_effects)

    def _predict(
        self, scenario: Scenario, kind: Kind | None, time_effects: TimeEffects, errors: bool
    ) -> Prediction:
        """Without a `kind`, a forecast."""
        with self._working():
            root = self._covariance.root() if errors else np.empty((len(self._solution.params), 0))
            predictor = self._predictor(scenario, root, time_effects)
            grids = predictor.forecast() if kind is None else predictor.predict(kind)
        names = [term.name for term in self._panel.responses]
        mean, se_mean, se_obs = (
            pd.Series(scenario.to_rows(grid), scenario.index, name=names[0])
            if self._panel.system is None
            else pd.DataFrame(scenario.to_rows(grid), scenario.index, names)
            for grid in (grids[0], *np.sqrt(grids[1:]))
        )
        return Prediction(mean, se_mean, se_obs, df=self._df)


def _either(data: pd.DataFrame | None, exog: pd.DataFrame | None) -> pd.DataFrame | None:
    if data is not None and exog is not None:
        raise ValueError("exog is another name for data. Give one of them.")
    return data if exog is None else exog
