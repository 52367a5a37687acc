"""The data as the estimators see them, and the error components' covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.estimation import PanelProblem
from ..._data.collinearity import require_independent
from ..._data.model_weights import INTERCHANGEABLE
from ..._errors import DeficientDataError, IdentificationError
from ..._inference.scores import LinearTerms, QuadraticTerms, Scores, Terms
from ..._numerics.blocks import blocks
from ..._numerics.multipliers import Multipliers
from ..._numerics.threads import Threads
from ..._processes.components import component_triangles, components, scale_components, stacked
from ..._typing import Array


class Parameters(NamedTuple):
    """`slopes` are those of the regressors and then the spatial lags. `variances` are of the
    within and between parts: sigma_v^2 and sigma_1^2 of equation 8."""

    slopes: Array
    rho: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "SpatialRandomEffects"
    footprint = (10, 12)
    not_over_time = "an entity's effect lasts through all its periods, so they must stay together."
    spatial: str
    mundlak: bool

    def names(self, method: str | None = None) -> list[str]:
        return self.panel.names_with([*self.weights.names, "sigma2", "sigma2_entity"])

    def threads(self) -> Threads:
        return self.specification.threads()

    @cached_property
    def columns(self) -> Array:
        """(n, T, k + lags + 1): [X, Wy, y]."""
        y, x = self.panel.y, self.panel.x
        lagged = [matrix @ y.T for matrix in self.specification.lag.matrices]
        columns = np.empty((*y.T.shape, self.k + len(lagged) + 1))
        for part in blocks(y.shape[1], columns[0].size, 2**16):
            parts = (*x[:, part].T, *(values[part] for values in lagged), y.T[part])
            for j, values in enumerate(parts):
                columns[part, :, j] = values
        return columns

    @property
    def x(self) -> Array:
        return self.columns[:, :, : self.k]

    @property
    def y(self) -> Array:
        return self.columns[:, :, -1:]

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def ranks(self) -> Array:
        """Of Q0 and Q1."""
        return len(self.y) * np.array([self.n_periods - 1, 1])

    @cached_property
    def triangles(self) -> list[Array]:
        """The triangular factors of Q0 and of Q1 times `columns`."""
        return component_triangles(self.columns)

    def unpack(self, params: Array) -> Parameters:
        first = self.k + len(self.specification.lag)
        variances = np.array([params[-2], params[-2] + self.n_periods * params[-1]])
        return Parameters(params[:first], params[first:-2], variances)

    def pack(self, slopes: Array, rho: Array, variances: Array) -> Array:
        """The reported parameters, which end in sigma2 and sigma2_entity. Linear in all three."""
        entity = (variances[1:] - variances[:1]) / self.n_periods
        return np.concatenate([slopes, rho, variances[:1], entity])

    def disturbances(self, slopes: Array) -> Array:
        """(n, T): u."""
        return (stacked(self.columns) @ np.append(-slopes, 1.0)).reshape(self.columns.shape[:2])

    def innovations(self, parameters: Parameters) -> Array:
        """(n, T): mu + v, by equation 21."""
        error = self.specification.error.at(parameters.rho)
        return error.apply(self.disturbances(parameters.slopes))

    def whiten(self, values: Array, rho: Array, variances: Array) -> Array:
        """`values` (n, T, ...) after the filter of equation 21 and the root of equation 17."""
        return scale_components(self.specification.error.at(rho).apply(values), variances**-0.5)

    def scores(
        self, parameters: Parameters, linear: Array, quadratic: Array, multipliers: Multipliers
    ) -> Scores:
        """Statistic p is sum(linear[:, :, p] * e) + sum(quadratic[p, j, r] * e'(Q_j kron G_r)e),
        in the whitened innovations e. The last statistics may have no place in `linear`."""
        errors = self.whiten(self.disturbances(parameters.slopes), *parameters[1:])
        within, between = components(errors)
        weights: dict[Terms, Array] = {
            LinearTerms(linear, errors): np.eye(len(quadratic), linear.shape[2]),
            QuadraticTerms(multipliers, within, rank=self.n_periods - 1): quadratic[:, 0],
            QuadraticTerms(multipliers, between): quadratic[:, 1],
        }
        return Scores(weights)


def check(problem: Problem, otherwise: str = "GS2SLS") -> None:
    """`otherwise` names what serves the caller on one cross-section."""
    panel = problem.panel
    problem.weights.require_fixed(problem.model_name)
    names = [*problem.names()[: problem.k + len(problem.weights.lags)], panel.y_name]
    if problem.n_periods < 2:
        raise DeficientDataError(
            f"Random effects need two periods or more. For one cross-section, use {otherwise}."
        )
    within, between = problem.triangles
    require_independent(np.vstack([within, between]), names, rows=panel.y.size)
    if np.linalg.norm(within[:, -1]) <= 1e-9 * np.linalg.norm(between[:, -1]):
        raise DeficientDataError(
            f"{panel.y_name} does not vary over time. For one cross-section, use {otherwise} on "
            "the rows of one period."
        )
    if problem.specification.shares_weights and problem.k <= panel.has_constant:
        raise IdentificationError(INTERCHANGEABLE)
