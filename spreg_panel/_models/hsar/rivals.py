"""Search for other maxima of the likelihood, where they are plausible.

If two entities are each other's main neighbour, their correlation can be put on either one's
coefficient, and each choice is a maximum. The likelihood is a sum over the strongly connected parts
of the network, so each part keeps the best that any start found for it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._inference.hypothesis import CLOSE_RIVAL
from ..._numerics.dense import selection
from ..._numerics.newton import Maximum
from ..._numerics.routes import factorising_solver
from ..._numerics.similarity import strong_components, within
from ..._typing import Array, Matrix
from . import qml
from .regressions import Regressions
from .spatial_terms import SpatialTerms

# As a share of a coefficient's bound: how far another maximum must be, to count as one.
_APART = 0.25
_ROUGH_TOL = 1e-3
# The starts for up to that many coefficients, and for more.
_MANY_STARTS, _FEW_COEFFICIENTS, _FEW_STARTS = 64, 400, 16


class Search(NamedTuple):
    """`rival` (p,) is another maximum that is nearly as good. The search `is_exhaustive` if fresh
    starts came back to the best maximum, so that a higher one is unlikely."""

    maximum: Maximum
    n_starts: int = 0
    rival: Array | None = None
    is_exhaustive: bool = True


def search(
    system: Regressions, bound: float, first: Maximum, starts: int | None, maxiter: int, tol: float
) -> Search:
    """Improve on the `first` maximum. If `starts` is None, only where rivals are plausible."""
    terms = system.terms
    is_shared = len(terms.names) < len(terms.owner)
    doubtful = _in_close_pairs(terms) if starts is None else np.ones(len(terms.owner), dtype=bool)
    if starts == 0 or not doubtful.any() or (is_shared and starts is None):
        return Search(first)
    part_of = strong_components(_links(terms)) * (not is_shared)
    searched = np.isin(part_of[terms.owner], part_of[terms.owner[doubtful]])
    smaller, entities, coefficients = _owned(system, searched)
    if starts is None:
        starts = _MANY_STARTS if len(coefficients) <= _FEW_COEFFICIENTS else _FEW_STARTS
    parts = _Parts(smaller, part_of[entities], first.point[coefficients])
    limits, rng = bound / smaller.terms.weight_norms, np.random.default_rng(0)
    for turn in range(starts):
        # Fresh starts find other regions, and changes to a neighbourhood improve the best one.
        entities_drawn = parts.neighbourhoods(rng) | (turn % 4 == 0)
        start = _redrawn(smaller.terms, parts.best, limits, entities_drawn, rng)
        if (other := qml.estimate(smaller, bound, start, maxiter, _ROUGH_TOL)).converged:
            parts.add(other.point, entities_drawn)
    point, maximum = first.point.copy(), first
    point[coefficients] = parts.best
    if (point != first.point).any():
        maximum = qml.estimate(system, bound, point, maxiter, tol)
    if (rival := parts.rival(limits)) is not None:
        point[coefficients] = rival
    return Search(maximum, starts, None if rival is None else point, parts.is_exhaustive)


def _in_close_pairs(terms: SpatialTerms) -> Array:
    """(m,): the terms that lie mostly on an entity with a term that lies mostly on theirs."""
    links = terms.weights.tocoo()
    shares = np.abs(links.data) / np.bincount(links.row, np.abs(links.data))[links.row]
    main = shares > 0.5 + 1e-9
    term, entity, n = links.row[main], links.col[main].astype(np.int64), links.shape[1]
    is_mutual = np.isin(terms.owner[term] * np.int64(n) + entity, entity * n + terms.owner[term])
    return np.isin(np.arange(links.shape[0]), term[is_mutual])


def _links(terms: SpatialTerms) -> Matrix:
    return selection(terms.owner, terms.weights.shape[1]).T @ abs(terms.weights)


def _owned(system: Regressions, chosen: Array) -> tuple[Regressions, Array, Array]:
    """The system with the `chosen` terms alone, and which entities and coefficients it has."""
    terms = system.terms
    rows = np.flatnonzero(chosen)
    entities = np.union1d(terms.owner[chosen], terms.weights[rows].indices)
    coefficients, coefficient = np.unique(terms.coefficient[chosen], return_inverse=True)
    kept = replace(
        terms,
        owner=np.searchsorted(entities, terms.owner[chosen]),
        family=terms.family[chosen],
        coefficient=coefficient,
        names=tuple(terms.names[j] for j in coefficients),
    ).with_weights(lambda weights: sparse.csr_array(weights[rows][:, entities]))
    y, x, present = system.y[entities], system.x[entities], system.present[entities]
    smaller = Regressions(y, x, present, kept, system.observed[entities])
    return smaller, entities, coefficients


def _redrawn(
    terms: SpatialTerms, psi: Array, limits: Array, entities: Array, rng: np.random.Generator
) -> Array:
    """With random coefficients for the `entities` (n,) that are marked."""
    drawn, is_drawn = rng.uniform(-limits, limits), np.zeros(len(psi), dtype=bool)
    drawn[terms.coefficient] /= np.maximum(terms.row_norms(drawn) / 0.99, 1)[terms.owner]
    is_drawn[terms.coefficient] = entities[terms.owner]
    start = np.where(is_drawn, drawn, psi)
    while not qml.is_admissible(terms, start):
        start *= 0.9
    return start


class _Parts:
    """The maxima found so far, with each part's log-likelihood in each. `best` joins the best."""

    def __init__(self, system: Regressions, part_of: Array, first: Array) -> None:
        self._system, terms = system, system.terms
        self._of_entity = np.unique(part_of, return_inverse=True)[1]
        self._links = within(_links(terms), self._of_entity)
        self._of_coefficient = np.zeros(len(first), dtype=int)
        self._of_coefficient[terms.coefficient] = self._of_entity[terms.owner]
        self.best, self._heights = first.copy(), self._values(first)
        self._found = [(first, self._heights.copy())]
        self._from_fresh = [self._heights.copy()]

    def _values(self, psi: Array) -> Array:
        """(parts,): equation 7, concentrated and up to a constant."""
        system, order = self._system, np.argsort(self._of_entity, kind="stable")
        rss = (system.rotated_residuals(psi)[:, system.x.shape[2] :] ** 2).sum(axis=1)
        values = np.bincount(self._of_entity, -np.log(rss) / 2 * system.lengths / system.n_periods)
        identity = sparse.eye_array(len(order), format="csr")
        edges = np.append(0, np.bincount(self._of_entity).cumsum())
        for terms, _, share in system.terms.spells:
            matrix = (identity - terms.sparse_spillovers(psi))[order][:, order]
            for part in np.flatnonzero(np.diff(edges) > 1):
                own = slice(edges[part], edges[part + 1])
                values[part] += share * factorising_solver(matrix[own, own]).log_det
        return system.n_periods * values

    def neighbourhoods(self, rng: np.random.Generator) -> Array:
        """(n,): marks a random entity of each part, and all within two links of it."""
        order = rng.permutation(len(self._of_entity))
        marked = np.zeros(len(order))
        marked[order[np.unique(self._of_entity[order], return_index=True)[1]]] = 1
        for _ in range(2):
            marked += self._links @ marked + self._links.T @ marked
        return marked > 0

    def add(self, psi: Array, drawn: Array) -> None:
        """A maximum, from a start that was random for the `drawn` entities."""
        values = self._values(psi)
        self._found.append((psi, values))
        is_fresh = np.bincount(self._of_entity, ~drawn) == 0
        self._from_fresh.append(np.where(is_fresh, values, -np.inf))
        is_better = values > self._heights + 1e-6
        self._heights[is_better] = values[is_better]
        self.best = np.where(is_better[self._of_coefficient], psi, self.best)

    @property
    def is_exhaustive(self) -> bool:
        return bool((np.sum(np.array(self._from_fresh) > self._heights - 0.01, axis=0) > 1).all())

    def rival(self, limits: Array) -> Array | None:
        """`best`, with the part changed whose other maximum comes closest."""
        loss, rival = CLOSE_RIVAL / 2, None
        for psi, values in self._found:
            parts = np.unique(self._of_coefficient[np.abs(psi - self.best) > _APART * limits])
            if len(parts) and (losses := (self._heights - values)[parts]).min() < loss:
                is_changed = self._of_coefficient == parts[losses.argmin()]
                loss, rival = losses.min(), np.where(is_changed, psi, self.best)
        return rival
