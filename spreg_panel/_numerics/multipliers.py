"""Traces and diagonals of the dense multipliers G_j = P_j inv(S), from sparse S and P."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .accuracy import allowed, keep
from .dense import inner_product
from .iterative_solver import IterativeSolver
from .links import Links, links_of
from .probed_products import probed_products
from .routes import factorising_solver, product
from .solver import Solver, kept


class Multipliers:
    """One for each of the (n, n) `slopes` P_j, with S the `solver`'s matrix.

    Without a solver they are the sparse slopes themselves. `diagonals`, `products` and `times` also
    cover the `plain` matrices, which are not divided by S, and then I if `with_identity`.
    """

    def __init__(
        self,
        slopes: Sequence[Matrix],
        solver: Solver | None = None,
        with_identity: bool = False,
        plain: Sequence[Matrix] = (),
    ) -> None:
        self.slopes, self.solver, self._with_identity = slopes, solver, with_identity
        self.plain = plain
        self.n = [*slopes, *plain][0].shape[0] if solver is None else solver.order

    @cached_property
    def diagonals(self) -> Array:
        """(count, n), closely enough for a variance."""
        return self.diagonals_to(rough=True)

    def diagonals_to(self, rough: bool) -> Array:
        if self.solver is None or not self.slopes:
            diagonals = [slope.diagonal() for slope in self.slopes]
        else:
            keep(self.solver)
            diagonals = list(self.solver.multiplier_diagonals(self.slopes, rough))
        diagonals += [matrix.diagonal() for matrix in self.plain]
        return np.array(diagonals + [np.ones(self.n)] * self._with_identity)

    @cached_property
    def _probed(self) -> Array | None:
        """`own_traces`, for the plain matrices too, if they are to be estimated."""
        if self.solver is None or not (self.slopes and _is_estimated(self.solver)):
            return None
        return _probed_for(self.solver, self.slopes, self.plain)

    @cached_property
    def own_traces(self) -> Array:
        """(2, slopes, slopes): tr(G_i G_j), and tr(G_i G_j'). It needs a solver."""
        assert self.solver is not None
        if self._probed is None:
            return self.solver.multiplier_traces(self.slopes)
        return self._probed[:, : len(self.slopes), : len(self.slopes)]

    @cached_property
    def products(self) -> Array:
        """(count, count): tr(G_i (G_j + G_j')). Without a solver, the slopes must be symmetric."""
        products = self._exact_products() if self._probed is None else self._probed.sum(axis=0)
        if self._with_identity:
            products = np.pad(products, (0, 1))
            products[-1] = products[:, -1] = 2 * self.diagonals.sum(axis=1)
        return products

    def _exact_products(self) -> Array:
        count = len(self.slopes)
        products = np.zeros((count + len(self.plain),) * 2)
        if self.solver is None:
            for i, j in combinations_with_replacement(range(count), 2):
                a, b = self.slopes[i], self.slopes[j]
                entries = a.data**2 if i == j else a.multiply(b).data
                products[i, j] = products[j, i] = 2 * entries.sum()
        elif self.slopes:
            products[:count, :count] = self.own_traces.sum(axis=0)
        for j, matrix in enumerate(self.plain, count):
            both = matrix + matrix.T
            row = [self._trace_with(both, slope) for slope in self.slopes]
            products[j] = products[:, j] = row + [inner_product(m, both) for m in self.plain]
        return products

    def _trace_with(self, matrix: Matrix, slope: Matrix) -> float:
        """tr(matrix @ G), for the G of one slope."""
        if self.solver is None:
            return inner_product(matrix.T, slope)
        return self.solver.trace(product(matrix, slope))

    @cached_property
    def _links(self) -> list[Links]:
        prepare = links_of if self.solver else Links
        return [prepare(matrix) for matrix in (*self.slopes, *self.plain)]

    def times(self, values: Array, transpose: bool = False, rough: bool = False) -> list[Array]:
        """Each multiplier, or its transpose, times `values` (n, columns)."""
        slopes, plain = self._links[: len(self.slopes)], self._links[len(self.slopes) :]
        if self.solver is None or not slopes:
            images, plain = [], self._links
        else:
            solve = self.solver.solve_roughly if rough else self.solver.solve
            is_single = rough and self.solver.tolerates_single_precision
            times = Links.times_roughly if is_single else Links.times
            if transpose:
                images = [solve(times(slope, values, True), True) for slope in slopes]
            else:
                solved = solve(values)
                images = [times(slope, solved) for slope in slopes]
        return images + [m.times(values, transpose) for m in plain] + [values] * self._with_identity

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
        if other is self and self._probed is not None:
            return self.own_traces[int(transpose)].copy()
        if self.solver is None:
            return other.traces(self, transpose).T
        if other.solver is None:
            others = [h.T if transpose else h for h in other.slopes]
            return np.array([[self._trace_with(h, p) for h in others] for p in self.slopes])
        if any(map(_is_estimated, solvers)):
            parts = [Multipliers(each.slopes, each.solver) for each in (self, other)]
            if (both := _probed_together(parts)) is not None:
                return both[int(transpose), : len(self.slopes), len(self.slopes) :]
        return self._exact_traces(other, transpose)

    def _exact_traces(self, other: "Multipliers", transpose: bool) -> Array:
        assert self.solver is not None and other.solver is not None
        first, second = self.solver.matrix, other.solver.matrix
        if transpose:
            solver = factorising_solver(product(first.T, second))
            return np.array(
                [[solver.trace(product(p.T, q)) for q in other.slopes] for p in self.slopes]
            )
        traces = np.empty((len(self.slopes), len(other.slopes)))
        empty = sparse.csr_array((self.n, self.n))
        for j, q in enumerate(other.slopes):
            # The upper right block of the inverse is inv(S) Q inv(S_other).
            both = sparse.block_array([[first, -q], [empty, second]], format="csr")
            corners = (sparse.block_array([[None, empty], [p, None]]) for p in self.slopes)
            traces[:, j] = list(map(factorising_solver(both).trace, corners))
        return traces

    @cached_property
    def written_out(self) -> Sequence[Matrix]:
        if self.solver is None:
            return self.slopes
        return [product(slope, self.solver.inverse) for slope in self.slopes]


def _is_estimated(solver: Solver | None) -> bool:
    return solver is not None and solver.is_iterative and allowed() is not None


@kept
def _probed_for(solver: Solver, slopes: Sequence[Matrix], plain: Sequence[Matrix]) -> Array | None:
    return _probed_together([Multipliers(slopes, solver, plain=plain)])


def _probed_together(parts: list[Multipliers]) -> Array | None:
    def images(values: Array, transpose: bool) -> list[Array]:
        return [image for part in parts for image in part.times(values, transpose, rough=True)]

    solver = next(part.solver for part in parts if isinstance(part.solver, IterativeSolver))
    traces = np.concatenate([part.diagonals.sum(axis=1) for part in parts])
    are_close = all(part.solver is not None and part.solver.is_nearly_identity for part in parts)
    slopes = [links_of(m) for part in parts for m in (*part.slopes, *part.plain) if are_close]
    return probed_products(images, traces, solver, slopes)
