"""One uncorrelated residual for each observed response, which stays close to its own entity.

Derived here. The predictions Qe of `MixedModel` are correlated between neighbours, so summing their
products by entity would understate the variance for any regressor that is smooth in space. Each
entity's are first whitened by a K that would be exact without neighbours, and then all by the
symmetric inverse root of KQK.
"""

from functools import cached_property

import numpy as np

from ..._errors import IdentificationError
from ..._numerics.krylov import INVERSE_ROOT, NotConverged, function_times
from ..._processes.components import stacked
from ..._typing import Array
from .mixed import MixedModel

_TOL, _MOST_STEPS = 1e-9, 4000


class Whitening:
    """Arrays are (n, T, columns)."""

    def __init__(self, mixed: MixedModel) -> None:
        self._mixed, self._patterns, time = mixed, mixed.problem.patterns, mixed.process.time
        off_missing = time.root.T @ self._patterns.precisions(time) @ time.root
        constants = off_missing @ mixed.constant
        shrinkage = 1 + mixed.ratio * (constants @ mixed.constant)
        # For each pattern of observed periods: Q without neighbours, and the variance of the pull.
        self.own_blocks = off_missing - np.einsum(
            "ps,pt,p->pst", constants, constants, mixed.ratio / shrinkage
        )
        self.pull_variances = constants @ mixed.constant / shrinkage

    @cached_property
    def _local(self) -> Array:
        """K, for each pattern."""
        seen = self._patterns.distinct
        both = seen[:, :, None] & seen[:, None]
        values, vectors = np.linalg.eigh(np.where(both, self.own_blocks, np.eye(seen.shape[1])))
        return (
            (vectors / np.sqrt(np.maximum(values, 1e-15))[:, None]) @ vectors.swapaxes(1, 2) * both
        )

    def _inverse_root(self, values: Array) -> Array:
        seen = self._mixed.problem.observed[:, :, None]

        def rest(flat: Array) -> Array:
            """I - KQK, on the observed cells."""
            cells = flat.reshape(values.shape)
            errors = self._mixed.residuals(self._patterns.times(self._local, cells)).errors
            return stacked(seen * cells - self._patterns.times(self._local, errors))

        try:
            flat = function_times(rest, stacked(values), INVERSE_ROOT, _TOL, _MOST_STEPS)
        except NotConverged:
            raise IdentificationError(
                "A spatial coefficient is so near its bound that the residuals cannot be split by "
                'entity. Use cov_type="nonrobust".'
            ) from None
        return flat.reshape(values.shape)

    def white(self, errors: Array) -> Array:
        """From the `errors` of `Residuals`. Products of columns are those of the likelihood."""
        return self._inverse_root(self._patterns.times(self._local, errors))

    def restore(self, white: Array) -> Array:
        """An F(Ay - Xb) that has these `white` residuals."""
        return self._patterns.times(self._local, self._inverse_root(white))
