"""Standard errors and intervals from bootstrap draws."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from .._errors import check_choice, check_fraction
from .._typing import Array


class BootstrapResults:
    """What a result's ``bootstrap`` found. The constructor is not part of the interface.

    Attributes
    ----------
    params : pandas.Series
        The original estimates.
    bse : pandas.Series
        The standard deviations of the draws.
    draws, draws_bse : pandas.DataFrame
        Each successful replication's estimates and standard errors.
    n_failed : int
    """

    def __init__(
        self,
        params: pd.Series,
        bse: pd.Series,
        draws: Array,
        draws_bse: Array,
        unvaried: Array,
        n_failed: int,
    ) -> None:
        self.params, self.n_failed = params.rename(None), n_failed
        self.draws, self.draws_bse = (
            pd.DataFrame(d, columns=params.index) for d in (draws, draws_bse)
        )
        self.bse = self.draws.std().mask(unvaried, bse)
        self._sandwich, self._unvaried = bse.copy(), unvaried

    def conf_int(
        self, alpha: float = 0.05, method: Literal["studentized", "percentile"] = "studentized"
    ) -> pd.DataFrame:
        """Lower and upper limits of the ``1 - alpha`` intervals, in columns 0 and 1.

        Studentized intervals take the quantiles of the t-ratio from the draws, and so correct for
        bias and skewness. Percentile ones are the quantiles of the draws themselves, and are the
        only kind for a statistic without standard errors.
        """
        check_fraction("alpha", alpha)
        check_choice("method", method, ("studentized", "percentile"))
        if (len(self.draws) + 1) * alpha < 2 - 1e-9:
            raise ValueError(
                f"{len(self.draws)} replications are too few for alpha={alpha}. Use at least "
                f"{np.ceil(2 / alpha) - 1:.0f}."
            )
        levels = np.array([alpha / 2, 1 - alpha / 2])
        # The (B + 1) p-th smallest of B draws.
        ranks = np.clip(((len(self.draws) + 1) * levels - 1) / (len(self.draws) - 1), 0, 1)
        limits = self.draws.quantile(ranks)
        if method == "studentized" and self._sandwich.notna().any():
            ratios = ((self.draws - self.params) / self.draws_bse).mask(self.draws_bse == 0, 0.0)
            limits = self.params - ratios.quantile(ranks[::-1]) * self._sandwich
        normal = self.params.to_numpy() + np.outer(stats.norm.ppf(levels), self._sandwich)
        return pd.DataFrame(np.where(self._unvaried, normal, limits).T, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per estimate: coef, std_err, and the studentized ci_lower and ci_upper."""
        limits = self.conf_int(alpha)
        return pd.DataFrame(
            {"coef": self.params, "std_err": self.bse, "ci_lower": limits[0], "ci_upper": limits[1]}
        )

    def __repr__(self) -> str:
        table = self.summary_frame() if len(self.draws) >= 39 else self.bse.to_frame("std_err")
        return (
            f"Bootstrap: {len(self.draws)} replications, {self.n_failed} "
            f"failed\n{table.to_string(max_rows=60)}"
        )
