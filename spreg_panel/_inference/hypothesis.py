"""The outcome of a test."""

from dataclasses import dataclass, field

import pandas as pd
from scipy import stats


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

    @property
    def pvalue(self) -> float:
        if self.df is None:
            z = self.statistic
            return float(stats.norm.sf(z) if self.one_sided else 2 * stats.norm.sf(abs(z)))
        return float(stats.chi2.sf(self.statistic, self.df))

    def summary(self) -> str:
        """What printing the test shows."""
        return repr(self)

    def __repr__(self) -> str:
        law = "z" if self.df is None else f"chi2({self.df})"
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
        return self.summary_frame().to_string(float_format="{:.4f}".format).replace("<NA>", "    ")

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(float_format="{:.4f}".format)
