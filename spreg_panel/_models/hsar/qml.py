"""Maximise the likelihood over the spatial coefficients, all else concentrated out."""

import numpy as np
from scipy import linalg

from ..._numerics.newton import Maximum, maximize
from ..._numerics.spectrum import real_extreme
from ..._typing import Array
from .filter import ROUGH, spatial_block, spatial_filter
from .links import SpatialTerms
from .regressions import Regressions


class Profile:
    """log|S| - sum(log RSS_i) / 2: the concentrated log-likelihood per period, up to a constant.

    An evaluation reads only the entities' triangular factors, never the data.
    """

    def __init__(self, data: Regressions) -> None:
        self._data, self._k = data, data.x.shape[2]
        self._spatial = data.triangle[:, self._k :, self._k : -1]
        self._cross = self._spatial.transpose(0, 2, 1) @ self._spatial
        # Dividing by these sums makes the value independent of the response's units.
        self._baseline = (data.triangle[:, self._k :, -1] ** 2).sum(axis=1)

    def value(self, psi: Array) -> float:
        if not is_admissible(self._data.terms, psi):
            return -np.inf
        self._filter = spatial_filter(self._data.terms, psi)
        self._residuals = self._data.rotated_residuals(psi)[:, self._k :]
        self._rss = (self._residuals**2).sum(axis=1)
        return self._filter.log_det - float(np.log(self._rss / self._baseline).sum()) / 2

    def derivatives(self, psi: Array) -> tuple[Array, Array]:
        """The gradient and the negative Hessian at the point last valued."""
        terms, multipliers = self._data.terms, self._filter.multipliers(ROUGH)
        pull = np.einsum("ijq,ij->iq", self._spatial, self._residuals) / self._rss[:, None]
        own = self._cross / self._rss[:, None, None] - 2 * pull[:, :, None] * pull[:, None, :]
        gradient = terms.gather(pull[terms.owner, terms.place] - self._filter.feedback)
        return gradient, spatial_block(terms, multipliers, own, ROUGH)


def is_admissible(terms: SpatialTerms, psi: Array) -> bool:
    """Whether S stays invertible all the way from zero to `psi`.

    The bound on each coefficient ensures it only if no entity has more than one term.
    """
    if terms.loads(psi).max() < 1:
        return True
    if terms.suits_sparse:
        return real_extreme(terms.sparse_spillovers(psi), 1) < 1
    spillovers = terms.spillovers(psi)
    # A norm of any power bounds the eigenvalues, at a fraction of their cost.
    power = spillovers
    for _ in range(6):
        power = power @ power
        if np.abs(power).sum(axis=1).max() < 1:
            return True
    roots = linalg.eigvals(spillovers)
    return not (roots.real[np.abs(roots.imag) < 1e-9] >= 1).any()


def estimate(data: Regressions, bound: float, start: Array, maxiter: int, tol: float) -> Maximum:
    profile, limits = Profile(data), bound / data.terms.reach
    return maximize(profile.value, profile.derivatives, start, -limits, limits, maxiter, tol)


def on_bound(terms: SpatialTerms, psi: Array, bound: float) -> Array:
    return np.abs(psi) >= bound / terms.reach * (1 - 1e-12)
