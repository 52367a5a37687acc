"""Tests of which terms a model needs, and functions of its estimates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.panel import Panel
from .._errors import EstimationWarning, IdentificationError, first_few, warn
from .._inference.delta import linearised
from .._inference.durbin import DurbinModel
from .._inference.effects_tests import NULLS
from .._inference.hypothesis import HypothesisTest, HypothesisTests
from .._report.estimates import DELTA_METHOD, NOT_CONVERGED, Estimates
from .estimation import PanelSolution


class ModelTests:
    """Part of `SpatialPanelResults`."""

    _problem: Any
    _solution: PanelSolution
    _panel: Panel
    _names: pd.Index
    _contrasts: Any
    _covariance: Any
    _covariance_doubts: Any
    _df: Any
    _reduced_form: Any
    _robustness: Any
    _working: Any
    nobs: Any
    params: pd.Series

    def delta_method(self, function: Callable[[pd.Series], Any]) -> Estimates:
        """Any smooth function of the estimates, with standard errors from the fit's covariance.

        Parameters
        ----------
        function : callable
            Takes ``params``, and returns a number, an array, a Series or a dict, as in
            ``lambda p: {"turning point": -p["x"] / (2 * p["I(x ** 2)"])}``.

        Returns
        -------
        Estimates
            The intervals of a ratio hold only if its denominator is far from zero.
        """
        solution, errors = self._solution, np.sqrt(self._covariance.variances())
        # An estimate on a bound has no variance, but any use of it must be seen.
        steps = np.where(solution.at_bound, 1e-3, errors)
        values, derivatives = linearised(function, self.params, steps)
        notes = [NOT_CONVERGED] * (not solution.converged) + self._covariance_doubts
        if len(fixed := self._names[solution.at_bound & derivatives.any(axis=0)]):
            notes.append(f"Estimates on a bound are treated as known: {first_few(fixed)}.")
            warn(notes[-1], EstimationWarning)
        covariance, facts = (
            self._covariance.of(derivatives).dense(),
            {"Dep. Variable": self._panel.y_name},
        )
        return Estimates(
            values, covariance, self.nobs, DELTA_METHOD, facts, notes, self._df, self._robustness
        )

    def test_durbin(self) -> HypothesisTests:
        """Wald tests of whether a spatial Durbin model reduces to a simpler one.

        They follow the fit's covariance. A small p-value speaks for the Durbin model.

        Returns
        -------
        dict of HypothesisTest
            ``lag``: the regressors' spatial lags are zero. ``error``: each is minus the spatial
            lag times its regressor's slope, the common factor restriction; this is left out unless
            all regressors have their lag, and the weights are fixed. ``slx``: no other spatial
            term is needed.
        """
        if self._problem.model_name in ("HSAR", "SpatialPanelVAR"):
            after = ', after fit(cov_type="analytic")' * (self._problem.model_name == "HSAR")
            raise IdentificationError(
                "test_durbin is for one equation with common coefficients. Use "
                f"wald_test_terms(){after}."
            )
        form, params = self._reduced_form, self._solution.params
        model = DurbinModel(self._panel, self._problem.weights, form.exponential)
        periods = range(1 if form.impact_periods is None else len(form.impact_periods))
        tests = HypothesisTests()
        for key, (null, restrictions) in model.restrictions().items():
            weights = np.zeros((len(periods), len(restrictions), len(params)))
            targets = np.zeros(weights.shape[:2])
            for t, j in np.ndindex(targets.shape):
                own = form.positions(t)
                weights[t, j, own], targets[t, j] = restrictions[j].linearised(params[own])
            name = f"Wald test of the Durbin model against the {key.replace('slx', 'SLX')} model"
            flat = weights.reshape(targets.size, -1), targets.ravel()
            tests[key] = self._contrasts().joint_test(name, null, *flat)
        return self._with_doubts(tests)

    def test_effects(self) -> HypothesisTests:
        """Wald tests of whether entity effects and time effects are needed.

        Each kind is tested beside the fit's other kind, so the model is fitted again with both if
        it lacks one. The tests follow the fit's covariance. Under a clustered one, and in a dynamic
        model, ``entity`` tests that the effects are unrelated to the regressors.

        Returns
        -------
        dict of HypothesisTest
            ``entity`` and ``time``. One that cannot be made is NaN, and says why.
        """
        tests = HypothesisTests()
        with self._working():
            for kind, null in NULLS.items():
                try:
                    tests[kind] = self._effects_test(kind)
                except IdentificationError as error:
                    tests[kind] = HypothesisTest(
                        "Wald test of the effects", null, np.nan, note=str(error)
                    )
                if np.isnan(tests[kind].statistic):
                    warn(
                        f"The {kind} effects cannot be tested. {tests[kind].note}",
                        EstimationWarning,
                    )
        return self._with_doubts(tests)

    def _effects_test(self, kind: str) -> HypothesisTest:
        raise ValueError(
            f"{self._problem.model_name} has no test of its effects. Use test_effects() after "
            "SpatialFixedEffects or DynamicSpatialPanel, or sp.diagnostics.bsk_tests."
        )

    def _with_doubts(self, tests: HypothesisTests) -> HypothesisTests:
        doubts = [NOT_CONVERGED] * (not self._solution.converged) + self._covariance_doubts
        for key, test in tests.items():
            tests[key] = replace(test, note=" ".join(filter(None, [test.note, *doubts])))
        return tests
