"""The data as the estimator sees them, and the effects that they can identify."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from ..._base.estimation import PanelProblem
from ..._numerics.blocks import blocks
from ..._numerics.dense import independent_columns, selection
from ..._numerics.memory import require_memory
from ..._numerics.threads import Threads, threads_for
from ..._processes.components import entities_first
from ..._processes.process import Process, Specification
from ..._typing import Array, Matrix
from .complete import CompleteProjection
from .general import GeneralProjection, Nuisance
from .projection import Projection


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "SpatialFixedEffects"
    incomplete_format = 1
    bias_remedy = 'Use fit("heteroskedastic"), whose errors are clustered.'
    later_options: ClassVar[dict[str, int]] = {"ar": 5}
    spatial: str
    effects: str
    ma: int
    form: str
    ar: int = 0

    @cached_property
    def observed(self) -> Array:
        """(n, T)."""
        return entities_first(~np.isnan(self.panel.y))

    @cached_property
    def y(self) -> Array:
        """(n, T, 1), zero where not observed."""
        return entities_first(np.nan_to_num(self.panel.y))[:, :, None]

    @cached_property
    def x(self) -> Array:
        """(n, T, k)."""
        return entities_first(self.panel.x)

    @cached_property
    def specification(self) -> Specification:
        return self.weights.specification(
            len(self.panel.periods), self.ma, self.form == "mess", self.ar
        )

    @property
    def entity_effects(self) -> bool:
        return self.effects != "time"

    @property
    def time_effects(self) -> bool:
        return self.effects != "entity"

    def names(self, method: str | None = None) -> list[str]:
        serial = ["ar.L1"] * self.ar + [f"ma.L{lag}" for lag in range(1, self.ma + 1)]
        return self.panel.names_with([*self.weights.names, *serial, "sigma2"])

    def threads(self) -> Threads:
        """Threads pay only for large dense products: with dense weights, or many effects."""
        if not self.specification.is_sparse:
            return self.specification.threads()
        effects = 0 if self.specification.is_fixed else len(self.observed)
        return threads_for((effects + int((~self.observed).sum())) // 3)

    @property
    def is_complete(self) -> bool:
        is_plain = self.specification.is_fixed and not self.panel.absorbed
        return is_plain and bool(self.observed.all())

    @cached_property
    def never_seen(self) -> Array:
        """(n,): entities whose own effect no response informs."""
        return (self.observed.sum(axis=1) == 0) & self.entity_effects

    def with_moran_matrix(self, matrix: Matrix) -> "Problem":
        """With one more score: that of a spatial error on `matrix`, at a coefficient of zero."""
        specification = replace(self.specification, moran_matrix=matrix)
        return _MoranProblem(self.panel, **self.options, extended=specification)

    def projection(self, process: Process, effects: bool = True) -> Projection:
        """Q; without `effects`, the projection off the missing responses alone."""
        if not self.is_complete:
            return GeneralProjection(process, self.nuisance if effects else self._missing_only)
        entity, time = effects and self.entity_effects, effects and self.time_effects
        return CompleteProjection(process, entity, time)

    @cached_property
    def _missing_only(self) -> Nuisance:
        no_dummies = sparse.csc_array((self.observed.size, 0))
        return Nuisance(np.flatnonzero(~self.observed), no_dummies, 0, np.arange(0))

    @cached_property
    def nuisance(self) -> Nuisance:
        """The missing cells E, and dummies D from which the redundant ones are left out."""
        (n, n_periods), lag = self.observed.shape, self.specification.lag
        # An entity never seen is treated as seen once, at zero: its dummy absorbs that response.
        counted = self.observed.copy()
        counted[self.never_seen, self.observed.any(axis=0).argmax()] = True
        entities = sparse.kron(sparse.eye_array(n), np.ones((n_periods, 1)), format="csc")
        missing = np.flatnonzero(~counted)
        # Demeaning couples all of an entity's missing cells, which stops paying when they are many.
        demeaned = self.entity_effects and self.specification.is_fixed and len(missing) < 2 * n
        count = n if self.entity_effects and not demeaned else 0
        nuisance = Nuisance(missing, entities[:, :count], count, np.arange(0), demeaned)
        if self.time_effects:
            periods = sparse.kron(np.ones((n, 1)), sparse.eye_array(n_periods), format="csc")
            nuisance, kept = self._extend(nuisance, periods)
            nuisance = replace(nuisance, periods=kept)
        if self.panel.absorbed:
            levels = [
                selection(codes, codes.max() + 1) for codes in self.panel.effect_codes("none")
            ]
            present = sparse.diags_array(1.0 * self.panel.present.T.ravel())
            nuisance = self._absorb(nuisance, sparse.csc_array(present @ sparse.hstack(levels)))
        if self.never_seen.any() and not lag.is_fixed:
            # Its unknown level reaches its neighbours differently in each period.
            unseen = entities[:, np.flatnonzero(self.never_seen)]
            lagged = sparse.hstack([matrix @ unseen for matrix in lag.matrices])
            nuisance, _ = self._extend(nuisance, sparse.csc_array(lagged))
        return nuisance

    def _absorb(self, nuisance: Nuisance, candidates: Matrix) -> Nuisance:
        """`_extend` for many candidates, from their cross products alone."""
        counts = candidates.sum(axis=0)
        candidates, size = candidates[:, np.flatnonzero(counts)], np.sqrt(counts[counts > 0])
        remedy = "SpatialIV absorbs any number of levels."
        require_memory(6.0 * len(size) ** 2, f"Absorbing {len(size):,} levels", remedy)
        projection = GeneralProjection(
            Process(self.specification, self.specification.start), nuisance
        )
        gram = np.empty((len(size),) * 2)
        for block in blocks(len(size), self.observed.size):
            columns = candidates[:, block].toarray().reshape(*self.observed.shape, -1)
            gram[:, block] = candidates.T @ projection.regress(columns).remainder.reshape(
                self.observed.size, -1
            )
        _, order, rank, _ = linalg.lapack.dpstrf(gram / np.outer(size, size), tol=1e-9)
        kept = np.sort(order[: rank * (gram.diagonal() > 1e-9 * size**2).any()] - 1)
        return replace(
            nuisance,
            dummies=sparse.csc_array(sparse.hstack([nuisance.dummies, candidates[:, kept]])),
        )

    def _extend(self, nuisance: Nuisance, candidates: Matrix) -> tuple[Nuisance, Array]:
        """Add those of the candidate dummies that are not redundant, and say which they are."""
        columns = candidates.toarray()
        process = Process(self.specification, self.specification.start)
        projection = GeneralProjection(process, nuisance)
        left = projection.regress(columns.reshape(*self.observed.shape, -1)).remainder
        kept = independent_columns(left.reshape(columns.shape), np.linalg.norm(columns, axis=0))[1]
        dummies = sparse.csc_array(sparse.hstack([nuisance.dummies, candidates[:, kept]]))
        return replace(nuisance, dummies=dummies), kept


@dataclass(frozen=True, eq=False)
class _MoranProblem(Problem):
    extended: Specification = field(kw_only=True)

    @cached_property
    def specification(self) -> Specification:
        return self.extended
