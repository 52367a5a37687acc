"""Specify a heterogeneous spatial autoregression."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import SpatialSpec
from .._errors import (
    WeightsError,
    check_choice,
    check_fraction,
    reject_unknown,
)
from .._linalg.components import entities_first
from .._linalg.memory import require_memory
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.panel import Panel
from .._panel.storage import index_state, restore_index
from .._typing import Array
from . import likelihood, qml
from .checks import check_regressions
from .filter import spatial_filter
from .information import Curvature
from .links import SpatialTerms, terms_by_link, terms_by_row
from .regressions import Regressions
from .results import HSARResults


class HSAR(SpatialPanelModel):
    """Spatial autoregression with coefficients and a variance for each entity.

    ``y[i, t] = psi[i] * sum_j w[i, j] * y[j, t] + x[i, t] @ beta[i] + e[i, t]``, estimated by
    quasi maximum likelihood (Aquaro, Bailey and Pesaran, 2019). It needs many periods, and any
    number of entities. Most users start from `HSAR.from_formula`.

    Parameters
    ----------
    endog : array_like, (rows,)
    exog : array_like, (rows, k), or None
        No intercept is added.
    w : weights
        As in `from_formula`. A dict gives each entity a coefficient per matrix (equation 2).
    entity, time : array_like, (rows,)
        May be left out if `endog` has an (entity, time) index.
    w_ids, standardize
        As in `from_formula`.
    bound : float
        The limit on ``|psi[i]|`` times the absolute sum of the entity's weights.
    lag_groups : str, or mapping by entity, optional
        A column that groups the entities. Each group shares one spatial coefficient.
    per_link : bool
        Estimate a coefficient for each link, using only the pattern of `w` (equation 3).
    """

    _saved_as = "HSAR"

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
        bound: float = 0.995,
        lag_groups: Any = None,
        per_link: bool = False,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, HSAR.__init__)
        check_fraction("bound", bound)
        check_choice("per_link", per_link, (False, True))
        if per_link and lag_groups is not None:
            raise ValueError("Choose per_link=True or lag_groups=, not both.")
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, Rules())
        panel = self._panel
        self._bound, self._per_link = bound, per_link
        self._groups = None if lag_groups is None else panel.labels(lag_groups, "lag_groups")
        self._regressions = data = Regressions(
            y=np.ascontiguousarray(panel.y.T),
            x=entities_first(panel.x),
            present=_present_slopes(panel),
            terms=self._spatial_terms(),
        )
        require_memory(
            10.0 * data.n_params * data.n_periods,
            f"HSAR with {data.n_params:,} parameters",
            "Fit parts of the map separately, or use a model with common coefficients.",
        )
        with threads_for(0):
            check_regressions(data, panel.entities, panel.x_names, panel.y_name)
        self.data.param_names = self._parameter_names()

    def _spatial_terms(self) -> SpatialTerms:
        spec = SpatialSpec.of(self._panel, "lag")
        spec.require_fixed("HSAR")
        matrices = {name: network.matrices[0] for name, network in spec.lags.items()}
        if not self._per_link:
            return terms_by_row(matrices, self._panel.entities, self._groups)
        if len(matrices) > 1:
            raise WeightsError("per_link=True takes one matrix: pass the sum of these.")
        return terms_by_link(next(iter(matrices.values())), self._panel.entities)

    def _parameter_names(self) -> list[str]:
        panel, data = self._panel, self._regressions
        self._require_unused(["sigma2", *data.terms.family_names])
        labels = np.array([f"[{entity}]" for entity in panel.entities], dtype=object)
        slopes = [name + labels[has] for name, has in zip(panel.x_names, data.present.T)]
        return np.concatenate([*slopes, data.terms.names, "sigma2" + labels]).tolist()

    def fit(
        self,
        method: Literal["qml"] = "qml",
        cov_type: Literal["robust", "nonrobust", "analytic"] = "robust",
        maxiter: int = 200,
        tol: float = 1e-8,
        start_params: Any = None,
        **unknown: Any,
    ) -> HSARResults:
        """Estimate by quasi maximum likelihood.

        Parameters
        ----------
        method : {"qml"}
        cov_type : {"robust", "nonrobust", "analytic"}
            The sandwich (equation 50), the inverse Hessian (49), or the model's own formula with
            estimated skewness and kurtosis (30, 34).
        maxiter : int
            The most Newton steps to take.
        tol : float
            Stop when the Newton decrement of the per-period log-likelihood is below this.
        start_params : array_like or pandas.Series, optional
            All parameters, as in ``params``; only the spatial ones matter. Zero by default.
        """
        reject_unknown(unknown, HSAR.fit)
        check_choice("method", method, ("qml",))
        check_choice("cov_type", cov_type, ("robust", "nonrobust", "analytic"))
        self._check_stopping_rule(maxiter, tol)
        data = self._regressions
        with data.terms.threads():
            found = qml.estimate(data, self._bound, self._start(start_params), maxiter, tol)
            slopes, sigma2 = data.solve(found.point)
            params = data.join(slopes, found.point, sigma2)
            curvature = Curvature(data, params)
            at_bound, weak = np.zeros((2, len(params)), dtype=bool)
            at_bound[data.psi_at] = qml.on_bound(data.terms, found.point, self._bound)
            errors = np.sqrt(curvature.unrestricted_inverse[1].diagonal())
            weak[data.psi_at] = errors * data.terms.reach > 1
            fit = Fit(
                params=params,
                method=method,
                cov_type=cov_type,
                converged=found.converged,
                iterations=found.iterations,
                llf=self.loglike(params),
                at_bound=at_bound,
                weak=weak & ~at_bound,
                details={"maxiter": int(maxiter), "tol": tol},
            )
            results = self._results(fit)
            results._curvature = curvature
            results.bse  # noqa: B018  (any failure belongs to fit, not to a later summary)
        return results._announced()

    def _start(self, start_params: Any) -> Array:
        terms = self._regressions.terms
        if start_params is None:
            return np.zeros(len(terms.names))
        start = self._as_params(start_params, "start_params")[self._regressions.psi_at]
        limits = self._bound / terms.reach
        if (np.abs(start) > limits * (1 + 1e-9)).any() or not qml.is_admissible(terms, start):
            raise ValueError("start_params has spatial coefficients outside the admissible range.")
        return np.clip(start, -limits, limits)

    def loglike(self, params: Any) -> float:
        """The Gaussian log-likelihood, equation 7."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: Any) -> Array:
        """(periods,): each period's part of the log-likelihood."""
        return likelihood.loglike_by_period(self._regressions, self._as_params(params))

    def score(self, params: Any) -> Array:
        """(parameters,): the gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def score_obs(self, params: Any) -> Array:
        """(periods, parameters): the gradient of `loglikeobs`."""
        data, values = self._regressions, self._as_params(params)
        feedback = spatial_filter(data.terms, values[data.psi_at]).feedback
        return likelihood.score_by_period(data, values, feedback).T

    def hessian(self, params: Any) -> Array:
        """(parameters, parameters): the second derivatives of `loglike`."""
        return likelihood.hessian(self._regressions, self._as_params(params))

    def _options(self) -> dict[str, Any]:
        groups = None if self._groups is None else index_state(pd.Index(self._groups))
        return {"bound": self._bound, "per_link": self._per_link, "lag_groups": groups}

    @classmethod
    def _restore(cls, panel: Panel, options: dict[str, Any]) -> "HSAR":
        if (groups := options["lag_groups"]) is not None:
            options = options | {"lag_groups": restore_index(groups).array[panel.layout.entity_of]}
        return cls(panel, None, None, **options)

    def _results(self, fit: Fit) -> HSARResults:
        return HSARResults(self, fit)


def _present_slopes(panel: Panel) -> Array:
    """(n, k). An island has no slope on a spatial lag, which is zero for it."""
    present = np.ones(panel.x.shape[1:], dtype=bool)
    for term in panel.terms:
        for name in {read.network for read in term.reads if read.network is not None}:
            islands = panel.networks[name].isolated.all(axis=0)
            columns = slice(term.start, term.stop)
            present[islands, columns] &= panel.x[:, islands, columns].any(axis=0)
    return present
