"""Specify a short dynamic panel on a network, to be estimated by GMM."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._base.covariance_choice import DEFAULT_COV_TYPE, Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, read_panel
from ..._data.formula.durbin import Durbin
from ..._data.model_weights import needs_weights
from ..._errors import check_choice, check_integer, check_stopping_rule, reject_unknown
from ..._numerics.accuracy import Traces
from ..._typing import ColumnsLike, IdsLike, Standardize, WeightsLike
from .checks import check, settled
from .problem import Problem
from .results import NetworkGMMResults
from .solution import Solution, solve


class NetworkGMM(SpatialPanelModel[Problem]):
    """Network effects in a short panel, by linear-quadratic GMM (Kuersteiner and Prucha, 2020).

    ``y_t = spatial_lag * M_t y_t + X_t b + e_t`` with
    ``e_t = spatial_error * M_t e_t + mu * f_t + u_t``. The regressors may include lags of the
    response, and the network may change and be endogenous. Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        A constant is dropped, unless ``effects="none"``.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`. They apply to all the weights.
    spatial : {"lag", "error", "both", "none"}
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    effects : {"entity", "both", "time", "none"}
        Entity effects, which are a known factor of ones; time effects; both; or neither. The last
        two are for models with `factors`.
    factors : int
        The number of unobserved factors f to estimate, beside the effects.
    w_instrument : weights or "lagged", optional
        If `w` is endogenous: what replaces it in every instrument. See `predicted_network`;
        "lagged" is the previous period's network.
    predetermined, endogenous : str or list of str, optional
        Terms that are not strictly exogenous. Lags of the response are predetermined anyway.
    instruments : str or list of str, optional
        Further variables to make instruments of. With arrays: the columns themselves.
    quadratic : weights, optional
        Further matrices for quadratic moments; a dict gives several.
    powers : int
        The highest power of the network applied to the instruments.
    max_lags : int, optional
        Use this many past values of predetermined and endogenous variables, and look no further
        ahead than this in exogenous variables and networks. By default there is no limit.
    collapse : bool, optional
        Add up the moments over periods, since many moments bias the estimates and their tests.
        By default all are collapsed but the linear ones of a model with factors, which need them.
    variance : {"constant", "time"}
        Whether the errors' variance differs by period.
    scale : str or list of str, optional
        Time-invariant terms in which the log of each entity's error variance is linear.
    center : bool, optional
        Take the variables' origins and the entities' levels out of the instruments. False uses
        levels, as the paper does. True by default, but for the paper's static model of two periods.
    instrument_lags : int, optional
        How many earlier periods of the strictly exogenous variables are instruments too. By default
        one with a lag of the response, and otherwise none.
    intercept : bool
        False says that the model has no intercept. It matters only where no effect absorbs one:
        with ``effects="none"``, or a spatial error on weights whose row sums change.
    factor_origin : int, optional
        Beside entity effects, the factors are zero in the period at this position. By default the
        first, or another if the factors there are nearly those of the last.
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row, or lacks a
        regressor or an instrument. A row that only lacks its lags stays in the network, unfitted.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.network(500, 3, seed=0)  # Some have no link, so the model warns.
    >>> result = sp.NetworkGMM.from_formula(sample.formula, sample.data, sample.w).fit()
    >>> result.params.round(2).to_dict()
    {'z': 1.01, 'slag(z)': -1.55, 'spatial_lag': 0.53}
    """

    _results_class, _solution_class = NetworkGMMResults, Solution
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
        spatial: Literal["lag", "error", "both", "none"] = "lag",
        w_error: WeightsLike = None,
        effects: Literal["entity", "both", "time", "none"] = "entity",
        factors: int = 0,
        w_instrument: WeightsLike = None,
        predetermined: ColumnsLike = None,
        endogenous: ColumnsLike = None,
        instruments: ColumnsLike = None,
        quadratic: WeightsLike = None,
        powers: int = 2,
        max_lags: int | None = None,
        collapse: bool | None = None,
        variance: Literal["constant", "time"] = "constant",
        scale: ColumnsLike = None,
        center: bool | None = None,
        instrument_lags: int | None = None,
        intercept: bool = True,
        factor_origin: int | None = None,
        unbalanced: Literal["raise", "exit"] = "raise",
        durbin: Durbin = False,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, NetworkGMM.__init__)
        check_integer("factors", factors, 0)
        check_choice("effects", effects, ("entity", "both", *["time", "none"] * bool(factors)))
        check_choice("center", center, (None, False, True))
        check_choice("intercept", intercept, (False, True))
        check_choice("collapse", collapse, (None, False, True))
        check_choice("variance", variance, ("constant", "time"))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        check_integer("powers", powers, 0)
        check_integer("instrument_lags", instrument_lags or 0, 0)
        check_integer("factor_origin", factor_origin or 0, 0)
        check_integer("max_lags", 1 if max_lags is None else max_lags, 1)
        lists = {"predetermined": predetermined, "endogenous": endogenous}
        rules = Rules(
            durbin=durbin,
            needs_weights=needs_weights(spatial, w_error, ("lag", "error", "both", "none")),
            absorbs_constant=effects != "none" or not intercept,
            lists=lists | {"instruments": instruments, "scale": scale},
            exit=unbalanced == "exit",
            links_entrants=True,
            own_instruments=True,
            w_instrument=w_instrument,
            quadratic=quadratic,
            w_error=w_error,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        lagged, limit = "lagged" if rules.lags_network else None, max_lags and int(max_lags)
        options = int(factors), lagged, int(powers), limit, collapse, variance
        behind, origin = (j and int(j) for j in (instrument_lags, factor_origin))
        problem = Problem(panel, spatial, effects, *options, center, behind, intercept, origin)
        super().__init__(settled(problem), check)

    def fit(
        self,
        method: Literal["gmm", "2sls"] = "gmm",
        cov_type: Literal["robust", "nonrobust"] | Clustered = DEFAULT_COV_TYPE,
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: ArrayLike | None = None,
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> NetworkGMMResults:
        """Estimate in two steps: with one variance, and then with the variances the model allows.

        Parameters
        ----------
        method : {"gmm", "2sls"}
            Linear and quadratic moments (equation 36), or the linear ones alone.
        cov_type : {"robust", "nonrobust", "cluster", "conley"}
            A sandwich that holds whatever the errors' variances; or the covariance of Theorem 3,
            for which `variance` and `scale` must describe them.
            The rest are described in the result's ``get_robustcov_results``.
        maxiter : int
        tol : float
            Stop when the next step would move no parameter by this share of its scale.
        start_params : array_like or pandas.Series, optional
            Search from here alone, instead of from Algorithm EX and other starting points.
        cov_kwds : dict, optional
        use_t : bool, optional
            The options of ``get_robustcov_results``.
        traces : {"auto", "exact"}
            "auto" estimates traces from seeded probes where factorising the weights would be slow,
            also for impacts and tests, to within 1% of a standard error. The output says so.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, NetworkGMM.fit)
        check_choice("method", method, ("gmm", "2sls"))
        choice = self._choice(cov_type, cov_kwds, use_t)
        check_stopping_rule(maxiter, tol)
        problem, start = self._problem, None
        if start_params is not None:
            given = self._as_params(start_params, "start_params")
            start = problem.theta(np.zeros(problem.n_hidden), given)
            problem.specification.start_from(start[problem.spatial_positions])
        return self._fitted(
            traces, disp, lambda: solve(problem, method, choice, start, maxiter, tol)
        )
