"""Which moment conditions to use: instruments and matrices for each transformed period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.weights.network import Network, Networks
from ..._inference.error_moments import moment_matrices
from ..._numerics.dense import symmetric_part
from ..._processes.filters import Weights
from ..._typing import Array, Matrix
from .instruments import Source, linear_conditions
from .plan import Condition, Plan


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

    def among(self, has_equation: Array) -> "Conditions":
        """With an item for each condition, zero for those without an equation (n, T - F) then."""
        periods, items = np.array([c[:2] for c in self.linear], dtype=int).reshape(-1, 2).T
        masks = [sparse.diags_array(1.0 * own) for own in has_equation.T]
        matrices = [
            sparse.csr_array(masks[t] @ self.matrices[item] @ masks[t])
            for t, item, _ in self.quadratic
        ]
        linear, quadratic = (
            [c._replace(item=j) for j, c in enumerate(kind)]
            for kind in (self.linear, self.quadratic)
        )
        vectors = self.vectors[:, items] * has_equation[:, periods]
        return Conditions(vectors, matrices, linear, quadratic)


def default_conditions(
    further: Networks, sources: Sequence[Source], networks: Sequence[Network], plan: Plan, n: int
) -> Conditions:
    """`further` are the caller's matrices for quadratic moments."""
    vectors, linear = linear_conditions(sources, networks, plan, n)
    matrices, quadratic = _quadratic(further, networks, plan)
    return Conditions(vectors, matrices, linear, quadratic)


def _quadratic(
    further: Networks, networks: Sequence[Network], plan: Plan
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
    for name, network in further.items():
        for t in range(plan.n_equations):
            key = plan.key("quadratic", t, 0, name)
            conditions.append(Condition(t, len(pool) + network.matrix_of[t], key))
        pool += map(symmetric_part, network.matrices)
    return pool, conditions
