"""Specify a panel vector autoregression with spatially dependent disturbances."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import NEEDS_BALANCE, Rules, read_panel
from ..._data.model_weights import needs_weights
from ..._errors import check_choice, check_integer, check_stopping_rule, reject_unknown
from ..._numerics.accuracy import Traces
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .conditions import MOMENTS, Moments
from .derivatives import Derivatives
from .lag_order import LagSelection, select_order
from .likelihood import Likelihood
from .problem import Problem, check
from .results import SpatialPanelVARResults
from .solution import Procedure, Solution, solve


class SpatialPanelVAR(SpatialPanelModel[Problem]):
    """A panel VAR with entity effects and spatially correlated disturbances (Mutl, 2009).

    ``y[i, t] = Phi y[i, t - 1] + u[i, t]`` with ``u_t = spatial_error * W u_t + effects + e_t``,
    for many entities and few periods. The formula lists the variables on the left, as in
    ``"y1 + y2 ~ 1"``, and any strictly exogenous regressors on the right.

    Parameters
    ----------
    endog : array_like, (rows, m)
    exog : array_like, (rows, k), or None
        The effects absorb a constant.
    w : weights
        As in `from_formula`. A dict by variable gives each equation its own matrix; all share one
        coefficient. May be None with ``spatial="none"``.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`.
    lags : int
        The order of the VAR.
    spatial : {"error", "none"}
    effects : {"entity", "both"}
        "both" adds time effects.
    initial : {"free", "stationary", "unit_root", "unrestricted"}
        For the likelihood, the variance of the first change: a parameter, no smaller than that of
        an innovation (equation 2.10); that of a process that began long ago; that of an innovation;
        or a parameter without that bound, whose intervals are too short with few periods.
    max_lags : int, optional
        For GMM, the number of past levels to use as instruments. By default all.
    collapse : bool
        For GMM, add up the moments over periods.
    random_effects : bool
        Use the likelihood of the levels (section 2.1). The effects must then follow the errors'
        spatial process, and be independent of the first period's deviations from them.
    center : bool
        Take the variables' means out of the instruments. False uses levels, as the paper does, and
        the estimates then depend on the variables' origins. It also keeps GMM to its usual first
        step, which otherwise gives way to one for large effects if that fits the moments better.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.panel_var(200, 6, seed=0)
    >>> model = sp.SpatialPanelVAR.from_formula(
    ...     "y1 + y2 ~ 1", sample.data, sample.w, entity="entity", time="time"
    ... )
    >>> round(float(model.fit().params["spatial_error"]), 2)
    0.49
    """

    _results_class, _solution_class = SpatialPanelVARResults, Solution
    _problem_class = Problem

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
        lags: int = 1,
        spatial: Literal["error", "none"] = "error",
        effects: Literal["entity", "both"] = "entity",
        initial: Literal["free", "stationary", "unit_root", "unrestricted"] = "free",
        max_lags: int | None = None,
        collapse: bool = False,
        random_effects: bool = False,
        center: bool = True,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, SpatialPanelVAR.__init__, unbalanced=NEEDS_BALANCE)
        check_integer("lags", lags, 1)
        check_integer("max_lags", 1 if max_lags is None else max_lags, 1)
        check_choice("effects", effects, ("entity", "both"))
        check_choice("initial", initial, ("free", "stationary", "unit_root", "unrestricted"))
        check_choice("random_effects", random_effects, (False, True))
        check_choice("center", center, (False, True))
        if random_effects and initial == "unrestricted":
            raise ValueError('initial="unrestricted" is not for random effects. Use "free".')
        check_choice("collapse", collapse, (False, True))
        needs_w = needs_weights(spatial, None, ("error", "none"))
        rules = Rules(needs_weights=needs_w, absorbs_constant=True, response_lags=int(lags))
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        options = int(lags), spatial, effects, initial, max_lags and int(max_lags), collapse
        super().__init__(Problem(panel, *options, random_effects, center), check)
        self.endog = self.data.endog = panel.to_rows(self._problem.y.swapaxes(0, 1))
        self.data.ynames = self._problem.variables

    def fit(
        self,
        method: Literal["qml", "constrained_qml", "gmm", "iv"] = "qml",
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        moments: Moments = "arellano_bond",
        spatial_moments: Literal["within", "all"] = "within",
        *,
        first_step: Literal["iv", "gmm", "qml"] = "iv",
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> SpatialPanelVARResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"qml", "constrained_qml", "gmm", "iv"}
            The full likelihood of the differences (equation 3.31). Or instrumental variables (3.7)
            and the spatial moments (3.23), followed by the likelihood (3.35), by two-step GMM, or
            by nothing. The likelihoods take one lag and no regressor.
        cov_type : {"robust", "nonrobust", "cluster", "conley"}
            A sandwich, with Windmeijer's correction for GMM. Or for the likelihoods the inverse
            Hessian, for GMM the uncorrected covariance, and for "iv" that of equal variances.
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter, tol
            For the likelihoods, and for Ahn and Schmidt's moments.
        start_params : array_like or pandas.Series, optional
            For the likelihoods: search from here alone, instead of from several points.
        moments : {"arellano_bond", "ahn_schmidt", "arellano_bover", "all"}
            For GMM, also as a first step. The last three add to Arellano and Bond's.
        spatial_moments : {"within", "all"}
            For all methods but "qml". The three within moments, or all six, which need effects that
            follow the same spatial process as the innovations.
        first_step : {"iv", "gmm", "qml"}
            For "constrained_qml" and "gmm": whose residuals the spatial moments use. GMM, with
            `moments`, is more precise than IV, and the likelihood as a rule more so.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, SpatialPanelVAR.fit)
        check_choice("method", method, ("qml", "constrained_qml", "gmm", "iv"))
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_choice("moments", moments, MOMENTS)
        check_choice("spatial_moments", spatial_moments, ("within", "all"))
        check_stopping_rule(maxiter, tol)
        check_choice("first_step", first_step, ("iv", "gmm", "qml"))
        if moments != "arellano_bond" and "gmm" not in (method, first_step):
            raise ValueError('moments is for method="gmm", or first_step="gmm".')
        if first_step != "iv" and method in ("qml", "iv"):
            raise ValueError('first_step is for method="constrained_qml" or "gmm".')
        if first_step == "qml" and self._problem.regressors.shape[2] > self._problem.m:
            raise ValueError(
                'first_step="qml" is for one lag and no regressor. Use method="gmm", with '
                'first_step="gmm".'
            )
        if self._problem.random_effects and not method.endswith("qml"):
            raise ValueError('random_effects is for method="qml" or "constrained_qml".')
        if spatial_moments != "within" and method == "qml":
            raise ValueError('spatial_moments is not for method="qml".')
        if start_params is not None and not method.endswith("qml"):
            raise ValueError("start_params is for the likelihoods.")
        start = None if start_params is None else self._as_params(start_params, "start_params")
        procedure = Procedure(method, moments, spatial_moments, int(maxiter), tol, first_step)
        return self._fitted(traces, disp, lambda: solve(self._problem, procedure, choice, start))

    def select_order(self, maxlags: int = 3, moments: Moments = "arellano_bond") -> LagSelection:
        """Compare orders 1 to `maxlags` by Andrews and Lu's (2001) criteria for GMM.

        All orders use the same periods, the same instruments and the same spatial filter.
        """
        check_integer("maxlags", maxlags, 1)
        check_choice("moments", moments, MOMENTS)
        with self._problem.threads():
            return select_order(self._problem, maxlags, moments)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem)

    def _theta(self, params: ArrayLike) -> Array:
        return self._likelihood.theta(self._as_params(params))

    def loglike(self, params: ArrayLike) -> float:
        """The Gaussian log-likelihood of the differences, or with random effects of the levels.

        It is -inf if Sigma is not a variance.
        """
        return self._likelihood.value(self._theta(params))

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        gradient = self._likelihood.gradient(self._theta(params)) / self._likelihood.scales
        return gradient[self._likelihood.reporting_order]

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of `loglike`."""
        scales, order = self._likelihood.scales, self._likelihood.reporting_order
        hessian = Derivatives(self._likelihood, self._theta(params)).hessian()
        return (hessian / np.outer(scales, scales))[np.ix_(order, order)]
