"""What a random effects fit adds to the shared results."""

from functools import cached_property
from typing import ClassVar

import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.model_weights import unstable_lag_message
from ..._data.weights.network import Network, as_operators
from ..._errors import count
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest
from ..._inference.instruments import WEAK_EFFECTIVE_F
from ..._inference.serial_correlation import SerialTest, beyond_autoregression_test, static_test
from ..._typing import Array
from .mixed_solution import Fitted, is_observed
from .moments import MomentEstimator
from .problem import Problem
from .reduced_form import KapoorReducedForm, MixedReducedForm
from .solution import Solution, moran, with_covariance

_MOST_LEAKAGE = 0.5


class SpatialRandomEffectsResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `SpatialRandomEffects` model. ``resid`` is net of the predicted entity effects.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(100, 5, spatial_lag=0.4, spatial_error=0, seed=0)
    >>> model = sp.SpatialRandomEffects.from_formula(sample.formula, sample.data, sample.w)
    >>> model.fit().entity_effects.head(3).round(2).tolist()
    [-0.18, -0.45, -0.09]
    """

    _title = "Spatial Random Effects Model"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "correlation within entities (slopes only)"}
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal effects and "
        "errors.",
        "nonrobust": "Standard errors: GLS for the slopes; the others assume normal effects and "
        "errors.",
    }

    @cached_property
    def _fitted(self) -> Fitted:
        return Fitted(self._problem, self._solution)

    @cached_property
    def _redraws_entities(self) -> bool:  # type: ignore[override]
        """With holes, single cells are redrawn. Only a pooled fit can be clustered over time."""
        problem, clustering = self._problem, self._solution.clustering
        over_time = not (problem.has_effects or clustering is None or clustering.groups_entities)
        return bool(problem.observed.all()) and not over_time

    @property
    def _kind_of_effects(self) -> str:
        effects = self._problem.effects
        return {"shared": "random", "none": "none"}.get(effects, f"random ({effects})")

    @property
    def _description(self) -> str:
        if self.cov_type == "nonrobust" and not self._problem.is_kapoor:
            return "Standard errors: the observed information, which assumes normal errors."
        return super()._description

    @property
    def _robustness(self) -> str:
        if self.cov_type == "robust" and not self._problem.is_kapoor:
            return "correlation within entities"
        return super()._robustness

    @property
    def _innovations(self) -> Array:
        return self._reduced_form.predictions[1].T

    @property
    def entity_effects(self) -> pd.Series:
        """Best linear predictions of the entity effects, which sum to about zero. "shared" ones are
        given before the spatial error spreads them, and "separate" ones with their spatial part."""
        if not self._problem.has_effects:
            raise AttributeError('With effects="none" there are no entity effects.')
        return self._panel.by_entity(self._reduced_form.predictions[0], "entity_effects")

    @property
    def missing_predictions(self) -> pd.Series:
        """For each row whose response is NaN, its expectation given the observed responses."""
        series = self._panel.to_series(self._reduced_form.response, self._panel.y_name)
        return series[self._panel.to_rows(~self._problem.observed.T)]

    @cached_property
    def first_stage_f(self) -> pd.Series:
        """After "gm", each spatial lag's effective F, clustered by entity. Below 23 is weak."""
        problem, solution = self._problem, self._solution
        if self.method != "gm" or not problem.weights.lags:
            raise AttributeError('Only method="gm" with a spatial lag has instruments.')
        strength = solution.strength
        if strength is None:
            strength = MomentEstimator(
                problem, solution.moments, solution.maxiter, solution.tol
            ).strength()
        return pd.Series(strength, self._names[problem.k :][: len(strength)], copy=True)

    @cached_property
    def _reduced_form(self) -> KapoorReducedForm | MixedReducedForm:
        if self._problem.is_kapoor:
            return KapoorReducedForm(self._problem, self._solution.params)
        return MixedReducedForm(self._problem, self._solution.params, self._fitted)

    def _moran(self, network: Network) -> tuple[float, float]:
        if not self._problem.is_kapoor:
            return self._fitted.moran(as_operators([network])[0])
        matrix = network.only_matrix("With random effects, the Moran test")
        return moran(self._problem, self._solution, matrix)

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        if is_observed(self._problem, self.method, choice):
            return self._fitted.with_covariance(choice)
        return with_covariance(self._problem, self._solution, choice)

    def _serial_test(self) -> SerialTest:
        problem = self._problem
        if not problem.ar:
            return static_test(self._innovations.T, problem.has_effects)
        fitted = self._fitted
        of_psi = fitted.estimation_errors.combined(1.0 * (self._names == "ar.L1")[None])
        time = fitted.evaluation.process.time
        return beyond_autoregression_test(fitted.innovations, time, of_psi, problem.has_effects)

    def _heteroskedasticity_test(self) -> HypothesisTest:
        problem = self._problem
        shocks = self._fitted.shocks if problem.ar else self._innovations.T[:, :, None]
        return heteroskedasticity_test(self._panel, shocks, problem.has_effects)

    @property
    def _has_quadratic_moments(self) -> bool:
        return self.method == "ml" or bool(self._problem.weights.errors)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Spatial": self._problem.spatial}
        if self._problem.effects != "shared":
            facts["Effects"] = self._problem.effects
        if self.method == "gm":
            facts["Moments"] = self._solution.moments
            if self._problem.weights.lags:
                facts["First-Stage F"] = f"{self.first_stage_f.min():.1f}"
        return facts

    def _notes(self) -> list[str]:
        notes = self._problem.weights.range_notes([self._problem.specification])
        if self.method == "gm" and self._problem.weights.lags:
            notes.append("Instruments: the within and between parts of X, WX and WWX.")
        if self._problem.mundlak:
            notes.append("Terms mean(x) are entity means, which allow for correlated effects.")
        if missing := int((self._panel.present & ~self._problem.observed.T).sum()):
            notes.append(f"{count(missing, 'missing response')} kept in the network.")
        if self._problem.effect_networks and not self._solution.params[-1]:
            notes.append("The effects have no variance, so spatial_effects has no meaning.")
        return notes

    @property
    def _takes_start(self) -> bool:
        return self.method == "ml"

    def _cautions(self) -> list[str]:
        lags = self._solution.params[self._problem.k :][: len(self._problem.weights.lags)]
        messages = [] if self._problem.specification.lag.admits(lags) else [unstable_lag_message()]
        if (
            self.method == "gm"
            and len(lags)
            and (strength := self.first_stage_f.min()) < WEAK_EFFECTIVE_F
        ):
            messages.append(
                f"The instruments of the spatial lag are weak (effective F = {strength:.1f}), so "
                'its estimate and standard error are unreliable. Use fit("ml"), which needs none.'
            )
        if (leakage := self._solution.leakage) > _MOST_LEAKAGE:
            messages.append(
                f"The pooled first step overstates the variation within entities by {leakage:.0%}, "
                "which biases the moment estimates: the effects are very large, or correlated with "
                'the regressors. Use method="ml", or mundlak=True.'
            )
        return messages
