"""What a dynamic fit adds to the shared results."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.weights.network import Network
from ..._errors import IdentificationError
from ..._inference.hypothesis import HypothesisTest
from ..._inference.serial_correlation import SerialTest
from ..._numerics.spectrum import real_extreme
from ..._reduced_form.predictors import Effects
from ..._typing import Array
from .effects_tests import effects_test
from .problem import Problem
from .reduced_form import DynamicReducedForm
from .solution import (
    Solution,
    check_covariance,
    moran,
    residual_serial_test,
    uncorrected_root,
    with_covariance,
    with_errors,
)

_FEW_PERIODS = 10


class DynamicSpatialPanelResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `DynamicSpatialPanel`. ``llf`` is the maximum of "qml", before any bias correction.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.dynamic(40, 20, seed=0)
    >>> formula = "y ~ lag(y) + slag(lag(y)) + x + slag(x)"
    >>> model = sp.DynamicSpatialPanel.from_formula(formula, sample.data, sample.w)
    >>> result = model.fit()
    >>> result.bias_corrected, result.is_stable(), round(result.largest_root, 2)
    (True, True, 0.42)
    """

    _title = "Dynamic Spatial Panel"
    # With its lags held as observed, a wild sample has no bias to correct.
    _wild_options: ClassVar[dict[str, Any]] = {"bias_correction": False}
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich, robust to non-normal errors but not to "
        "heteroskedasticity or serial correlation.",
        "nonrobust": "Standard errors: the Gaussian information, which assumes normal errors.",
    }

    @cached_property
    def bias_corrected(self) -> bool:
        """Whether the bias of order 1/T was removed."""
        return self._solution.bias_corrected

    @cached_property
    def _reduced_form(self) -> DynamicReducedForm:
        return DynamicReducedForm(self._problem, self._solution.params)

    @cached_property
    def _with_errors(self) -> Solution:
        return with_errors(self._problem, self._solution)

    @property
    def _innovations(self) -> Array:
        return self._problem.likelihood.residuals(self._solution.params).T

    @property
    def df_resid(self) -> int:
        """Observations, less the effects and the slopes."""
        likelihood = self._problem.likelihood
        return likelihood.size - likelihood.rank - likelihood.k

    @cached_property
    def _effects(self) -> Effects:
        panel, params, k = self._panel, self._solution.params, self._problem.k
        filtered = self._problem.specification.lag.at(params[k:-1]).apply(panel.y.T).T
        return self._reduced_form.effects((filtered - panel.x @ params[:k])[:, :, None])

    @property
    def entity_effects(self) -> pd.Series:
        """The entities' effects, which include the intercept."""
        return self._panel.by_entity(self._effects.entity[:, 0, 0], "entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """The periods' effects, which sum to zero."""
        if self._effects.time is None:
            raise AttributeError('There are no time effects. Use effects="both".')
        return self._panel.by_period(self._effects.time[:, 0], "time_effects")

    @property
    def largest_root(self) -> float:
        """The largest modulus among the eigenvalues that carry one period into the next."""
        return self._reduced_form.largest_root

    def is_stable(self) -> bool:
        """Whether `largest_root` is below one, so that shocks die out."""
        return self.largest_root < 1

    def test_stability(self) -> HypothesisTest:
        """Test for a unit root along the weights' leading eigenvector: spatial cointegration.

        With row-standardised weights, the null is that the coefficients on the response's lags and
        spatial lags sum to one. A negative statistic points to stability.
        """
        panel, k = self._panel, self._problem.k
        matrices = {name: network.matrices[0] for name, network in panel.networks.items()}
        sums = [matrix.sum(axis=1) for matrix in matrices.values()]
        if len(sums) > 1 and any(np.ptp(each) > 1e-9 * each.max() for each in sums):
            raise IdentificationError(
                "These matrices share no leading eigenvector, so there is no single sum to test. "
                'Use standardize="row" without islands, or see is_stable().'
            )
        roots = {name: real_extreme(matrix, 1) for name, matrix in matrices.items()}
        contrast = np.concatenate(
            [np.zeros(k), [roots[name] for name in self._problem.weights.lags], [0.0]]
        )
        for operator in self._reduced_form.lags.own:
            eigenvalue = np.prod([roots[name] for name in operator.networks])
            contrast[operator.column] = operator.over_time.sum() * eigenvalue
        test = self._contrasts().t_test(contrast[None], np.ones(1), False)
        note = f"The sum is {test.effect.item():.4f}, and the largest root {self.largest_root:.4f}."
        null = "the dynamic and spatial coefficients sum to one"
        statistic = test.tvalue.item()
        return HypothesisTest(
            "Test of spatial cointegration", null, statistic, note=note, df_denom=self._df
        )

    def _moran(self, network: Network) -> tuple[float, float]:
        matrix = network.only_matrix("In a dynamic panel, the Moran test")
        return moran(self._problem, self._with_errors, matrix)

    def _effects_test(self, kind: str) -> HypothesisTest:
        return effects_test(self._problem, self._with_errors, kind)

    @property
    def _likelihood_kind(self) -> tuple[object, ...]:
        return "dynamic", self._problem.effects

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        check_covariance(self.method, choice)
        return with_covariance(self._problem, self._with_errors, choice)

    def _serial_test(self) -> SerialTest:
        return residual_serial_test(self._problem, self._with_errors)

    def _wild_refit(self, codes: Array, rng: np.random.Generator) -> Callable[[], Self]:
        if self.method == "aqs":
            raise ValueError(
                'Wild samples hold the lags as observed, which "aqs" does not. Use the clustered '
                "standard errors, or bootstrap() without kind=."
            )
        return super()._wild_refit(codes, rng)

    @property
    def _independence_remedy(self) -> str:
        is_adjusted = self.method == "aqs"
        return (
            "Compare with the fit's own intervals." if is_adjusted else super()._independence_remedy
        )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "Effects": self._problem.effects,
            "Bias Correction": "yes" if self.bias_corrected else "no",
            "Largest Root": f"{self.largest_root:.3f}",
        }

    def _notes(self) -> list[str]:
        notes = self._problem.notes + self._problem.weights.range_notes(
            [self._problem.specification]
        )
        if "lag(" not in (self._panel.formula or "").replace("slag(", ""):
            notes.append("No lag of the response was given, so the model added its own.")
        return notes

    def _cautions(self) -> list[str]:
        messages, periods = [], self._problem.likelihood.n_periods
        if periods < _FEW_PERIODS and self.method == "qml":
            messages.append(
                f"With {periods} periods the estimates are biased, even after the correction. Use "
                'fit("aqs") or NetworkGMM, which are consistent for short panels.'
            )
        if not self.is_stable():
            messages.append(
                f"The fitted model is not stable: its largest root is {self.largest_root:.3f}. "
                + self._instability_remedy
            )
        if self._solution.bias_correction and not self.bias_corrected:
            messages.append(
                "The estimates are not bias corrected: the model is explosive, or the correction "
                "would leave the admissible range."
            )
        return messages

    @cached_property
    def _instability_remedy(self) -> str:
        usual = 'Difference the data, or try effects="both".'
        if self.method == "aqs":
            return f"It has no long run. {usual}"
        if self.bias_corrected:
            with self._working():
                before = uncorrected_root(self._problem, self._solution)
            if before < 1:
                trend = 'effects="both", since a common trend looks like a unit root; or '
                return (
                    f"The bias correction did that: without it the root is {before:.3f}. It is "
                    f"rough near a unit root. Try {trend * (self._problem.effects == 'entity')}"
                    'fit("aqs"), which needs no such correction, but may find no root there.'
                )
        return f"The standard errors do not hold. {usual}"
