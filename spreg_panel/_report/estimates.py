"""A few labelled estimates with their covariance."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary

from .._errors import quoted
from .._inference.delta import linearised
from .._typing import Array
from .statsmodels_summaries import as_summary
from .tables import Report, coefficient_cells, coefficient_frame

NOT_CONVERGED = "The fit did not converge: these numbers are not estimates."
# What tables, and estimates derived from a fit, repeat of its warnings.
DOUBTS = (
    "The residuals contradict these standard errors: see the fit's summary.",
    "Serial correlation makes these estimates inconsistent: see the fit's summary.",
)
BIASED_MEANS = (
    "A lag of the response biases the mean group estimates by order 1/T, so that their intervals "
    "miss too often. Report mean_group(jackknife=True)."
)
ROBUST_TO, DELTA_METHOD = "Errors robust to", "Functions of the estimates, by the delta method"


def probe_notes(probes: int) -> list[str]:
    """What to say of results for which traces took that many probes."""
    note = (
        f"Traces were estimated from up to {probes:,} seeded random probes, until the measured "
        "error was below 1% of a standard error in estimates and 0.5% in standard errors. "
        'fit(traces="exact") turns that off.'
    )
    return [note] * bool(probes)


def positions_of(wanted: ArrayLike, names: pd.Index) -> Array:
    """Of estimates that are given by name, by position or by a mask."""
    chosen = np.ravel(np.asarray(wanted, dtype=object)).tolist()
    if unknown := [each for each in chosen if isinstance(each, str) and each not in names]:
        raise ValueError(f"There is no {quoted(unknown)} among the estimates: {quoted(names, 12)}.")
    return np.arange(len(names))[[names.get_loc(c) if isinstance(c, str) else c for c in chosen]]


class WaldInference:
    """Tests and intervals from `params` and `bse`: by t with `_df`, else by the normal law."""

    params: pd.Series
    bse: pd.Series
    _df: Any = None

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return self.summary_frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """Lower and upper limits of the ``1 - alpha`` intervals, in columns 0 and 1.

        `cols` picks estimates, by name or by position.
        """
        limits = self.summary_frame(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)
        return limits if cols is None else limits.iloc[positions_of(cols, limits.index)]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per estimate: coef, std_err, z, pvalue, ci_lower, ci_upper.

        ``z`` is the estimate over its standard error, also where tests use the t distribution.
        """
        return coefficient_frame(self.params, self.bse, alpha, self._df)


class Column(NamedTuple):
    """What `compare` shows of a result that has the method ``_table_column_(name)``."""

    estimates: WaldInference
    facts: dict[str, str]
    cautions: list[str]
    # Likelihoods can be compared only if these are equal.
    likelihood: Hashable = None


class Estimates(WaldInference):
    """Estimates derived from a fit or from data, such as mean group estimates.

    Tests and intervals use the same distribution as the fit's. Instances come from the package's
    functions; the constructor is not part of the interface.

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

    _robust_to = ""

    def __init__(
        self,
        params: pd.Series,
        covariance: np.ndarray,
        nobs: int,
        title: str,
        facts: dict[str, str],
        notes: Sequence[str] = (),
        df: int | None = None,
        robust_to: str = "",
    ) -> None:
        self._df, self._robust_to = df, robust_to
        self.params, self.nobs = params, int(nobs)
        self.bse = pd.Series(np.sqrt(covariance.diagonal()), index=params.index)
        self._covariance, self._title, self._facts, self._notes = covariance, title, facts, notes

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._covariance.copy(), self.params.index, self.params.index)

    def delta_method(self, function: Callable[[pd.Series], Any]) -> "Estimates":
        """Any smooth function of ``params``, as in a fit's ``delta_method``."""
        values, derivatives = linearised(function, self.params, self.bse.to_numpy())
        covariance = derivatives @ self._covariance @ derivatives.T
        rest = self._facts, self._notes, self._df, self._robust_to
        return Estimates(values, covariance, self.nobs, DELTA_METHOD, *rest)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table to print."""
        cells = coefficient_cells(self.params, self.bse, alpha, self._df)
        return as_summary(Report(self._title, self._facts, [(None, cells)], self._notes))

    def _table_column_(self, name: str) -> Column:
        sizes = (key for key in ("Entities", "Periods") if f"No. {key}" in self._facts)
        facts = {key: self._facts[f"No. {key}"] for key in sizes}
        facts |= {ROBUST_TO: self._robust_to} if self._robust_to else {}
        repeated = NOT_CONVERGED, BIASED_MEANS, *DOUBTS
        cautions = [f"{name}: {note}" for note in repeated if note in self._notes]
        return Column(self, facts, cautions)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def degrees_of_freedom(estimates: object) -> int | None:
    """Of the t distribution that some of our estimates use; else None."""
    return estimates._df if isinstance(estimates, WaldInference) else None  # noqa: SLF001
