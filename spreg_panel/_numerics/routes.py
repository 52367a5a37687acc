"""The one place that decides how a matrix's determinant, traces and solves are done."""

from collections.abc import Callable, Hashable
from functools import partial
from weakref import WeakValueDictionary

from scipy import sparse

from .._typing import Matrix
from .dense import to_dense
from .dense_solver import DenseSolver
from .fill import dense_seconds, predicted_fill
from .iterative_solver import IterativeSolver, filter_matrix
from .links import Links
from .memory import fits_in_memory
from .remember import fingerprint
from .solver import Solver
from .sparse_solver import DiagonalSolver, Ordering, SparseSolver

_DENSE_ORDER, _DENSE_SHARE = 200, 0.03
# Up to this order any matrix is factorised, and beyond it one for which that is predicted to take
# no more than some seconds, and some more for each entry.
_EXACT_ORDER, _EXACT_SECONDS, _EXACT_PER_ENTRY = 1000, 0.05, 6e-7
# Whatever asks for a matrix that a fit still holds gets its solver, with all that it has found.
_ALIVE: "WeakValueDictionary[Hashable, Solver]" = WeakValueDictionary()


def solver_for(matrix: Matrix, positive: bool = False, ordering: Ordering | None = None) -> Solver:
    """`positive` says that the matrix is positive definite. Matrices with much the same pattern
    may share an `ordering`."""
    factorising = partial(factorising_solver, positive=positive, ordering=ordering)
    if matrix.shape[0] <= _DENSE_ORDER or not sparse.issparse(matrix):
        return factorising(matrix)
    if matrix.nnz == matrix.shape[0] and matrix.diagonal().all():
        return DiagonalSolver(matrix)

    def build() -> Solver:
        scales = matrix.diagonal()
        if not scales.all() or is_cheap_to_factorise(Links(matrix)):
            return factorising(matrix)
        links = (sparse.diags_array(scales) - matrix) @ sparse.diags_array(1 / scales)
        return IterativeSolver(Links(sparse.csr_array(links)), 1.0, factorising, scales, matrix)

    return _shared((fingerprint(matrix), positive), build)


def filter_solver(links: Links, coefficient: float, ordering: Ordering) -> Solver:
    """For I - cN. What is learnt of N serves all coefficients."""

    def factorising(matrix: Matrix) -> Solver:
        return factorising_solver(matrix, ordering=ordering, links=links)

    def build() -> Solver:
        if is_cheap_to_factorise(links):
            return factorising(filter_matrix(links, coefficient))
        return IterativeSolver(links, coefficient, factorising)

    is_small = links.order <= _DENSE_ORDER
    return build() if is_small else _shared((links.fingerprint, coefficient), build)


def _shared(key: Hashable, build: Callable[[], Solver]) -> Solver:
    if (solver := _ALIVE.get(key)) is None:
        solver = _ALIVE[key] = build()
    return solver


def factorising_solver(
    matrix: Matrix,
    positive: bool = False,
    ordering: Ordering | None = None,
    links: Links | None = None,
) -> Solver:
    """The exact route. `links` have the matrix's pattern, apart from its diagonal."""
    is_dense = suits_dense(matrix) or fills_in(matrix, links)
    return DenseSolver(matrix, positive) if is_dense else SparseSolver(matrix, ordering)


def is_cheap_to_factorise(links: Links) -> bool:
    if links.order <= _EXACT_ORDER:
        return True
    entries = 100 * links.order if links.is_dense else min(links.entries.nnz, 100 * links.order)
    seconds = min(links.fill.seconds, dense_seconds(links.order))
    return seconds <= _EXACT_SECONDS + _EXACT_PER_ENTRY * entries


def fills_in(matrix: Matrix, links: Links | None = None) -> bool:
    """Whether a sparse matrix has such full factors that dense arithmetic is faster."""
    order = matrix.shape[0]
    if order <= 2 * _DENSE_ORDER:
        return False
    fill = predicted_fill(matrix) if links is None else links.fill
    return fill.seconds > dense_seconds(order) + 0.01 and fits_in_memory(8.0 * order**2)


def suits_dense(matrix: Matrix) -> bool:
    return matrix.shape[0] <= _DENSE_ORDER or is_filled(matrix)


def is_filled(matrix: Matrix, share: float | None = None) -> bool:
    """Whether it is dense, or has more than that share of its entries."""
    most = (share or _DENSE_SHARE) * matrix.shape[0] * matrix.shape[1]
    return not sparse.issparse(matrix) or matrix.nnz > most


def product(left: Matrix, right: Matrix) -> Matrix:
    """By dense arithmetic if both are full enough for that to be faster."""
    if is_filled(left) and is_filled(right):
        return to_dense(left) @ to_dense(right)
    return left @ right
