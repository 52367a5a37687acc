"""The instruments: exogenous regressors, the caller's own, their lags, and their spatial lags."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._data.formula.durbin import lag_name
from ..._data.model_weights import ModelWeights
from ..._data.panel import Panel
from ..._data.roles import EXOGENOUS
from ..._data.weights.network import as_operators
from ..._inference.instruments import spatial_instrument_names, spatial_instruments
from ..._numerics.dense import new_columns, triangular_factor
from ..._numerics.memory import require_memory
from ..._processes.components import entities_first, stacked
from ..._processes.filters import multiply
from ..._typing import Array
from .factors import Count, defactored, principal_factors


@dataclass(frozen=True)
class Instruments:
    """`values` (n, T, q) are free of the effects. The first `own` are the exogenous regressors.

    `redundant` names those that were pruned, and `factors` (T, r) are the current ones'.
    """

    values: Array
    names: list[str]
    own: int
    redundant: list[str]
    factors: Array


@dataclass(frozen=True)
class InstrumentPlan:
    """`within` removes the effects from (n, T, columns)."""

    panel: Panel
    weights: ModelWeights
    within: Callable[[Array], Array]
    lags: int
    powers: int
    factors: Count
    standardize_factors: bool
    has_only_entity_effects: bool

    def built(self, for_mean_group: bool = False) -> Instruments:
        panel, roles = self.panel, self.panel.roles
        is_exogenous = roles.of_regressors == EXOGENOUS
        own = [name for name, flag in zip(panel.x_names, is_exogenous) if flag]
        sources = entities_first(
            np.where(panel.present[:, :, None], np.nan_to_num(roles.sources), 0)
        )
        first, *earlier = np.split(sources, self.lags + 1, axis=2)
        further = [
            j for j, name in enumerate(roles.source_names[: first.shape[2]]) if name not in own
        ]
        names = [
            *own,
            *(roles.source_names[j] for j in further),
            *roles.source_names[first.shape[2] :],
        ]
        blocks = [
            np.dstack([entities_first(panel.x[:, :, is_exogenous]), first[:, :, further]]),
            *earlier,
        ]
        lengths = np.concatenate([np.linalg.norm(block, axis=(0, 1)) for block in blocks])
        factors = np.empty((len(panel.periods), 0))
        if self.factors:
            factors = principal_factors(self.within(first), self.factors, self.standardize_factors)
            blocks = [self.within(block) for block in blocks]
            for k, block in enumerate(blocks[1:], 1):
                blocks[k] = defactored(
                    block, principal_factors(block, self.factors, self.standardize_factors)
                )
            for k in range(len(blocks) if for_mean_group else 1):
                blocks[k] = defactored(blocks[k], factors)
        values, names = self._with_spatial_lags(np.dstack(blocks), names, len(own))
        lengths = np.append(
            lengths, np.sqrt(np.einsum("itq,itq->q", values, values))[len(lengths) :]
        )
        # As published: entity means that removing the factors brings back stay in the instruments.
        if not (self.factors and self.has_only_entity_effects):
            values = self.within(values)
        is_new = new_columns(triangular_factor(stacked(values)), lengths)
        kept = [name for name, flag in zip(names, is_new) if flag]
        redundant = [name for name, flag in zip(names, is_new) if not flag and name not in kept]
        values = values if is_new.all() else values[:, :, is_new]
        return Instruments(values, kept, int(is_new[: len(own)].sum()), redundant, factors)

    def _with_spatial_lags(
        self, values: Array, names: list[str], own: int
    ) -> tuple[Array, list[str]]:
        """If anything endogenous is a spatial lag."""
        panel = self.panel
        is_endogenous = panel.roles.of_regressors != EXOGENOUS
        is_lagged = any(
            r.network for t in panel.terms if is_endogenous[t.start : t.stop].any() for r in t.reads
        )
        networks = self.weights.lags or (panel.networks if is_lagged else {})
        width = len(names) * sum(len(networks) ** power for power in range(self.powers + 1))
        require_memory(
            3.0 * panel.y.size * width, f"A set of {width:,} instruments", "Lower powers=."
        )
        present = panel.present.T[:, :, None]
        if not (panel.has_constant or self.factors):
            # So that the instruments do not depend on the variables' origins.
            origins = values.sum(axis=(0, 1)) / present.sum()
            is_absorbed = not self.within(1.0 * present).round(9).any()
            values = values - is_absorbed * origins * present
        lagged = spatial_instruments(values, as_operators(list(networks.values())), [], self.powers)
        names = spatial_instrument_names(names, list(networks), self.powers)
        if self.weights.lags:
            errors = self.weights.errors
            filtered = [
                multiply(m, values[:, :, :own]) for m in as_operators(list(errors.values()))
            ]
            lagged = np.dstack([lagged, *filtered]) if filtered else lagged
            listed = list(networks | errors)
            names += [lag_name(name, key, listed) for key in errors for name in names[:own]]
        return lagged, names
