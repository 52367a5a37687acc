"""The tests on the residuals that every result has."""

from dataclasses import replace
from typing import Any, ClassVar

from .._data.panel import Panel
from .._data.weights.network import Network
from .._errors import check_choice
from .._inference.heteroskedasticity import heteroskedasticity_test
from .._inference.hypothesis import HypothesisTest
from .._inference.residual_tests import (
    Correction,
    cross_dependence_test,
    moran_by_period,
    moran_test,
)
from .._inference.serial_correlation import SerialTest, first_order_test
from .._numerics.accuracy import Accuracy
from .._report.estimates import probe_notes
from .._typing import Array, IdsLike, Standardize, WeightsLike
from .estimation import PanelSolution

_FEW_PERIODS = 10
_UNCORRECTED = (
    "With few periods or with time effects this statistic rejects too often. Pass "
    "use_correction=True."
)


class SpecificationTests:
    """Part of `SpatialPanelResults`. A model supplies `_innovations` and `_moran`."""

    _corrects_cd: ClassVar[bool] = False
    _problem: Any
    _working: Any
    _solution: PanelSolution
    _panel: Panel

    @property
    def _innovations(self) -> Array:
        """(periods, entities)."""
        raise NotImplementedError

    def _moran(self, network: Network) -> tuple[float, float]:
        """The standardised statistic, and the share of its variance that estimation leaves."""
        raise NotImplementedError

    def test_moran(
        self, w: WeightsLike = None, *, w_ids: IdsLike = None, standardize: Standardize = None
    ) -> HypothesisTest:
        """Moran's I test for spatial correlation left in the innovations, over all periods.

        The statistic's mean and variance allow for the estimated parameters. ``by_period`` holds
        the plain Moran's I of each period's residuals, which describes them but is no test.

        Parameters
        ----------
        w : weights or str, optional
            Another matrix, or the name of one of the model's. By default the model's own; the
            sum, if it has several.
        w_ids, standardize
            As in ``from_formula``, for a matrix given here.
        """
        network = self._problem.test_network(w, w_ids, standardize)
        with self._working() as accuracy:
            statistic, share = self._moran(network)
        by_period = moran_by_period(self._innovations, network, self._panel.periods)
        return replace(with_probe_note(moran_test(statistic, share), accuracy), by_period=by_period)

    def test_cross_dependence(
        self,
        w: WeightsLike = None,
        *,
        neighbors: bool = False,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        use_correction: bool | None = None,
    ) -> HypothesisTest:
        """Pesaran's CD test on the residuals.

        Parameters
        ----------
        neighbors : bool
            Use only the pairs of entities that the model's weights link.
        w, w_ids, standardize
            Other weights to take the pairs from, as in `test_moran`.
        use_correction : bool, optional
            Allow for few periods and for time effects, with either of which the plain statistic
            rejects too often. By default only after a VAR; the other models match other packages.
        """
        check_choice("neighbors", neighbors, (False, True))
        check_choice("use_correction", use_correction, (None, False, True))
        is_local = neighbors or w is not None
        network = self._problem.test_network(w, w_ids, standardize) if is_local else None
        if use_correction is None:
            use_correction = self._corrects_cd and self._solution.corrects_tests
        has_time_effects = self._problem.options.get("effects") in ("time", "both")
        test = self._cd_test(network, Correction(has_time_effects) if use_correction else None)
        is_off = len(self._panel.periods) < _FEW_PERIODS or (has_time_effects and not is_local)
        return replace(test, note=_UNCORRECTED) if is_off and not use_correction else test

    def _cd_test(self, network: Network | None, correction: Correction | None) -> HypothesisTest:
        entities = self._panel.entities
        return cross_dependence_test(self._innovations, entities, "resid", network, correction)

    def test_serial_correlation(self) -> HypothesisTest:
        """Test that each entity's innovations are uncorrelated over time.

        It allows for the effects, for any variances, and for estimating the coefficients on lags of
        the response. After `NetworkGMM` and a VAR it is Arellano and Bond's second-order test.
        """
        with self._working():
            return (self._solution.serial_test or self._serial_test()).test()

    def _serial_test(self) -> SerialTest:
        return first_order_test(self._innovations.T)

    def test_heteroskedasticity(self) -> HypothesisTest:
        """Test that all innovations have the same variance.

        It looks for variance that differs by entity, or that moves with the regressors, the number
        of neighbours or time. It allows for the effects and does not need normal errors.
        """
        return self._heteroskedasticity_test()

    def _heteroskedasticity_test(self) -> HypothesisTest:
        return heteroskedasticity_test(self._panel, self._innovations.T[:, :, None])


def with_probe_note(test: HypothesisTest, accuracy: Accuracy) -> HypothesisTest:
    return replace(test, note=" ".join(filter(None, [test.note, *probe_notes(accuracy.probes)])))
