"""The tests on the residuals that every result has."""

from dataclasses import replace
from typing import Any

from .._data.panel import Panel
from .._data.weights.network import Network
from .._errors import check_choice
from .._inference.heteroskedasticity import heteroskedasticity_test
from .._inference.hypothesis import HypothesisTest
from .._inference.residual_tests import cross_dependence_test, moran_by_period, moran_test
from .._inference.serial_correlation import SerialTest, first_order_test
from .._typing import Array, IdsLike, Standardize, WeightsLike
from .estimation import PanelSolution


class SpecificationTests:
    """Part of `SpatialPanelResults`. A model supplies `_innovations` and `_moran`."""

    _problem: Any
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
        with self._problem.threads():
            statistic, share = self._moran(network)
        by_period = moran_by_period(self._innovations, network, self._panel.periods)
        return replace(moran_test(statistic, share), by_period=by_period)

    def test_cross_dependence(
        self,
        w: WeightsLike = None,
        *,
        neighbors: bool = False,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
    ) -> HypothesisTest:
        """Pesaran's CD test on the residuals.

        Parameters
        ----------
        neighbors : bool
            Use only the pairs of entities that the model's weights link.
        w, w_ids, standardize
            Other weights to take the pairs from, as in `test_moran`.
        """
        check_choice("neighbors", neighbors, (False, True))
        is_local = neighbors or w is not None
        network = self._problem.test_network(w, w_ids, standardize) if is_local else None
        return self._cd_test(network)

    def _cd_test(self, network: Network | None) -> HypothesisTest:
        return cross_dependence_test(self._innovations, self._panel.entities, "resid", network)

    def test_serial_correlation(self) -> HypothesisTest:
        """Test that each entity's innovations are uncorrelated over time.

        It allows for the effects, for any variances, and for estimating the coefficients on lags of
        the response. After `NetworkGMM` and a VAR it is Arellano and Bond's second-order test.
        """
        with self._problem.threads():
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
