"""What a network GMM fit adds to the shared results."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.overidentification import (
    moment_warnings,
    overidentification_facts,
    overidentification_test,
)
from .._base.results import SpatialPanelResults
from .._errors import EstimationWarning, first_few
from .._inference.instruments import WEAK_F
from .._linalg.threads import threads_for
from .._panel.network import Network, add_networks
from .._report.hypothesis import HypothesisTest
from .._typing import Array
from .estimation import Criterion, moran
from .moments import Moments
from .structure import NetworkStructure

if TYPE_CHECKING:
    from .model import NetworkGMM

_ROLE_NAMES = ("strictly exogenous", "predetermined", "endogenous")


class NetworkGMMResults(SpatialPanelResults):
    """A fitted `NetworkGMM` model. Factor values are in ``params``, as ``factor[1990]``."""

    _title = "Network Panel GMM"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich, robust to unmodelled heteroskedasticity.",
        "nonrobust": "Standard errors assume that variance= and scale= describe the errors.",
    }
    _weak_reason = "a first-stage F below 10, or an interval that covers half its range"

    def __init__(self, model: "NetworkGMM", fit: Fit) -> None:
        super().__init__(model, fit)
        self._problem, self._details = model._problem, fit.details
        self._theta = np.append(fit.details["time_effects"], fit.params)
        self._parameters = self._problem.unpack(self._theta)

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """The loadings (n, F) by generalised least squares, and what is left (n, T)."""
        factors, composite = self._parameters.factors, self._problem.composite(self._parameters)
        weighted = factors / self._details["period_variances"][:, None]
        loadings = np.linalg.solve(factors.T @ weighted, (composite @ weighted).T).T
        return loadings, composite - loadings @ factors.T

    @property
    def _innovations(self) -> Array:
        return self._components[1].T

    def _by_factor(self, values: Array, index: pd.Index) -> pd.DataFrame:
        count = values.shape[1]
        names = [f"factor{j + 1}" if count > 1 else "factor" for j in range(count)]
        return pd.DataFrame(values.copy(), index, names)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by period. Their last values are normalised: to one, or to the identity."""
        return self._by_factor(self._parameters.factors, self._panel.periods)

    @property
    def factors_bse(self) -> pd.DataFrame:
        """The standard errors of `factors`; NaN for values that are not estimated."""
        errors, count = np.full(self._parameters.factors.shape, np.nan), self._problem.n_factors
        if count:
            free = self.bse.to_numpy()[-count * self._problem.n_equations :]
            errors[:-count] = free.reshape(count, -1).T
        return self._by_factor(errors, self._panel.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each entity's loading on each factor: with ``factors=0``, its fixed effect."""
        return self._by_factor(self._components[0], self._panel.entities)

    @property
    def period_variances(self) -> pd.Series:
        """The error variance in each period, for an average entity."""
        return pd.Series(self._details["period_variances"], self._panel.periods, copy=True)

    @property
    def entity_variances(self) -> pd.Series:
        """Each entity's error variance relative to the average, as modelled by ``scale``."""
        return pd.Series(self._details["entity_variances"], self._panel.entities, copy=True)

    @property
    def n_moments(self) -> int:
        """The number of independent moment conditions."""
        return sum(self._details["n_moments"])

    @property
    def first_stage_f(self) -> pd.Series:
        """For each slope, the F statistic of the linear instruments given the other regressors.

        Zero where they do not identify it; huge for a regressor that is its own instrument.
        """
        strength = self._details["first_stage_f"]
        return pd.Series(strength, self._names[: len(strength)], copy=True)

    @property
    def identified_by_linear_moments(self) -> bool:
        """Whether the linear moments alone identify the model: the rank condition of Lemma EX1(i)
        holds, every first-stage F is at least 10, and there is no spatial error."""
        return bool((self.first_stage_f >= WEAK_F).all()) and not self.model._spec.errors

    def test_overidentification(self) -> HypothesisTest:
        """The test that all moment conditions hold, with the variance that ``cov_type`` assumes."""
        return overidentification_test(*self._details["overidentification"])

    def _test_network(self, w: Any, w_ids: Any, standardize: str | None) -> Network:
        """An endogenous network would not give a valid test; its instrument does."""
        if w is None and w_ids is None and standardize is None and self._panel.roles.networks:
            return add_networks(list(self._panel.roles.networks.values()))
        return super()._test_network(w, w_ids, standardize)

    @cached_property
    def _structure(self) -> NetworkStructure:
        return NetworkStructure(self)

    def _moran(self, network: Network) -> tuple[float, float]:
        problem, conditions = self._problem, self.model._conditions_for(self.method)
        scales, variances = self._details["entity_variances"], self._details["period_variances"]
        free = np.append(np.ones(self.model._hidden, dtype=bool), ~self._fit.at_bound)
        with threads_for(0):
            criterion = Criterion(Moments(problem, conditions, scales), variances)
            probed = Moments(
                problem, conditions.with_probe(network, range(problem.n_equations)), scales
            )
            return moran(criterion, probed, self._theta, free)

    def _facts(self) -> dict[str, str]:
        settings, (linear, quadratic) = self.model._settings, self._details["n_moments"]
        facts = super()._facts() | {
            "Effects / Factors": f"{settings['effects']} / {settings['factors']}",
            "Linear Moments": str(linear),
            "Quadratic Moments": str(quadratic),
        }
        return facts | overidentification_facts(*self._details["overidentification"])

    def _notes(self) -> list[str]:
        notes = [self._instrument_note(), self._identification_note()]
        if self._problem.n_factors and not self.model._hidden:
            notes.append('There is no intercept beside the factors; effects="both" allows for one.')
        return notes + self.model._spec.range_notes([self._problem.dependence])

    def _instrument_note(self) -> str:
        roles, settings = self._panel.roles, self.model._settings
        names = np.array(roles.source_names, dtype=object)
        parts = [
            f"{label}: {first_few(names[roles.of_sources == role], 12)}"
            for role, label in enumerate(_ROLE_NAMES)
            if (roles.of_sources == role).any()
        ]
        network = "w_instrument" if roles.networks else "the model's weights"
        network = "the previous period's weights" if settings["w_instrument"] else network
        note = f"Instruments from {'; '.join(parts) or 'no variable'}."
        if self.model._instrument_networks():
            note += f" Spatial lags up to power {settings['powers']}, by {network}."
            note += " Quadratic moments in M and M'M of the same." * (self.method == "gmm")
        if roles.quadratic and self.method == "gmm":
            note += f" Further quadratic moments in {first_few(roles.quadratic)}."
        limit = f" Limited by max_lags={settings['max_lags']}." if settings["max_lags"] else ""
        kinds = self.model._plan().collapsed if self._problem.n_equations > 1 else ()
        return (
            note + limit + f" Collapsed over periods: {' and '.join(kinds)} moments." * bool(kinds)
        )

    def _identification_note(self) -> str:
        strength = self.first_stage_f
        if self.identified_by_linear_moments:
            return "The linear moments alone identify the model."
        causes = [
            f"{name} has a first-stage F of {f:.1f}" for name, f in strength.items() if f < WEAK_F
        ]
        causes += ["it has a spatial error"] * bool(self.model._spec.errors)
        note = "The linear moments alone identify the model weakly or not at all: "
        note += f"{first_few(causes)}."
        if self.method == "gmm" and self.model._spec.lags:
            verdict = (
                "holds"
                if self._details["quadratic_rank"]
                else "fails, so it may have two solutions"
            )
            note += f" The rank condition on the quadratic moments {verdict}."
        return note

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        problems, n = super()._problems(), len(self._panel.entities)
        crowded = moment_warnings(self.n_moments, n, "max_lags=, collapse=True or a lower powers=")
        problems += [(message, EstimationWarning) for message in crowded]
        if (rival := self._details["rival"]) is not None:
            gaps = np.abs(rival - self._fit.params) / self._problem.units[self.model._hidden :]
            spatial = self._names.str.startswith("spatial_")
            j = int(np.argmax(gaps * spatial if (gaps * spatial).max() > 0.01 else gaps))
            message = (
                f"The criterion has a second minimum, with {self._names[j]} = {rival[j]:.3g}, that "
                "the data cannot rule out. The standard errors do not allow for it."
            )
            problems.append((message, EstimationWarning))
        return problems
