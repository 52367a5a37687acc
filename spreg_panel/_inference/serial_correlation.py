"""Tests for serial correlation in innovations that have lost an entity effect.

Each entity gives one number whose mean is zero under the null. The test is that of their mean, so
it allows any variances. Innovations are (n, T), with NaN where there is none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import DeficientDataError, count
from .._processes.serial import SerialProcess, without_autoregression
from .._typing import Array
from .hypothesis import HypothesisTest, mean_test
from .scores import Scores

# From the derivative of a statistic in the innovations, what estimating the parameters adds to each
# entity's part of it, (n,).
EstimationEffect: TypeAlias = Callable[[Array], Array]
FIRST_ORDER = "Test of first-order serial correlation"
_NO_CORRELATION = "an entity's innovations are uncorrelated over time"


class SerialTest(NamedTuple):
    """As in `HypothesisTest`. Its fields are saved by position."""

    statistic: float
    df: int | None
    df_denom: int | None
    name: str
    null: str = _NO_CORRELATION

    def test(self) -> HypothesisTest:
        return HypothesisTest(self.name, self.null, self.statistic, self.df, df_denom=self.df_denom)

    def inconsistency(self, level: float) -> list[str]:
        """What to say of a fit with lags of the response, if the test rejects at that level."""
        message = (
            f"The innovations are serially correlated (p = {(pvalue := self.test().pvalue):.2g} in "
            "test_serial_correlation). With a lagged or predetermined regressor that makes the "
            "estimates inconsistent, whatever the cov_type. Add lags of the response and the "
            "regressors."
        )
        return [message] * (pvalue < level)


class _Parts(NamedTuple):
    """Each entity's part (n, 1) of a statistic that needs that many `periods`, or NaN."""

    values: Array
    periods: int
    name: str = FIRST_ORDER
    null: str = _NO_CORRELATION

    def test(self) -> SerialTest:
        used = self.values[~np.isnan(self.values[:, 0])]
        return serial_test(used, self.periods, self.name)._replace(null=self.null)


def static_test(innovations: Array, has_effects: bool = True, ma: int = 0) -> SerialTest:
    """For a model with strictly exogenous regressors, whose estimation then does not matter."""
    return _static_parts(innovations, has_effects, ma).test()


def _static_parts(innovations: Array, has_effects: bool, ma: int) -> _Parts:
    if ma:
        return _beyond_moving_average(innovations, ma)
    if has_effects:
        return _first_order(innovations)
    products = innovations[:, 1:] * innovations[:, :-1]
    used = np.nansum(np.abs(products), axis=1) > 0
    squares = np.where(used, np.nansum(innovations**2, axis=1), np.nan)
    return _Parts((np.nansum(products, axis=1) / squares)[:, None], 2)


def beyond_autoregression_test(
    innovations: Array, time: SerialProcess, of_psi: Scores, has_effects: bool
) -> SerialTest:
    """`static_test` on v_t - psi v_{t-1}, allowing for `of_psi`, the estimation error of psi."""
    ma, step = len(time.coefficients) - 1, 1e-6
    parts, up, down = (
        _static_parts(without_autoregression(innovations, time, shift), has_effects, ma)
        for shift in (0.0, step, -step)
    )
    parts = parts._replace(periods=parts.periods + 1)
    parts.test()  # Raises if too few entities have a part.
    slope = np.nansum(up.values - down.values) / (2 * step)
    influence = (of_psi.own_parts() + of_psi.between_parts() / 2).sum(axis=(1, 2))
    return parts._replace(
        values=np.nan_to_num(parts.values) + _centred(slope * influence),
        name="Test of serial correlation beyond the autoregression",
        null="the model has all the serial correlation",
    ).test()


def if_possible(test: Callable[[], SerialTest]) -> SerialTest | None:
    """None if the panel is too small for it."""
    try:
        return test()
    except DeficientDataError:
        return None


def first_order_test(innovations: Array, effect: EstimationEffect | None = None) -> SerialTest:
    return _first_order(innovations, effect).test()


def _first_order(innovations: Array, effect: EstimationEffect | None = None) -> _Parts:
    """An entity's first autocorrelation, recentred for its effect.

    The numerator is e'Ae, where A marks neighbouring periods and is then changed, as little as it
    can be, to have zero row sums and a zero diagonal. So neither the effect nor the variance of any
    period moves its mean. Three periods leave no room for the zero diagonal; it sums to zero.
    """
    seen = ~np.isnan(innovations)
    periods, errors = seen.sum(axis=1, keepdims=True), _demeaned(innovations)
    neighbours = _adjacent_sum(seen * 1.0) * seen
    total, is_long = neighbours.sum(axis=1, keepdims=True), periods > 3
    shared = total / np.maximum((periods - 1) * (periods - 2), 1)
    diagonal = np.where(is_long, 2 * neighbours / np.maximum(periods - 2, 1) - shared, total / 6)
    image = (_adjacent_sum(errors) + diagonal * errors) * seen
    squares = (errors**2).sum(axis=1, keepdims=True)
    used = (periods >= 3) & (total > 0) & (squares > 0)
    scale = used / np.where(used, squares, 1)
    parts = (errors * image).sum(axis=1, keepdims=True) * scale
    if effect is not None:
        gradient = 2 * scale * (image - parts * errors)
        parts = parts + _centred(effect(gradient - gradient.mean(1, keepdims=True)))
        used = periods > 0
    return _Parts(np.where(used, parts, np.nan), 3)


def second_order_test(innovations: Array, effects: Sequence[EstimationEffect]) -> SerialTest:
    """Arellano and Bond's (1991) m2, for (n, T, equations) with an estimation effect for each."""
    changes = np.diff(innovations, axis=1)
    later, earlier = changes[:, 2:], changes[:, :-2]
    if not later.size:
        return serial_test(np.empty((0, 1)), 4, "")
    by_change = np.zeros((len(changes), changes.shape[1] + 2, changes.shape[2]))
    by_change[:, 1:-3] += later
    by_change[:, 3:-1] += earlier
    gradients = np.moveaxis(-np.diff(by_change, axis=1), 2, 0)
    added = [_centred(effect(gradient)) for effect, gradient in zip(effects, gradients)]
    parts = (later * earlier).sum(axis=1) + np.hstack(added)
    return serial_test(
        parts, 4, "Arellano and Bond's test of second-order correlation in differences"
    )


def _beyond_moving_average(innovations: Array, order: int) -> _Parts:
    """For four periods a to d, each `order` + 1 apart, (v_a - v_d)(v_b - v_c) has mean zero under a
    moving average of that order, and a positive one if shocks last longer."""
    gap, length = order + 1, max(innovations.shape[1] - 3 * (order + 1), 0)
    a, b, c, d = (innovations[:, i * gap : i * gap + length] for i in range(4))
    products = (a - d) * (b - c)
    parts = np.where(np.isnan(products).all(axis=1), np.nan, np.nansum(products, axis=1))
    name = "Test of serial correlation beyond the moving average"
    null = f"shocks last for at most {count(order, 'more period')}"
    return _Parts(parts[:, None], 3 * gap + 1, name, null)


def serial_test(parts: Array, periods: int, name: str) -> SerialTest:
    """From each entity's part (n, equations) of a statistic that needs that many `periods`."""
    outcome = mean_test(parts)
    if outcome is None:
        raise DeficientDataError(
            f"This test needs {periods} periods, beside any lost to lags, for at least three "
            "entities."
        )
    return SerialTest(*outcome, name)


def _demeaned(innovations: Array) -> Array:
    """Zero where there is none."""
    seen, filled = ~np.isnan(innovations), np.nan_to_num(innovations)
    means = filled.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return (filled - means) * seen


def _adjacent_sum(values: Array) -> Array:
    total = np.zeros(values.shape)
    total[:, 1:] += values[:, :-1]
    total[:, :-1] += values[:, 1:]
    return total


def _centred(values: Array) -> Array:
    return (values - values.mean())[:, None]
