"""The entities' regressions and spatial terms, from the panel and the options."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._base.estimation import PanelProblem
from ..._data.model_weights import ModelWeights
from ..._data.panel import Panel
from ..._data.weights.network import during
from ..._errors import WeightsError
from ..._numerics.memory import require_memory
from ..._numerics.threads import Threads, threads_for
from ..._processes.components import entities_first
from ..._typing import Array, Matrix
from .checks import check_regressions
from .regressions import Regressions
from .spatial_terms import SpatialTerms, terms_by_link, terms_by_row


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    """`lag_groups` has a categorical label for each entity."""

    model_name = "HSAR"
    cov_types = ("robust", "nonrobust", "analytic")
    bound: float
    per_link: bool
    lag_groups: pd.Series | None

    @cached_property
    def terms(self) -> SpatialTerms:
        panel, networks = self.panel, self.weights.lags
        # SpatialFixedEffects refuses lags of the response.
        instead = "NetworkGMM" if panel.has_response_lag else "SpatialFixedEffects"
        given = ModelWeights(during(panel.all_networks, panel.lost), {}, len(panel.entities))
        given.require_fixed(self.model_name, instead)
        if panel.present.all():
            return self._terms_of({name: net.matrices[0] for name, net in networks.items()})
        # A term for all that is linked in some period.
        terms = self._terms_of({name: sum(map(abs, n.matrices)) for name, n in networks.items()})
        spell_of = np.unique(np.hstack([panel.linked, panel.present]), axis=0, return_inverse=True)[
            1
        ]
        periods = [np.flatnonzero(spell_of == spell) for spell in range(spell_of.max() + 1)]
        weights = []
        for t, *_ in periods:
            matrices = [network.matrices[network.matrix_of[t]] for network in networks.values()]
            weights.append(terms.rows_of(matrices, panel.present[t], self.per_link))
        return terms.in_spells(weights, periods)

    def _terms_of(self, matrices: dict[str, Matrix]) -> SpatialTerms:
        if not self.per_link:
            groups = None if self.lag_groups is None else self.lag_groups.array
            return terms_by_row(matrices, self.panel.entities, groups)
        if len(matrices) > 1:
            raise WeightsError("per_link=True takes one matrix: pass the sum of these.")
        return terms_by_link(next(iter(matrices.values())), self.panel.entities)

    @cached_property
    def regressions(self) -> Regressions:
        panel = self.panel
        y, x, observed = map(
            entities_first, (np.nan_to_num(panel.linked_y), panel.x, panel.present)
        )
        return Regressions(y, x, _present_slopes(panel), self.terms, observed)

    def names(self, method: str | None = None) -> list[str]:
        stems = self.panel.names_with(["sigma2", *self.terms.family_names])
        labels = np.array([f"[{entity}]" for entity in self.panel.entities], dtype=object)
        slopes = [stem + labels[has] for stem, has in zip(stems, self.regressions.present.T)]
        return np.concatenate([*slopes, self.terms.names, "sigma2" + labels]).tolist()

    def check_clustering(self, kind: str, groups: Sequence[Array]) -> None:
        if kind == "conley" or len(groups) > 1 or any(len(codes) > 1 for codes in groups):
            raise ValueError(
                "HSAR's errors cannot be clustered by entity or by place: each entity's "
                "coefficients come from its own periods, whose scores sum to zero. Use "
                'cov_type="driscoll-kraay", which allows for serial and spatial correlation, or '
                "groups of whole periods."
            )

    def threads(self) -> Threads:
        return threads_for(0 if self.terms.suits_sparse else len(self.terms.owner))


def _present_slopes(panel: Panel) -> Array:
    """(n, k). An island has no slope on a spatial lag, which is zero for it."""
    present = np.ones(panel.x.shape[1:], dtype=bool)
    for term in panel.terms:
        for name in {read.network for read in term.reads if read.network is not None}:
            islands = panel.networks[name].isolated.all(axis=0)
            columns = slice(term.start, term.stop)
            present[islands, columns] &= panel.x[:, islands, columns].any(axis=0)
    return present


def check(problem: Problem) -> None:
    system, panel, size = problem.regressions, problem.panel, problem.regressions.n_params
    remedy = "Fit parts of the map separately, or use a model with common coefficients."
    require_memory(10.0 * size * system.n_periods, f"HSAR with {size:,} parameters", remedy)
    with threads_for(0):
        check_regressions(system, panel.entities, panel.x_names, panel.y_name)
