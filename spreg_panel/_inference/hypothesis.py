"""The outcome of a test."""

import html
import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from .._numerics.dense import inverse_root
from .._typing import Array

# The 5% point of chi-squared(1). An optimum cannot be ruled out if its GMM criterion, or twice its
# log-likelihood, is within this of the best.
CLOSE_RIVAL = 3.84


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test statistic with its p-value. Printing it shows the null hypothesis.

    Attributes
    ----------
    name, null : str
    statistic, pvalue : float
    df : int or None
        Degrees of freedom of a chi-squared statistic. None for a standard normal one, whose
        p-value is two-sided unless `one_sided`.
    df_denom : int or None
        If set, the statistic is an F with these degrees of freedom below, or without `df` a t.
    hotelling_df : float or None
        If set, the statistic is Hotelling's T-squared: a chi-squared one whose covariance is as
        noisy as if it came from that many normal observations.
    by_period, by_equation : pandas.DataFrame or None
        What lies behind a pooled test, where there is such a table.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.us_income()
    >>> test = sp.diagnostics.pesaran_cd(data, "growth", entity="state", time="year")
    >>> test.null, test.pvalue < 0.01
    ('cross-sectional dependence is absent or weak', True)
    """

    name: str
    null: str
    statistic: float
    df: int | None = None
    note: str = ""
    one_sided: bool = False
    by_period: pd.DataFrame | None = field(default=None, compare=False)
    by_equation: pd.DataFrame | None = field(default=None, compare=False)
    df_denom: int | None = None
    hotelling_df: float | None = None

    @property
    def pvalue(self) -> float:
        if self.one_sided:
            return float(special.ndtr(-self.statistic))
        if self.hotelling_df and self.df:
            spare = self.hotelling_df - self.df + 1
            ratio = self.statistic * spare / (self.hotelling_df * self.df)
            return float(special.fdtrc(self.df, spare, ratio))
        return tail_probability(self.statistic, self.df, self.df_denom)

    def summary(self) -> str:
        """What printing the test shows."""
        return repr(self)

    def __repr__(self) -> str:
        law = "z" if self.df is None else f"chi2({self.df})"
        if self.df_denom is not None:
            law = f"t({self.df_denom})" if self.df is None else f"F({self.df}, {self.df_denom})"
        if self.hotelling_df:
            law = f"T2({self.df}, {self.hotelling_df:.0f})"
        outcome = f"{law} = {self.statistic:.3f}, p-value = {self.pvalue:.4f}"
        outcome += " (one-sided)" * self.one_sided
        tables = [t for t in (self.by_equation, self.by_period) if t is not None]
        shown = [table.to_string(max_rows=20, float_format="{:.4f}".format) for table in tables]
        return "\n".join(filter(None, [self.name, f"H0: {self.null}", outcome, self.note, *shown]))


class HypothesisTests(dict[str, HypothesisTest]):
    """Several tests by name, which print as one table.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> tests = sp.diagnostics.lm_tests(sample.formula, sample.data, sample.w)
    >>> tests.summary_frame().index.tolist()
    ['lag', 'error', 'robust_lag', 'robust_error']
    """

    def summary_frame(self) -> pd.DataFrame:
        """A row per test: statistic, df, pvalue, null."""
        rows = [(test.statistic, test.df, test.pvalue, test.null) for test in self.values()]
        frame = pd.DataFrame(rows, list(self), ["statistic", "df", "pvalue", "null"])
        return frame.astype({"df": "Int64"})

    def __repr__(self) -> str:
        table = self.summary_frame().to_string(float_format="{:.4f}".format)
        notes = (textwrap.fill(note, 100) for note in self._notes)
        return "\n".join([table.replace("<NA>", "    "), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return self.summary_frame().to_html(float_format="{:.4f}".format) + notes

    @property
    def _notes(self) -> list[str]:
        by_note: dict[str, list[str]] = {}
        for key, test in self.items():
            by_note.setdefault(test.note, []).append(key)
        return [f"{', '.join(keys)}: {note}" for note, keys in by_note.items() if note]


def tail_probability(statistic: float, df: int | None, df_denom: int | None) -> float:
    """Of a normal or t statistic, on both sides; or with `df`, of a chi-squared or F one."""
    if df is None:
        return float(two_sided(statistic, df_denom))
    value = np.maximum(statistic, 0)
    return float(
        special.chdtrc(df, value) if df_denom is None else special.fdtrc(df, df_denom, value)
    )


def two_sided(ratios: ArrayLike, df: int | None) -> Array:
    """P-values by the t distribution, or without `df` the normal."""
    return 2 * (special.ndtr(-np.abs(ratios)) if df is None else special.stdtr(df, -np.abs(ratios)))


def critical_value(alpha: float, df: int | None) -> float:
    """For a two-sided test, as in `two_sided`."""
    return float(stats.norm.isf(alpha / 2) if df is None else stats.t.isf(alpha / 2, df))


def mean_test(parts: Array) -> tuple[float, int | None, int] | None:
    """Hotelling's test that the independent rows of (n, q) have mean zero: the statistic, `df` and
    `df_denom`. With one column it is Student's t. None if the rows are too few."""
    n = len(parts)
    if n < parts.shape[1] + 2:
        return None
    means = parts.mean(axis=0)
    root = inverse_root((parts - means).T @ (parts - means) / (n * (n - 1)))
    if not (q := len(root)):
        return None
    if parts.shape[1] == 1:
        return float(means[0] * abs(root[0, 0])), None, n - 1
    return float(((root @ means) ** 2).sum() * (n - q) / (q * (n - 1))), q, n - q
