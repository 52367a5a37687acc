"""Specify a spatial panel model with fixed effects."""

from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import SpatialSpec, admissible_start, needs_weights
from .._errors import WeightsError, check_choice, check_integer, reject_unknown
from .._linalg.components import entities_first
from .._linalg.moving_average import largest_root
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.panel import Panel
from .._typing import Array
from . import checks
from .problem import Problem
from .results import SpatialFixedEffectsResults
from .scores import Evaluation, estimate
from .variance import ScoreVariance

Method = Literal["aqs", "qml"]


class SpatialFixedEffects(SpatialPanelModel):
    """Spatial lag and error models with entity or time effects, and missing responses.

    ``y_t = spatial_lag * W_t y_t + X_t b + effects + u_t`` with
    ``u_t = spatial_error * M_t u_t + v_t``, where ``v_t`` may be a moving average (Meng and Yang,
    2024). A response that is NaN stays in the network. Most users start from `from_formula`.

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
    """

    _saved_as = "SpatialFixedEffects"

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
        effects: Literal["entity", "time", "both"] = "entity",
        w_error: Any = None,
        ma: int = 0,
        form: Literal["sar", "mess"] = "sar",
        unbalanced: Literal["raise", "exit"] = "raise",
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, SpatialFixedEffects.__init__)
        check_choice("effects", effects, ("entity", "time", "both"))
        check_choice("form", form, ("sar", "mess"))
        check_choice("unbalanced", unbalanced, ("raise", "exit"))
        check_integer("ma", ma, 0)
        rules = Rules(
            needs_weights=needs_weights(spatial, w_error, ("lag", "error", "both", "none")),
            missing_responses=True,
            exit=unbalanced == "exit",
            absorbs_constant=True,
            static=True,
        )
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, rules, w_error)
        panel = self._panel
        self._settings = {"spatial": spatial, "effects": effects, "ma": int(ma), "form": form}
        if ma:
            panel.layout.periods.require_even_steps(f"ma={ma}")
        self._spec = SpatialSpec.of(panel, spatial)
        self._problem = self._pose(panel)
        moving_average = [f"ma.L{lag}" for lag in range(1, ma + 1)]
        self._name_parameters([*self._spec.names, *moving_average, "sigma2"])
        with self._threads():
            checks.check_identified(self._problem, list(panel.x_names), panel.y_name)
        if not isinstance(endog, Panel):
            checks.report_sparse_entities(self._problem, panel)

    def _pose(self, panel: Panel) -> Problem:
        settings: dict[str, Any] = self._settings
        exponential = settings["form"] == "mess"
        if exponential and max(len(self._spec.lags), len(self._spec.errors)) > 1:
            raise WeightsError(
                'form="mess" takes one matrix for the lag and one for the error: the exponential '
                'of a sum has no closed derivative. Use form="sar" for several.'
            )
        observed = ~np.isnan(panel.y.T)
        return Problem(
            y=np.ascontiguousarray(np.where(observed, panel.y.T, 0.0)[:, :, None]),
            x=entities_first(panel.x),
            observed=np.ascontiguousarray(observed),
            dependence=self._spec.dependence(len(panel.periods), settings["ma"], exponential),
            entity_effects=settings["effects"] != "time",
            time_effects=settings["effects"] != "entity",
        )

    def _threads(self) -> Any:
        """Threads pay only for large dense products: with dense weights, or many effects."""
        problem, n = self._problem, len(self._panel.entities)
        if not problem.dependence.is_sparse:
            return threads_for(n)
        effects = 0 if problem.dependence.is_fixed else n
        return threads_for((effects + int((~problem.observed).sum())) // 3)

    def fit(
        self,
        method: Method = "aqs",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: Any = None,
        **unknown: Any,
    ) -> SpatialFixedEffectsResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"aqs", "qml"}
            The adjusted quasi score M-estimator, or direct quasi maximum likelihood. The latter is
            biased when periods are few, and is here for comparison with other software.
        cov_type : {"robust", "nonrobust"}
            The corrected plug-in sandwich with estimated skewness and kurtosis, or the inverse of
            the Gaussian information.
        maxiter : int
        tol : float
            Stop when the next step would move no coefficient by this share of its scale.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial and moving average ones matter.
        """
        reject_unknown(unknown, SpatialFixedEffects.fit)
        check_choice("method", method, ("aqs", "qml"))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        self._check_stopping_rule(maxiter, tol)
        problem, k = self._problem, len(self._panel.x_names)
        dependence = problem.dependence
        with self._threads():
            found = estimate(problem, method, self._start(start_params), maxiter, tol)
            at = Evaluation(problem, found.point, method)
            params = at.concentrated()
            at_bound, weak = np.zeros((2, len(params)), dtype=bool)
            at_bound[k:-1] = found.held
            if largest_root(dependence.split(found.point)[2]) > 1 - 1e-5:
                at_bound[-1 - dependence.ma : -1] = True
            variance = ScoreVariance(at, params)
            covariance = variance.covariance(cov_type, ~at_bound, found.converged)
            weak[k:-1] = np.sqrt(covariance.diagonal()[k:-1]) > dependence.units
            details = {"covariance": covariance, "moments": list(variance.moments)}
            fit = Fit(
                params=params,
                method=method,
                cov_type=cov_type,
                converged=found.converged,
                iterations=found.iterations,
                llf=at.loglike(params),
                at_bound=at_bound,
                weak=weak,
                details=details | {"maxiter": int(maxiter), "tol": tol},
            )
        return self._results(fit)._announced()

    def _start(self, start_params: Any) -> Array:
        dependence = self._problem.dependence
        if start_params is None:
            return dependence.start
        given = self._as_params(start_params, "start_params")[len(self._panel.x_names) : -1]
        start = admissible_start(dependence, given)
        lags = dependence.split(start)[0]
        return start if lags.any() else start + dependence.start

    def _evaluate(self, params: Any, method: str) -> tuple[Evaluation, Array]:
        check_choice("method", method, ("aqs", "qml"))
        values = self._as_params(params)
        if values[-1] <= 0:
            raise ValueError("sigma2 must be positive.")
        return Evaluation(self._problem, values[len(self._panel.x_names) : -1], method), values

    def loglike(self, params: Any, method: Method = "aqs") -> float:
        """The Gaussian log-likelihood that ``llf`` reports for that method.

        For "aqs" it is the density of orthonormal contrasts of the observed responses that are
        free of the effects. For "qml" it is equation 2.5.
        """
        at, values = self._evaluate(params, method)
        return at.loglike(values)

    def score(self, params: Any, method: Method = "aqs") -> Array:
        """The estimating equations: 2.7 and 3.1 for "aqs", 2.6 for "qml".

        They are the gradient of `loglike`, except under "aqs" when the contrasts depend on the
        spatial lag: with changing weights, or with time effects and unequal row sums.
        """
        at, values = self._evaluate(params, method)
        return at.score(values)

    def hessian(self, params: Any, method: Method = "aqs") -> Array:
        """The derivative of `score`, with a row per equation."""
        at, values = self._evaluate(params, method)
        return at.jacobian(values)

    def _options(self) -> dict[str, Any]:
        return self._settings

    def _results(self, fit: Fit) -> SpatialFixedEffectsResults:
        return SpatialFixedEffectsResults(self, fit)
