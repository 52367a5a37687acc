"""What a random effects fit adds to the shared results."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from .._base.fit import Fit
from .._base.results import SpatialPanelResults
from .._base.spatial import unstable_lag_message
from .._errors import EstimationWarning
from .._panel.network import Network
from .._typing import Array
from .moments import MomentEstimator
from .moran import moran
from .structure import RandomEffectsStructure

if TYPE_CHECKING:
    from .model import SpatialRandomEffects

_MOST_LEAKAGE = 0.5


class SpatialRandomEffectsResults(SpatialPanelResults):
    """A fitted `SpatialRandomEffects` model. ``resid`` is net of the predicted entity effects."""

    _title = "Spatial Random Effects Model"
    _kind_of_effects = "random"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal effects and "
        "errors.",
        "nonrobust": "Standard errors: GLS for the slopes; the others assume normal effects and "
        "errors.",
    }

    def __init__(self, model: "SpatialRandomEffects", fit: Fit) -> None:
        super().__init__(model, fit)
        self._problem = model._problem
        self._parameters = self._problem.unpack(fit.params)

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
        return pd.Series(
            self._components[0], self._panel.entities, name="entity_effects", copy=True
        )

    @cached_property
    def _structure(self) -> RandomEffectsStructure:
        return RandomEffectsStructure(
            self._panel, self._fit.params, self.model._spec, self._problem
        )

    def _moran(self, network: Network) -> tuple[float, float]:
        fit, matrix = self._fit, network.only_matrix("With random effects, the Moran test")
        with self.model._threads():
            if self.method == "ml":
                influence = self.model._likelihood.influence(
                    self._parameters, ~fit.at_bound, matrix
                )
            else:
                settings = (fit.details[key] for key in ("moments", "maxiter", "tol"))
                influence = MomentEstimator(self._problem, *settings).influence(matrix)
            return moran(self._problem, self._parameters, influence, matrix)

    def _fit_options(self) -> dict[str, Any]:
        return super()._fit_options() | {"moments": self._fit.details["moments"]}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Spatial": self.model._settings["spatial"]}
        return facts | ({"Moments": self._fit.details["moments"]} if self.method == "gm" else {})

    def _notes(self) -> list[str]:
        notes = self.model._spec.range_notes([self._problem.dependence])
        if self.method == "gm" and self.model._spec.lags:
            notes.append("Instruments: the within and between parts of X, WX and WWX.")
        if self.model._settings["mundlak"]:
            notes.append("Terms mean(x) are entity means, which allow for correlated effects.")
        return notes

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        problems, problem = super()._problems(), self._problem
        if not problem.dependence.lag.admits(self._parameters.slopes[problem.k :]):
            problems.append((unstable_lag_message(), EstimationWarning))
        if (leakage := self._fit.details["leakage"]) > _MOST_LEAKAGE:
            message = (
                f"The pooled first step overstates the variation within entities by {leakage:.0%}, "
                "which biases the moment estimates: the effects are very large, or correlated with "
                'the regressors. Use method="ml", or mundlak=True.'
            )
            problems.append((message, EstimationWarning))
        return problems
