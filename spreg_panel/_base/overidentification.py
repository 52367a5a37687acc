"""What the GMM results share: the test of their moments, and the warning of too many."""

import numpy as np

from .._errors import IdentificationError
from .._report.hypothesis import HypothesisTest


def overidentification_test(statistic: float, df: int) -> HypothesisTest:
    """`statistic` is NaN if the moments' variance is singular."""
    if not df:
        raise IdentificationError("The model is exactly identified, so there is nothing to test.")
    if np.isnan(statistic):
        raise IdentificationError(
            "There are too many moments to estimate their robust variance, so the test has no "
            "meaning. Use max_lags= or collapse=True."
        )
    null = "all the moment conditions hold"
    return HypothesisTest("Test of overidentifying restrictions", null, statistic, df)


def overidentification_facts(statistic: float, df: int) -> dict[str, str]:
    if not df or np.isnan(statistic):
        return {}
    return {"Overident. p-value": f"{overidentification_test(statistic, df).pvalue:.3f}"}


def moment_warnings(n_moments: int, n: int, remedy: str) -> list[str]:
    message = (
        f"{n_moments} moments are too many for {n} entities: they bias the estimates and the "
        f"tests. Use {remedy}."
    )
    return [message] if n_moments > n / 4 else []
