"""Whether the data contradict a default covariance by enough to matter.

Cheap tests on the residuals come first, at a level that independent errors seldom reach. Only if
one rejects are the clustered errors worked out and compared.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._data.panel import Panel
from .._errors import DeficientDataError
from .._typing import Array
from .clustered import entity_covariance
from .heteroskedasticity import heteroskedasticity_test
from .hypothesis import HypothesisTest
from .scores import Scores
from .serial_correlation import static_test

# For each test. Together they must stay well below one fit in a hundred.
LEVEL = 0.002
# A 95% interval that is this much too short covers 90%; half a standard error of bias leaves 92%.
_RATIO, _BIAS = 1.2, 0.5
_MOST_ENTITIES = 2000


def thinned(n: int) -> slice:
    """Enough entities to see what matters, which bounds the cost of the tests."""
    return slice(None, None, 1 + n // _MOST_ENTITIES)


def rejected(**tests: Callable[[], HypothesisTest]) -> list[str]:
    """The names of those that reject. A test for which the panel is too small says nothing."""
    names = []
    for name, test in tests.items():
        with suppress(DeficientDataError):
            names += [name.replace("_", " ")] * (test().pvalue < LEVEL)
    return names


def residual_faults(
    panel: Panel, innovations: Array, has_effects: bool = True, ma: int = 0, serial: bool = True
) -> list[str]:
    """What the `innovations` (n, T, equations) show. See `heteroskedasticity_test`."""
    kept = thinned(len(innovations))
    tests = {
        "unequal_variances": lambda: heteroskedasticity_test(
            panel, innovations, has_effects, ma, kept
        )
    }
    if serial:
        tests["serial_correlation"] = lambda: static_test(
            innovations[kept, :, 0], has_effects, ma
        ).test()
    return rejected(**tests)


def default_warning(
    faults: list[str], errors: Scores, covariance: Array, names: list[str], bias_remedy: str
) -> str:
    """What to tell the user of a fit whose residuals show these `faults`; empty if little changes.

    `errors` are the estimation errors, and `covariance` the default one.
    """
    own = np.sqrt(covariance.diagonal())
    judged = np.flatnonzero((own > 0) & [not name.startswith("sigma2") for name in names])
    if not judged.size:
        return ""
    errors, names = errors.combined(np.eye(len(own))[judged]), [names[j] for j in judged]
    parts = errors.diagonal_parts().sum(axis=1)
    clustered = np.sqrt(entity_covariance(errors).diagonal() * len(parts) / (len(parts) - 1))
    bias, noise = parts.sum(axis=0), np.linalg.norm(parts, axis=0)
    shift = np.abs(bias) / own[judged] * (np.abs(bias) > 3 * noise)
    j, advice = int(shift.argmax()), 'Use cov_type="cluster".'
    if is_biased := shift[j] > _BIAS:
        advice = (
            f"The variances follow the network, which also biases {names[j]}, by about "
            f"{bias[j]:.2g} or {shift[j]:.1f} standard errors. {bias_remedy}"
        )
    ratios = clustered / own[judged]
    if not (is_biased or matter(ratios)):
        return ""
    return describe(faults, "Clustered by entity", ratios, names, advice)


def matter(ratios: Array) -> bool:
    """Whether standard errors that differ by these factors would change a conclusion."""
    return bool(ratios.max() > _RATIO or ratios.min() < 1 / _RATIO**2)


def describe(faults: list[str], kind: str, ratios: Array, names: list[str], advice: str) -> str:
    low, high = ratios.argmin(), ratios.argmax()
    span = f"{ratios[high]:.2f} ({names[high]})"
    span = f"{ratios[low]:.2f} ({names[low]}) to {span}" if low != high else span
    return (
        f"The residuals show {' and '.join(faults)}, which the default standard errors do not "
        f"fully allow for. {kind}, they are {span} times as large. {advice}"
    )
