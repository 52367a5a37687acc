"""What a fitted model says about itself, so that impacts and predictions serve all models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import IdentificationError, first_few
from .._inference.equation import Equation, Link
from .._inference.prediction import Effects
from .._linalg.filters import Weights
from .._panel.chains import Chain, Chains, read_chains
from .._panel.network import Network
from .._panel.panel import Panel
from .._panel.scenario import Scenario, in_sample
from .._typing import Array, Matrix
from .spatial import SpatialSpec


@dataclass(frozen=True)
class Moment:
    """One period of a scenario: its matrices by name, and its position among the fit's or -1."""

    matrices: Mapping[str, Matrix]
    error_matrices: Mapping[str, Matrix]
    present: Array
    entity_at: Array
    period: int


class Structure:
    """For a model with common coefficients, ordered slopes, spatial lags, spatial errors.

    Models extend it with their effects, and where they depart from that.
    """

    # Whether the equation is the same in all periods that have the same weights.
    is_steady = True
    has_effects, exponential = True, False

    def __init__(
        self, panel: Panel, params: Array, spec: SpatialSpec, variance: float = 0.0
    ) -> None:
        self.panel, self.params, self._spec, self._variance = panel, params, spec, variance

    @cached_property
    def chains(self) -> Chains:
        return read_chains(self.panel)

    @property
    def response(self) -> Array:
        """(periods, entities), with any missing ones filled in."""
        return self.panel.y

    def effects(self, values: Array) -> Effects:
        """The effects that the fit would find in each column of (periods, entities, columns)."""
        raise NotImplementedError

    def shock_changes(self, rng: np.random.Generator) -> Array:
        """(periods, entities): a bootstrap draw of e, less its estimate."""
        raise NotImplementedError

    def positions(self, period: int) -> Array:
        """Of the period's parameters in `params`."""
        return np.arange(len(self.params))

    def variances(self, moment: Moment) -> Array | float:
        return self._variance

    def equation(self, moment: Moment) -> Equation:
        n, k, spec = len(moment.present), len(self.panel.x_names), self._spec
        errors = moment.error_matrices or moment.matrices
        matrices = [moment.matrices[key] for key in spec.lags], [errors[key] for key in spec.errors]
        at = np.split(
            self.positions(moment.period), np.cumsum([k, len(spec.lags), len(spec.errors)])
        )
        filters, links = [], []
        for given, positions in zip(matrices, at[1:]):
            # A matrix without links has no range, and no part in the filter.
            used = [j for j, matrix in enumerate(given) if matrix.nnz]
            weights = Weights([given[j] for j in used], n, self.exponential)
            if not weights.admits(self.params[positions[used]]):
                raise IdentificationError(
                    "A spatial coefficient is outside the admissible range of these weights, so "
                    "the model has no reduced form. Scale the weights as in the fit; if they are "
                    "the fit's own, the estimate is not usable."
                )
            spatial = weights.at(self.params[positions[used]])
            filters.append(spatial.matrix)
            links.append([Link.common(spatial.slope(j), p) for j, p in enumerate(positions[used])])
        variances = np.broadcast_to(self.variances(moment), n).astype(float)
        return Equation(
            self.params, filters[0], filters[1], at[0][None], links[0], links[1], variances
        )

    def equations(self, scenario: Scenario) -> dict[int, tuple[Moment, Equation]]:
        """For each wanted period. Periods with the same equation share one pair."""
        found: dict[int, tuple[Moment, Equation]] = {}
        distinct: dict[Any, tuple[Moment, Equation]] = {}
        networks = scenario.networks, scenario.error_networks
        for t in np.flatnonzero(scenario.wanted).tolist():
            period, present = int(scenario.period_at[t]), scenario.present[t]
            which = tuple(net.matrix_of[t] for named in networks for net in named.values())
            if (key := (which, present.tobytes(), self.is_steady or (period,))) not in distinct:
                lags, errors = (_during(named, t) for named in networks)
                moment = Moment(lags, errors, present, scenario.entity_at, period)
                distinct[key] = moment, self.equation(moment)
            found[t] = distinct[key]
        return found

    @cached_property
    def in_sample(self) -> dict[int, tuple[Moment, Equation]]:
        return self.equations(in_sample(self.panel))

    def own_past(self, purpose: str) -> list[Chain]:
        if self.chains.nonlinear:
            raise IdentificationError(
                f"{purpose} needs a model that is linear in the past of {self.panel.y_name}, and "
                f"{first_few(self.chains.nonlinear)} is not a lag or a spatial lag of it."
            )
        return self.chains.own

    def dynamics(self, moment: Moment, equation: Equation, purpose: str) -> dict[int, Matrix]:
        """The matrix on the response of each earlier period."""
        found: dict[int, Matrix] = {}
        for chain in self.own_past(purpose):
            slopes = np.broadcast_to(equation.slopes[:, chain.column], equation.n)
            matrix = sparse.diags_array(slopes) @ chain.matrix(moment.matrices, moment.present)
            for k in np.flatnonzero(chain.over_time).tolist():
                found[k] = chain.over_time[k] * matrix + found.get(k, 0)
        return found


def _during(networks: Mapping[str, Network], period: int) -> dict[str, Matrix]:
    return {name: net.matrices[net.matrix_of[period]] for name, net in networks.items()}
