"""S = I - Psi W and the multipliers G = W inv(S), dense for small problems and else sparse.

On the sparse path the determinant, solves and the diagonal of G, and so the estimates, are exact.
Second derivatives use G without its smallest entries, which fall off with distance.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._numerics.memory import require_memory
from ..._numerics.positive import pruned
from ..._numerics.routes import factorising_solver, product
from ..._reduced_form.equation import FilterDerivative
from ..._reduced_form.impact_sums import derivative_diagonals
from ..._typing import Array, Matrix
from .spatial_terms import SPARSE_FROM, SpatialTerms, Spell

# The relative error allowed in second derivatives: for a Newton step, and for standard errors.
ROUGH, FINE = 3e-2, 3e-4
_REMEDY = "Use sparser weights, one matrix, or a lower bound=; or fit parts of the map separately."
# The filters of several spells are kept while their multipliers have no more entries than this.
_MOST_KEPT = 2**22


class Filters:
    """S of equation 7 in each spell, for the coefficients `psi` (p,), in the form that is faster.

    Many large ones are rebuilt whenever they are needed, so that memory does not grow with them.
    """

    def __init__(self, terms: SpatialTerms, psi: Array) -> None:
        row_norms, (m, n) = terms.row_norms(psi), terms.weights.shape
        # The series for G converges if no entity's coefficients add up to one, but slowly if most
        # nearly do. Spillovers then fill a small map, and dense arithmetic is faster.
        is_local = n > 5000 or n * (1 - row_norms.mean()) > SPARSE_FROM / 7
        self.is_sparse = terms.suits_sparse and row_norms.max() < 1 and is_local
        self._spells, self._psi = terms.spells, psi
        self._kept: list[tuple[Spell, Filter]] = []
        if len(self._spells) == 1 or len(self._spells) * m * n <= _MOST_KEPT:
            self._kept = list(self)

    def __iter__(self) -> Iterator[tuple[Spell, "Filter"]]:
        kind = SparseFilter if self.is_sparse else Filter
        return iter(self._kept or ((spell, kind(spell.terms, self._psi)) for spell in self._spells))

    @property
    def log_det(self) -> float:
        """The mean over the periods."""
        return sum(spell.share * each.log_det for spell, each in self)

    def feedback(self, n_periods: int) -> Array:
        """(m, T): diag G in each period."""
        values = np.empty((len(self._spells[0].terms.owner), n_periods))
        for spell, each in self:
            values[:, spell.periods] = each.feedback[:, None]
        return values


class Filter:
    def __init__(self, terms: SpatialTerms, psi: Array) -> None:
        self._terms = terms
        m, n = terms.weights.shape
        purpose = f"HSAR with {n:,} entities and {m:,} spatial terms"
        require_memory(3.0 * n**2 + 8.0 * m**2, purpose, _REMEDY)
        matrix = -terms.spillovers(psi)
        np.fill_diagonal(matrix, 1.0)
        self._solver = factorising_solver(matrix)

    @property
    def log_det(self) -> float:
        return self._solver.log_det

    @cached_property
    def _multipliers(self) -> Array:
        return product(self._terms.weights, self._solver.inverse)

    def multipliers(self, error: float) -> Matrix:
        """(m, n): G, the response of each spatial term to each entity's shock."""
        return self._multipliers

    @cached_property
    def feedback(self) -> Array:
        """(m,): diag G, the response of each term to its own entity's shock."""
        return self._multipliers[np.arange(len(self._terms.owner)), self._terms.owner]

    def respond(self, shocks: Array) -> Array:
        """(m, T): G times the (n, T) `shocks`."""
        return self._multipliers @ shocks


class SparseFilter(Filter):
    def __init__(self, terms: SpatialTerms, psi: Array) -> None:
        self._terms, self._spillovers = terms, terms.sparse_spillovers(psi)
        identity = sparse.eye_array(terms.weights.shape[1], format="csr")
        self._solver = factorising_solver(identity - self._spillovers)

    @cached_property
    def feedback(self) -> Array:
        terms = self._terms
        derivative = FilterDerivative(terms.weights, terms.owner, terms.coefficient)
        return derivative_diagonals(self._solver, [derivative])[0]

    def respond(self, shocks: Array) -> Array:
        return self._terms.weights @ self._solver.solve(shocks)

    def multipliers(self, error: float) -> Matrix:
        return self._multipliers if error == FINE else self._within(error)

    @cached_property
    def _multipliers(self) -> Matrix:
        return self._within(FINE)

    def _within(self, error: float) -> Matrix:
        """The series W + W(Psi W) + ..., pruned as finely as `error` needs.

        What pruning loses shows on the diagonal, which is known exactly.
        """
        terms, floor = self._terms, error / 30
        own = np.arange(len(terms.owner)), terms.owner
        while True:
            total = self._series(floor)
            omitted = self.feedback - total[own]
            ones = np.ones(total.shape[1])
            squares = np.maximum(total.power(2) @ ones, np.finfo(float).tiny)
            relative_error = np.abs(omitted) * (abs(total) @ ones) / squares
            if error == ROUGH or relative_error.max() <= error:
                return total + sparse.csr_array((omitted, own), total.shape)
            floor *= min(0.3, error / relative_error.max())

    def _series(self, floor: float) -> Matrix:
        """Each row's floor is relative to the size of its weights."""
        weights = self._terms.weights
        sizes = abs(weights) @ np.ones(weights.shape[1])
        sizes[sizes == 0] = 1
        total = term = sparse.csr_array(sparse.diags_array(1 / sizes) @ weights)
        while term.nnz:
            require_memory(12.0 * total.nnz, "Following such strong spillovers", _REMEDY)
            term = pruned(term @ self._spillovers, floor)
            total = total + term
        return sparse.csr_array(sparse.diags_array(sizes) @ total)


def crossed(spell: Spell, multipliers: Matrix) -> Matrix:
    """(m, m): G * G', elementwise as in equation 30, times the spell's share of the periods."""
    to_owners = multipliers[:, spell.terms.owner]
    block = to_owners * to_owners.T
    block *= spell.share
    return block


def spatial_block(terms: SpatialTerms, block: Matrix, own: Array, error: float) -> Matrix:
    """(p, p): `block`, the sum of the spells' `crossed`, plus each entity's in `own` (n, q, q).

    A dense `block` is changed. A sparse result leaves out what is negligible against `error`.
    """
    first, second = terms.siblings
    values = own[terms.owner[first], terms.place[first], terms.place[second]]
    if not sparse.issparse(block):
        block[first, second] += values
        return terms.gather_both(block)
    block = terms.gather_both(block + sparse.csr_array((values, (first, second)), block.shape))
    block, size = sparse.coo_array(block), np.sqrt(np.abs(block.diagonal()))
    kept = np.abs(block.data) >= error / 300 * size[block.row] * size[block.col]
    block = sparse.csr_array((block.data[kept], (block.row[kept], block.col[kept])), block.shape)
    return block if len(size) >= SPARSE_FROM else block.toarray()


def sibling_products(terms: SpatialTerms, rows: Matrix) -> Array:
    """(n, q, q): the inner products of the (m, n) `rows` of each entity's terms."""
    if not sparse.issparse(rows):
        grouped = terms.by_entity(rows)
        return grouped @ grouped.transpose(0, 2, 1)
    (first, second), width = terms.siblings, terms.place.max() + 1
    products = np.zeros((rows.shape[1], width, width))
    values = rows[first].multiply(rows[second]) @ np.ones(rows.shape[1])
    products[terms.owner[first], terms.place[first], terms.place[second]] = values
    return products
