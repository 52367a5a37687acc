"""Choose the order of the VAR by Andrews and Lu's (2001) criteria."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..._errors import DeficientDataError, IdentificationError
from ..._processes.components import entities_first
from ..._typing import Array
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


@dataclass(frozen=True, eq=False)
class _Candidate(Problem):
    """One order, on the periods that the `largest` leaves."""

    largest: int

    @cached_property
    def x(self) -> Array:
        return entities_first(self.panel.x[self.largest - self.history.shape[1] :])


def select_order(problem: Problem, maxlags: int, moments: str) -> LagSelection:
    if problem.history.shape[1] < maxlags + 3:
        raise DeficientDataError(
            f"Comparing up to {maxlags} lags needs {maxlags + 3} periods. Lower maxlags=."
        )
    if maxlags > (problem.max_lags or maxlags):
        raise ValueError(
            f"maxlags={maxlags} needs as many past levels as instruments, and the model "
            f"has max_lags={problem.max_lags}. Lower maxlags, or raise max_lags."
        )
    candidate = _Candidate(problem.panel, **problem.options, largest=maxlags)
    lam, rows, log_n = Pilot(replace(candidate, lags=1), False).lam, [], np.log(problem.n)
    plan = Plan(moments, problem.max_lags, problem.collapse)
    for order in range(1, maxlags + 1):
        gmm = GMM(replace(candidate, lags=order), lam, plan, 200, 1e-8)
        if gmm.is_saturated or not gmm.found.converged:
            raise IdentificationError(
                f"GMM with {gmm.n_moments} moments on {problem.n} entities gives no usable "
                f"criterion at order {order}. Specify the model with max_lags= and collapse=True."
            )
        j, df = gmm.criterion, gmm.df
        penalties = np.array([2, log_n, 2.1 * np.log(log_n)])
        rows.append([j, df, stats.chi2.sf(j, df), *(j - penalties * df)])
    index = pd.RangeIndex(1, maxlags + 1, name="lags")
    return LagSelection(pd.DataFrame(rows, index, ["J", "df", "pvalue", "aic", "bic", "hqic"]))
