"""Specify a spatial dynamic panel with fixed effects."""

from typing import Literal

from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import NEEDS_BALANCE, Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._data.model_weights import needs_weights
from ..._errors import PanelWarning, check_choice, check_stopping_rule, reject_unknown, warn
from ..._numerics.accuracy import Traces
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .problem import Problem, check
from .results import DynamicSpatialPanelResults
from .solution import Solution, check_covariance, solve


class DynamicSpatialPanel(SpatialPanelModel[Problem]):
    """A spatial lag model with lags of the response and fixed effects (Yu, de Jong and Lee, 2008).

    ``y_t = spatial_lag * W y_t + a * y_(t-1) + b * W y_(t-1) + X_t c + effects + v_t``, for panels
    with many periods, or with ``fit("aqs")`` for any. The formula names the lags, as in
    ``"y ~ lag(y) + slag(lag(y)) + x"``; if it has none, the model adds those two. Most users start
    from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        Without lags of the response, which the model adds. The effects absorb a constant.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`.
    effects : {"entity", "both"}
        "both" adds time effects.
    spatial : {"lag", "none"}
        "none" leaves out the spatial lag, and then `w` may be None: a baseline for tables.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.dynamic(40, 20, seed=0)
    >>> formula = "y ~ lag(y) + slag(lag(y)) + x + slag(x)"
    >>> model = sp.DynamicSpatialPanel.from_formula(formula, sample.data, sample.w)
    >>> model.fit().params[["lag(y)", "spatial_lag"]].round(2).to_dict()
    {'lag(y)': 0.41, 'spatial_lag': 0.23}
    """

    _results_class, _solution_class = DynamicSpatialPanelResults, Solution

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
        effects: Literal["entity", "both"] = "entity",
        spatial: Literal["lag", "none"] = "lag",
        durbin: Durbin = False,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, DynamicSpatialPanel.__init__, unbalanced=NEEDS_BALANCE)
        check_choice("effects", effects, ("entity", "both"))
        rules = Rules(
            durbin=durbin,
            needs_weights=needs_weights(spatial, None, ("lag", "none")),
            absorbs_constant=True,
            dynamic=True,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        super().__init__(Problem(panel, effects, spatial), check)
        if panel is not endog and self._problem.notes:
            warn(" ".join(self._problem.notes), PanelWarning)

    def fit(
        self,
        method: Literal["qml", "aqs"] = "qml",
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        bias_correction: bool = True,
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> DynamicSpatialPanelResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"qml", "aqs"}
            Quasi maximum likelihood, for many periods; or Yang's (2018) adjusted quasi scores, for
            any number. "aqs" is clustered by entity, and has no "robust" or "nonrobust" covariance.
        cov_type : {"robust", "nonrobust", "cluster", "driscoll-kraay", "conley"}
            A sandwich with the estimated kurtosis, or the inverse of the Gaussian information.
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter : int
        tol : float
            Stop when the next step would move no spatial lag by this share of its scale.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial lags matter.
        bias_correction : bool
            Remove the bias of "qml", of order 1/T. That needs a model that is not explosive.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, DynamicSpatialPanel.fit)
        check_choice("method", method, ("qml", "aqs"))
        if method == "aqs" and not bias_correction:
            raise ValueError('bias_correction=False is for method="qml": "aqs" has no such bias.')
        if method == "aqs" and cov_type is DEFAULT_COV_TYPE:
            cov_type = "cluster"
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_covariance(method, choice)
        check_choice("bias_correction", bias_correction, (False, True))
        check_stopping_rule(maxiter, tol)
        problem, start = self._problem, self._problem.specification.start
        if start_params is not None:
            given = self._as_params(start_params, "start_params")
            start = problem.specification.start_from(given[problem.k : -1])
        return self._fitted(
            traces,
            disp,
            lambda: solve(problem, method, choice, start, maxiter, tol, bias_correction),
        )

    def loglike(self, params: ArrayLike) -> float:
        """The Gaussian log-likelihood, with the effects concentrated out."""
        return self._problem.likelihood.loglike(self._with_variance(params))

    def score(self, params: ArrayLike) -> Array:
        """The estimating equations: the gradient of `loglike`, unless there are time effects and
        the weights' rows have different sums."""
        return self._problem.likelihood.score(self._with_variance(params))

    def hessian(self, params: ArrayLike) -> Array:
        """The derivative of `score`."""
        return self._problem.likelihood.hessian(self._with_variance(params))
