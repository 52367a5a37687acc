"""The data as the estimator sees them, and the effects that they can identify."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._linalg.dense import independent_columns
from .._linalg.transform import Dependence, Transform
from .._typing import Array, Matrix
from .complete import CompleteProjection
from .general import GeneralProjection, Nuisance
from .projection import Projection


@dataclass(frozen=True)
class Problem:
    """`y` is (n, T, 1), zero where not `observed` (n, T); `x` is (n, T, k)."""

    y: Array
    x: Array
    observed: Array
    dependence: Dependence
    entity_effects: bool
    time_effects: bool

    @property
    def is_complete(self) -> bool:
        return self.dependence.is_fixed and bool(self.observed.all())

    @cached_property
    def never_seen(self) -> Array:
        """(n,): entities whose own effect no response informs."""
        return (self.observed.sum(axis=1) == 0) & self.entity_effects

    def with_probe(self, probe: Matrix) -> "Problem":
        return replace(self, dependence=replace(self.dependence, probe=probe))

    def projection(self, transform: Transform, effects: bool = True) -> Projection:
        """Q; without `effects`, the projection off the missing responses alone."""
        if self.is_complete:
            return CompleteProjection(
                transform, effects and self.entity_effects, effects and self.time_effects
            )
        return GeneralProjection(transform, self.nuisance if effects else self._missing_only)

    @cached_property
    def _missing_only(self) -> Nuisance:
        no_dummies = sparse.csc_array((self.observed.size, 0))
        return Nuisance(np.flatnonzero(~self.observed), no_dummies, 0, np.arange(0))

    @cached_property
    def nuisance(self) -> Nuisance:
        (n, n_periods), lag = self.observed.shape, self.dependence.lag
        # An entity never seen is treated as seen once, at zero: its dummy absorbs that response.
        counted = self.observed.copy()
        counted[self.never_seen, self.observed.any(axis=0).argmax()] = True
        entities = sparse.kron(sparse.eye_array(n), np.ones((n_periods, 1)), format="csc")
        missing = np.flatnonzero(~counted)
        # Demeaning couples all of an entity's missing cells, which stops paying when they are many.
        demeaned = self.entity_effects and self.dependence.is_fixed and len(missing) < 2 * n
        count = n if self.entity_effects and not demeaned else 0
        found = Nuisance(missing, entities[:, :count], count, np.arange(0), demeaned)
        if self.time_effects:
            periods = sparse.kron(np.ones((n, 1)), sparse.eye_array(n_periods), format="csc")
            found, kept = self._extend(found, periods)
            found = replace(found, periods=kept)
        if self.never_seen.any() and not lag.is_fixed:
            # Its unknown level reaches its neighbours differently in each period.
            reach = [
                matrix @ entities[:, np.flatnonzero(self.never_seen)] for matrix in lag.matrices
            ]
            found, _ = self._extend(found, sparse.csc_array(sparse.hstack(reach)))
        return found

    def _extend(self, nuisance: Nuisance, candidates: Matrix) -> tuple[Nuisance, Array]:
        """Add those of the candidate dummies that are not redundant, and say which they are."""
        columns = candidates.toarray()
        projection = GeneralProjection(Transform(self.dependence, self.dependence.start), nuisance)
        left = projection.regress(columns.reshape(*self.observed.shape, -1)).remainder
        kept = independent_columns(left.reshape(columns.shape), np.linalg.norm(columns, axis=0))[1]
        dummies = sparse.csc_array(sparse.hstack([nuisance.dummies, candidates[:, kept]]))
        return replace(nuisance, dummies=dummies), kept
