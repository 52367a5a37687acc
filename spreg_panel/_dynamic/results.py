"""What a dynamic fit adds to the shared results."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.results import SpatialPanelResults
from .._errors import EstimationWarning, IdentificationError
from .._inference.prediction import Effects
from .._linalg.spectrum import real_extreme
from .._linalg.threads import threads_for
from .._panel.network import Network
from .._report.hypothesis import HypothesisTest
from .._typing import Array
from .likelihood import Curvature
from .structure import DynamicStructure

if TYPE_CHECKING:
    from .model import DynamicSpatialPanel

_FEW_PERIODS = 10


class DynamicSpatialPanelResults(SpatialPanelResults):
    """A fitted `DynamicSpatialPanel`. ``llf`` is the maximum, before any bias correction.

    Attributes
    ----------
    bias_corrected : bool
    """

    _title = "Dynamic Spatial Panel"
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich, robust to non-normal errors but not to "
        "heteroskedasticity or serial correlation.",
        "nonrobust": "Standard errors: the Gaussian information, which assumes normal errors.",
    }

    def __init__(self, model: "DynamicSpatialPanel", fit: Fit) -> None:
        super().__init__(model, fit)
        self._likelihood, self.bias_corrected = model._likelihood, fit.details["corrected"]

    @cached_property
    def _structure(self) -> DynamicStructure:
        return self.model._structure_at(self._fit.params)

    @property
    def _innovations(self) -> Array:
        return self._likelihood.residuals(self._fit.params).T

    @property
    def df_resid(self) -> int:
        """Observations, less the effects and the slopes."""
        return self._likelihood.size - self._likelihood.rank - self._likelihood.k

    @cached_property
    def _effects(self) -> Effects:
        panel, params, k = self._panel, self._fit.params, self._likelihood.k
        gaps = self._likelihood.weights.at(params[k:-1]).apply(panel.y.T).T - panel.x @ params[:k]
        return self._structure.effects(gaps[:, :, None])

    @property
    def entity_effects(self) -> pd.Series:
        """The entities' effects, which include the intercept."""
        return pd.Series(
            self._effects.entity[:, 0, 0], self._panel.entities, name="entity_effects", copy=True
        )

    @property
    def time_effects(self) -> pd.Series:
        """The periods' effects, which sum to zero."""
        if self._effects.time is None:
            raise AttributeError('There are no time effects. Use effects="both".')
        return pd.Series(
            self._effects.time[:, 0], self._panel.periods, name="time_effects", copy=True
        )

    @property
    def largest_root(self) -> float:
        """The largest modulus among the eigenvalues that carry one period into the next."""
        return self._structure.largest_root

    def is_stable(self) -> bool:
        """Whether `largest_root` is below one, so that shocks die out."""
        return self.largest_root < 1

    def test_stability(self) -> HypothesisTest:
        """Test for a unit root along the weights' leading eigenvector: spatial cointegration.

        With row-standardised weights, the null is that the coefficients on the response's lags and
        spatial lags sum to one. A negative statistic points to stability.
        """
        panel, k = self._panel, self._likelihood.k
        matrices = {name: network.matrices[0] for name, network in panel.networks.items()}
        sums = [matrix.sum(axis=1) for matrix in matrices.values()]
        if len(sums) > 1 and any(np.ptp(each) > 1e-9 * each.max() for each in sums):
            raise IdentificationError(
                "These matrices share no leading eigenvector, so there is no single sum to test. "
                'Use standardize="row" without islands, or see is_stable().'
            )
        roots = {name: real_extreme(matrix, 1) for name, matrix in matrices.items()}
        weights = np.concatenate([np.zeros(k), list(roots.values()), [0.0]])
        for chain in self._structure.chains.own:
            weights[chain.column] = chain.over_time.sum() * np.prod(
                [roots[name] for name in chain.networks]
            )
        test = self._contrasts().t_test(weights[None], np.ones(1), False)
        note = f"The sum is {test.effect.item():.4f}, and the largest root {self.largest_root:.4f}."
        null = "the dynamic and spatial coefficients sum to one"
        return HypothesisTest(
            "Test of spatial cointegration", null, test.statistic.item(), note=note
        )

    def _moran(self, network: Network) -> tuple[float, float]:
        params, free = self._fit.params, ~self._fit.at_bound
        with threads_for(0):
            # Biased estimates would shift the statistic.
            corrected = None if self.bias_corrected else self.model._corrected(params, free)
            at = Curvature(self._likelihood, params if corrected is None else corrected)
            return at.moran(network.only_matrix("In a dynamic panel, the Moran test"), free)

    def _fit_options(self) -> dict[str, Any]:
        return {"bias_correction": self._fit.details["asked"]}

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "Effects": self.model._effects,
            "Bias Correction": "yes" if self.bias_corrected else "no",
            "Largest Root": f"{self.largest_root:.3f}",
        }

    def _notes(self) -> list[str]:
        notes = self.model._spec.range_notes([self.model._dependence])
        if "lag(" not in (self._panel.formula or "").replace("slag(", ""):
            notes.append("No lag of the response was given, so the model added its own two.")
        return notes

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        messages, periods = [], self._likelihood.n_periods
        if periods < _FEW_PERIODS:
            messages.append(
                f"With {periods} periods the estimates are biased, even after the correction. Use "
                "NetworkGMM, which is consistent for short panels."
            )
        if not self.is_stable():
            messages.append(
                f"The fitted model is not stable: its largest root is {self.largest_root:.3f}. The "
                'standard errors do not hold. Difference the data, or try effects="both".'
            )
        if self._fit.details["asked"] and not self.bias_corrected:
            messages.append(
                "The estimates are not bias corrected: the model is explosive, or the correction "
                "would leave the admissible range."
            )
        return super()._problems() + [(message, EstimationWarning) for message in messages]
