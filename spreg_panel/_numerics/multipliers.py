"""Traces and diagonals of the dense multipliers G_j = P_j inv(S), from sparse S and P."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .dense import inner_product
from .routes import product, solver_for
from .solver import Solver


class Multipliers:
    """One for each of the (n, n) `slopes` P_j, with S the `solver`'s matrix.

    Without a solver they are the sparse slopes themselves. If `with_identity`, `diagonals` and
    `products` also cover the identity matrix, last.
    """

    def __init__(
        self, slopes: Sequence[Matrix], solver: Solver | None = None, with_identity: bool = False
    ) -> None:
        self.slopes, self.solver, self._with_identity = slopes, solver, with_identity
        self.n = slopes[0].shape[0] if solver is None else solver.order

    @cached_property
    def diagonals(self) -> Array:
        """(count, n)."""
        if self.solver is None or not self.slopes:
            diagonals = [slope.diagonal() for slope in self.slopes]
        else:
            diagonals = list(self.solver.multiplier_diagonals(self.slopes))
        return np.array(diagonals + [np.ones(self.n)] * self._with_identity)

    @cached_property
    def own_traces(self) -> Array:
        """(2, slopes, slopes): tr(G_i G_j), and tr(G_i G_j'). It needs a solver."""
        assert self.solver is not None
        return self.solver.multiplier_traces(self.slopes)

    @cached_property
    def products(self) -> Array:
        """(count, count): tr(G_i (G_j + G_j')). Without a solver, the slopes must be symmetric."""
        products = np.zeros((len(self.slopes),) * 2)
        if self.solver is None:
            for i, j in combinations_with_replacement(range(len(self.slopes)), 2):
                a, b = self.slopes[i], self.slopes[j]
                entries = a.data**2 if i == j else a.multiply(b).data
                products[i, j] = products[j, i] = 2 * entries.sum()
        elif self.slopes:
            products = self.own_traces.sum(axis=0)
        if self._with_identity:
            products = np.pad(products, (0, 1))
            products[-1] = products[:, -1] = 2 * self.diagonals.sum(axis=1)
        return products

    def times(self, values: Array, transpose: bool = False) -> list[Array]:
        """Each multiplier, or its transpose, times `values` (n, columns)."""
        solve = self.solver.solve if self.solver and self.slopes else lambda right, *_: right
        if transpose:
            images = [solve(slope.T @ values, True) for slope in self.slopes]
        else:
            solved = solve(values)
            images = [slope @ solved for slope in self.slopes]
        return images + [values] * self._with_identity

    def projected(self, b: Array, right: Array, left: Array) -> tuple[Array, Array]:
        """With Q = I - bb': the `diagonals` of Q G_j, and the `products` of Q G_j Q.

        Row j of `right` (count, n) is G_j b, and of `left` G_j' b.
        """
        middle, both = right @ b, right + left
        change = 2 * np.outer(middle, middle) - both @ both.T
        return self.diagonals - b * left, self.products + change

    def traces(self, other: "Multipliers", transpose: bool = False) -> Array:
        """(slopes, other's slopes): tr(G_i H_j), or tr(G_i' H_j), with H_j the `other`'s."""
        solvers = [solver for solver in (self.solver, other.solver) if solver is not None]
        if not solvers or any(solver.is_dense for solver in solvers):
            others = [h if transpose else h.T for h in other.written_out]
            return np.array([[inner_product(g, h) for h in others] for g in self.written_out])
        if transpose:
            solver = solver_for(self.denominator.T @ other.denominator)
            return np.array([[solver.trace(p.T @ q) for q in other.slopes] for p in self.slopes])
        traces = np.empty((len(self.slopes), len(other.slopes)))
        empty = sparse.csr_array((self.n, self.n))
        for j, q in enumerate(other.slopes):
            # The upper right block of the inverse is inv(S) Q inv(S_other).
            both = sparse.block_array(
                [[self.denominator, -q], [None, other.denominator]], format="csr"
            )
            corners = (sparse.block_array([[None, empty], [p, None]]) for p in self.slopes)
            traces[:, j] = list(map(solver_for(both).trace, corners))
        return traces

    @property
    def denominator(self) -> Matrix:
        return self.solver.matrix if self.solver else sparse.eye_array(self.n, format="csr")

    @cached_property
    def written_out(self) -> Sequence[Matrix]:
        if self.solver is None:
            return self.slopes
        return [product(slope, self.solver.inverse) for slope in self.slopes]
