"""Specify a panel vector autoregression with spatially dependent disturbances."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import SpatialSpec, needs_weights
from .._errors import (
    DeficientDataError,
    WeightsError,
    check_choice,
    check_integer,
    quoted,
    reject_unknown,
)
from .._inference.instruments import WEAK_F
from .._linalg.components import components, entities_first, stacked
from .._linalg.dense import triangular_factor
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.collinearity import require_not_absorbed
from .._typing import Array
from .conditions import MOMENTS, Plan
from .estimators import Estimate, Pilot, by_gmm, by_instruments, by_likelihood, reporting_order
from .lag_order import LagSelection, select_order
from .likelihood import Likelihood
from .problem import Problem
from .qml import Scores, Search
from .results import SpatialPanelVARResults

Moments = Literal["arellano_bond", "ahn_schmidt", "arellano_bover", "all"]


class SpatialPanelVAR(SpatialPanelModel):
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
    initial : {"free", "stationary", "unit_root"}
        For the likelihood, the variance of the first change: a parameter, that of a process that
        began long ago, or that of an innovation.
    max_lags : int, optional
        For GMM, the number of past levels to use as instruments. By default all.
    collapse : bool
        For GMM, add up the moments over periods.
    """

    _saved_as = "SpatialPanelVAR"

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
        lags: int = 1,
        spatial: Literal["error", "none"] = "error",
        effects: Literal["entity", "both"] = "entity",
        initial: Literal["free", "stationary", "unit_root"] = "free",
        max_lags: int | None = None,
        collapse: bool = False,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, SpatialPanelVAR.__init__)
        check_integer("lags", lags, 1)
        check_integer("max_lags", 1 if max_lags is None else max_lags, 1)
        check_choice("effects", effects, ("entity", "both"))
        check_choice("initial", initial, ("free", "stationary", "unit_root"))
        check_choice("collapse", collapse, (False, True))
        needs_w = needs_weights(spatial, None, ("error", "none"))
        rules = Rules(needs_weights=needs_w, absorbs_constant=True, response_lags=int(lags))
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, rules)
        panel = self._panel
        assert panel.system is not None
        panel.layout.periods.require_even_steps("a VAR")
        self._settings: dict[str, Any] = {
            "lags": int(lags),
            "spatial": spatial,
            "effects": effects,
            "initial": initial,
            "max_lags": None if max_lags is None else int(max_lags),
            "collapse": collapse,
        }
        self._variables = [term.name for term in panel.responses]
        self.endog = self.data.endog = panel.to_rows(panel.system.values[lags:])
        self.data.ynames = self._variables
        SpatialSpec.of(panel, spatial).require_fixed(
            "SpatialPanelVAR", "NetworkGMM for each variable"
        )
        keys = self._keys(panel.networks) if needs_w else []
        distinct = list(dict.fromkeys(keys))
        self._problem = Problem(
            history=entities_first(panel.system.values),
            x=entities_first(panel.x),
            lags=int(lags),
            matrices=tuple(panel.networks[key].matrices[0] for key in distinct),
            group=np.array([distinct.index(key) for key in keys] or [0] * len(self._variables)),
            time_effects=effects == "both",
        )
        lagged = [f"L{lag}.{name}" for lag in range(1, lags + 1) for name in self._variables]
        self._regressor_names = [*lagged, *panel.x_names]
        self._require_unused(
            [*lagged, "spatial_error", "sigma2", "sigma2_entity", "sigma2_initial"]
        )
        self.data.param_names = self._names_under("qml")
        with threads_for(0):
            self._check_identified()

    def _keys(self, networks: Mapping[str, Any]) -> list[str]:
        """The name of each equation's weights."""
        if len(networks) == 1:
            return list(networks) * len(self._variables)
        if set(networks) != set(self._variables):
            raise WeightsError(
                f"Give one matrix for all equations, or a dict with one for each of "
                f"{quoted(self._variables, 10)}. Its keys are {quoted(networks, 10)}."
            )
        return self._variables

    def _names_under(self, method: str) -> list[str]:
        names = self._variables

        def label(stem: str, *variables: str) -> str:
            return f"{stem}[{', '.join(dict.fromkeys(variables))}]" if len(names) > 1 else stem

        stems = ["sigma2", "sigma2_initial" if method.endswith("qml") else "sigma2_entity"]
        if method.endswith("qml") and self._settings["initial"] != "free":
            stems.pop()
        return [
            *(label(regressor, name) for name in names for regressor in self._regressor_names),
            *["spatial_error"] * bool(self._problem.matrices),
            *(label(stem, a, b) for stem in stems for i, a in enumerate(names) for b in names[i:]),
        ]

    def _check_identified(self) -> None:
        problem, names = self._problem, [*self._regressor_names, *self._variables]
        if problem.n_periods < 2:
            raise DeficientDataError(
                f"A VAR with lags={problem.lags} needs {self._panel.lost + 2} periods, and there "
                f"are {self._panel.lost + problem.n_periods}."
            )
        if problem.ranks[0] <= len(names) or problem.ranks[1] <= 2 * problem.m + 1:
            raise DeficientDataError(
                f"{problem.n} entities are too few for this VAR. Use more, or fewer variables "
                "or lags."
            )
        columns = np.concatenate([problem.regressors, problem.y], axis=2)
        lengths = np.linalg.norm(columns, axis=(0, 1))
        triangle = triangular_factor(stacked(components(problem.centred(columns))[0]))
        require_not_absorbed(triangle, lengths, names)

    def fit(
        self,
        method: Literal["qml", "constrained_qml", "gmm", "iv"] = "qml",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: Any = None,
        moments: Moments = "arellano_bond",
        spatial_moments: Literal["within", "all"] = "within",
        **unknown: Any,
    ) -> SpatialPanelVARResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"qml", "constrained_qml", "gmm", "iv"}
            The full likelihood of the differences (equation 3.31). Or instrumental variables (3.7)
            and the spatial moments (3.23), followed by the likelihood (3.35), by two-step GMM, or
            by nothing. The likelihoods take one lag and no regressor.
        cov_type : {"robust", "nonrobust"}
            A sandwich, with Windmeijer's correction for GMM. Or for the likelihoods the inverse
            Hessian, for GMM the uncorrected covariance, and for "iv" that of equal variances.
        maxiter, tol
            For the likelihoods, and for Ahn and Schmidt's moments.
        start_params : array_like or pandas.Series, optional
            For the likelihoods: search from here alone, instead of from several points.
        moments : {"arellano_bond", "ahn_schmidt", "arellano_bover", "all"}
            For "gmm". The last three add to Arellano and Bond's.
        spatial_moments : {"within", "all"}
            For all methods but "qml". The three within moments, or all six, which need effects that
            follow the same spatial process as the innovations.
        """
        reject_unknown(unknown, SpatialPanelVAR.fit)
        check_choice("method", method, ("qml", "constrained_qml", "gmm", "iv"))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        check_choice("moments", moments, MOMENTS)
        check_choice("spatial_moments", spatial_moments, ("within", "all"))
        self._check_stopping_rule(maxiter, tol)
        for is_idle, message in (
            (moments != "arellano_bond" and method != "gmm", 'moments is for method="gmm".'),
            (
                spatial_moments != "within" and method == "qml",
                'spatial_moments is not for method="qml".',
            ),
            (
                start_params is not None and not method.endswith("qml"),
                "start_params is for the likelihoods.",
            ),
        ):
            if is_idle:
                raise ValueError(message)
        rule: dict[str, Any] = {
            "moments": moments,
            "spatial_moments": spatial_moments,
            "maxiter": int(maxiter),
            "tol": tol,
        }
        with threads_for(0):
            estimate = self._estimate(method, cov_type, start_params, **rule)
            use_sandwich = cov_type == "robust" or estimate.nonrobust is None
            covariance: Any = estimate.errors.covariance() if use_sandwich else estimate.nonrobust
        found, units = estimate.found, self._problem.units
        if not (covariance.diagonal()[~found.held] > 0).all():
            raise DeficientDataError(
                "A few observations dominate the fit, so it has no standard errors. Look for "
                "outliers."
            )
        weak = np.zeros(len(found.point), dtype=bool)
        errors = np.sqrt(covariance.diagonal()[: units.size]).reshape(units.shape)
        weak[: units.size] = ((errors > units / 2) | (estimate.strength < WEAK_F)).ravel()
        fit = Fit(
            params=found.point,
            method=method,
            cov_type=cov_type,
            converged=found.converged,
            iterations=found.iterations,
            llf=estimate.llf,
            at_bound=found.held,
            weak=weak,
            details={"covariance": covariance, "rule": rule} | estimate.details,
        )
        return self._results(fit)._announced()

    def _estimate(
        self,
        method: str,
        cov_type: str,
        start_params: Any,
        moments: str,
        spatial_moments: str,
        maxiter: int,
        tol: float,
    ) -> Estimate:
        problem, robust = self._problem, cov_type == "robust"
        search = Search(self._likelihood, maxiter, tol) if method.endswith("qml") else None
        start = None if start_params is None else self._theta(start_params, "start_params")
        pilot = None if method == "qml" else Pilot(problem, spatial_moments == "all")
        if search is not None:
            return by_likelihood(search, pilot, start)
        assert pilot is not None
        if method == "iv":
            return by_instruments(problem, pilot, robust)
        return by_gmm(problem, pilot, self._plan(moments), robust, maxiter, tol)

    def _plan(self, moments: str) -> Plan:
        return Plan(moments, self._settings["max_lags"], self._settings["collapse"])

    def select_order(self, maxlags: int = 3, moments: Moments = "arellano_bond") -> LagSelection:
        """Compare orders 1 to `maxlags` by Andrews and Lu's (2001) criteria for GMM.

        All orders use the same periods, the same instruments and the same spatial filter.
        """
        check_integer("maxlags", maxlags, 1)
        check_choice("moments", moments, MOMENTS)
        problem = self._problem
        if problem.history.shape[1] < maxlags + 3:
            raise DeficientDataError(
                f"Comparing up to {maxlags} lags needs {maxlags + 3} periods. Lower maxlags=."
            )
        x = problem.x[:, max(maxlags - problem.first, 0) :]
        with threads_for(0):
            return select_order(replace(problem, x=x, lags=maxlags), self._plan(moments))

    @cached_property
    def _likelihood(self) -> Likelihood:
        if self._problem.regressors.shape[2] > self._problem.m:
            raise ValueError(
                "The likelihood is for one lag and no regressor. For this model use "
                'method="gmm" or method="iv".'
            )
        return Likelihood(self._problem, self._settings["initial"])

    def _theta(self, params: Any, role: str = "params") -> Array:
        likelihood = self._likelihood
        theta = self._as_params(params, role)[np.argsort(reporting_order(likelihood))]
        theta /= likelihood.scales
        if role != "params" and not (
            np.isfinite(likelihood.kernel(theta))
            and self._problem.range.admits(theta[likelihood.n_inner :])
        ):
            raise ValueError(
                f"{role} must give a positive definite Sigma and an admissible spatial_error."
            )
        return theta

    def loglike(self, params: Any) -> float:
        """The Gaussian log-likelihood of the differences; -inf if Sigma is not a variance."""
        return self._likelihood.value(self._theta(params))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        likelihood = self._likelihood
        return (likelihood.gradient(self._theta(params)) / likelihood.scales)[
            reporting_order(likelihood)
        ]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        likelihood, order = self._likelihood, reporting_order(self._likelihood)
        hessian = Scores(likelihood, self._theta(params)).hessian()
        return (hessian / np.outer(likelihood.scales, likelihood.scales))[np.ix_(order, order)]

    def _options(self) -> dict[str, Any]:
        return self._settings

    def _results(self, fit: Fit) -> SpatialPanelVARResults:
        return SpatialPanelVARResults(self, fit)
