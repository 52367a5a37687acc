"""What the GMM estimators share: the test of their moments, and the warning of too many."""

from typing import NamedTuple

import numpy as np

from .._errors import IdentificationError
from .hypothesis import HypothesisTest


class Overidentification(NamedTuple):
    """Hansen's J with its degrees of freedom. It is NaN if the moments' variance is singular."""

    statistic: float
    df: int

    def test(self, remedy: str = "Use max_lags= or collapse=True.") -> HypothesisTest:
        if not self.df:
            raise IdentificationError(
                "The model is exactly identified, so there is nothing to test."
            )
        if np.isnan(self.statistic):
            raise IdentificationError(
                "There are too many moments to estimate their robust variance, so the test has no "
                f"meaning. {remedy}"
            )
        null = "all the moment conditions hold"
        return HypothesisTest("Test of overidentifying restrictions", null, *self)

    def facts(self) -> dict[str, str]:
        is_testable = self.df and not np.isnan(self.statistic)
        return {"Overident. p-value": f"{self.test().pvalue:.3f}"} if is_testable else {}


def moment_warnings(n_moments: int, n: int, remedy: str) -> list[str]:
    message = (
        f"{n_moments} moments are too many for {n} entities: they bias the estimates and the "
        f"tests. Use {remedy}."
    )
    return [message] if n_moments > n / 4 else []
