"""Specify a spatial panel model with random effects."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._data.model_weights import needs_weights
from ..._errors import check_choice, check_stopping_rule, reject_unknown
from ..._numerics.accuracy import Traces
from ..._numerics.dense import symmetric_part
from ..._numerics.differences import central_jacobian
from ..._processes.components import stacked
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from . import mixed_solution
from .checks import check
from .likelihood import Likelihood
from .mixed_likelihood import Evaluation
from .problem import Parameters, Problem
from .results import SpatialRandomEffectsResults
from .solution import Solution, solve, with_covariance

_VARIANCES = "sigma2 must be positive, and sigma2_entity not negative."


class SpatialRandomEffects(SpatialPanelModel[Problem]):
    """Random effects or a pooled panel, with a spatial lag, a spatial error and serial correlation.

    ``y_t = spatial_lag * W y_t + X_t b + u_t`` with ``u_t = spatial_error * M u_t + mu + v_t``,
    where the entity effects ``mu`` are independent of the regressors (Kapoor, 2003).
    A response that is NaN stays in the network. Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k)
        No intercept is added. Regressors may be constant over time.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix. May be None if no term uses it.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`. They apply to `w_error` too.
    spatial : {"lag", "error", "both", "none"}
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    mundlak : bool
        Add each entity's means of the regressors, as ``mean(x)``, so that the effects may be
        correlated with them.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.
    effects : {"shared", "independent", "separate", "none"}
        The effects pass through the spatial error, as above; stand outside it (Baltagi, Song and
        Koh, 2003); have a spatial process of their own, whose coefficient is ``spatial_effects``;
        or are absent.
    ar : {0, 1}
        With 1, ``v_t`` is a stationary autoregression, whose coefficient is ``ar.L1``.
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row or lacks a
        regressor. `standardize` then applies to what remains.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(100, 5, spatial_lag=0.4, spatial_error=0, seed=0)
    >>> model = sp.SpatialRandomEffects.from_formula(sample.formula, sample.data, sample.w)
    >>> model.fit().params[["spatial_lag", "sigma2_entity"]].round(2).to_dict()
    {'spatial_lag': 0.41, 'sigma2_entity': 0.48}
    """

    _results_class, _solution_class = SpatialRandomEffectsResults, Solution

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
        spatial: Literal["lag", "error", "both", "none"] = "lag",
        w_error: WeightsLike = None,
        mundlak: bool = False,
        durbin: Durbin = False,
        effects: Literal["shared", "independent", "separate", "none"] = "shared",
        ar: Literal[0, 1] = 0,
        unbalanced: Literal["raise", "exit"] = "raise",
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, SpatialRandomEffects.__init__)
        check_choice("mundlak", mundlak, (False, True))
        check_choice("effects", effects, ("shared", "independent", "separate", "none"))
        check_choice("ar", ar, (0, 1))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        if mundlak and effects == "none":
            raise ValueError('mundlak=True models the entity effects, and effects="none" has none.')
        needs_w = needs_weights(spatial, w_error, ("lag", "error", "both", "none"))
        rules = Rules(
            durbin=durbin,
            needs_weights=needs_w or (effects == "separate" and w_error is None),
            missing_responses=True,
            exit=unbalanced == "exit",
            static=True,
            entity_means=mundlak,
            w_error=w_error,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        super().__init__(Problem(panel, spatial, mundlak, effects, int(ar)), check)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem)

    def fit(
        self,
        method: Literal["gm", "ml"] | None = None,
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        moments: Literal["full", "partial", "initial", "unweighted"] = "full",
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> SpatialRandomEffectsResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"gm", "ml"}, optional
            Generalized moments and feasible GLS, by instruments if there is a spatial lag; or quasi
            maximum likelihood (equation 20). The default is "gm" where that applies: with
            shared effects, ``ar=0``, fixed weights and every response.
        cov_type : {"robust", "nonrobust", "cluster", "conley"}
            A sandwich over entities that does not rest on normality; or the GLS covariance, with
            the normal-theory one for the other parameters.
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter, tol
            For "ml", and for "gm" with several error matrices. Otherwise the solution is exact.
        start_params : array_like or pandas.Series, optional
            For "ml". All parameters, as in ``params``; the slopes do not matter. The search then
            starts there alone.
        moments : {"full", "partial", "initial", "unweighted"}
            For "gm". The six moments weighted by their normal-theory covariance (equation 41), or
            by the variances alone; the three within moments; all six unweighted (equation 40).
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, SpatialRandomEffects.fit)
        problem, start = self._problem, np.empty(0)
        has_moments = problem.is_kapoor and problem.effects == "shared"
        method = ("gm" if has_moments else "ml") if method is None else method
        check_choice("method", method, ("gm", "ml"))
        if method == "gm" and not has_moments:
            raise ValueError(
                'method="gm" needs effects="shared", ar=0, weights that stay the same over time, '
                'and a response for every entity and period. Use method="ml".'
            )
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_choice("moments", moments, ("full", "partial", "initial", "unweighted"))
        check_stopping_rule(maxiter, tol)
        if (start_params is not None and method == "gm") or (moments != "full" and method == "ml"):
            raise ValueError(
                f'start_params is for method="ml", and moments for method="gm". This fit is by '
                f'"{method}", so leave out {"moments" if method == "ml" else "start_params"}=.'
            )
        if not problem.is_kapoor:
            first = None if start_params is None else self._start(start_params)
            return self._fitted(
                traces, disp, lambda: mixed_solution.solve(problem, choice, first, maxiter, tol)
            )
        if start_params is not None:
            given = self._as_params(start_params, "start_params")
            start = problem.specification.start_from(given[problem.k : -2])
        elif method == "ml":
            start = problem.specification.start

        def solved() -> Solution:
            solution, errors = solve(problem, method, start, maxiter, tol, moments)
            if mixed_solution.is_observed(problem, method, choice):
                return mixed_solution.Fitted(problem, solution).with_covariance(choice)
            return with_covariance(problem, solution, choice, errors())

        return self._fitted(traces, disp, solved)

    def _unpack(self, params: ArrayLike) -> Parameters:
        parameters = self._problem.unpack(self._as_params(params))
        if parameters.variances.min() <= 0:
            raise ValueError(_VARIANCES)
        return parameters

    def _start(self, params: ArrayLike) -> Array:
        problem, given = self._problem, self._as_params(params, "start_params")
        delta = self._evaluate(given)[0].delta
        own, of_effects = np.split(delta, [len(problem.specification.units)])
        problem.specification.start_from(own)
        if not problem.effect_weights.admits(of_effects):
            raise ValueError("start_params has spatial_effects outside the admissible range.")
        return given

    def _evaluate(self, params: ArrayLike) -> tuple[Evaluation, Array]:
        """With the parameters for the standardised columns."""
        problem, values = self._problem, self._as_params(params)
        sigma2, *of_effects = values[problem.k + len(problem.units) :]
        if sigma2 <= 0 or sum(of_effects) < 0:
            raise ValueError(_VARIANCES)
        if problem.ar and abs(values[problem.names().index("ar.L1")]) >= 1:
            raise ValueError("ar.L1 must lie between -1 and 1.")
        return Evaluation.at(problem, values), problem.standardised.to_theta(values)

    def loglike(self, params: ArrayLike) -> float:
        """The Gaussian log-likelihood of the observed responses."""
        if self._problem.is_kapoor:
            return self._likelihood.value(self._unpack(params))
        evaluation, theta = self._evaluate(params)
        return evaluation.loglike(theta)

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        if self._problem.is_kapoor:
            return self._likelihood.gradient(self._unpack(params))
        evaluation, theta = self._evaluate(params)
        return evaluation.score(theta) @ np.linalg.inv(self._problem.standardised.change)

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of `loglike`, by central differences of `score`."""
        problem, point = self._problem, self._as_params(params)
        if not problem.is_kapoor:
            (evaluation, theta), back = (
                self._evaluate(point),
                np.linalg.inv(problem.standardised.change),
            )
            return symmetric_part(
                back.T @ evaluation.jacobian(theta, np.ones(len(theta), bool)) @ back
            )
        within, between = self._unpack(point).variances
        slopes = np.sqrt(within / (stacked(problem.x) ** 2).mean(axis=0))
        scales = [*slopes, *problem.specification.units, within, between / problem.n_periods]
        rows = central_jacobian(self.score, point, 1e-5 * np.array(scales))
        return (rows + rows.T) / 2
