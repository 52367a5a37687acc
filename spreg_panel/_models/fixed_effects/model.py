"""Specify a spatial panel model with fixed effects."""

from typing import Literal

from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._data.model_weights import needs_weights
from ..._errors import (
    PanelWarning,
    check_choice,
    check_integer,
    check_stopping_rule,
    reject_unknown,
    warn,
)
from ..._numerics.accuracy import Traces
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .checks import check, design_notes
from .problem import Problem
from .results import SpatialFixedEffectsResults
from .scores import Evaluation
from .solution import Solution, require_valid_covariance, solve

Method = Literal["aqs", "qml", "heteroskedastic"]


class SpatialFixedEffects(SpatialPanelModel[Problem]):
    """Spatial lag and error models with entity or time effects, and missing responses.

    ``y_t = spatial_lag * W_t y_t + X_t b + effects + u_t`` with
    ``u_t = spatial_error * M_t u_t + v_t``, where ``v_t`` may be serially correlated (Meng and
    Yang, 2024). A response that is NaN stays in the network. Most users start from
    `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        The effects absorb a constant.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix. May be None if no term uses it.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`. They apply to `w_error` too.
    spatial : {"lag", "error", "both", "none"}
    effects : {"entity", "time", "both"}
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    ma : int
        The order of the moving average in the innovations.
    form : {"sar", "mess"}
        "mess" replaces ``I - c W`` by ``expm(c W)``, so a negative c is positive dependence.
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row or lacks a
        regressor. `standardize` then applies to what remains.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.
    absorb : str or list of str, optional
        Further effects to remove: columns, or interactions such as ``"region:year"``.
    ar : {0, 1}
        With 1, ``v_t`` is a stationary autoregression, whose coefficient is ``ar.L1``.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.fixed_effects(50, 5, spatial_error=0, changing=False, seed=0)
    >>> model = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w, effects="both")
    >>> model.fit().params.round(2).to_dict()
    {'x': 1.03, 'spatial_lag': 0.19, 'sigma2': 1.17}
    """

    _results_class, _solution_class = SpatialFixedEffectsResults, Solution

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
        effects: Literal["entity", "time", "both"] = "entity",
        w_error: WeightsLike = None,
        ma: int = 0,
        form: Literal["sar", "mess"] = "sar",
        unbalanced: Literal["raise", "exit"] = "raise",
        durbin: Durbin = False,
        absorb: ColumnsLike = None,
        ar: Literal[0, 1] = 0,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, SpatialFixedEffects.__init__)
        check_choice("effects", effects, ("entity", "time", "both"))
        check_choice("form", form, ("sar", "mess"))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        check_integer("ma", ma, 0)
        check_choice("ar", ar, (0, 1))
        rules = Rules(
            durbin=durbin,
            needs_weights=needs_weights(spatial, w_error, ("lag", "error", "both", "none")),
            missing_responses=True,
            exit=unbalanced == "exit",
            absorbs_constant=True,
            static=True,
            absorb=absorb,
            w_error=w_error,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        super().__init__(Problem(panel, spatial, effects, int(ma), form, int(ar)), check)
        if panel is not endog and (notes := design_notes(self._problem)):
            warn(" ".join(notes), PanelWarning)

    def fit(
        self,
        method: Method = "aqs",
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> SpatialFixedEffectsResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"aqs", "qml", "heteroskedastic"}
            The adjusted quasi score M-estimator, or direct quasi maximum likelihood. The latter is
            biased when periods are few, and is here for comparison with other software.
            "heteroskedastic" stays consistent whatever each entity's variance and serial
            correlation. Its default covariance is "cluster".
        cov_type : {"robust", "nonrobust", "cluster", "driscoll-kraay", "conley"}
            The corrected plug-in sandwich with estimated skewness and kurtosis, or the inverse of
            the Gaussian information.
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter : int
        tol : float
            Stop when the next step would move no coefficient by this share of its scale.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial and serial ones matter.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, SpatialFixedEffects.fit)
        check_choice("method", method, ("aqs", "qml", "heteroskedastic"))
        if method == "heteroskedastic" and cov_type is DEFAULT_COV_TYPE:
            cov_type = "cluster"
        choice = self._choice(cov_type, cov_kwds, use_t)
        require_valid_covariance(method, choice)
        check_stopping_rule(maxiter, tol)
        problem, specification = self._problem, self._problem.specification
        start = specification.start
        if start_params is not None:
            given = self._as_params(start_params, "start_params")[problem.k : -1]
            start = specification.start_from(given)
            if not specification.split(start)[0].any():
                start = start + specification.start
        return self._fitted(
            traces, disp, lambda: solve(problem, method, choice, start, maxiter, tol)
        )

    def _evaluate(self, params: ArrayLike, method: str) -> tuple[Evaluation, Array]:
        check_choice("method", method, ("aqs", "qml", "heteroskedastic"))
        values = self._with_variance(params)
        return Evaluation(self._problem, values[self._problem.k : -1], method), values

    def loglike(self, params: ArrayLike, method: Method = "aqs") -> float:
        """The Gaussian log-likelihood that ``llf`` reports for that method.

        For "aqs" it is the density of orthonormal contrasts of the observed responses that are
        free of the effects. For "qml" it is equation 2.5.
        """
        evaluation, values = self._evaluate(params, method)
        return evaluation.loglike(values)

    def score(self, params: ArrayLike, method: Method = "aqs") -> Array:
        """The estimating equations: 2.7 and 3.1 for "aqs", 2.6 for "qml".

        They are the gradient of `loglike`, except under "aqs" when the contrasts depend on the
        spatial lag: with changing weights, or with time effects and unequal row sums.
        """
        evaluation, values = self._evaluate(params, method)
        return evaluation.score(values)

    def hessian(self, params: ArrayLike, method: Method = "aqs") -> Array:
        """The derivative of `score`, with a row per equation."""
        evaluation, values = self._evaluate(params, method)
        return evaluation.jacobian(values)
