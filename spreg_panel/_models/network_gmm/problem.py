"""The data as the estimator sees them, and the layout of the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.estimation import PanelProblem
from ..._data.roles import EXOGENOUS
from ..._data.weights.network import Network, Networks, add_networks
from ..._numerics.dense import left_inverse
from ..._processes.components import entities_first, stacked
from ..._processes.filters import multiply
from ..._typing import Array, IdsLike, Standardize, WeightsLike
from .conditions import Conditions, default_conditions
from .factors import Factors, leading_vectors
from .intercept import Centring, row_sum_terms
from .patterns import Patterns, less_entity_means, overall_mean, period_means
from .plan import Plan
from .sources import instrument_sources


class Parameters(NamedTuple):
    """`slopes` are those of x and then of the spatial lags. `factors` is (T, all factors)."""

    slopes: Array
    rho: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    """The time effects and the `row_sums` come first among the estimator's parameters, and are
    hidden: `names` leaves them out."""

    model_name = "NetworkGMM"
    saved_format = 3
    not_over_time = "it is a model for few periods, whose moments join those of each entity."
    spatial: str
    effects: str
    factors: int
    w_instrument: str | None
    powers: int
    max_lags: int | None
    collapse: bool | None
    variance: str
    center: bool | None
    instrument_lags: int | None
    intercept: bool
    factor_origin: int | None

    def names(self, method: str | None = None) -> list[str]:
        stems = self.factor_names[: self.factors]
        periods = self.panel.periods[self.layout.free_periods]
        free = [f"{stem}[{t}]" for stem in stems for t in periods]
        return self.panel.names_with([*self.weights.names, *free])

    @classmethod
    def migrated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Entity effects did not stand beside estimated factors, and instruments were in levels."""
        without = {"entity": "none", "both": "time"}[options["effects"]]
        effects = without if options["factors"] else options["effects"]
        earlier = {"center": False, "instrument_lags": 0, "intercept": False}
        return options | earlier | {"effects": effects}

    @cached_property
    def layout(self) -> Factors:
        has_entity_effects = self.effects in ("entity", "both")
        return Factors(self.n_periods, self.factors, has_entity_effects, self.factor_origin)

    @property
    def factor_names(self) -> list[str]:
        """Of the estimated factors; without any, of the known one."""
        return [f"factor{j + 1}" for j in range(self.factors)] if self.factors > 1 else ["factor"]

    def test_network(self, w: WeightsLike, w_ids: IdsLike, standardize: Standardize) -> Network:
        """An endogenous network would not give a valid test; its instrument does."""
        if w is None and w_ids is None and standardize is None and self.panel.roles.networks:
            return add_networks(self.instrument_networks)
        return super().test_network(w, w_ids, standardize)

    def _linking(self, networks: Networks) -> dict[str, Network]:
        return {name: network.among(self.panel.linked) for name, network in networks.items()}

    @cached_property
    def instrument_networks(self) -> list[Network]:
        own = [*self.panel.networks.values(), *self.panel.error_networks.values()]
        return list(self._linking(self.panel.roles.networks).values()) or own

    @property
    def present(self) -> Array:
        """(n, T): the rows that have their regressors."""
        return self.panel.present.T

    @cached_property
    def used(self) -> Array:
        """(n, T): those of them whose mu f + u is known. An entrant's disturbance is not, for want
        of its lags, and the error filter passes that on to its neighbours."""
        used, entrants = self.present, 1.0 * (self.panel.linked & ~self.panel.present).T
        for matrix in self.specification.error.matrices if entrants.any() else ():
            used = used & (multiply(abs(matrix), entrants) == 0)
        return used

    @cached_property
    def in_moments(self) -> Array:
        """(n, T): the used rows of the entities that have more of them than loadings."""
        return self.used & (self.used.sum(axis=1, keepdims=True) > self.layout.total)

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self.used, self.layout.total)

    @cached_property
    def scale_terms(self) -> Array:
        """(n, columns), from an entity's first row that has them; NaN if none has."""
        scale = self.panel.roles.scale
        return scale[np.isnan(scale).any(axis=2).argmin(axis=0), np.arange(scale.shape[1])]

    @cached_property
    def plan(self) -> Plan:
        keeps_linear = self.collapse is None and self.factors
        kinds = ("quadratic",) if keeps_linear else ("linear", "quadratic")
        panel = self.panel
        # Section 2.4 gives the instruments for this case, and there levels cost no precision.
        is_papers_example = (
            self.n_periods == 2
            and (panel.roles.of_sources == EXOGENOUS).all()
            and not (self.factors or self.row_sums.size)
        )
        return Plan(
            n_periods=self.n_periods,
            n_equations=self.n_equations,
            reach=self.max_lags or self.n_periods,
            behind=int(panel.has_response_lag)
            if self.instrument_lags is None
            else self.instrument_lags,
            collapsed=() if self.collapse is False else kinds,
            sequential=self.w_instrument == "lagged",
            entity_effects=self.layout.entity_effects,
            time_effects=bool(self.n_time_effects),
            center=not is_papers_example if self.center is None else self.center,
            has_factors=bool(self.factors),
        )

    @cached_property
    def conditions(self) -> Conditions:
        plan, needs_row_sums = self.plan, bool(self.row_sums.size)
        sources = instrument_sources(
            self.panel, self.in_moments.T, plan, self.powers, needs_row_sums
        )
        further = self._linking(self.panel.roles.quadratic)
        return default_conditions(further, sources, self.instrument_networks, plan, len(self.y))

    @property
    def n_time_effects(self) -> int:
        return self.n_equations * (self.effects in ("time", "both"))

    @property
    def n_hidden(self) -> int:
        return self.n_time_effects + self.row_sums.shape[2]

    @cached_property
    def row_sum_terms(self) -> list[tuple[str, int | None]]:
        if not self.intercept or self.effects == "none":
            return []
        has_parts = bool(self.n_time_effects), bool(self.factors)
        return row_sum_terms(self.weights.errors, self.in_moments.T, *has_parts)

    @cached_property
    def row_sums(self) -> Array:
        """(n, T, terms): the regressors of `row_sum_terms`."""
        columns = np.zeros((*self.y.shape[:2], len(self.row_sum_terms)))
        for j, (name, period) in enumerate(self.row_sum_terms):
            when = slice(None) if period is None else period
            columns[:, when, j] = self.weights.errors[name].row_sums[when].T
        return columns

    @cached_property
    def y(self) -> Array:
        """(n, T, 1), zero out of the network."""
        return entities_first(np.nan_to_num(self.panel.linked_y)[:, :, None])

    @cached_property
    def x(self) -> Array:
        """(n, T, hidden + k)."""
        dummies = np.eye(self.n_periods, self.n_time_effects)
        repeated = np.broadcast_to(dummies, (len(self.y), *dummies.shape))
        return np.concatenate([repeated, self.row_sums, self.panel.x.transpose(1, 0, 2)], axis=2)

    @property
    def n_periods(self) -> int:
        return len(self.panel.periods)

    @property
    def n_equations(self) -> int:
        return self.n_periods - self.layout.total

    @property
    def n_slopes(self) -> int:
        return self.x.shape[2] + len(self.specification.lag)

    @property
    def spatial_positions(self) -> slice:
        """Where the spatial coefficients are among the parameters."""
        return slice(self.x.shape[2], self.n_slopes + len(self.specification.error))

    def origins(self, values: Array) -> Array:
        """(T, columns): the means of (n, T, columns) that the hidden parameters would take up.

        Without them those parameters stay small, and the search is the same from any origin.
        """
        if self.n_time_effects and self.intercept:
            return period_means(values, self.present)
        mean = bool(self.row_sums.size) * overall_mean(values, self.present)
        return np.tile(mean, (self.n_periods, 1))

    def as_given(self) -> Array:
        """(n, T, slopes + 1): [x, Wy, y], zero where not `present`."""
        lagged = [multiply(matrix, self.y) for matrix in self.specification.lag.matrices]
        columns = np.concatenate([self.x, *lagged, self.y], axis=2)
        columns[~self.present] = 0
        return columns

    @cached_property
    def _centring(self) -> Centring:
        if self.effects == "none":
            return Centring.of(self.as_given(), self.present)
        return Centring(*np.zeros((2, self.n_slopes + 1)))

    def reported(self, theta: Array) -> Array:
        return (theta + self._centring.gap(theta))[self.n_hidden :]

    @property
    def reporting(self) -> Array:
        """The derivative of `reported`."""
        size = len(self.units)
        return (np.eye(size) + self._centring.gap_slope(size))[self.n_hidden :]

    def theta(self, hidden: Array, params: Array) -> Array:
        """The estimator's parameters, from the `reported` ones."""
        joined = np.append(hidden, params)
        return joined - self._centring.gap(joined)

    @cached_property
    def columns(self) -> Array:
        """(n, T, columns): `as_given` less origins, then the same after each error matrix.

        They are zero where not `used`.
        """
        plain = self.as_given() - self._centring.means
        plain[:, :, self.n_hidden :] -= self.origins(plain[:, :, self.n_hidden :])
        plain[~self.present] = 0
        filtered = [multiply(matrix, plain) for matrix in self.specification.error.matrices]
        for columns in filtered:
            columns[:, :, self.n_time_effects : self.n_hidden] = 0
        columns = np.concatenate([plain, *filtered], axis=2)
        columns[~self.used] = 0
        return columns

    @cached_property
    def centred(self) -> Array:
        """`columns`, less any part that the transformation is sure to remove, to keep digits."""
        if not self.layout.entity_effects:
            return self.columns
        return less_entity_means(self.columns, self.used)

    def mean_products(self, values: Array) -> Array:
        """(T, T): of (n, T), over the entities that are `used` in both periods."""
        used = 1.0 * self.used
        return values.T @ values / np.maximum(used.T @ used, 1)

    @cached_property
    def rough_vectors(self) -> Array:
        """(T, factors): the principal components of least squares residuals."""
        columns = self.centred[:, :, : self.n_slopes + 1]
        slopes = left_inverse(stacked(columns[:, :, :-1])) @ columns[:, :, -1].ravel()
        residuals = columns @ np.append(-slopes, 1)[:, None]
        if self.n_time_effects:
            residuals = residuals - period_means(residuals, self.used)
        return leading_vectors(self.mean_products(residuals[:, :, 0] * self.used), self.factors)

    @property
    def rough_factors(self) -> Array:
        """(T, all factors), from `rough_vectors`."""
        layout = self.layout
        return layout.matrix(layout.normalized(self.rough_vectors) if self.factors else np.empty(0))

    @cached_property
    def units(self) -> Array:
        """The scale of each parameter."""
        sizes = np.linalg.norm(self.centred, axis=(0, 1))
        slopes = sizes[self.n_slopes] / sizes[: self.x.shape[2]]
        factors = np.full(len(self.layout.free[0]), 2.0)
        return np.concatenate([slopes, self.specification.units, factors])

    def unpack(self, theta: Array) -> Parameters:
        stop = self.spatial_positions.stop
        factors = self.layout.matrix(theta[stop:])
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
