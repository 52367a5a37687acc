"""The outcome of a test."""

from dataclasses import dataclass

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
        p-value is two-sided.
    """

    name: str
    null: str
    statistic: float
    df: int | None = None
    note: str = ""

    @property
    def pvalue(self) -> float:
        if self.df is None:
            return float(2 * stats.norm.sf(abs(self.statistic)))
        return float(stats.chi2.sf(self.statistic, self.df))

    def __repr__(self) -> str:
        law = "z" if self.df is None else f"chi2({self.df})"
        outcome = f"{law} = {self.statistic:.3f}, p-value = {self.pvalue:.4f}"
        return "\n".join(filter(None, [self.name, f"H0: {self.null}", outcome, self.note]))
