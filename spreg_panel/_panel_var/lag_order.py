"""Choose the order of the VAR by Andrews and Lu's (2001) criteria."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from .._errors import IdentificationError
from .conditions import Plan
from .estimators import Pilot
from .gmm import GMM
from .problem import Problem


@dataclass(frozen=True, repr=False)
class LagSelection:
    """The outcome of `SpatialPanelVAR.select_order`.

    Attributes
    ----------
    table : pandas.DataFrame
        By order: Hansen's J with its degrees of freedom and p-value, and the three criteria.
    selected_orders : dict
        The order that minimises each criterion: "aic", "bic" and "hqic".
    """

    table: pd.DataFrame

    @property
    def selected_orders(self) -> dict[str, int]:
        return {name: int(self.table[name].idxmin()) for name in ("aic", "bic", "hqic")}

    def __repr__(self) -> str:
        chosen = ", ".join(f"{name} {order}" for name, order in self.selected_orders.items())
        return f"{self.table.round(3).to_string()}\nSelected orders: {chosen}"


def select_order(largest: Problem, plan: Plan) -> LagSelection:
    if largest.lags > (plan.max_lags or largest.lags):
        raise ValueError(
            f"maxlags={largest.lags} needs as many past levels as instruments, and the model "
            f"has max_lags={plan.max_lags}. Lower maxlags, or raise max_lags."
        )
    lam, rows, log_n = Pilot(replace(largest, lags=1), False).lam, [], np.log(largest.n)
    for order in range(1, largest.lags + 1):
        gmm = GMM(replace(largest, lags=order), lam, plan, 200, 1e-8)
        if gmm.is_saturated or not gmm.found.converged:
            raise IdentificationError(
                f"GMM with {gmm.n_moments} moments on {largest.n} entities gives no usable "
                f"criterion at order {order}. Specify the model with max_lags= and collapse=True."
            )
        j, df = gmm.criterion, gmm.df
        penalties = np.array([2, log_n, 2.1 * np.log(log_n)])
        rows.append([j, df, stats.chi2.sf(j, df), *(j - penalties * df)])
    index = pd.RangeIndex(1, largest.lags + 1, name="lags")
    return LagSelection(pd.DataFrame(rows, index, ["J", "df", "pvalue", "aic", "bic", "hqic"]))
