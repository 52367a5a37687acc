"""The data as the estimators see them, and the error components' covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._base.estimation import PanelProblem
from ..._data.weights.network import Network, during
from ..._inference.scores import LinearTerms, QuadraticTerms, Scores, Terms
from ..._numerics.blocks import blocks
from ..._numerics.dense import selection, triangular_factor
from ..._numerics.multipliers import Multipliers
from ..._numerics.sparse_solver import Ordering
from ..._numerics.threads import Threads
from ..._processes.components import (
    component_triangles,
    components,
    entities_first,
    scale_components,
    stacked,
)
from ..._processes.filters import Weights, multiply
from ..._processes.process import Specification
from ..._processes.serial import Patterns
from ..._typing import Array, Matrix


class Parameters(NamedTuple):
    """`slopes` are those of the regressors and then the spatial lags. `variances` are of the
    within and between parts: sigma_v^2 and sigma_1^2 of equation 8."""

    slopes: Array
    rho: Array
    variances: Array


class Standardised(NamedTuple):
    """The `columns` [X, Wy, y] with X orthonormal and taken out of the others, so that large levels
    cost no digits. The parameters are `origin` plus `change` times those for these columns."""

    columns: Array
    change: Array
    origin: Array

    def to_params(self, theta: Array) -> Array:
        return self.origin + self.change @ theta

    def to_theta(self, params: Array) -> Array:
        return linalg.solve_triangular(self.change, params - self.origin)


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "SpatialRandomEffects"
    footprint = (10, 12)
    not_over_time = "an entity's effect lasts through all its periods, so they must stay together."
    later_options: ClassVar[dict[str, int]] = {"effects": 5, "ar": 5}
    spatial: str
    mundlak: bool
    effects: str = "shared"
    ar: int = 0

    @property
    def is_kapoor(self) -> bool:
        """Whether it is Kapoor's model, whose covariance has a closed form."""
        is_plain = self.specification.is_fixed and not self.ar and bool(self.observed.all())
        return is_plain and self.has_effects and not self.has_unfiltered_effects

    @property
    def has_effects(self) -> bool:
        return self.effects != "none"

    @property
    def has_unfiltered_effects(self) -> bool:
        """Whether the effects follow another spatial process than the errors."""
        is_independent = self.effects == "independent" and bool(self.weights.errors)
        return is_independent or self.effects == "separate"

    @cached_property
    def specification(self) -> Specification:
        return self.weights.specification(len(self.panel.periods), ar=self.ar)

    @property
    def effect_networks(self) -> Mapping[str, Network]:
        """An effect lasts while its entity is away, so these are not cut to those present."""
        if self.effects != "separate":
            return {}
        return during(self.panel.all_error_networks or self.panel.all_networks, self.panel.lost)

    @cached_property
    def effect_weights(self) -> Weights:
        networks = self.effect_networks.values()
        return Weights([net.only_matrix('effects="separate"') for net in networks], self.weights.n)

    @property
    def units(self) -> Array:
        return np.append(self.specification.units, self.effect_weights.units)

    @cached_property
    def observed(self) -> Array:
        """(n, T)."""
        return entities_first(~np.isnan(self.panel.y))

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self.observed)

    @cached_property
    def unknowns(self) -> tuple[Matrix, Matrix]:
        """[E, 0] and [0, D], where E selects the missing cells and D holds the entity dummies."""
        missing, cells = np.flatnonzero(~self.observed), np.arange(self.observed.size)
        m, width = len(missing), len(missing) + len(self.observed)
        of_cells = sparse.csr_array((np.ones(m), (missing, np.arange(m))), (len(cells), width))
        return of_cells, selection(m + cells // self.n_periods, width)

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering()

    def check_clustering(self, kind: str, groups: Sequence[Array]) -> None:
        if self.has_effects:
            super().check_clustering(kind, groups)

    def names(self, method: str | None = None) -> list[str]:
        networks, variances = self.effect_networks, ["sigma2", "sigma2_entity"]
        of_effects = ["spatial_effects" + f"[{name}]" * (len(networks) > 1) for name in networks]
        others = [*["ar.L1"] * self.ar, *of_effects, *variances[: 1 + self.has_effects]]
        return self.panel.names_with([*self.weights.names, *others])

    def threads(self) -> Threads:
        return self.specification.threads()

    @cached_property
    def columns(self) -> Array:
        """(n, T, k + lags + 1): [X, Wy, y]. A missing response may take any value, and has the
        mean; an absent one has zero."""
        y, x = self.panel.y, self.panel.x
        if not self.observed.all():
            y = np.where(self.observed.T, y, np.nanmean(y) * self.panel.present)
        lagged = [multiply(matrix, y.T) for matrix in self.specification.lag.matrices]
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

    @cached_property
    def standardised(self) -> Standardised:
        k, present = self.k, self.panel.present.T
        triangle = triangular_factor(self.columns[present])
        inverse = linalg.solve_triangular(triangle[:k, :k], np.eye(k)) if k else np.empty((0, 0))
        explained = inverse @ triangle[:k, k:]
        columns = np.dstack([self.x @ inverse, self.columns[:, :, k:] - self.x @ explained])
        change, origin = np.eye(len(self.names())), np.zeros(len(self.names()))
        change[:k, : columns.shape[2] - 1] = np.hstack([inverse, -explained[:, :-1]])
        origin[:k] = explained[:, -1]
        return Standardised(columns, change, origin)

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
