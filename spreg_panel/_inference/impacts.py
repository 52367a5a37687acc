"""Impacts: sums over inv(A) S, the derivative of the responses in one variable's values."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.factor import Factor, suits_dense
from .._linalg.multipliers import Multiplier, inverse_entries, multiplier_diagonals
from .._typing import Array, Matrix
from .equation import Equation, Link


class Channel(NamedTuple):
    """Regressor `column` changes by `weight * matrix` times a change in its variable. Channels with
    the same `key` have the same matrix."""

    column: int
    weight: float
    matrix: Matrix
    key: Hashable


class Impacts:
    """In one period, among the `present` entities. `feedback` are the channels of the response's
    own past, which act in the long run."""

    def __init__(
        self, equation: Equation, present: Array, feedback: Sequence[Channel] = ()
    ) -> None:
        self._equation, self._ones = equation, present.astype(float)
        self._links = equation.lag_links + self._links_of(feedback)
        self._matrix = equation.lag - self._spread(feedback) if feedback else equation.lag
        self._factor = Factor(self._matrix)
        self._traces: dict[Hashable, tuple[float, Array]] = {}

    def _links_of(self, channels: Sequence[Channel]) -> list[Link]:
        equation, links = self._equation, []
        for channel in channels:
            at = np.broadcast_to(equation.slope_at[:, channel.column], equation.n)
            has = np.flatnonzero(at >= 0)
            links.append(Link(channel.weight * channel.matrix[has], has, at[has]))
        return links

    def _spread(self, channels: Sequence[Channel]) -> Matrix:
        slopes = np.broadcast_to(
            self._equation.slopes, (self._equation.n, self._equation.slopes.shape[1])
        )
        first, *rest = (
            sparse.diags_array(c.weight * slopes[:, c.column]) @ c.matrix for c in channels
        )
        return sparse.csr_array(sum(rest, first))

    @cached_property
    def _influence(self) -> Array:
        """The column sums of inv(A)."""
        return self._factor.solve(self._ones, transpose=True)

    def by_entity(self, variables: Sequence[Sequence[Channel]]) -> Array:
        """(n, variables, 3): the direct effect, and the rest of the entity's row and column."""
        spreads = [self._spread(channels) for channels in variables]
        direct = multiplier_diagonals(self._matrix.T, [spread.T for spread in spreads])
        rows = np.array([self._factor.solve(spread @ self._ones) for spread in spreads])
        columns = np.array([spread.T @ self._influence for spread in spreads])
        return np.stack([direct, rows - direct, columns - direct]).T

    def sums(self, channels: Sequence[Channel]) -> tuple[Array, Array]:
        """The trace and the sum of all entries, and their gradients (2, parameters)."""
        spread, own = self._spread(channels), self._links_of(channels)
        reached, size = self._factor.solve(spread @ self._ones), len(self._equation.params)
        total = np.zeros(size)
        for links, values in ((own, self._ones), (self._links, reached)):
            for link in links:
                total += np.bincount(
                    link.at, self._influence[link.owner] * (link.matrix @ values), size
                )
        is_common = len(self._equation.slope_at) == 1
        trace, slope = (
            self._common_trace(channels) if is_common else self._varying_trace(spread, own)
        )
        return np.array([trace, self._ones @ reached]), np.array([slope, total])

    def _common_trace(self, channels: Sequence[Channel]) -> tuple[float, Array]:
        """Variables share their few matrices, and so the traces."""
        equation = self._equation
        trace, slope = 0.0, np.zeros(len(equation.params))
        for channel in channels:
            if channel.key not in self._traces:
                own, moves = Multiplier(channel.matrix, self._matrix), np.zeros(len(slope))
                for link in self._links:
                    moves[link.at[0]] += Multiplier(link.matrix, self._matrix).product_trace(own)
                self._traces[channel.key] = self._factor.trace(channel.matrix), moves
            plain, moves = self._traces[channel.key]
            coefficient = channel.weight * equation.slopes[0, channel.column]
            trace, slope = trace + coefficient * plain, slope + coefficient * moves
            slope[equation.slope_at[0, channel.column]] += channel.weight * plain
        return trace, slope

    def _varying_trace(self, spread: Matrix, own: list[Link]) -> tuple[float, Array]:
        slope = np.zeros(len(self._equation.params))
        for link, values in zip(own, link_diagonals(self._matrix, own)):
            slope += np.bincount(link.at, values, len(slope))
        trace = float(slope @ self._equation.params)
        # inv(A) S inv(A) is the derivative of inv(A - hS). The step is short against inv(A) S.
        step = 1e-5 / np.abs(self._factor.solve(abs(spread) @ self._ones)).max()
        up, down = (link_diagonals(self._matrix - h * spread, self._links) for h in (step, -step))
        for link, above, below in zip(self._links, up, down):
            slope += np.bincount(link.at, (above - below) / (2 * step), len(slope))
        return trace, slope


def link_diagonals(matrix: Matrix, links: Sequence[Link]) -> list[Array]:
    """For each link, entry `owner[r]` of row r of link.matrix @ inv(matrix)."""
    if suits_dense(matrix):
        inverse = Factor(matrix).inverse
    else:
        reach = sparse.csr_array(matrix.shape)
        for link in links:
            entries = link.matrix.tocoo()
            reach = reach + sparse.csr_array(
                (abs(entries.data), (link.owner[entries.row], entries.col)), matrix.shape
            )
        inverse = inverse_entries(matrix, reach)
    found = []
    for link in links:
        entries = link.matrix.tocoo()
        values = entries.data * inverse[entries.col, link.owner[entries.row]]
        found.append(np.bincount(entries.row, values, len(link.owner)))
    return found
