"""A few labelled estimates with their covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .tables import Report, coefficient_cells, coefficient_frame

NOT_CONVERGED = "The fit did not converge: these numbers are not estimates."


class NormalInference:
    """Tests and intervals from `params` and `bse`."""

    params: pd.Series
    bse: pd.Series

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return self.summary_frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper limits of the ``1 - alpha`` intervals, in columns 0 and 1."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per estimate: coef, std_err, z, pvalue, ci_lower, ci_upper."""
        return coefficient_frame(self.params, self.bse, alpha)


class Column(NamedTuple):
    """What `compare` shows of a result that has the method ``_table_column_(name)``."""

    estimates: NormalInference
    facts: dict[str, str]
    cautions: list[str]


class Estimates(NormalInference):
    """Estimates derived from a fit or from data, such as mean group estimates.

    Tests and intervals use the normal distribution. Instances come from the package's functions;
    the constructor is not part of the interface.

    Attributes
    ----------
    params : pandas.Series
    bse : pandas.Series
    nobs : int
        The number of entities or observations behind the estimates.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(10, 50, seed=0)
    >>> fit = sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> fit.mean_group().params[["x", "spatial_lag"]].round(2).to_dict()
    {'x': 0.51, 'spatial_lag': 0.44}
    """

    def __init__(
        self,
        params: pd.Series,
        covariance: np.ndarray,
        nobs: int,
        title: str,
        facts: dict[str, str],
        notes: Sequence[str] = (),
    ) -> None:
        self.params, self.nobs = params, int(nobs)
        self.bse = pd.Series(np.sqrt(covariance.diagonal()), index=params.index)
        self._covariance, self._title, self._facts, self._notes = covariance, title, facts, notes

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._covariance.copy(), self.params.index, self.params.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table to print."""
        cells = coefficient_cells(self.params, self.bse, alpha)
        return Report(self._title, self._facts, [(None, cells)], self._notes).as_summary()

    def _table_column_(self, name: str) -> Column:
        sizes = (key for key in ("Entities", "Periods") if f"No. {key}" in self._facts)
        cautions = [f"{name}: {NOT_CONVERGED}"] * (NOT_CONVERGED in self._notes)
        return Column(self, {key: self._facts[f"No. {key}"] for key in sizes}, cautions)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
