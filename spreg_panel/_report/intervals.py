"""Predictions with their standard errors."""

from typing import TypeAlias

import pandas as pd

from .._errors import check_choice, check_fraction
from .._inference.hypothesis import critical_value

ByRow: TypeAlias = pd.Series | pd.DataFrame


class Prediction:
    """Predictions, as ``get_prediction`` and ``get_forecast`` give them.

    The constructor is not part of the interface.

    Attributes
    ----------
    predicted_mean : pandas.Series, or for a VAR a DataFrame
    se_mean : likewise
        From the estimation of the parameters and the effects.
    se_obs : likewise
        With the innovations added: for an outcome, not its mean.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> fit = sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> fit.get_prediction().conf_int().iloc[0].round(2).to_dict()
    {'lower': -1.38, 'upper': 1.03}
    """

    _df: int | None = None

    def __init__(
        self, predicted_mean: ByRow, se_mean: ByRow, se_obs: ByRow, df: int | None
    ) -> None:
        self._df = df
        self.predicted_mean, self.se_mean, self.se_obs = predicted_mean, se_mean, se_obs

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """``1 - alpha`` intervals for the mean, or with `obs` for the outcome."""
        check_choice("obs", obs, (False, True))
        check_fraction("alpha", alpha)
        margin = critical_value(alpha, self._df) * (self.se_obs if obs else self.se_mean)
        mean = self.predicted_mean
        return pd.concat({"lower": mean - margin, "upper": mean + margin}, axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions with both kinds of interval, under statsmodels' headings."""
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        for name in ("mean", "obs"):
            limits = self.conf_int(name == "obs", alpha)
            columns |= {f"{name}_ci_{end}": limits[end] for end in ("lower", "upper")}
        return pd.concat(columns, axis=1)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
