"""A fitted model's equation in each period, from which impacts and predictions follow."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.lag_operators import LagOperator, RegressorLags, read_lag_operators
from .._data.model_weights import ModelWeights
from .._data.panel import Panel
from .._data.scenario import Scenario, in_sample
from .._data.weights.network import Network
from .._errors import IdentificationError, first_few
from .._processes.filters import Filter, Weights
from .._typing import Array, Matrix
from .equation import Dynamics, Equation, FilterDerivative
from .predictors import Effects


@dataclass(frozen=True)
class PeriodWeights:
    """One period's weights by name and its entities, with their positions in the fit or -1."""

    matrices: Mapping[str, Matrix]
    error_matrices: Mapping[str, Matrix]
    present: Array
    entity_positions: Array
    period: int

    def matrix_of(self, operator: LagOperator) -> Matrix:
        """(n, n): the product of the operator's spatial lags."""
        product = sparse.diags_array(self.present.astype(float), format="csr")
        for name in operator.networks:
            product = product @ self.matrices[name]
        return product


PeriodEquations: TypeAlias = dict[int, tuple[PeriodWeights, Equation]]


class ReducedForm:
    """For a model with common coefficients, ordered slopes, spatial lags, spatial errors.

    Models extend it with their effects, and where they depart from that.
    """

    # Whether the equation is the same in all periods that have the same weights.
    is_steady = True
    has_effects, exponential = True, False
    # For a model whose coefficients change over time, the periods that label its impacts.
    impact_periods: pd.Index | None = None

    def __init__(
        self, panel: Panel, params: Array, model_weights: ModelWeights, variance: float = 0.0
    ) -> None:
        self.panel, self.params = panel, params
        self._model_weights, self._variance = model_weights, variance

    @cached_property
    def lags(self) -> RegressorLags:
        return read_lag_operators(self.panel)

    @property
    def response(self) -> Array:
        """(periods, entities), with any missing ones filled in."""
        return self.panel.y

    def effects(self, values: Array) -> Effects:
        """The effects that the fit would find in each column of (periods, entities, columns)."""
        raise NotImplementedError

    def filtered_intercept(self, weights: PeriodWeights) -> Array | float:
        """(entities,): what filtered effects hold beside the entities' own."""
        return 0.0

    @property
    def estimated_errors(self) -> Array:
        """(periods, entities): the estimate of e, whose signs the wild bootstrap changes."""
        raise NotImplementedError

    def wild_changes(self, signs: Array) -> Array:
        """(periods, entities): the change in e, if each entity's takes one of the `signs`."""
        return self.estimated_errors * (signs - 1)

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        """(periods, entities): a bootstrap draw of e, less its estimate."""
        raise NotImplementedError

    def positions(self, period: int) -> Array:
        """Of the period's parameters in `params`."""
        return np.arange(len(self.params))

    def variances(self, weights: PeriodWeights) -> Array | float:
        return self._variance

    def equation(self, weights: PeriodWeights) -> Equation:
        """A y = X b + effects + u and B u = e, with the filters A and B of these weights."""
        n, k, named = len(weights.present), len(self.panel.x_names), self._model_weights
        errors = weights.error_matrices or weights.matrices
        edges = np.cumsum([k, len(named.lags), len(named.errors)])
        slopes, of_lags, of_errors, _ = np.split(self.positions(weights.period), edges)
        lag, by_lags = self._filter([weights.matrices[key] for key in named.lags], of_lags, n)
        error, by_errors = self._filter([errors[key] for key in named.errors], of_errors, n)
        variances = np.broadcast_to(self.variances(weights), n).astype(float)
        matrices, derivatives = (lag.matrix, error.matrix), (by_lags, by_errors)
        return Equation(self.params, *matrices, slopes[None], *derivatives, variances, (lag, error))

    def _filter(
        self, matrices: list[Matrix], positions: Array, n: int
    ) -> tuple[Filter, list[FilterDerivative]]:
        # A matrix without links has no range, and no part in the filter.
        used = [j for j, matrix in enumerate(matrices) if matrix.nnz]
        weights = Weights([matrices[j] for j in used], n, self.exponential)
        positions = positions[used]
        if not weights.admits(self.params[positions]):
            raise IdentificationError(
                "A spatial coefficient is outside the admissible range of these weights, so "
                "the model has no reduced form. Scale the weights as in the fit; if they are "
                "the fit's own, the estimate is not usable."
            )
        spatial = weights.at(self.params[positions])
        slopes = [FilterDerivative.common(spatial.slope(j), p) for j, p in enumerate(positions)]
        return spatial, slopes

    def equations(self, scenario: Scenario) -> PeriodEquations:
        """For each wanted period. Periods with the same equation share one pair."""
        result: PeriodEquations = {}
        distinct: dict[Hashable, tuple[PeriodWeights, Equation]] = {}
        networks = scenario.networks, scenario.error_networks
        for t in np.flatnonzero(scenario.wanted).tolist():
            period, present = int(scenario.period_positions[t]), scenario.present[t]
            which = tuple(net.matrix_of[t] for named in networks for net in named.values())
            if (key := (which, present.tobytes(), self.is_steady or (period,))) not in distinct:
                lags, errors = (_during(named, t) for named in networks)
                weights = PeriodWeights(lags, errors, present, scenario.entity_positions, period)
                distinct[key] = weights, self.equation(weights)
            result[t] = distinct[key]
        return result

    @cached_property
    def in_sample(self) -> PeriodEquations:
        return self.equations(in_sample(self.panel))

    def response_lags(self, purpose: str) -> list[LagOperator]:
        if self.lags.nonlinear:
            raise IdentificationError(
                f"{purpose} needs a model that is linear in the past of {self.panel.y_name}, and "
                f"{first_few(self.lags.nonlinear)} is not a lag or a spatial lag of it."
            )
        return self.lags.own

    def dynamics(self, weights: PeriodWeights, equation: Equation, purpose: str) -> Dynamics:
        """The matrix on the response of each earlier period."""
        result: Dynamics = {}
        for operator in self.response_lags(purpose):
            slopes = np.broadcast_to(equation.slopes[:, operator.column], equation.n)
            matrix = sparse.diags_array(slopes) @ weights.matrix_of(operator)
            for k in np.flatnonzero(operator.over_time).tolist():
                result[k] = operator.over_time[k] * matrix + result.get(k, 0)
        return result


def _during(networks: Mapping[str, Network], period: int) -> dict[str, Matrix]:
    return {name: net.matrices[net.matrix_of[period]] for name, net in networks.items()}
