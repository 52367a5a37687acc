"""Specify a spatial panel model with random effects."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import INTERCHANGEABLE, SpatialSpec, admissible_start, needs_weights
from .._errors import DeficientDataError, IdentificationError, check_choice, reject_unknown
from .._inference.covariance import central_jacobian
from .._linalg.components import stacked
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.collinearity import require_independent
from .._typing import Array
from .likelihood import Likelihood
from .moments import MomentEstimator
from .problem import Parameters, Problem
from .results import SpatialRandomEffectsResults


class SpatialRandomEffects(SpatialPanelModel):
    """Spatially correlated error components, with a spatial lag if wanted (Kapoor, 2003).

    ``y_t = spatial_lag * W y_t + X_t b + u_t`` with ``u_t = spatial_error * M u_t + mu + v_t``,
    where the entity effects ``mu`` are independent of the regressors. It needs a balanced panel
    and fixed weights. Most users start from `from_formula`.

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
    """

    _saved_as = "SpatialRandomEffects"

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
        mundlak: bool = False,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, SpatialRandomEffects.__init__)
        check_choice("mundlak", mundlak, (False, True))
        needs_w = needs_weights(spatial, w_error, ("lag", "error", "both", "none"))
        rules = Rules(needs_weights=needs_w, static=True, entity_means=mundlak)
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, rules, w_error)
        panel = self._panel
        self._settings = {"spatial": spatial, "mundlak": mundlak}
        self._spec = SpatialSpec.of(panel, spatial)
        self._spec.require_fixed("SpatialRandomEffects")
        self._problem = Problem.of(panel.y, panel.x, self._spec.dependence(len(panel.periods)))
        self._name_parameters([*self._spec.names, "sigma2", "sigma2_entity"])
        with self._threads():
            self._check_identified()

    def _threads(self) -> Any:
        return threads_for(0 if self._problem.dependence.is_sparse else len(self._panel.entities))

    def _check_identified(self) -> None:
        problem, panel = self._problem, self._panel
        if problem.n_periods < 2:
            raise DeficientDataError(
                "Random effects need two periods or more. For one cross-section, use GS2SLS."
            )
        lags = self._spec.names[: len(self._spec.lags)]
        within, between = problem.triangles
        names, rows = [*panel.x_names, *lags, panel.y_name], panel.y.size
        require_independent(np.vstack([within, between]), names, rows=rows)
        if np.linalg.norm(within[:, -1]) <= 1e-9 * np.linalg.norm(between[:, -1]):
            raise DeficientDataError(
                f"{panel.y_name} does not vary over time. For one cross-section, use GS2SLS."
            )
        if problem.dependence.shares_weights and problem.k <= self.k_constant:
            raise IdentificationError(INTERCHANGEABLE)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem)

    def fit(
        self,
        method: Literal["gm", "ml"] = "gm",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: Any = None,
        moments: Literal["full", "partial", "initial", "unweighted"] = "full",
        **unknown: Any,
    ) -> SpatialRandomEffectsResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"gm", "ml"}
            Generalized moments and feasible GLS, by instruments if there is a spatial lag; or quasi
            maximum likelihood (equation 20).
        cov_type : {"robust", "nonrobust"}
            A sandwich over entities that does not rest on normality; or the GLS covariance, with
            the normal-theory one for the other parameters.
        maxiter, tol
            For "ml", and for "gm" with several error matrices. Otherwise the solution is exact.
        start_params : array_like or pandas.Series, optional
            For "ml". All parameters, as in ``params``; only the spatial ones matter.
        moments : {"full", "partial", "initial", "unweighted"}
            For "gm". The six moments weighted by their normal-theory covariance (equation 41), or
            by the variances alone; the three within moments; all six unweighted (equation 40).
        """
        reject_unknown(unknown, SpatialRandomEffects.fit)
        check_choice("method", method, ("gm", "ml"))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        check_choice("moments", moments, ("full", "partial", "initial", "unweighted"))
        self._check_stopping_rule(maxiter, tol)
        if (start_params is not None and method == "gm") or (moments != "full" and method == "ml"):
            raise ValueError('start_params is for method="ml", and moments for method="gm".')
        problem, k, llf, leakage = self._problem, self._problem.k, None, 0.0
        at_bound, weak = np.zeros((2, len(self.data.param_names)), dtype=bool)
        with self._threads():
            if method == "gm":
                estimator = MomentEstimator(problem, moments, maxiter, tol)
                found, parameters = estimator.found, estimator.parameters
                at_bound[len(parameters.slopes) :] = [
                    *found.held,
                    False,
                    estimator.no_entity_variance,
                ]
                influence, leakage = estimator.influence(), estimator.leakage()
            else:
                found = self._likelihood.maximize(self._start(start_params), maxiter, tol)
                parameters = self._likelihood.concentrate(found.point)
                at_bound[k:] = [*found.held, False, np.ptp(parameters.variances) == 0]
                influence = self._likelihood.influence(parameters, ~at_bound)
                llf = self._likelihood.value(parameters)
            if cov_type == "nonrobust":
                covariance = influence.gaussian()
            else:
                disturbances = problem.disturbances(parameters.slopes)
                covariance = influence.sandwich(problem.whiten(disturbances, *parameters[1:]))
        weak[k:-2] = np.sqrt(covariance.diagonal()[k:-2]) > problem.dependence.units
        fit = Fit(
            params=problem.pack(*parameters),
            method=method,
            cov_type=cov_type,
            converged=found.converged,
            iterations=found.iterations,
            llf=llf,
            at_bound=at_bound,
            weak=weak,
            details={
                "covariance": covariance,
                "moments": moments,
                "leakage": leakage,
                "maxiter": int(maxiter),
                "tol": tol,
            },
        )
        return self._results(fit)._announced()

    def _start(self, start_params: Any) -> Array:
        if start_params is None:
            return self._problem.dependence.start
        given = self._as_params(start_params, "start_params")[self._problem.k : -2]
        return admissible_start(self._problem.dependence, given)

    def _unpack(self, params: Any) -> Parameters:
        parameters = self._problem.unpack(self._as_params(params))
        if parameters.variances.min() <= 0:
            raise ValueError("sigma2 must be positive, and sigma2_entity not negative.")
        return parameters

    def loglike(self, params: Any) -> float:
        """The Gaussian log-likelihood: equation 20, with the spatial lag's Jacobian."""
        return self._likelihood.value(self._unpack(params))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self._likelihood.gradient(self._unpack(params))

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`, by central differences of `score`."""
        problem, point = self._problem, self._as_params(params)
        within, between = self._unpack(point).variances
        slopes = np.sqrt(within / (stacked(problem.x) ** 2).mean(axis=0))
        scales = [*slopes, *problem.dependence.units, within, between / problem.n_periods]
        rows = central_jacobian(self.score, point, 1e-5 * np.array(scales))
        return (rows + rows.T) / 2

    def _options(self) -> dict[str, Any]:
        return self._settings

    def _results(self, fit: Fit) -> SpatialRandomEffectsResults:
        return SpatialRandomEffectsResults(self, fit)
