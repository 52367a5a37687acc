"""How shocks reach the regressors that are made of the response: its lags and spatial lags."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.lag_operators import LagOperator
from ..._typing import Array


@dataclass(frozen=True)
class Propagation:
    """A y_t = the `operators` on earlier responses, times their `coefficients`, plus a shock.

    An operator on the current response is a spatial lag, and so part of A, which `solve` inverts.
    `times` applies a product of networks. Responses are (n, ...), or are indexed by eigenvalue.
    """

    operators: Sequence[LagOperator]
    coefficients: Array
    solve: Callable[[Array], Array]
    times: Callable[[Sequence[str], Array], Array]

    def regressor(self, operator: LagOperator, history: Iterable[Any]) -> Array:
        """From the responses, of which the latest comes first."""
        latest, *earlier = history
        weighted = zip(operator.over_time, (latest, *earlier))
        return self.times(operator.networks, sum((c * y for c, y in weighted if c), 0 * latest))

    def run(self, shocks: Iterable[Array]) -> Iterator[tuple[Array, list[Array]]]:
        """Each period's response and regressors, starting from rest."""
        history: deque[Array] = deque(maxlen=max(len(each.over_time) for each in self.operators))
        for shock in shocks:
            history.appendleft(0 * shock)
            past = {
                j: self.regressor(operator, history)
                for j, operator in enumerate(self.operators)
                if not operator.over_time[0]
            }
            history[0] = self.solve(sum((self.coefficients[j] * z for j, z in past.items()), shock))
            regressors = [
                past[j] if j in past else self.regressor(operator, history)
                for j, operator in enumerate(self.operators)
            ]
            yield history[0], regressors

    def impulse(self, shock: Array, periods: int) -> Iterator[Array]:
        """For s from 0 on, (operators, ...): D_s @ shock, the regressors s periods after it."""
        return (np.array(z) for _, z in self.run([shock, *[0 * shock] * (periods - 1)]))

    def forward(self, shocks: Array) -> Array:
        """(operators, n, T): the regressors that `shocks` (n, T) give."""
        return np.stack([np.array(z) for _, z in self.run(shocks.T)], axis=2)

    def adjoint(self, values: Array) -> Array:
        """Where `solve` and `times` are transposed: the transposes of `forward`, on (n, T)."""
        latest_first = values.T[::-1]
        shocks = (
            np.column_stack([self.regressor(each, latest_first[t::-1]) for each in self.operators])
            for t in range(len(latest_first))
        )
        return np.array([y for y, _ in self.run(shocks)])[::-1].T
