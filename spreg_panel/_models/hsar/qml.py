"""Maximise the likelihood over the spatial coefficients, all else concentrated out."""

import numpy as np
from scipy import linalg

from ..._numerics.newton import Maximum, maximize
from ..._numerics.spectrum import is_below
from ..._typing import Array
from .filter import ROUGH, Filters, crossed, spatial_block
from .likelihood import rss_derivatives
from .regressions import Regressions
from .spatial_terms import SpatialTerms


class ConcentratedLikelihood:
    """log|S| - sum(log RSS_i) / 2: equation 7 per period, concentrated, up to a constant.

    In an unbalanced panel, each set of entities and each entity counts by its share of the periods.
    An evaluation reads only the entities' triangular factors, never the data.
    """

    def __init__(self, system: Regressions) -> None:
        self._system, self._k = system, system.x.shape[2]
        self._z = system.triangle[:, self._k :, self._k : -1]
        self._shares = system.lengths / system.n_periods
        self._zz = self._z.transpose(0, 2, 1) @ self._z
        # Dividing by these sums makes the value independent of the response's units.
        self._baseline = (system.triangle[:, self._k :, -1] ** 2).sum(axis=1)

    def value(self, psi: Array) -> float:
        if not is_admissible(self._system.terms, psi):
            return -np.inf
        self._filters = Filters(self._system.terms, psi)
        self._residuals = self._system.rotated_residuals(psi)[:, self._k :]
        self._rss = (self._residuals**2).sum(axis=1)
        return self._filters.log_det - float(self._shares @ np.log(self._rss / self._baseline)) / 2

    def derivatives(self, psi: Array) -> tuple[Array, Array]:
        """The gradient (p,) and the negative Hessian (p, p), at the last argument of `value`."""
        terms, block = self._system.terms, 0
        feedback: Array | float = 0.0
        for spell, spatial in self._filters:
            block += crossed(spell, spatial.multipliers(ROUGH))
            feedback = feedback + spell.share * spatial.feedback
        ze = np.einsum("ijq,ij->iq", self._z, self._residuals)
        by_entity, own = rss_derivatives(self._zz, ze, self._rss)
        by_entity, own = self._shares[:, None] * by_entity, self._shares[:, None, None] * own
        gradient = terms.gather(by_entity[terms.owner, terms.place] - feedback)
        return gradient, spatial_block(terms, block, own, ROUGH)


def is_admissible(terms: SpatialTerms, psi: Array) -> bool:
    """Whether S stays invertible all the way from zero to `psi`.

    The bound on each coefficient ensures it only if no entity has more than one term.
    """
    if terms.row_norms(psi).max() < 1:
        return True
    if terms.changing:
        return all(is_admissible(spell.terms, psi) for spell in terms.changing)
    if terms.suits_sparse:
        return is_below(terms.sparse_spillovers(psi), 1)
    spillovers = terms.spillovers(psi)
    # A norm of any power bounds the eigenvalues, at a fraction of their cost.
    power = spillovers
    for _ in range(6):
        power = power @ power
        if np.abs(power).sum(axis=1).max() < 1:
            return True
    roots = linalg.eigvals(spillovers)
    return not (roots.real[np.abs(roots.imag) < 1e-9] >= 1).any()


def estimate(system: Regressions, bound: float, start: Array, maxiter: int, tol: float) -> Maximum:
    """The QML estimate of psi (p,), by projected Newton steps within the `bound`."""
    objective, limits = ConcentratedLikelihood(system), bound / system.terms.weight_norms
    return maximize(objective.value, objective.derivatives, start, -limits, limits, maxiter, tol)
