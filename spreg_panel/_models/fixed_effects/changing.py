"""What the entity dummies add to a lag's trace and to the likelihood, under changing weights.

Derived here. Written out, each takes a solve for every entity. Both are close to what they would be
if the periods were alike, which has a closed form, and only the difference is estimated.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._numerics.accuracy import allowed
from ..._numerics.colouring import coloured_trace
from ..._numerics.krylov import INVERSE, LOGARITHM, NotConverged, Rule, function_times
from ..._numerics.probes import TRACE_ERROR, signs
from ..._numerics.routes import solver_for
from ..._numerics.spectrum import is_below
from ..._typing import Array, Matrix
from .whitened import Whitened

_MOST_STEPS = 400


class ChangingLag:
    """`dummies` (nT, d) starts with those of the entities, which follow the missing responses in Z.
    `seen` (n, T) marks the cells that are not missing."""

    def __init__(self, whitened: Whitened, dummies: Matrix, seen: Array) -> None:
        self._whitened, self._dummies, self._seen = whitened, dummies, seen
        self._process, self._lag = whitened.process, whitened.process.lag
        self._n = len(seen)

    def _averaged(self, matrix: Matrix) -> Matrix:
        """(n, n), from (nT, nT)."""
        entities = self._dummies[:, : self._n]
        return sparse.csr_array(entities.T @ matrix @ entities) / self._seen.shape[1]

    def _repeated(self, values: Array) -> Array:
        return np.repeat(values[:, None], self._seen.shape[1], axis=1)

    def trace(self, j: int) -> float | None:
        """tr G_j, less tr(inv(Z'Z) Z'G_j Z) over the entities' columns; None if that would have to
        be estimated, and may not. There must be no other dummies.

        If nothing but the lag ties entities together, those columns take each entity's mean.
        """
        whitened, process, slope = self._whitened, self._process, self._lag.slope(j)
        shares = self._seen * np.abs(process.time.mean_weights)
        shares /= shares.sum(axis=1, keepdims=True)

        def difference(probes: Array) -> Array:
            lagged = self._lag.multiplier(j, self._repeated(probes))
            fitted = whitened.coefficients(process.whiten(lagged))[whitened.n_missing :]
            return fitted - np.einsum("it,itc->ic", shares, lagged)

        spread, rest = np.linalg.norm(slope.data), 0.0
        if np.linalg.norm(difference(signs((self._n, 1), 2, 0))) > 1e-12 * spread:
            if allowed() is None:
                return None
            links = [abs(process.expand(m)) for m in (slope, *process.error.weights.matrices)]
            graph = self._averaged(sum(links[1:], links[0]))
            rest = coloured_trace(difference, graph, TRACE_ERROR * spread, self._seen.size)
        return self._lag.solver.trace(sparse.diags_array(1 - shares.ravel()) @ slope) - rest

    def log_det(self) -> float | None:
        """log|H'H|, where H holds the observed rows of inv(A) D; None if it is not estimated.

        Among the entities, H'H is near inv(C C'), with C the mean A over the roots of the counts.
        """
        if allowed() is None:
            return None
        spillovers = self._averaged(self._lag.weights.identity - self._lag.matrix)
        tolerance = max(
            TRACE_ERROR * np.linalg.norm(spillovers.data) * np.sqrt(self._seen.shape[1]), 0.04
        )
        try:
            of_gaps = -coloured_trace(self._logarithm, spillovers, tolerance, self._seen.size)
            of_others = self._log_det_of_others()
        except NotConverged:
            return None
        of_counts = np.log(self._seen.sum(axis=1)).sum()
        return float(of_gaps + of_others + of_counts - 2 * solver_for(self._mean).log_det)

    @cached_property
    def _mean(self) -> Matrix:
        """The mean A, if it is admissible."""
        mean, identity = self._averaged(self._lag.matrix), sparse.eye_array(self._n, format="csr")
        return mean if is_below(sparse.csr_array(identity - mean), 1.0) else identity

    @cached_property
    def _scaling(self) -> Matrix:
        return self._mean @ sparse.diags_array(self._seen.sum(axis=1) ** -0.5)

    def _squared(self, values: Array) -> Array:
        """inv(A)' diag(seen) inv(A) @ values."""
        return self._lag.solve(self._seen[:, :, None] * self._lag.solve(values), transpose=True)

    def _gap(self, values: Array) -> Array:
        """I - C'H'HC, among the entities, times `values`."""
        squared = self._squared(self._repeated(self._scaling @ values))
        return values - self._scaling.T @ squared.sum(axis=1)

    def _function(self, rule: Rule, values: Array, tol: float) -> Array:
        return function_times(self._gap, values, rule, tol, _MOST_STEPS)

    def _logarithm(self, values: Array) -> Array:
        """-log(C'H'HC) @ values."""
        return self._function(LOGARITHM, self._gap(values), 1e-5)

    def _log_det_of_others(self) -> float:
        """Of the other dummies' part, given the entities'."""
        others = self._dummies[:, self._n :].toarray()
        if not others.size:
            return 0.0
        squared = self._squared(others.reshape(*self._seen.shape, -1))
        across = self._scaling.T @ squared.sum(axis=1)
        explained = across.T @ self._function(INVERSE, across, 1e-10)
        return float(np.linalg.slogdet(others.T @ squared.reshape(others.shape) - explained)[1])
