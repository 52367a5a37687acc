"""What a random effects fit adds to the shared results."""

from functools import cached_property
from typing import ClassVar

import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.model_weights import unstable_lag_message
from ..._data.weights.network import Network
from ..._inference.instruments import WEAK_EFFECTIVE_F
from ..._typing import Array
from .moments import MomentEstimator
from .problem import Parameters, Problem
from .reduced_form import RandomEffectsReducedForm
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
    _redraws_entities = True
    _kind_of_effects = "random"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal effects and "
        "errors.",
        "nonrobust": "Standard errors: GLS for the slopes; the others assume normal effects and "
        "errors.",
    }

    @property
    def _parameters(self) -> Parameters:
        return self._problem.unpack(self._solution.params)

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """The predictions of mu (n,) and of v (n, T)."""
        total, (within, between) = self._problem.innovations(self._parameters), self._parameters[2]
        effects = (1 - within / between) * total.mean(axis=1)
        return effects, total - effects[:, None]

    @property
    def _innovations(self) -> Array:
        return self._components[1].T

    @property
    def entity_effects(self) -> pd.Series:
        """Best linear predictions of the entity effects, before a spatial error spreads them."""
        return self._panel.by_entity(self._components[0], "entity_effects")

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
    def _reduced_form(self) -> RandomEffectsReducedForm:
        return RandomEffectsReducedForm(self._problem, self._solution.params)

    def _moran(self, network: Network) -> tuple[float, float]:
        matrix = network.only_matrix("With random effects, the Moran test")
        return moran(self._problem, self._solution, matrix)

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice)

    @property
    def _has_quadratic_moments(self) -> bool:
        return self.method == "ml" or bool(self._problem.weights.errors)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Spatial": self._problem.spatial}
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
        return notes

    @property
    def _takes_start(self) -> bool:
        return self.method == "ml"

    def _cautions(self) -> list[str]:
        lags = self._parameters.slopes[self._problem.k :]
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
