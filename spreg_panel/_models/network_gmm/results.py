"""What a network GMM fit adds to the shared results."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.scenario import Scenario
from ..._data.weights.network import Network
from ..._errors import count, first_few
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import moment_warnings
from ..._inference.serial_correlation import SerialTest
from ..._reduced_form.prediction import Predicts, TimeEffects
from ..._typing import Array
from .prediction import UnbalancedPredictor
from .problem import Problem
from .reduced_form import NetworkReducedForm
from .solution import Solution, moran, residual_serial_test, with_covariance

_ROLE_NAMES = ("strictly exogenous", "predetermined", "endogenous")


class NetworkGMMResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `NetworkGMM` model. Factor values are in ``params``, as ``factor[1990]``.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.network(500, 3, seed=0)  # Some have no link, so the model warns.
    >>> result = sp.NetworkGMM.from_formula(sample.formula, sample.data, sample.w).fit()
    >>> result.n_moments, result.identified_by_linear_moments
    (12, True)
    """

    _title = "Network Panel GMM"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "correlation within entities"}
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich, robust to unmodelled heteroskedasticity.",
        "nonrobust": "Standard errors assume that variance= and scale= describe the errors.",
    }
    _weak_reason = "a first-stage F below 10, or an interval that covers half its range"

    @property
    def _innovations(self) -> Array:
        return self._reduced_form.components[1].T

    def _by_factor(self, values: Array, index: pd.Index) -> pd.DataFrame:
        names = self._problem.factor_names
        return pd.DataFrame(values[:, : len(names)].copy(), index, names)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by period. Their last values are normalised: to one, or to the identity.
        Beside entity effects they are also zero in one period, as a rule the first."""
        return self._by_factor(self._reduced_form.parameters.factors, self._panel.periods)

    @property
    def factors_bse(self) -> pd.DataFrame:
        """The standard errors of `factors`; NaN for values that are not estimated."""
        errors, free = np.full(self.factors.shape, np.nan), self._problem.layout.free
        errors[free] = self.bse.to_numpy()[len(self._names) - len(free[0]) :]
        return self._by_factor(errors, self._panel.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each entity's loading on each factor: with ``factors=0``, its fixed effect. NaN for an
        entity with fewer fitted periods than loadings."""
        return self._by_factor(self._reduced_form.components[0], self._panel.entities)

    @property
    def entity_effects(self) -> pd.Series:
        """Each entity's loading on the known factor of ones."""
        if not self._problem.layout.entity_effects:
            raise AttributeError('There are no entity effects. Use effects="entity" or "both".')
        return self._panel.by_entity(self._reduced_form.components[0][:, -1], "entity_effects")

    @property
    def period_variances(self) -> pd.Series:
        """The error variance in each period, for an average entity."""
        return self._panel.by_period(self._solution.period_variances)

    @property
    def entity_variances(self) -> pd.Series:
        """Each entity's error variance relative to the average, as modelled by ``scale``."""
        unknown = np.isnan(self._problem.scale_terms).any(axis=1)
        return self._panel.by_entity(np.where(unknown, np.nan, self._solution.entity_variances))

    @property
    def n_moments(self) -> int:
        """The number of independent moment conditions."""
        return sum(self._solution.n_moments)

    @property
    def first_stage_f(self) -> pd.Series:
        """For each slope, the F statistic of the linear instruments given the other regressors.

        Zero where they do not identify it; huge for a regressor that is its own instrument.
        """
        strength = self._solution.first_stage_f
        return pd.Series(strength, self._names[: len(strength)], copy=True)

    @property
    def identified_by_linear_moments(self) -> bool:
        """Whether the linear moments alone identify the model: the rank condition of Lemma EX1(i)
        holds, every first-stage F is at least 10, and there is no spatial error."""
        return bool((self.first_stage_f >= WEAK_F).all()) and not self._problem.weights.errors

    def test_overidentification(self) -> HypothesisTest:
        """The test that all moment conditions hold, with the variance that ``cov_type`` assumes."""
        return self._solution.overidentification.test()

    @cached_property
    def _reduced_form(self) -> NetworkReducedForm:
        return NetworkReducedForm(self._problem, self._solution)

    def _predictor(self, scenario: Scenario, root: Array, time_effects: TimeEffects) -> Predicts:
        if self._panel.present.all():
            return super()._predictor(scenario, root, time_effects)
        return UnbalancedPredictor(self._reduced_form, scenario, root, time_effects)

    def _moran(self, network: Network) -> tuple[float, float]:
        return moran(self._problem, self._solution, network)

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice)

    def _serial_test(self) -> SerialTest:
        return residual_serial_test(self._problem, self._solution)

    def _heteroskedasticity_test(self) -> HypothesisTest:
        errors = np.where(self._problem.in_moments, self._innovations.T, np.nan)[:, :, None]
        is_plain = not self._problem.factors
        if not (is_plain or self._panel.present.all()):
            # Within a period, the leverages differ with the entities' other periods.
            errors = errors / np.sqrt(self._reduced_form.kept_share[:, :, None])
        return heteroskedasticity_test(self._panel, errors, is_plain, 0 if is_plain else None)

    @property
    def _has_quadratic_moments(self) -> bool:
        return self.method == "gmm"

    def _facts(self) -> dict[str, str]:
        problem, (linear, quadratic) = self._problem, self._solution.n_moments
        facts = super()._facts() | {
            "Effects / Factors": f"{problem.effects} / {problem.factors}",
            "Linear Moments": str(linear),
            "Quadratic Moments": str(quadratic),
        }
        return facts | self._solution.overidentification.facts()

    def _notes(self) -> list[str]:
        notes = [self._instrument_note(), self._identification_note()]
        problem = self._problem
        if problem.factors:
            notes.append(self._factor_note())
        if not all(network.is_fixed for network in problem.weights.errors.values()):
            note = "The entities' effects pass through each period's spatial error filter"
            notes.append(note + "; an intercept does not" * bool(problem.row_sum_terms) + ".")
        return notes + self._sample_notes() + problem.weights.range_notes([problem.specification])

    def _sample_notes(self) -> list[str]:
        problem, cells = self._problem, self._problem.in_moments
        if problem.present.all():
            return []
        note = (
            f"The moments use {count(cells.sum(), 'row')} of "
            f"{count(cells.any(axis=1).sum(), 'entity')}, each transformed over its own periods."
        )
        causes = {
            "of entities with too few periods": problem.used & ~cells,
            "that the spatial error links to an entity without lags": problem.present
            & ~problem.used,
        }
        left = [f"{count(rows.sum(), 'row')} {why}" for why, rows in causes.items() if rows.any()]
        note += f" In the network only: {'; '.join(left)}." * bool(left)
        return [f"{note} Entries and exits must be unrelated to the errors of all periods."]

    def _factor_note(self) -> str:
        problem = self._problem
        beside = {
            "entity": "entity effects, which absorb the intercept",
            "both": "entity and time effects",
            "time": "time effects, and no entity effects",
            "none": "no effects, and "
            + ("an" if self._panel.has_constant else "no")
            + " intercept",
        }
        note = f"Beside {count(problem.factors, 'estimated factor')}: {beside[problem.effects]}."
        if problem.layout.entity_effects:
            note += f" Factors are zero in the period {self._panel.periods[problem.factor_origin]}."
        return note

    def _instrument_note(self) -> str:
        roles, problem = self._panel.roles, self._problem
        names = np.array(roles.source_names, dtype=object)
        parts = [
            f"{label}: {first_few(names[roles.of_sources == role], 12)}"
            for role, label in enumerate(_ROLE_NAMES)
            if (roles.of_sources == role).any()
        ]
        network = "w_instrument" if roles.networks else "the model's weights"
        network = "the previous period's weights" if problem.w_instrument else network
        note = f"Instruments from {'; '.join(parts) or 'no variable'}."
        if problem.instrument_networks:
            note += f" Spatial lags up to power {problem.powers}, by {network}."
            note += " Quadratic moments in M and M'M of the same." * (self.method == "gmm")
        if roles.quadratic and self.method == "gmm":
            note += f" Further quadratic moments in {first_few(roles.quadratic)}."
        if problem.plan.behind:
            note += f" Exogenous variables go back {count(problem.plan.behind, 'period')}."
        note += (
            " Instruments are centred." if problem.plan.center else " Instruments are in levels."
        )
        if problem.max_lags:
            note += f" Limited by max_lags={problem.max_lags}."
        if problem.n_equations > 1 and (kinds := problem.plan.collapsed):
            note += f" Collapsed over periods: {' and '.join(kinds)} moments."
        return note

    def _identification_note(self) -> str:
        if self.identified_by_linear_moments:
            return "The linear moments alone identify the model."
        weak = self.first_stage_f[self.first_stage_f < WEAK_F]
        causes = [f"{name} has a first-stage F of {f:.1f}" for name, f in weak.items()]
        causes += ["it has a spatial error"] * bool(self._problem.weights.errors)
        note = "The linear moments alone identify the model weakly or not at all: "
        note += f"{first_few(causes)}."
        if self.method == "gmm" and self._problem.weights.lags:
            holds = self._solution.quadratic_rank
            verdict = "holds" if holds else "fails, so it may have two solutions"
            note += f" The rank condition on the quadratic moments {verdict}."
        return note

    def _cautions(self) -> list[str]:
        problem = self._problem
        n, units = int(problem.in_moments.any(axis=1).sum()), problem.units[problem.n_hidden :]
        messages = moment_warnings(self.n_moments, n, "max_lags=, collapse=True or a lower powers=")
        if (rival := self._solution.rival) is not None:
            gaps = np.abs(rival - self._solution.params) / units
            spatial = self._names.str.startswith("spatial_")
            j = int(np.argmax(gaps * spatial if (gaps * spatial).max() > 0.01 else gaps))
            messages.append(
                f"The criterion has a second minimum, with {self._names[j]} = {rival[j]:.3g}, that "
                "the data cannot rule out. The standard errors do not allow for it."
            )
        return messages
