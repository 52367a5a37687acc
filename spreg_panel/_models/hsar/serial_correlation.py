"""A test for serial correlation after each entity's own regression. It is derived here."""

import numpy as np

from ..._errors import DeficientDataError, count
from ..._inference.serial_correlation import FIRST_ORDER, SerialTest, serial_test
from ..._typing import Array
from .information import Curvature


def residual_serial_test(curvature: Curvature, is_dynamic: bool) -> SerialTest:
    """Fitting k coefficients moves an entity's autocorrelation by about -k / T, and over many
    entities that would look like serial correlation. So each one's is recentred."""
    system, errors = curvature.system, curvature.residuals
    basis, spare = system.x @ system.x_root, system.lengths - system.in_use.sum(axis=1)
    products, squares = _lag_products(errors), (errors**2).sum(axis=1)
    used = (spare >= 3) & (_lag_products(1 * system.observed) >= 2)
    if not (used.all() if system.is_balanced else used.any()):
        raise DeficientDataError("There are too few periods for a test of serial correlation.")
    name = FIRST_ORDER
    if not used.all():
        name += f", without {count((~used).sum(), 'entity')} of too few consecutive periods"
    if is_dynamic:
        # The bias has no simple form: add up Breusch and Godfrey's statistics. Their variances
        # come from the squared residuals, adjusted for leverage, so volatility may change.
        past = np.pad(errors[:, :-1], ((0, 0), (1, 0)))
        past -= np.einsum("itk,ik->it", basis, np.einsum("itk,it->ik", basis, past))
        room = np.maximum(1 - (basis**2).sum(axis=2), 1e-8)
        moments = (past * errors)[used]
        statistics = moments.sum(axis=1) ** 2 / (moments**2 / room[used]).sum(axis=1)
        return SerialTest(float(statistics.sum()), len(statistics), None, name)
    terms = system.terms
    by_psi = curvature.psi_variances[terms.coefficient] * _lag_products(curvature.unexplained_means)
    by_slopes = np.einsum("itk,itk->i", basis[:, 1:], basis[:, :-1]) * squares / spare
    parts = (products + by_slopes + np.bincount(terms.owner, by_psi, len(errors))) / squares
    return serial_test(parts[used, None], 3, name)


def _lag_products(values: Array) -> Array:
    return np.einsum("it,it->i", values[:, 1:], values[:, :-1])
