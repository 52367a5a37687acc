"""What a fixed effects fit adds to the shared results."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.formula.environment import Environment, capture
from ..._data.weights.network import Network, as_operators
from ..._errors import IdentificationError, PanelWarning, check_choice, count, first_few, warn
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest
from ..._inference.serial_correlation import SerialTest, beyond_autoregression_test, static_test
from ..._processes.serial import without_autoregression
from ..._report.estimates import NOT_CONVERGED, Estimates
from ..._typing import Array
from .checks import design_notes
from .covariates import read_covariates
from .effects_tests import effects_test
from .invariant import Decomposition
from .problem import Problem
from .reduced_form import FixedEffectsReducedForm
from .solution import Solution, moran, with_covariance
from .variance import ScoreVariance, Shape

_REMAINDERS = {
    "entity": "The rest of the effects is taken to be independent across entities, unless the "
    "fit's covariance is clustered by groups of them, or is Conley's.",
    "period": "The rest of the effects is taken to be independent over time, unless the fit's "
    "covariance is Driscoll and Kraay's. A trend in it calls for a trend among the terms.",
    "fixed": "The standard errors hold the rest of the effects fixed.",
}


class SpatialFixedEffectsResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `SpatialFixedEffects` model.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.fixed_effects(50, 5, spatial_error=0, changing=False, seed=0)
    >>> model = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w, effects="both")
    >>> result = model.fit()
    >>> result.time_effects.round(2).tolist()
    [1.47, -0.04, -1.86, 1.33, -0.9]
    >>> result.missing_predictions.head(3).round(2).tolist()
    [9.28, 6.11, 5.06]
    """

    _title = "Spatial Fixed Effects Model"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: the corrected plug-in sandwich, robust to skewness and "
        "kurtosis but not to heteroskedasticity or unmodelled serial correlation.",
        "nonrobust": "Standard errors: the Gaussian information, which assumes normal errors.",
    }

    @property
    def _innovations(self) -> Array:
        return self._reduced_form.innovations

    @property
    def df_resid(self) -> int:
        """Observed responses, less the effects and the slopes."""
        return self._reduced_form.evaluation.projection.rank - self._problem.k

    @cached_property
    def _shape(self) -> Shape:
        solution = self._solution
        return solution.shape or ScoreVariance(self._reduced_form.evaluation, solution.params).shape

    @property
    def skewness(self) -> float:
        """Of the innovations, by equation 2.11; zero where the design cannot reveal it."""
        return self._shape.skewness

    @property
    def excess_kurtosis(self) -> float:
        """Of the innovations, by equation 2.12."""
        return self._shape.excess_kurtosis

    @property
    def prsquared(self) -> float:
        """The pseudo R-squared: one less the whitened residuals' sum of squares over that of the
        observed responses about their mean."""
        unexplained = (self._reduced_form.evaluation.residuals(self._solution.params) ** 2).sum()
        return float(1 - unexplained / (self.nobs * np.nanvar(self._panel.y)))

    @property
    def entity_effects(self) -> pd.Series:
        """The entities' effects, which include the intercept. NaN where not identified."""
        if not self._problem.entity_effects:
            raise AttributeError('There are no entity effects. Use effects="entity" or "both".')
        self._require_no_absorbed(AttributeError)
        return self._panel.by_entity(self._reduced_form.fitted_effects[0], "entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """The periods' effects; beside entity effects they sum to zero. NaN if not identified."""
        if not self._problem.time_effects:
            raise AttributeError('There are no time effects. Use effects="time" or "both".')
        self._require_no_absorbed(AttributeError)
        return self._panel.by_period(self._reduced_form.fitted_effects[1], "time_effects")

    def _require_no_absorbed(self, error: type[Exception]) -> None:
        if self._panel.absorbed:
            raise error(
                "The entity and time effects cannot be told from those in absorb=. Fit without it, "
                "as by refit(absorb=None)."
            )

    def invariant_effects(
        self,
        terms: str | Sequence[str],
        *,
        remainder: Literal["random", "fixed"] = "random",
        data: pd.DataFrame | None = None,
        eval_env: Environment = 0,
    ) -> Estimates:
        """The slopes of covariates that the effects absorb, recovered from those effects.

        They are causal only if the rest of the effects is unrelated to these covariates.

        Parameters
        ----------
        terms : str or list of str
            As on the right of a formula. All must be constant over time, such as a region, or all
            the same for every entity, such as a national policy.
        remainder : {"random", "fixed"}
            Whether the standard errors count the rest of the effects as chance. "fixed" is about
            these very entities or periods, and needs independent errors of one variance.
        data : pandas.DataFrame, optional
            Further columns, under the index of the fit's data.
        eval_env : int or patsy.EvalEnvironment
            As in ``from_formula``.
        """
        self._require_no_absorbed(ValueError)
        check_choice("remainder", remainder, ("random", "fixed"))
        problem, solution, panel = self._problem, self._solution, self._panel
        if remainder == "fixed" and solution.clustering:
            raise ValueError('remainder="fixed" has no clustered form. Use "random".')
        covariates = read_covariates(panel, terms, data, capture(eval_env, 1))
        unit, labels = (
            ("entity", panel.entities) if covariates.by_entity else ("period", panel.periods)
        )
        if not (problem.entity_effects if covariates.by_entity else problem.time_effects):
            raise IdentificationError(
                f"The model has no effect for each {unit}, so it does not absorb "
                f"{first_few(covariates.names)}. Put that in the model's formula."
            )
        with self._working():
            split = Decomposition(problem, solution, self._reduced_form, covariates, labels)
            covariance, df = split.covariance(remainder == "random")
        notes = [NOT_CONVERGED] * (not self.converged) + self._covariance_doubts
        notes.append(_REMAINDERS[unit if remainder == "random" else remainder])
        if not split.used.all():
            notes.append(f"Left out, with no identified effect: {first_few(labels[~split.used])}.")
            warn(notes[-1], PanelWarning)
        facts = {"Dep. Variable": panel.y_name, "Remainder": remainder}
        facts["No. Entities" if covariates.by_entity else "No. Periods"] = str(split.used.sum())
        title = f"Effects of {'time' if covariates.by_entity else 'space'}-invariant covariates"
        params = pd.Series(split.params, covariates.names)
        return Estimates(params, covariance, split.used.sum(), title, facts, notes, df)

    @property
    def missing_predictions(self) -> pd.Series:
        """For each row whose response is NaN, its expectation given the observed responses.

        NaN for an entity or a period whose effect is not identified.
        """
        problem, fitted = self._problem, self._reduced_form
        empty = ~problem.observed.T.any(axis=1, keepdims=True) & problem.time_effects
        unknown = problem.never_seen | empty | (not fitted.is_connected)
        response = np.where(unknown, np.nan, fitted.response)
        series = self._panel.to_series(response, self._panel.y_name)
        return series[self._panel.to_rows(~problem.observed.T)]

    @cached_property
    def _reduced_form(self) -> FixedEffectsReducedForm:
        return FixedEffectsReducedForm(self._problem, self._solution)

    def _moran(self, network: Network) -> tuple[float, float]:
        return moran(self._problem, self._solution, as_operators([network])[0])

    def _effects_test(self, kind: str) -> HypothesisTest:
        self._require_no_absorbed(ValueError)
        return effects_test(self._problem, self._solution, kind)

    @property
    def _likelihood_kind(self) -> tuple[object, ...]:
        return (
            "dummies" if self.method == "qml" else "contrasts",
            self._problem.effects,
            *sorted(self._panel.absorbed),
        )

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice)

    @property
    def _observed_errors(self) -> Array:
        return np.where(self._problem.observed, self._reduced_form.estimated_errors.T, np.nan)

    def _serial_test(self) -> SerialTest:
        problem, solution, evaluation = self._problem, self._solution, self._reduced_form.evaluation
        if not problem.ar:
            return static_test(self._observed_errors, problem.entity_effects, problem.ma)
        errors = ScoreVariance(evaluation, solution.params).estimation_errors(~solution.at_bound)
        of_psi = errors.combined(1.0 * (self._names == "ar.L1")[None])
        return beyond_autoregression_test(
            self._observed_errors, evaluation.process.time, of_psi, problem.entity_effects
        )

    def _heteroskedasticity_test(self) -> HypothesisTest:
        time, problem = self._reduced_form.evaluation.process.time, self._problem
        errors = without_autoregression(self._observed_errors, time)[:, :, None]
        return heteroskedasticity_test(self._panel, errors, problem.entity_effects, problem.ma)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "Spatial / Effects": f"{self._problem.spatial} / {self._problem.effects}",
            "Pseudo R-squared": f"{self.prsquared:.4f}",
        }

    def _notes(self) -> list[str]:
        problem, specification = self._problem, self._problem.specification
        notes = design_notes(problem) + problem.absorbed_notes()
        if missing := int((self._panel.present & ~problem.observed.T).sum()):
            notes.append(f"{count(missing, 'missing response')} kept in the network.")
        if self.method == "qml":
            notes.append(
                "QML treats the effects as parameters, which biases it when periods or entities "
                "are few. The log-likelihood is that of the observed responses."
            )
        elif self.method == "heteroskedastic":
            notes.append("The estimates allow each entity its own variance; sigma2 is their mean.")
        else:
            notes.append("The log-likelihood is that of contrasts free of the effects.")
        if specification.lag.exponential and len(specification.lag) + len(specification.error):
            notes.append("Matrix exponential form: a negative coefficient is positive dependence.")
        return notes + problem.weights.range_notes([specification])
