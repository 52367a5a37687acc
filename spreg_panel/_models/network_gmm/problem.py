"""The data as the estimator sees them, and the layout of the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.estimation import PanelProblem
from ..._data.weights.network import Network, add_networks
from ..._processes.components import entities_first
from ..._processes.filters import multiply
from ..._typing import Array, IdsLike, Standardize, WeightsLike
from .conditions import Conditions, Plan, default_conditions


class Parameters(NamedTuple):
    """`slopes` are those of x and then of the spatial lags. `factors` is (T, F)."""

    slopes: Array
    rho: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    """With no `factors`, the one factor is all ones."""

    model_name = "NetworkGMM"
    not_over_time = "it is a model for few periods, whose moments join those of each entity."
    spatial: str
    effects: str
    factors: int
    w_instrument: str | None
    powers: int
    max_lags: int | None
    collapse: bool | None
    variance: str

    def names(self, method: str | None = None) -> list[str]:
        stems = self.factor_names[: self.factors]
        free = [f"{stem}[{t}]" for stem in stems for t in self.panel.periods[: self.n_equations]]
        return self.panel.names_with([*self.weights.names, *free])

    @property
    def factor_names(self) -> list[str]:
        return [f"factor{j + 1}" for j in range(self.factors)] if self.factors > 1 else ["factor"]

    def test_network(self, w: WeightsLike, w_ids: IdsLike, standardize: Standardize) -> Network:
        """An endogenous network would not give a valid test; its instrument does."""
        if w is None and w_ids is None and standardize is None and self.panel.roles.networks:
            return add_networks(self.instrument_networks)
        return super().test_network(w, w_ids, standardize)

    @property
    def instrument_networks(self) -> list[Network]:
        own = [*self.panel.networks.values(), *self.panel.error_networks.values()]
        return list(self.panel.roles.networks.values()) or own

    @property
    def plan(self) -> Plan:
        keeps_linear = self.collapse is None and self.factors
        kinds = ("quadratic",) if keeps_linear else ("linear", "quadratic")
        return Plan(
            n_equations=self.n_equations,
            powers=self.powers,
            reach=self.max_lags or self.n_periods,
            collapsed=() if self.collapse is False else kinds,
            sequential=self.w_instrument == "lagged",
            constants=bool(self.factors or self.n_time_effects),
        )

    @cached_property
    def conditions(self) -> Conditions:
        return default_conditions(self.panel.roles, self.instrument_networks, self.plan)

    @property
    def n_time_effects(self) -> int:
        """They come first among the estimator's parameters, and are not reported."""
        return self.n_equations * (self.effects == "both")

    @cached_property
    def y(self) -> Array:
        """(n, T, 1)."""
        return entities_first(self.panel.y[:, :, None])

    @cached_property
    def x(self) -> Array:
        """(n, T, time effects + k)."""
        dummies = np.eye(self.n_periods, self.n_time_effects)
        repeated = np.broadcast_to(dummies, (len(self.y), *dummies.shape))
        return np.concatenate([repeated, self.panel.x.transpose(1, 0, 2)], axis=2)

    @property
    def n_periods(self) -> int:
        return len(self.panel.periods)

    @property
    def n_equations(self) -> int:
        return self.n_periods - max(self.factors, 1)

    @property
    def n_slopes(self) -> int:
        return self.x.shape[2] + len(self.specification.lag)

    @property
    def spatial_positions(self) -> slice:
        """Where the spatial coefficients are among the parameters."""
        return slice(self.x.shape[2], self.n_slopes + len(self.specification.error))

    @cached_property
    def columns(self) -> Array:
        """(n, T, columns): [x, Wy, y], then the same after each error matrix."""
        lagged = [multiply(matrix, self.y) for matrix in self.specification.lag.matrices]
        plain = np.concatenate([self.x, *lagged, self.y], axis=2)
        filtered = [multiply(matrix, plain) for matrix in self.specification.error.matrices]
        return np.concatenate([plain, *filtered], axis=2)

    @cached_property
    def centred(self) -> Array:
        """`columns`, less any part that the transformation is sure to remove, to keep digits."""
        return self.columns if self.factors else self.columns - self.columns.mean(1, keepdims=True)

    @cached_property
    def units(self) -> Array:
        """The scale of each parameter."""
        sizes = np.linalg.norm(self.centred, axis=(0, 1))
        slopes = sizes[self.n_slopes] / sizes[: self.x.shape[2]]
        factors = np.full(self.factors * self.n_equations, 2.0)
        return np.concatenate([slopes, self.specification.units, factors])

    def unpack(self, theta: Array) -> Parameters:
        factors, stop = np.ones((self.n_periods, 1)), self.spatial_positions.stop
        if self.factors:
            free = theta[stop:].reshape(self.factors, -1).T
            factors = np.vstack([free, np.eye(self.factors)])
        return Parameters(theta[: self.n_slopes], theta[self.n_slopes : stop], factors)

    def constrain(self, theta: Array) -> Array | None:
        spatial = self.spatial_positions
        if (kept := self.specification.constrain(theta[spatial])) is None:
            return None
        return np.concatenate([theta[: spatial.start], kept, theta[spatial.stop :]])

    def combination(self, parameters: Parameters) -> tuple[Array, Array]:
        """The c with mu f + u = columns @ c, and its derivative in the slopes and rho."""
        errors, slopes = np.append(1.0, -parameters.rho), np.append(-parameters.slopes, 1.0)
        by_slopes = -errors[:, None, None] * np.eye(len(slopes))[:, :-1]
        by_rho = -np.eye(len(errors))[:, None, 1:] * slopes[:, None]
        derivative = np.concatenate([by_slopes, by_rho], axis=2)
        return np.outer(errors, slopes).ravel(), derivative.reshape(len(errors) * len(slopes), -1)

    def composite(self, parameters: Parameters) -> Array:
        """(n, T): mu f + u, which equation 24 writes as R(rho) (y - W delta)."""
        return np.tensordot(self.columns, self.combination(parameters)[0], 1)
