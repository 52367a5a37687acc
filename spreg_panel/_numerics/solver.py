"""What the package asks of a square matrix S. `routes.solver_for` decides how it is answered.

A multiplier is G_j = P_j inv(S), for one of the `slopes` P_j. All these matrices are (n, n).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from .._typing import Array, Matrix
from .accuracy import Accuracy, allowed, allowing, note_probes
from .blocks import blocks, unit_columns
from .dense import inner_product, to_dense
from .links import links_of
from .memory import require_memory

Method = TypeVar("Method", bound=Callable[..., Any])


def kept(method: Method) -> Method:
    """For a solver's method of matrices, lists of them and options: work it out once for each
    content and accuracy, so that impacts and tests find what the fit has left."""

    def key(argument: Any) -> Hashable:
        if isinstance(argument, Sequence):
            return tuple(map(key, argument))
        return links_of(argument).fingerprint if hasattr(argument, "shape") else argument

    @wraps(method)
    def wrapper(solver: "Solver", *arguments: Any) -> Any:
        accuracy = allowed() if solver.is_iterative else None
        entry = method.__name__, key(arguments), accuracy and accuracy.repeats
        if entry not in solver.known:
            own = Accuracy("auto", accuracy.repeats) if accuracy else Accuracy("exact")
            with allowing(own):
                solver.known[entry] = method(solver, *arguments), own.probes
        value, probes = solver.known[entry]
        note_probes(probes)
        return value

    return cast(Method, wrapper)


class Solver(ABC):
    """Nothing is computed until it is needed. A route supplies the abstract methods, and replaces
    those that write out the inverse if it has a cheaper way."""

    # Whether the inverse costs so little that it is the best way to any trace.
    is_dense: ClassVar[bool] = False
    # Whether it avoids factorising, and estimates traces where that is `allowed`.
    is_iterative: ClassVar[bool] = False

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.order = matrix, matrix.shape[0]
        self.known: dict[Hashable, tuple[Any, int]] = {}

    @property
    def matrix(self) -> Matrix:
        return self._matrix

    @abstractmethod
    def solve(self, right: Array, transpose: bool = False) -> Array:
        """inv(S) @ right, or inv(S)' @ right, for `right` (n,) or (n, columns)."""

    def solve_roughly(self, right: Array, transpose: bool = False) -> Array:
        """`solve`, to about five digits: enough for probes of a variance."""
        return self.solve(right, transpose)

    @property
    def is_nearly_identity(self) -> bool:
        """Whether S is, outside a few leading directions."""
        return False

    @property
    def tolerates_single_precision(self) -> bool:
        """Whether products beside `solve_roughly` may use it."""
        return False

    @property
    @abstractmethod
    def log_det(self) -> float:
        """The logarithm of the absolute determinant."""

    @cached_property
    def inverse(self) -> Array:
        rows = np.empty((self.order, self.order))
        for block in blocks(self.order, self.order):
            rows[block] = self.solve(unit_columns(self.order, block), transpose=True).T
        return rows

    def trace(self, slope: Matrix) -> float:
        """tr(slope @ inv(S))."""
        return inner_product(slope, self.inverse.T)

    def for_traces(self, count: int) -> "Solver":
        """The cheaper route to that many traces, or to the determinant, of a Gram matrix."""
        return self

    def traces(self, slopes: Sequence[Matrix], positive: bool) -> list[float]:
        """`trace` for the derivatives of a Gram matrix S, which may be `positive` definite."""
        return [self.trace(slope) for slope in slopes]

    def inverse_diagonal(self) -> Array:
        """(n,), for a positive definite S."""
        return self.inverse.diagonal()

    def inverse_entries(self, pattern: Matrix) -> Matrix:
        """inv(S), at least where the transpose of the sparse `pattern` has entries."""
        return self.inverse

    def multiplier_diagonals(self, slopes: Sequence[Matrix], rough: bool = False) -> Array:
        """(slopes, n): diag G_j. `rough` says that they only serve in a variance."""
        return np.array([np.einsum("ij,ji->i", to_dense(p), self.inverse) for p in slopes])

    def multiplier_traces(self, slopes: Sequence[Matrix]) -> Array:
        """(2, slopes, slopes): tr(G_i G_j), and tr(G_i G_j')."""
        size = (len(slopes) + 6.0) * self.order**2
        require_memory(size, f"Standard errors for {self.order:,} entities", "Use sparser weights.")
        full = [links_of(slope).times(self.inverse) for slope in slopes]
        sides = [g.T for g in full], full
        return np.array([[[inner_product(a, b) for b in side] for a in full] for side in sides])
