"""Specify a spatial panel model with instruments."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ..._base.covariance_choice import Clustered, CovKwds
from ..._base.model import SpatialPanelModel
from ..._data.build import Rules, default_instrument_lags, read_panel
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
from ..._typing import ColumnsLike, IdsLike, Standardize, WeightsLike
from .factors import Count
from .problem import Problem, check
from .results import SpatialIVResults
from .solution import Solution, solve


class SpatialIV(SpatialPanelModel[Problem]):
    """A spatial panel by instrumental variables, with endogenous regressors, any number of fixed
    effects, or common factors (Cui, Sarafidis and Yamagata, 2023).

    ``y_t = spatial_lag * W_t y_t + X_t b + effects + u_t``, where X may hold lags of the response.
    The slopes rest on linear moments only, so they stay consistent when errors are correlated
    between entities. Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k)
        The effects absorb a constant.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix. May be None if no term uses it.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`. They apply to `w_error` too.
    spatial : {"lag", "error", "both", "none"}
    effects : {"entity", "time", "both", "none"}
    absorb : str or list of str, optional
        Further effects to remove: columns, or interactions such as ``"region:year"``. With arrays,
        the columns themselves.
    endogenous, instruments : optional
        With a formula, terms as text or as a list. An endogenous term that the formula lacks is
        added. With arrays, the columns themselves.
    powers : int
        Instruments are lagged in space up to this many times, if anything endogenous is.
    instrument_lags : int, optional
        Instruments are lagged up to this many periods: by default 1 with a lag of the response,
        and otherwise 0.
    factors : int, "auto", or a pair of those
        The numbers of common factors in the instruments and in the errors. "auto" chooses one to
        four.
    standardize_factors : bool
        Standardise the instruments within each period before finding their factors, as the
        published estimates do. That distorts a strong factor, which False does not.
    sample_weights : str or array_like, optional
        A positive weight for each row, such as population.
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    unbalanced : {"raise", "exit"}
        With "exit", an entity leaves the network in periods where it has no row, or lacks a
        regressor or an instrument. A row that only lacks its lags stays in the network, unfitted.
    durbin : bool or list of str
        Add the spatial lags of these regressors; with True, of all whose lag is not redundant.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.munnell()
    >>> model = sp.SpatialIV.from_formula(
    ...     "log(gsp) ~ log(pc) + log(emp) + unemp", data, w, entity="state", time="year",
    ...     endogenous="log(pcap)", instruments="log(hwy) + log(water)",
    ... )
    >>> model.fit().params[["log(pcap)", "spatial_lag"]].round(3).to_dict()
    {'log(pcap)': 0.025, 'spatial_lag': 0.185}
    """

    _results_class, _solution_class = SpatialIVResults, Solution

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
        effects: Literal["entity", "time", "both", "none"] = "entity",
        absorb: ColumnsLike = None,
        endogenous: ColumnsLike = None,
        instruments: ColumnsLike = None,
        powers: int = 2,
        instrument_lags: int | None = None,
        factors: Count | Sequence[Count] = 0,
        standardize_factors: bool = True,
        sample_weights: ColumnsLike = None,
        w_error: WeightsLike = None,
        unbalanced: Literal["raise", "exit"] = "raise",
        durbin: Durbin = False,
        **unknown: object,
    ) -> None:
        reject_unknown(unknown, SpatialIV.__init__)
        check_choice("effects", effects, ("entity", "time", "both", "none"))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        check_integer("powers", powers, 0)
        check_integer("instrument_lags", 0 if instrument_lags is None else instrument_lags, 0)
        check_choice("standardize_factors", standardize_factors, (False, True))
        counts = _factor_counts(factors)
        rules = Rules(
            needs_weights=needs_weights(spatial, w_error, ("lag", "error", "both", "none")),
            exit=unbalanced == "exit" or any(counts),
            absorbs_constant=effects != "none" or absorb is not None,
            lists={"endogenous": endogenous, "instruments": instruments},
            w_error=w_error,
            durbin=durbin,
            absorb=absorb,
            sample_weights=sample_weights,
            lags_instruments=True,
            instrument_lags=instrument_lags,
        )
        panel = read_panel(endog, exog, w, entity, time, w_ids, standardize, rules)
        lags = default_instrument_lags(instrument_lags, panel.has_response_lag)
        super().__init__(
            Problem(panel, spatial, effects, int(powers), lags, counts, standardize_factors), check
        )
        if panel is not endog and (notes := self._problem.design_notes()):
            warn(" ".join(notes), PanelWarning)

    def fit(
        self,
        method: Literal["2sls", "gmm", "mean_group"] | None = None,
        cov_type: Literal["robust", "nonrobust"] | Clustered = "cluster",
        maxiter: int = 100,
        tol: float = 1e-8,
        *,
        cov_kwds: CovKwds = None,
        use_t: bool | None = None,
        traces: Traces = "auto",
        disp: bool = False,
        **unknown: object,
    ) -> SpatialIVResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"2sls", "gmm", "mean_group"}, optional
            Two-stage least squares; a second step with efficient weights, clustered by entity; or
            the mean of each entity's own 2SLS. By default "gmm" with factors, and otherwise "2sls".
        cov_type : {"cluster", "driscoll-kraay", "conley", "robust", "nonrobust"}
            The first three are described in the result's ``get_robustcov_results``. "robust" allows
            for unequal variances only.
        maxiter, tol
            For the moments of a spatial error.
        cov_kwds : dict, optional
            The options of ``get_robustcov_results``. After "gmm" with factors, ``use_correction``
            is False unless given. True then also allows for the estimated weights.
        use_t : bool, optional
        traces : {"auto", "exact"}
            For the impacts: "auto" estimates their traces where factorising would be slow.
        disp : bool
            Show the steps, as within ``sp.progress()``.
        """
        reject_unknown(unknown, SpatialIV.fit)
        check_choice("method", method, (None, "2sls", "gmm", "mean_group"))
        check_stopping_rule(maxiter, tol)
        problem = self._problem
        chosen = method or ("gmm" if problem.has_factors else "2sls")
        if (
            chosen == "gmm"
            and problem.has_factors
            and cov_type == "cluster"
            and isinstance(cov_kwds, Mapping | None)
        ):
            cov_kwds = {"use_correction": False, **(cov_kwds or {})}
        choice = self._choice(cov_type, cov_kwds, use_t)
        return self._fitted(traces, disp, lambda: solve(problem, chosen, choice, maxiter, tol))


def _factor_counts(factors: Any) -> tuple[Count, Count]:
    pair = list(factors) if isinstance(factors, list | tuple) else [factors, factors]
    if len(pair) != 2:
        raise ValueError(
            'factors is a number, "auto", or a pair: in the instruments, in the errors.'
        )
    for each in pair:
        if each != "auto":
            check_integer('factors, unless it is "auto",', each, 0)
    first, second = (each if each == "auto" else int(each) for each in pair)
    return first, second
