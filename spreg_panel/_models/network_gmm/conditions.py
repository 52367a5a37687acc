"""Which moment conditions to use: instruments and matrices for each transformed period."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.roles import ENDOGENOUS, EXOGENOUS, Roles
from ..._data.weights.network import Network
from ..._inference.error_moments import moment_matrices
from ..._inference.instruments import spatial_instruments
from ..._numerics.dense import symmetric_part
from ..._numerics.memory import require_memory
from ..._processes.filters import Weights
from ..._typing import Array, Matrix


class Condition(NamedTuple):
    """An `item` of a pool, applied to the transformed errors of `period`. Conditions with the
    same `key` are added up into one moment."""

    period: int
    item: int
    key: Hashable


@dataclass(frozen=True)
class Conditions:
    """`vectors` (n, pool) are the instruments; `matrices` are symmetric, with zero diagonals."""

    vectors: Array
    matrices: list[Matrix]
    linear: list[Condition]
    quadratic: list[Condition]

    def with_moran_matrix(self, network: Network, periods: Iterable[int]) -> "Conditions":
        """With one more moment, last: Moran's, pooled over the periods."""
        first = len(self.matrices)
        added = [Condition(t, first + network.matrix_of[t], "moran") for t in periods]
        matrices = [*self.matrices, *map(symmetric_part, network.matrices)]
        return Conditions(self.vectors, matrices, self.linear, self.quadratic + added)


@dataclass(frozen=True)
class Plan:
    """`reach` is how many periods an instrument may be from the one it serves. If `sequential`, a
    period's networks are valid from that period on only. `collapsed` names the kinds of moments,
    "linear" or "quadratic", that are added up over periods."""

    n_equations: int
    powers: int
    reach: int
    collapsed: tuple[str, ...]
    sequential: bool
    constants: bool

    def key(self, kind: str, period: int, distance: int, *what: Hashable) -> Hashable:
        # A forward difference weights all later periods alike, so they collapse into one.
        if kind in self.collapsed:
            return (kind, min(distance, 1), *what)
        return (kind, period, distance, *what)


def default_conditions(roles: Roles, networks: Sequence[Network], plan: Plan) -> Conditions:
    vectors, linear = _linear(roles, networks, plan)
    matrices, quadratic = _quadratic(roles, networks, plan)
    return Conditions(vectors, matrices, linear, quadratic)


def _linear(roles: Roles, networks: Sequence[Network], plan: Plan) -> tuple[Array, list[Condition]]:
    """The instruments h of equation 26, (n, pool), and the periods that each serves."""
    n_periods, n, count = roles.sources.shape
    per_source = sum(len(networks) ** power for power in range(plan.powers + 1))
    width = count * per_source * n_periods * (n_periods + 1) // 2
    require_memory(
        3.0 * n * width + 6.0 * width**2,
        f"A set of about {width:,} instruments",
        "Lower powers=, or use fewer periods.",
    )
    pool: list[Array] = [np.ones(n)]
    starts: dict[tuple[int, int, int], int] = {}

    def lagged(source: int, period: int, network_period: int) -> range:
        """Where a variable and its spatial lags are in the pool."""
        if (key := (source, period, network_period)) not in starts:
            starts[key] = len(pool)
            matrices = [network.matrices[network.matrix_of[network_period]] for network in networks]
            values = roles.sources[period, :, source, None]
            pool.extend(spatial_instruments(values, matrices, [], plan.powers).T)
        return range(starts[key], starts[key] + per_source)

    conditions = []
    for t in range(plan.n_equations):
        if plan.constants:
            conditions.append(Condition(t, 0, (t, "constant")))
        for source, role in enumerate(roles.of_sources):
            if role == EXOGENOUS:
                # Every period that the forward difference involves.
                periods = range(t, min(n_periods, t + plan.reach + 1))
                spans = {s: lagged(source, s, t if plan.sequential else s) for s in periods}
            else:
                # Past values, with spatial lags of the latest only.
                latest = t - (role == ENDOGENOUS)
                periods = range(max(latest - plan.reach + 1, 0), latest + 1)
                spans = {s: lagged(source, s, t if s == latest else s) for s in periods}
                spans = {s: span if s == latest else span[:1] for s, span in spans.items()}
            for s, span in spans.items():
                for power, index in enumerate(span):
                    key = plan.key("linear", t, s - t, source, power)
                    conditions.append(Condition(t, index, key))
    return np.column_stack(pool), conditions


def _quadratic(
    roles: Roles, networks: Sequence[Network], plan: Plan
) -> tuple[list[Matrix], list[Condition]]:
    """The matrices A of equation 27, each (n, n), and the periods that each serves.

    A network M gives (M + M') / 2, and M'M without its diagonal.
    """
    pool: list[Matrix] = []
    conditions = []
    for position, network in enumerate(networks):
        first = len(pool)
        for matrix in network.matrices:
            _, gram, symmetric = moment_matrices(Weights([matrix], matrix.shape[0]))
            pool += [symmetric, sparse.csr_array(gram - sparse.diags_array(gram.diagonal()))]
        for t in range(plan.n_equations):
            ahead = network.matrix_of[t : t + 1 + (0 if plan.sequential else plan.reach)]
            for which, distance in zip(*np.unique(ahead, return_index=True)):
                for j in range(2):
                    key = plan.key("quadratic", t, distance, position, j)
                    conditions.append(Condition(t, first + 2 * which + j, key))
    for name, network in roles.quadratic.items():
        for t in range(plan.n_equations):
            key = plan.key("quadratic", t, 0, name)
            conditions.append(Condition(t, len(pool) + network.matrix_of[t], key))
        pool += map(symmetric_part, network.matrices)
    return pool, conditions
