"""Specify a spatial model for cross-sections, to be estimated by instruments."""

from typing import Any, Literal

import numpy as np

from .._base.fit import Fit
from .._base.model import SpatialPanelModel
from .._base.spatial import SpatialSpec, needs_weights
from .._errors import (
    DeficientDataError,
    IdentificationError,
    PanelDataError,
    check_choice,
    check_integer,
    reject_unknown,
)
from .._inference.instruments import (
    WEAK_F,
    first_stage_strength,
    instrument_basis,
    spatial_instruments,
)
from .._linalg.memory import require_memory
from .._linalg.threads import threads_for
from .._panel.build import Rules
from .._panel.collinearity import require_independent
from .._typing import Array
from .influence import joint_covariance
from .results import GS2SLSResults
from .steps import CrossSection, PeriodWeights, Steps


class GS2SLS(SpatialPanelModel):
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
    """

    _saved_as = "GS2SLS"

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
        spatial: Literal["both", "lag", "error"] = "both",
        w_error: Any = None,
        powers: int = 2,
        endogenous: Any = None,
        instruments: Any = None,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, GS2SLS.__init__)
        check_integer("powers", powers, 1)
        rules = Rules(
            needs_weights=needs_weights(spatial, w_error, ("both", "lag", "error")),
            cross_section=True,
            lists={"endogenous": endogenous, "instruments": instruments},
        )
        super().__init__(endog, exog, w, entity, time, w_ids, standardize, rules, w_error)
        panel = self._panel
        self._settings = {"spatial": spatial, "powers": int(powers)}
        self._spec = SpatialSpec.of(panel, spatial)
        self._check_roles()
        self._stems = [*panel.x_names, *self._spec.names, "sigma2"]
        self._require_unused(self._stems[len(panel.x_names) :])
        labels = [f"[{period}]" for period in panel.periods] if panel.has_time else [""]
        self.data.param_names = [stem + label for stem in self._stems for label in labels]
        self._networks: dict[tuple[int, ...], PeriodWeights] = {}
        with threads_for(0):
            self._sections = [self._section(t) for t in range(len(panel.periods))]

    def _check_roles(self) -> None:
        panel = self._panel
        for term in panel.terms:
            if term.lags_of(panel.response) and not panel.roles.endogenous[term.start]:
                raise PanelDataError(
                    f"{term.name} is a lag of the response, so it is correlated with the error if "
                    "that persists over time. List it in endogenous=, with instruments for it."
                )
        if panel.roles.source_names and not (self._spec.lags or panel.roles.endogenous.any()):
            raise ValueError("instruments= has no use here: nothing is endogenous.")

    def _section(self, period: int) -> CrossSection:
        panel, spec = self._panel, self._spec
        key = tuple(net.matrix_of[period] for net in [*spec.lags.values(), *spec.errors.values()])
        if key not in self._networks:
            self._networks[key] = PeriodWeights(spec.during(period).dependence(1))
        network, y, x = self._networks[key], panel.y[period], panel.x[period]
        lags, errors = network.dependence.lag.matrices, network.dependence.error.matrices
        where = f" in {panel.periods[period]}" if panel.has_time else ""
        if empty := [n for n, matrix in zip(spec.names, lags + errors) if not matrix.nnz]:
            raise DeficientDataError(f"The weights of {empty[0]} have no link{where}.")
        z = np.column_stack([x, *(matrix @ y for matrix in lags)])
        names = [*self._stems[: z.shape[1]], panel.y_name]
        require_independent(np.column_stack([z, y]), names, where)
        if not (lags or panel.roles.endogenous.any()):
            return CrossSection(y, z, None, network)
        exog, powers = (
            np.hstack([x[:, ~panel.roles.endogenous], panel.roles.sources[period]]),
            self._powers,
        )
        width = exog.shape[1] * (sum(len(lags) ** p for p in range(powers + 1)) + len(errors))
        require_memory(4.0 * len(y) * width, f"A set of {width:,} instruments", "Lower powers=.")
        basis = instrument_basis(spatial_instruments(exog, lags, errors, powers))
        if basis.shape[1] >= len(y):
            raise IdentificationError(
                f"There are as many instruments as entities{where}, so 2SLS is least squares. "
                "Lower powers=, or use fewer regressors or matrices."
            )
        if panel.roles.endogenous.sum() > panel.roles.sources.shape[2] and not lags:
            raise IdentificationError("Each endogenous regressor needs a term in instruments=.")
        return CrossSection(y, z, basis, network)

    @property
    def _powers(self) -> Any:
        return self._settings["powers"]

    def _steps(self, method: str, maxiter: int, tol: float) -> list[Steps]:
        return [Steps(section, method, maxiter, tol) for section in self._sections]

    def fit(
        self,
        method: Literal["classic", "heteroskedastic"] = "classic",
        cov_type: Literal["robust", "nonrobust"] = "robust",
        maxiter: int = 100,
        tol: float = 1e-8,
        start_params: None = None,
        **unknown: Any,
    ) -> GS2SLSResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"classic", "heteroskedastic"}
            Equations 55 to 59; or Kelejian and Prucha's (2010) procedure, whose spatial error
            coefficient stays consistent under heteroskedasticity of unknown form.
        cov_type : {"robust", "nonrobust"}
            A sandwich over entities; or the covariance for normal errors of constant variance.
        maxiter, tol
            Used only with several error matrices. Otherwise every step is solved exactly.
        start_params : None
            The steps need no starting values.
        """
        reject_unknown(unknown, GS2SLS.fit)
        check_choice("method", method, ("classic", "heteroskedastic"))
        check_choice("cov_type", cov_type, ("robust", "nonrobust"))
        check_choice("start_params", start_params, (None,))
        self._check_stopping_rule(maxiter, tol)
        with threads_for(0):
            periods = self._steps(method, maxiter, tol)
            covariance = joint_covariance([s.influence() for s in periods], cov_type == "robust")
            flags = np.array([self._flags(*pair) for pair in zip(self._sections, periods)])
        # From period after period to term after term.
        order = np.arange(len(covariance)).reshape(len(periods), -1).T.ravel()
        fit = Fit(
            params=np.concatenate([steps.params for steps in periods])[order],
            method=method,
            cov_type=cov_type,
            converged=all(steps.found.converged for steps in periods),
            iterations=max(steps.found.iterations for steps in periods),
            llf=None,
            at_bound=flags[:, 0].ravel()[order],
            weak=flags[:, 1].ravel()[order],
            details={
                "covariance": covariance[np.ix_(order, order)],
                "maxiter": int(maxiter),
                "tol": tol,
            },
        )
        return self._results(fit)._announced()

    def _flags(self, section: CrossSection, steps: Steps) -> Array:
        """(2, parameters): on the bound, and weakly instrumented."""
        flags, width = np.zeros((2, len(steps.params)), dtype=bool), section.z.shape[1]
        flags[0, width:-1] = steps.found.held
        if section.basis is not None:
            flags[1, :width] = (
                first_stage_strength(section.z, section.basis, steps.first.loading) < WEAK_F
            )
        return flags

    def _options(self) -> dict[str, Any]:
        return self._settings

    def _results(self, fit: Fit) -> GS2SLSResults:
        return GS2SLSResults(self, fit)
