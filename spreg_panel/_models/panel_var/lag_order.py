"""Choose the order of the VAR by Andrews and Lu's (2001) criteria."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..._errors import DeficientDataError, IdentificationError
from ..._processes.components import entities_first
from ..._typing import Array
from .conditions import MomentSet
from .gmm import GMM
from .initial import InitialFit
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

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.panel_var(200, 6, seed=0)
    >>> model = sp.SpatialPanelVAR.from_formula(
    ...     "y1 + y2 ~ 1", sample.data, sample.w, entity="entity", time="time"
    ... )
    >>> model.select_order(2).selected_orders["bic"]
    1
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
    """For each order, Hansen's J less df times 2 (AIC), log n (BIC) or 2.1 log log n (HQIC)."""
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
    lam = InitialFit(replace(candidate, lags=1), between=False).lam
    penalties = np.array([2, np.log(problem.n), 2.1 * np.log(np.log(problem.n))])
    moment_set = MomentSet(moments, problem.max_lags, problem.collapse)
    rows = []
    for order in range(1, maxlags + 1):
        gmm = GMM(replace(candidate, lags=order), lam, moment_set, 200, 1e-8)
        if gmm.is_saturated or not gmm.root.converged:
            raise IdentificationError(
                f"GMM with {gmm.n_moments} moments on {problem.n} entities gives no usable "
                f"criterion at order {order}. Specify the model with max_lags= and collapse=True."
            )
        j, df = gmm.criterion, gmm.df
        rows.append([j, df, stats.chi2.sf(j, df), *(j - penalties * df)])
    index = pd.RangeIndex(1, maxlags + 1, name="lags")
    return LagSelection(pd.DataFrame(rows, index, ["J", "df", "pvalue", "aic", "bic", "hqic"]))
