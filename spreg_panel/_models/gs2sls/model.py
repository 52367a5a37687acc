"""Specify a spatial model for cross-sections, to be estimated by instruments."""

from typing import Literal

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._data.model_weights import needs_weights
from ..._errors import check_choice, check_integer, check_stopping_rule, reject_unknown
from ..._numerics.accuracy import Traces
from ..._typing import ColumnsLike, IdsLike, Standardize, WeightsLike
from .problem import Problem, check
from .results import GS2SLSResults
from .solution import Solution, solve


class GS2SLS(SpatialPanelModel[Problem]):
    """Generalized spatial two-stage least squares (Kelejian and Prucha, 1998; Kapoor, 2003).

    ``y = spatial_lag * W y + X b + u`` with ``u = spatial_error * M u + e``. Without ``time`` the
    data are one cross-section; with it, each period gets its own coefficients. Most users start
    from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k)
        No intercept is added.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix (equation 63).
    entity, time : array_like, (rows,), optional
        By default, the index of the data: (entity, time) if it has two levels, or else the entity.
    w_ids, standardize
        As in `from_formula`. They apply to `w_error` too.
    spatial : {"both", "lag", "error"}
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    powers : int
        The highest power of `w` applied to the exogenous variables to make instruments.
    endogenous : str or list of str, optional
        Terms that are endogenous; so is any term built on one, such as its logarithm or spatial
        lag. One on which no regressor is built joins the formula.
        With arrays: names in `exog`, or columns.
    instruments : str or list of str, optional
        Terms to use as further instruments. With arrays: the columns themselves.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row, or lacks a
        regressor or an instrument. `standardize` then applies to what remains.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.cross_sections(200, seed=0)
    >>> model = sp.GS2SLS.from_formula(sample.formula, sample.data, sample.w)
    >>> model.fit().params.filter(like="spatial").round(2).to_dict()
    {'spatial_lag': 0.35, 'spatial_error': 0.44}
    """

    _results_class, _solution_class = GS2SLSResults, Solution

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
        spatial: Literal["both", "lag", "error"] = "both",
        w_error: WeightsLike = None,
        powers: int = 2,
        endogenous: ColumnsLike = None,
        instruments: ColumnsLike = None,
        durbin: Durbin = False,
        unbalanced: Literal["raise", "exit"] = "raise",
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, GS2SLS.__init__)
        check_integer("powers", powers, 1)
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        rules = Rules(
            durbin=durbin,
            needs_weights=needs_weights(spatial, w_error, ("both", "lag", "error")),
            exit=unbalanced == "exit",
            cross_section=True,
            lists={"endogenous": endogenous, "instruments": instruments},
            w_error=w_error,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        super().__init__(Problem(panel, spatial, int(powers)), check)

    def fit(
        self,
        method: Literal["classic", "heteroskedastic"] = "classic",
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: None = None,
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> GS2SLSResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"classic", "heteroskedastic"}
            Equations 55 to 59; or Kelejian and Prucha's (2010) procedure, whose spatial error
            coefficient stays consistent under heteroskedasticity of unknown form.
        cov_type : {"robust", "nonrobust", "cluster", "conley"}
            A sandwich over entities; or the covariance for normal errors of constant variance.
            The rest are described in the result's ``get_robustcov_results``. If none is given,
            the fit warns where the data contradict the default by enough to matter.
        maxiter, tol
            Used only with several error matrices. Otherwise every step is solved exactly.
        start_params : None
            The steps need no starting values.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, GS2SLS.fit)
        check_choice("method", method, ("classic", "heteroskedastic"))
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_choice("start_params", start_params, (None,))
        check_stopping_rule(maxiter, tol)
        return self._fitted(
            traces, disp, lambda: solve(self._problem, method, choice, maxiter, tol)
        )
