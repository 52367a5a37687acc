"""Specify a heterogeneous spatial autoregression."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._errors import (
    check_choice,
    check_fraction,
    check_integer,
    check_stopping_rule,
    reject_unknown,
)
from ..._numerics.accuracy import Traces
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from . import likelihood
from .filter import Filters
from .problem import Problem, check
from .results import HSARResults
from .solution import Solution, solve


class HSAR(SpatialPanelModel[Problem]):
    """Spatial autoregression with coefficients and a variance for each entity.

    ``y[i, t] = psi[i] * sum_j w[i, j] * y[j, t] + x[i, t] @ beta[i] + e[i, t]``, estimated by
    quasi maximum likelihood (Aquaro, Bailey and Pesaran, 2019). It needs many periods, and any
    number of entities. Most users start from `HSAR.from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        No intercept is added.
    w : weights
        As in `from_formula`. A dict gives each entity a coefficient per matrix (equation 2).
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`.
    bound : float
        The limit on ``|psi[i]|`` times the absolute sum of the entity's weights.
    lag_groups : str, or mapping by entity, optional
        A column that groups the entities. Each group shares one spatial coefficient.
    per_link : bool
        Estimate a coefficient for each link, using only the pattern of `w` (equation 3).
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row or lacks a
        regressor, and `standardize` applies to what remains. A row that only lacks its lags stays
        in the network, unfitted.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(5, 200, spatial_lag=0.4, seed=0)
    >>> result = sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> result.entity_params["spatial_lag"].round(2).tolist()
    [0.45, 0.51, 0.43, 0.25, 0.47]
    """

    _results_class, _solution_class = HSARResults, Solution

    def __init__(
        self,
        endog: ColumnsLike,
        exog: ColumnsLike,
        w: WeightsLike,
        *,
        entity: ColumnsLike = None,
        time: ColumnsLike = None,
        w_ids: IdsLike = None,
        standardize: Standardize = None,
        bound: float = 0.995,
        lag_groups: ColumnsLike = None,
        per_link: bool = False,
        unbalanced: Literal["raise", "exit"] = "raise",
        durbin: Durbin = False,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, HSAR.__init__)
        check_fraction("bound", bound)
        check_choice("per_link", per_link, (False, True))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        if per_link and lag_groups is not None:
            raise ValueError("Choose per_link=True or lag_groups=, not both.")
        rules = Rules(durbin=durbin, exit=unbalanced == "exit", links_entrants=True)
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        if lag_groups is not None:
            lag_groups = pd.Series(panel.labels(lag_groups, "lag_groups"), panel.entities)
        super().__init__(Problem(panel, bound, per_link, lag_groups), check)

    def fit(
        self,
        method: Literal["qml"] = "qml",
        cov_type: Literal["robust", "nonrobust", "analytic"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        *,
        starts: int | None = None,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> HSARResults:
        """Estimate by quasi maximum likelihood.

        Parameters
        ----------
        method : {"qml"}
        cov_type : {"robust", "nonrobust", "analytic", "driscoll-kraay", "cluster"}
            The sandwich (equation 50), the inverse Hessian (49), or the model's own formula with
            estimated skewness and kurtosis (30, 34).
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter : int
            The most Newton steps to take.
        tol : float
            Stop when the Newton decrement of the per-period log-likelihood is below this.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial ones matter. Zero by default.
        starts : int, optional
            How many further seeded starts to search from. By default up to 64 where two entities
            are each other's main neighbour, as with `per_link`; elsewhere, or with `start_params`,
            none.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            The estimates are exact with either. "auto" lets `entity_impacts` and prediction
            intervals use seeded probes where factorising the weights would be slow.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, HSAR.fit)
        check_choice("method", method, ("qml",))
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_stopping_rule(maxiter, tol)
        check_integer("starts", 0 if starts is None else starts, 0)
        problem, start = self._problem, np.zeros(len(self._problem.terms.names))
        if start_params is not None:
            start = self._as_params(start_params, "start_params")[problem.regressions.psi_index]
            starts = starts or 0
        return self._fitted(
            traces,
            disp,
            lambda: solve(problem, choice, start, starts and int(starts), maxiter, tol),
        )

    def loglike(self, params: ArrayLike) -> float:
        """The Gaussian log-likelihood, equation 7."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: ArrayLike) -> Array:
        """(periods,): each period's part of the log-likelihood."""
        return likelihood.loglike_by_period(self._problem.regressions, self._as_params(params))

    def score(self, params: ArrayLike) -> Array:
        """(parameters,): the gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def score_obs(self, params: ArrayLike) -> Array:
        """(periods, parameters): the gradient of `loglikeobs`."""
        system, values = self._problem.regressions, self._as_params(params)
        feedback = Filters(system.terms, values[system.psi_index]).feedback(system.n_periods)
        return likelihood.score_by_period(system, values, feedback).T

    def hessian(self, params: ArrayLike) -> Array:
        """(parameters, parameters): the second derivatives of `loglike`."""
        return likelihood.hessian(self._problem.regressions, self._as_params(params))
