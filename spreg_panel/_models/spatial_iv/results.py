"""What an instrumental variables fit adds to the shared results."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.model_weights import unstable_lag_message
from ..._data.roles import EXOGENOUS
from ..._data.weights.network import Network, as_operators
from ..._errors import IdentificationError, count, first_few
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest
from ..._inference.overidentification import moment_warnings
from ..._inference.serial_correlation import SerialTest, first_order_test
from ..._numerics.dense import symmetric_part
from ..._reduced_form.predictors import Effects
from ..._typing import Array
from .estimator import Estimator
from .forms import probe_count
from .mean_group import MeanGroup
from .problem import Problem
from .reduced_form import InstrumentedReducedForm
from .solution import Fit, Solution, fitted, moment_variance, with_covariance

_MOST_UNDERSTATED = 1.2


class SpatialIVResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `SpatialIV` model. ``resid`` is free of the effects, factors and spatial error.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.munnell()
    >>> formula = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
    >>> result = sp.SpatialIV.from_formula(formula, data, w, entity="state", time="year").fit()
    >>> len(result.instruments), result.test_overidentification().df
    (12, 7)
    """

    _title = "Spatial Instrumental Variables"
    _weak_reason = "an effective first-stage F below 23"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "unequal variances"}
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: robust to unequal variances, but not to any correlation.",
        "nonrobust": "Standard errors: for independent errors of one variance.",
    }

    @cached_property
    def _fit(self) -> Fit:
        solution = self._solution
        return solution.fit or fitted(
            self._problem, solution.method, solution.maxiter, solution.tol
        )

    def _pooled(self, purpose: str) -> Estimator:
        if not isinstance(self._fit, Estimator):
            raise IdentificationError(
                f'{purpose} is for pooled estimates. Use fit("gmm") or fit("2sls").'
            )
        return self._fit

    @property
    def _innovations(self) -> Array:
        return np.where(self._problem.present, self._fit.errors, np.nan).T

    @property
    def df_resid(self) -> int:
        """Observations, less the effects, the factors' loadings and the coefficients."""
        return self._fit.df_resid

    @property
    def instruments(self) -> list[str]:
        """The instruments that were used, the exogenous regressors among them."""
        return list(self._problem.instruments.names)

    @property
    def first_stage_f(self) -> pd.Series:
        """Montiel Olea and Pflueger's effective F of each instrumented regressor.

        It follows the fit's covariance. Below 23 the instruments count as weak.
        """
        if (strength := self._solution.first_stage_f) is None:
            raise AttributeError("The mean group form has no pooled first stage.")
        return pd.Series(
            strength, self._names[np.flatnonzero(self._problem.is_instrumented)], copy=True
        )

    @property
    def n_factors(self) -> tuple[int, int]:
        """The numbers of factors in the instruments, and in the errors."""
        return self._problem.instruments.factors.shape[1], self._fit.factors.shape[1]

    @property
    def factors(self) -> pd.DataFrame:
        """The errors' factors by period, each with a mean square of one."""
        values = self._fit.factors * np.sqrt(len(self._panel.periods))
        return pd.DataFrame(
            values, self._panel.periods, [f"factor{j + 1}" for j in range(values.shape[1])]
        )

    @property
    def entity_params(self) -> pd.DataFrame:
        """After "mean_group", each entity's own estimates; NaN where not identified."""
        if not isinstance(fit := self._fit, MeanGroup):
            raise AttributeError('Only fit("mean_group") has estimates by entity.')
        values = np.where(np.pad(fit.unknown, ((0, 0), (0, 1))), np.nan, fit.coefficients)
        return pd.DataFrame(values, self._panel.entities, self._names)

    def _effects(self, kind: str) -> Effects:
        problem = self._problem
        if problem.effects not in (kind, "both"):
            raise AttributeError(f'There are no {kind} effects. Use effects="{kind}" or "both".')
        if self._panel.absorbed or self._fit.factors.size or self.method == "mean_group":
            raise AttributeError(
                "Beside absorb=, factors or entities' own slopes, the effects are not reported."
            )
        raw = problem.raw_columns()
        disturbances = raw @ np.append(-self._solution.params[: raw.shape[2] - 1], 1.0)
        return self._reduced_form.effects(disturbances.T[:, :, None])

    @property
    def entity_effects(self) -> pd.Series:
        """The entities' effects, which include the intercept."""
        effects = np.where(
            self._problem.present.any(axis=1), self._effects("entity").entity[:, 0, 0], np.nan
        )
        return self._panel.by_entity(effects, "entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """The periods' effects; beside entity effects they sum to zero."""
        return self._panel.by_period(np.asarray(self._effects("time").time)[:, 0], "time_effects")

    def test_overidentification(self) -> HypothesisTest:
        """Hansen's J test that all instruments are valid. It follows the fit's covariance."""
        self._pooled("Hansen's test")
        assert self._solution.overidentification is not None
        return self._solution.overidentification.test(
            "Lower powers= or instrument_lags=, or cluster by entity."
        )

    def test_endogeneity(self, terms: str | Sequence[str] | None = None) -> HypothesisTest:
        """Test that the endogenous regressors are in fact exogenous, by the rise in Hansen's J.

        It follows the fit's covariance, and takes the instruments to be valid.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all those in ``endogenous=``.
        """
        problem, stage = self._problem, self._pooled("The endogeneity test").stage
        names = np.array(self._panel.x_names)
        if not len(endogenous := names[self._panel.roles.endogenous].tolist()):
            raise IdentificationError("No regressor is endogenous. List some in endogenous=.")
        tested = self._chosen_terms(terms, endogenous, endogenous)
        variance = partial(moment_variance, problem, self._solution)
        statistic, df = stage.exogeneity(
            stage.z[:, np.flatnonzero(np.isin(names, tested))], variance
        )
        if np.isnan(statistic) or not df:
            raise IdentificationError(
                "The instruments span these regressors, or are too many for the clusters, so there "
                "is no test. Lower powers=, or cluster by entity."
            )
        null = f"{first_few(tested)} {'is' if len(tested) == 1 else 'are'} exogenous"
        return HypothesisTest("Test of endogeneity", null, max(statistic, 0.0), df)

    @cached_property
    def _reduced_form(self) -> InstrumentedReducedForm:
        return InstrumentedReducedForm(self._problem, self._solution, self._fit)

    def _moran(self, network: Network) -> tuple[float, float]:
        return self._pooled("Moran's test").moran(symmetric_part(as_operators([network])[0]))

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice, self._fit)

    def _serial_test(self) -> SerialTest:
        fit = self._pooled("The test of serial correlation")
        if fit.factors.size:
            raise IdentificationError(
                "Removing factors correlates the residuals over time, so they cannot be tested. "
                "The clustered standard errors allow for any serial correlation."
            )

        def effect(gradient: Array) -> Array:
            derivative = fit.derivative(np.nan_to_num(gradient))
            return fit.coefficient_errors().combined(derivative[None]).own_parts().sum(axis=(1, 2))

        return first_order_test(self._innovations.T, effect)

    def _heteroskedasticity_test(self) -> HypothesisTest:
        scale = 1.0 if self._problem.scale is None else self._problem.scale
        has_effects = self._problem.effects in ("entity", "both")
        return heteroskedasticity_test(
            self._panel, scale * self._innovations.T[:, :, None], has_effects
        )

    @property
    def _takes_start(self) -> bool:
        return False

    @property
    def _flips_signs(self) -> bool:
        return True

    @property
    def _has_quadratic_moments(self) -> bool:
        return bool(self._problem.weights.errors)

    @property
    def _relies_on_no_serial_correlation(self) -> bool:
        is_testable = self.method != "mean_group" and not self._problem.has_factors
        return is_testable and bool((self._panel.roles.of_sources != EXOGENOUS).any())

    def _facts(self) -> dict[str, str]:
        problem, solution = self._problem, self._solution
        facts = super()._facts() | {"Spatial / Effects": f"{problem.spatial} / {problem.effects}"}
        facts["No. Instruments"] = str(len(self.instruments))
        if problem.has_factors:
            facts["Factors in Z / u"] = "{} / {}".format(*self.n_factors)
        if solution.first_stage_f is not None and len(solution.first_stage_f):
            facts["Least First-Stage F"] = f"{solution.first_stage_f.min():.1f}"
        return facts | (solution.overidentification.facts() if solution.overidentification else {})

    def _notes(self) -> list[str]:
        problem, instruments = self._problem, self._problem.instruments
        notes = problem.design_notes() + problem.absorbed_notes()
        if problem.is_instrumented.any():
            wanted = first_few(self._names[np.flatnonzero(problem.is_instrumented)])
            notes.append(
                f"Instruments for {wanted}: {first_few(instruments.names[instruments.own :], 8)}."
            )
        if instruments.redundant:
            notes.append(f"Redundant, and so pruned: {first_few(instruments.redundant, 8)}.")
        if self._panel.sample_weights is not None:
            notes.append(
                "The rows have sample weights. Impacts are plain averages over the entities."
            )
        if self.method == "mean_group":
            notes.append("Means of each entity's own estimates. Impacts are those of the means.")
        if problem.weights.errors and (probes := probe_count(problem)):
            notes.append(
                f"The moments of spatial_error allow for the effects by {probes} seeded probes."
            )
        return notes + problem.weights.range_notes([problem.specification])

    def _covariance_cautions(self) -> list[str]:
        messages = super()._covariance_cautions()
        if (factor := self._solution.understated) > _MOST_UNDERSTATED:
            messages.append(
                "Allowing for the estimated weights of GMM makes standard errors up to "
                f"{factor:.2f} "
                'times as large. Use cov_kwds={"use_correction": True}, or fit("2sls").'
            )
        return messages

    def _cautions(self) -> list[str]:
        problem, fit = self._problem, self._fit
        lags = self._solution.params[problem.k :][: len(problem.weights.lags)]
        messages = [] if problem.specification.lag.admits(lags) else [unstable_lag_message()]
        if self.method == "gmm":
            remedy = 'lower powers= or instrument_lags=, or fit("2sls")'
            messages += moment_warnings(len(self.instruments), len(self._panel.entities), remedy)
        if (other := self._solution.unstandardized) is not None:
            shifts = (abs(self.params - other) / self.bse).iloc[:-1]
            message = (
                f"With standardize_factors=False, {shifts.idxmax()} moves by {shifts.max():.1f} "
                "standard errors. Standardising within periods can leave part of a factor in the "
                "instruments, which biases the estimates: prefer False, unless you are replicating."
            )
            messages += [message] * bool(shifts.max() > 1)
        if isinstance(fit, MeanGroup) and self._panel.has_response_lag:
            messages.append(
                "With a lag of the response, each entity's own estimates are biased unless the "
                "periods far outnumber the instruments, and their mean keeps that bias. Its "
                'intervals can miss by far: compare with fit("gmm").'
            )
        if isinstance(fit, MeanGroup) and fit.unknown.any():
            entities = self._panel.entities[fit.unknown.any(axis=1)]
            messages.append(
                f"{first_few(self._names[:-1][fit.unknown.any(axis=0)])} cannot be estimated for "
                f"{count(len(entities), 'entity')} ({first_few(entities)}), and counts as zero "
                "there, which pulls its mean towards zero. See entity_params."
            )
        return messages
