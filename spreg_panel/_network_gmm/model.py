"""Specify a short dynamic panel on a network, to be estimated by GMM."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import INTERCHANGEABLE, SpatialSpec, admissible_start, needs_weights
from .._errors import (
    DeficientDataError,
    IdentificationError,
    PanelDataError,
    check_choice,
    check_integer,
    first_few,
    reject_unknown,
)
from .._inference.instruments import WEAK_F
from .._linalg.dense import TOLERANCE, triangular_factor
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.collinearity import require_full_rank
from .._panel.network import Network
from .._typing import Array
from .conditions import Conditions, Plan, default_conditions
from .estimation import Estimate, Inference, estimate
from .identification import Identification, identification
from .problem import Problem
from .results import NetworkGMMResults


class NetworkGMM(SpatialPanelModel):
    """Network effects in a short panel, by linear-quadratic GMM (Kuersteiner and Prucha, 2020).

    ``y_t = spatial_lag * M_t y_t + X_t b + e_t`` with
    ``e_t = spatial_error * M_t e_t + mu * f_t + u_t``. The regressors may include lags of the
    response, and the network may change and be endogenous. Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        A constant is dropped.
    w : weights
        As in `from_formula`. A dict gives a coefficient per matrix.
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`. They apply to all the weights.
    spatial : {"lag", "error", "both", "none"}
    w_error : weights, optional
        The disturbances' weights, if they differ from `w`.
    effects : {"entity", "both"}
        "both" adds time effects.
    factors : int
        The number of unobserved factors f. With none, f is one: ordinary fixed effects.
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
    """

    _saved_as = "NetworkGMM"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        w: Any,
        *,
        entity: Any = None,
        time: Any = None,
        w_ids: Any = None,
        standardize: Literal["row", "spectral"] | None = None,
        spatial: Literal["lag", "error", "both", "none"] = "lag",
        w_error: Any = None,
        effects: Literal["entity", "both"] = "entity",
        factors: int = 0,
        w_instrument: Any = None,
        predetermined: Any = None,
        endogenous: Any = None,
        instruments: Any = None,
        quadratic: Any = None,
        powers: int = 2,
        max_lags: int | None = None,
        collapse: bool | None = None,
        variance: Literal["constant", "time"] = "constant",
        scale: Any = None,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, NetworkGMM.__init__)
        check_choice("effects", effects, ("entity", "both"))
        check_choice("collapse", collapse, (None, False, True))
        check_choice("variance", variance, ("constant", "time"))
        check_integer("factors", factors, 0)
        check_integer("powers", powers, 0)
        check_integer("max_lags", 1 if max_lags is None else max_lags, 1)
        lists = {"predetermined": predetermined, "endogenous": endogenous}
        rules = Rules(
            needs_weights=needs_weights(spatial, w_error, ("lag", "error", "both", "none")),
            absorbs_constant=True,
            lists=lists | {"instruments": instruments, "scale": scale},
            own_instruments=True,
            w_instrument=w_instrument,
            quadratic=quadratic,
        )
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, rules, w_error)
        panel = self._panel
        self._settings: dict[str, Any] = {
            "spatial": spatial,
            "effects": effects,
            "factors": int(factors),
            "w_instrument": "lagged" if rules.lags_network else None,
            "powers": int(powers),
            "max_lags": None if max_lags is None else int(max_lags),
            "collapse": collapse,
            "variance": variance,
        }
        self._spec = SpatialSpec.of(panel, spatial)
        self._problem = problem = self._pose()
        stems = [f"factor{j + 1}" if factors > 1 else "factor" for j in range(factors)]
        free = [f"{stem}[{t}]" for stem in stems for t in panel.periods[: problem.n_equations]]
        self._name_parameters([*self._spec.names, *free])
        # The time effects come first among the estimator's parameters, and are not reported.
        self._hidden = problem.x.shape[2] - len(panel.x_names)
        with threads_for(0):
            self._check_identified()
            self._conditions = default_conditions(
                panel.roles, self._instrument_networks(), self._plan()
            )

    def _pose(self) -> Problem:
        panel, factors = self._panel, self._settings["factors"]
        n_periods, n = panel.y.shape
        equations = n_periods - max(factors, 1)
        needed = max(factors, 1) + 1
        if self._settings["variance"] == "time":
            # The transformed errors' covariance must have an entry for each variance.
            needed = next(
                t
                for t in range(needed, 10 * needed)
                if (t - needed + 1) * (t - needed + 2) >= 2 * t
            )
        if n_periods < needed:
            raise DeficientDataError(
                f"This model needs {needed} periods after any lost to lags, and there are "
                f'{n_periods}. Use fewer factors or lags, or variance="constant".'
            )
        dummies = np.eye(n_periods)[:, : equations * (self._settings["effects"] == "both")]
        x = np.concatenate(
            [np.broadcast_to(dummies, (n, *dummies.shape)), panel.x.transpose(1, 0, 2)], axis=2
        )
        y = np.ascontiguousarray(panel.y.T[:, :, None])
        return Problem(y, x, self._spec.dependence(n_periods), factors)

    def _check_identified(self) -> None:
        problem, panel, scale = self._problem, self._panel, self._panel.roles.scale
        if problem.dependence.shares_weights and not panel.x_names:
            raise IdentificationError(INTERCHANGEABLE)
        if not (problem.spatial.stop or problem.n_factors):
            raise DeficientDataError(
                "The model has no parameter. Add a regressor or a spatial term."
            )
        if len(moving := np.array(panel.roles.scale_names)[np.ptp(scale, axis=0).any(axis=0)]):
            raise PanelDataError(
                f"scale= must not change over time, as {first_few(moving)} does. Use its mean by "
                'entity, and variance="time" for changes.'
            )
        width = problem.n_slopes + 1
        names = ["the time effects"] * self._hidden + [
            *self.data.param_names[: width - 1 - self._hidden],
            panel.y_name,
        ]
        lengths = np.linalg.norm(problem.columns[:, :, :width], axis=(0, 1))
        left = problem.centred[:, :, :width].reshape(-1, width)
        if (absorbed := np.linalg.norm(left, axis=0) <= TOLERANCE * lengths).any():
            raise DeficientDataError(
                f"The entity effects absorb {first_few(np.array(names)[absorbed])}, which do not "
                "vary over time. Drop those terms."
            )
        if len(left) <= width:
            raise DeficientDataError(f"{len(left)} observations are too few for this model.")
        require_full_rank(triangular_factor(left), lengths, names)

    def _instrument_networks(self) -> list[Network]:
        panel = self._panel
        return list(panel.roles.networks.values()) or [
            *panel.networks.values(),
            *panel.error_networks.values(),
        ]

    def _plan(self) -> Plan:
        settings, collapse = self._settings, self._settings["collapse"]
        kinds = (
            ("quadratic",) if collapse is None and settings["factors"] else ("linear", "quadratic")
        )
        return Plan(
            n_equations=self._problem.n_equations,
            powers=settings["powers"],
            reach=settings["max_lags"] or self._problem.n_periods,
            collapsed=kinds if collapse is None or collapse else (),
            sequential=settings["w_instrument"] == "lagged",
            constants=bool(settings["factors"] or self._hidden),
        )

    def _conditions_for(self, method: str) -> Conditions:
        if method == "gmm":
            return self._conditions
        if self._spec.errors:
            raise IdentificationError(
                'Linear moments cannot identify a spatial error. Use method="gmm".'
            )
        return replace(self._conditions, matrices=[], quadratic=[])

    def fit(
        self,
        method: Literal["gmm", "2sls"] = "gmm",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: Any = None,
        **unknown: Any,
    ) -> NetworkGMMResults:
        """Estimate in two steps: with one variance, and then with the variances the model allows.

        Parameters
        ----------
        method : {"gmm", "2sls"}
            Linear and quadratic moments (equation 36), or the linear ones alone.
        cov_type : {"robust", "nonrobust"}
            A sandwich that holds whatever the errors' variances; or the covariance of Theorem 3,
            for which `variance` and `scale` must describe them.
        maxiter : int
        tol : float
            Stop when the next step would move no parameter by this share of its scale.
        start_params : array_like or pandas.Series, optional
            Search from here alone, instead of from Algorithm EX and other starting points.
        """
        reject_unknown(unknown, NetworkGMM.fit)
        check_choice("method", method, ("gmm", "2sls"))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        self._check_stopping_rule(maxiter, tol)
        problem, shown = self._problem, slice(self._hidden, None)
        scale, by_period = self._panel.roles.scale[0], self._settings["variance"] == "time"
        conditions, start = self._conditions_for(method), self._start(start_params)
        with threads_for(0):
            result = estimate(problem, conditions, scale, by_period, start, maxiter, tol)
            found, criterion = result.found, result.criterion
            ranks = identification(criterion, found.point)
            self._require_identified(ranks, method)
            inference = Inference(criterion, found.point, ~found.held, cov_type == "robust")
            covariance = inference.covariance()
            details = {
                "covariance": covariance[shown, shown],
                "time_effects": found.point[: self._hidden],
                "period_variances": criterion.variances,
                "entity_variances": criterion.moments.scales,
                "n_moments": [len(root) for root in criterion.moments.roots],
                "overidentification": list(inference.overidentification()),
                "first_stage_f": ranks.strength[shown],
                "quadratic_rank": ranks.quadratic,
                "rival": None if result.rival is None else result.rival[shown],
            }
        fit = Fit(
            params=found.point[shown],
            method=method,
            cov_type=cov_type,
            converged=found.converged,
            iterations=found.iterations,
            llf=None,
            at_bound=found.held[shown],
            weak=self._weak(result, ranks, covariance, method)[shown],
            details=details,
        )
        return self._results(fit)._announced()

    def _start(self, start_params: Any) -> Array | None:
        if start_params is None:
            return None
        start = np.append(np.zeros(self._hidden), self._as_params(start_params, "start_params"))
        admissible_start(self._problem.dependence, start[self._problem.spatial])
        return start

    def _require_identified(self, ranks: Identification, method: str) -> None:
        """Lemma EX1: the linear moments must give the slopes once the spatial lags are known."""
        strength = (ranks.given_lags if method == "gmm" else ranks.strength)[self._hidden :]
        if lacking := [n for n, f in zip(self.data.param_names, strength) if f == 0]:
            other = ', or method="gmm" for quadratic moments' * (method != "gmm")
            raise IdentificationError(
                f"The instruments cannot identify {first_few(lacking)}. Use more instruments or "
                f"periods, collapse=False, or a higher powers={other}."
            )

    def _weak(
        self, result: Estimate, ranks: Identification, covariance: Array, method: str
    ) -> Array:
        problem, errors = self._problem, np.sqrt(covariance.diagonal())
        # A 95% interval that covers half the admissible range, or half a factor's own size.
        weak = errors > problem.units / 4
        factors = slice(problem.spatial.stop, None)
        weak[factors] &= errors[factors] > np.abs(result.found.point[factors]) / 2
        strength = ranks.given_lags if method == "gmm" else ranks.strength
        weak[: len(strength)] = strength < WEAK_F
        return weak & ~result.found.held

    def _options(self) -> dict[str, Any]:
        return self._settings

    def _results(self, fit: Fit) -> NetworkGMMResults:
        return NetworkGMMResults(self, fit)
