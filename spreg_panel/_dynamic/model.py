"""Specify a spatial dynamic panel with fixed effects."""

from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import SpatialSpec, admissible_start
from .._errors import DeficientDataError, PanelDataError, check_choice, first_few, reject_unknown
from .._linalg.components import entities_first
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.chains import read_chains
from .._panel.collinearity import require_not_absorbed
from .._typing import Array
from .likelihood import Curvature, Likelihood
from .results import DynamicSpatialPanelResults
from .structure import DynamicStructure


class DynamicSpatialPanel(SpatialPanelModel):
    """A spatial lag model with lags of the response and fixed effects (Yu, de Jong and Lee, 2008).

    ``y_t = spatial_lag * W y_t + a * y_(t-1) + b * W y_(t-1) + X_t c + effects + v_t``, for panels
    with many periods. The formula names the lags, as in ``"y ~ lag(y) + slag(lag(y)) + x"``; if it
    has none, the model adds those two. Most users start from `from_formula`.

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
    """

    _saved_as = "DynamicSpatialPanel"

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
        effects: Literal["entity", "both"] = "entity",
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, DynamicSpatialPanel.__init__)
        check_choice("effects", effects, ("entity", "both"))
        super().__init__(
            endog,
            exog,
            w,
            entity,
            time,
            w_ids,
            standardize,
            Rules(absorbs_constant=True, dynamic=True),
        )
        panel, self._effects = self._panel, effects
        self._spec = SpatialSpec.of(panel, "lag")
        self._spec.require_fixed("DynamicSpatialPanel", "NetworkGMM")
        self._name_parameters([*self._spec.names, "sigma2"])
        if nonlinear := read_chains(panel).nonlinear:
            raise PanelDataError(
                f"{first_few(nonlinear)} depends on the response, but is not a lag or a spatial "
                f"lag of it, so its bias is unknown. Write lag({panel.y_name}), or use NetworkGMM."
            )
        self._dependence = self._spec.dependence(len(panel.periods))
        with threads_for(0):
            y, x = (entities_first(v) for v in (panel.y[:, :, None], panel.x))
            self._likelihood = likelihood = Likelihood(
                y, x, self._dependence.lag, effects == "both"
            )
        names = [*self.data.param_names[:-1], panel.y_name]
        if likelihood.rank * (likelihood.n_periods - 1) <= len(names):
            raise DeficientDataError(
                f"{likelihood.n} entities and {likelihood.n_periods} periods after the lags are "
                "too few for this model. Use more data or fewer terms."
            )
        require_not_absorbed(likelihood.triangle, likelihood.lengths, names)

    def fit(
        self,
        method: Literal["qml"] = "qml",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: Any = None,
        bias_correction: bool = True,
        **unknown: Any,
    ) -> DynamicSpatialPanelResults:
        """Estimate by quasi maximum likelihood.

        Parameters
        ----------
        method : {"qml"}
        cov_type : {"robust", "nonrobust"}
            A sandwich with the estimated kurtosis, or the inverse of the Gaussian information.
        maxiter : int
        tol : float
            Stop when the next step would move no spatial lag by this share of its scale.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial lags matter.
        bias_correction : bool
            Remove the bias of order 1/T. That needs a model that is not explosive.
        """
        reject_unknown(unknown, DynamicSpatialPanel.fit)
        check_choice("method", method, ("qml",))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        check_choice("bias_correction", bias_correction, (False, True))
        self._check_stopping_rule(maxiter, tol)
        likelihood, start = self._likelihood, self._dependence.start
        if start_params is not None:
            given = self._as_params(start_params, "start_params")
            start = admissible_start(self._dependence, given[likelihood.k : -1])
        with threads_for(0):
            found = likelihood.maximize(start, maxiter, tol)
            params, held = (
                likelihood.concentrated(found.point),
                np.pad(found.held, (likelihood.k, 1)),
            )
            corrected = self._corrected(params, ~held) if bias_correction else None
            shown = params if corrected is None else corrected
            periods = likelihood.n_periods - (corrected is not None)
            covariance = Curvature(likelihood, shown).covariance(
                ~held, cov_type == "robust", periods
            )
            llf = likelihood.value(params)
        weak = np.sqrt(covariance.diagonal()[likelihood.k : -1]) > self._dependence.units
        fit = Fit(
            params=shown,
            method=method,
            cov_type=cov_type,
            converged=found.converged,
            iterations=found.iterations,
            llf=llf,
            at_bound=held,
            weak=np.pad(weak, (likelihood.k, 1)),
            details={
                "covariance": covariance,
                "asked": bias_correction,
                "corrected": corrected is not None,
            },
        )
        return self._results(fit)._announced()

    def _corrected(self, params: Array, free: Array) -> Array | None:
        """None where the bias has no such formula."""
        structure, likelihood = self._structure_at(params), self._likelihood
        root, margin = structure.largest_root, 1 / likelihood.n_periods
        if root > 1 + margin:
            return None
        # The formula's 1 / (1 - root) explodes near a unit root, where the bias has T / 2 in its
        # place (Yu, de Jong and Lee, 2012). Discounting the past brings it down to that.
        discount = (1 - 2 * margin) / root if root > 1 - margin else 1.0
        corrected = params + Curvature(likelihood, params).bias(structure.feedback, discount, free)
        is_usable = corrected[-1] > 0 and likelihood.weights.admits(corrected[likelihood.k : -1])
        return corrected if is_usable else None

    def _structure_at(self, params: Array) -> DynamicStructure:
        return DynamicStructure(self._panel, params, self._spec, self._likelihood)

    def _checked(self, params: Any) -> Array:
        values = self._as_params(params)
        if values[-1] <= 0:
            raise ValueError("sigma2 must be positive.")
        return values

    def loglike(self, params: Any) -> float:
        """The Gaussian log-likelihood, with the effects concentrated out."""
        return self._likelihood.value(self._checked(params))

    def score(self, params: Any) -> Array:
        """The estimating equations: the gradient of `loglike`, unless there are time effects and
        the weights' rows have different sums."""
        return self._likelihood.score(self._checked(params))

    def hessian(self, params: Any) -> Array:
        """The derivative of `score`."""
        return self._likelihood.hessian(self._checked(params))

    def _options(self) -> dict[str, Any]:
        return {"effects": self._effects}

    def _results(self, fit: Fit) -> DynamicSpatialPanelResults:
        return DynamicSpatialPanelResults(self, fit)
