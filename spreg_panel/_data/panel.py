"""The aligned, checked panel that every model estimates from."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DeficientDataError, PanelDataError, WeightsError, count, first_few
from .._processes.absorbing import Absorber
from .._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .formula.design import Term
from .formula.environment import ChosenEnvironment
from .index.layout import Layout, entity_labels
from .roles import PREDETERMINED, Roles
from .weights.network import Network, add_networks, align_networks, describe_scaling, during


class System(NamedTuple):
    """All the responses of a vector model. `values` (periods, entities, responses) begin with the
    periods that serve as their lags."""

    values: Array
    terms: tuple[Term, ...]


class Recipe(NamedTuple):
    """What else it takes to build a panel again. `lists` are the caller's terms by role, or with
    arrays the names of all columns by role. `columns` are the data that were read, and `networks`
    the further weights by role."""

    lists: Mapping[str, list[str]]
    columns: tuple[str, ...]
    durbin: bool | list[str]
    exit: bool
    networks: Mapping[str, Mapping[str, Network]]


@dataclass(frozen=True)
class Panel:
    """Read-only arrays over the estimation periods, with their labels.

    `y` is (periods, entities) and `x` is (periods, entities, regressors). Where an entity is not
    `present`, `y` is NaN and `x` is zero. `frame` is a private copy of the caller's rows; it,
    `layout` and the `all_` networks also cover the `lost` periods that only serve as lags.
    """

    y: Array
    x: Array
    present: Array
    roles: Roles
    y_name: str
    x_names: tuple[str, ...]
    response: Term
    terms: tuple[Term, ...]
    formula: str | None
    frame: pd.DataFrame
    layout: Layout
    lost: int
    all_networks: Mapping[str, Network]
    all_error_networks: Mapping[str, Network]
    system: System | None = None
    # Whether it comes from a file, whose formula anyone could have written.
    is_loaded: bool = False
    # Older files have none.
    recipe: Recipe | None = None
    # Each is (periods, entities): the codes of further effects by name; weights for the cells; and
    # the responses of entities that lack a past, and so are in the network but not in the sample.
    absorbed: Mapping[str, Array] = field(default_factory=dict)
    sample_weights: Array | None = None
    entrants: Array | None = None
    # Whether `networks` and the scenarios keep the entrants. The model says so; it is not saved.
    links_entrants: bool = False

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"absorbed": {}} | state)

    def __post_init__(self) -> None:
        self.y.flags.writeable = self.x.flags.writeable = False

    @property
    def entities(self) -> pd.Index:
        return self.layout.entities

    @property
    def periods(self) -> pd.Index:
        return self.layout.periods.labels[self.lost :]

    @property
    def responses(self) -> tuple[Term, ...]:
        return (self.response,) if self.system is None else self.system.terms

    @property
    def has_time(self) -> bool:
        """False for a single cross-section given without a period."""
        return self.layout.periods.labels.name is not None

    @cached_property
    def has_constant(self) -> bool:
        first = self.x[np.unravel_index(self.present.argmax(), self.present.shape)]
        return any((self.x[:, :, j][self.present] == 1).all() for j in np.flatnonzero(first == 1))

    @property
    def has_response_lag(self) -> bool:
        return any(term.lags_of(self.response) for term in self.terms)

    @property
    def is_dynamic(self) -> bool:
        """Whether past errors move a regressor, or an instrument."""
        roles = self.roles.of_regressors, self.roles.of_sources
        return self.system is not None or any(PREDETERMINED in each for each in roles)

    @property
    def in_network(self) -> Array | None:
        """`present` with the lost periods, if any entity leaves the network."""
        if self.present.all():
            return None
        linked = self.present if self.entrants is None else self.present | ~np.isnan(self.entrants)
        return np.vstack([self.layout.has_row[: self.lost], linked])

    @cached_property
    def linked_y(self) -> Array:
        """`y` for all that are `linked`."""
        if self.entrants is None or not self.links_entrants:
            return self.y
        return np.where(self.present, self.y, self.entrants)

    @cached_property
    def linked(self) -> Array:
        """(periods, entities): those that `networks` link. With `links_entrants`, entrants too."""
        return self.present if self.linked_y is self.y else ~np.isnan(self.linked_y)

    def cells(self, mask: Array) -> str:
        """Name the first few true cells of a mask over the estimation periods."""
        return self.layout.cells(np.pad(mask, ((self.lost, 0), (0, 0))))

    def require_autoregression(self) -> None:
        """Raise unless the responses can show a first-order autoregression."""
        self.layout.periods.require_even_steps("ar=1")
        seen = ~np.isnan(self.y)
        if (seen.sum(axis=0) > 1).any() and not (seen[1:] & seen[:-1]).any():
            raise DeficientDataError(
                "No entity has responses in two consecutive periods, which ar=1 needs. If they "
                "come at even steps, leave out the periods in between; otherwise use ar=0."
            )

    def effect_codes(self, effects: str) -> list[Array]:
        """For each set of effects, `absorbed` too: each cell's code, entity by entity."""
        entity, period = np.indices(self.y.shape[::-1])
        own = [entity] * (effects in ("entity", "both")) + [period] * (effects in ("time", "both"))
        further = [each.T for each in self.absorbed.values()]
        return [codes.ravel() for codes in own + further]

    def without_effects(self, values: Array, effects: str) -> Array:
        """(cells, columns): the complete cells of (periods, entities, columns), less effects."""
        flat = values.swapaxes(0, 1).reshape(self.y.size, -1)
        used = self.present.T.ravel() & ~np.isnan(flat.sum(axis=1))
        return Absorber(self.effect_codes(effects), 1.0 * used).remainder(np.nan_to_num(flat))[used]

    def is_trusted_in(self, environment: object) -> bool:
        """Whether its formula may run any code."""
        return not self.is_loaded or isinstance(environment, ChosenEnvironment)

    def is_entity_mean(self, term: Term) -> bool:
        """Whether it is one of Mundlak's, which are part of the effects."""
        return term.name.startswith("mean(") and term.name not in (self.formula or term.name)

    def keys_in(self, data: pd.DataFrame) -> tuple[Hashable, Hashable]:
        """`entity` and `time` for a frame like the fit's: the names that it has, or else None."""
        names = [*data.columns, *data.index.names]
        keys = self.entities.name, self.periods.name
        return keys[0] if keys[0] in names else None, keys[1] if keys[1] in names else None

    def names_with(self, others: Iterable[str]) -> list[str]:
        """The regressors' names, then those of the other parameters, which must differ."""
        others = list(others)
        if taken := set(self.x_names) & set(others):
            clash = first_few(taken)
            raise PanelDataError(f"{clash} is the name of a parameter. Rename the column.")
        return [*self.x_names, *others]

    @cached_property
    def networks(self) -> dict[str, Network]:
        return self._in_sample(self.all_networks)

    @cached_property
    def error_networks(self) -> dict[str, Network]:
        """Empty unless the disturbances have weights of their own."""
        return self._in_sample(self.all_error_networks)

    def _in_sample(self, networks: Mapping[str, Network]) -> dict[str, Network]:
        cut = {name: net.among(self.linked) for name, net in during(networks, self.lost).items()}
        for name, network in cut.items():
            if not any(matrix.nnz for matrix in network.matrices):
                raise WeightsError(f"{name} links none of the entities in the periods used.")
        return cut

    @cached_property
    def _used(self) -> Array:
        """For each row of `frame`, whether it is in the estimation sample."""
        return self.layout.to_rows(np.pad(self.present, ((self.lost, 0), (0, 0))))

    def to_rows(self, grid: Array) -> Array:
        """(periods, entities, ...) to the estimation rows, in the caller's order."""
        if not self.lost and self.present.all():
            return self.layout.to_rows(grid)
        cells = (self.layout.period_of - self.lost) * grid.shape[1] + self.layout.entity_of
        flat = grid.reshape(grid.shape[0] * grid.shape[1], *grid.shape[2:])
        return flat.take(cells[self._used], axis=0)

    def to_grid(self, rows: Array) -> Array:
        """The inverse of `to_rows`, with NaN where an entity is not present."""
        padded = np.full((len(self._used), *rows.shape[1:]), np.nan)
        padded[self._used] = rows
        return self.layout.to_grid(padded)[self.lost :]

    def by_entity(self, values: Array, name: str | None = None) -> pd.Series:
        return pd.Series(values, self.entities, name=name, copy=True)

    def by_period(self, values: Array, name: str | None = None) -> pd.Series:
        return pd.Series(values, self.periods, name=name, copy=True)

    def to_series(self, grid: Array, name: str) -> pd.Series:
        return pd.Series(self.to_rows(grid), index=self.frame.index[self._used], name=name)

    def to_frame(self, grid: Array, names: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame(self.to_rows(grid), self.frame.index[self._used], list(names))

    def labels(self, spec: ColumnsLike, role: str) -> pd.Categorical:
        """One label per entity, from a column name, a value per row, or a mapping by entity."""
        return entity_labels(self.layout, self.frame, spec, role)

    def test_network(self, w: WeightsLike, w_ids: IdsLike, standardize: Standardize) -> Network:
        """The weights for a test: the model's own, one of them by name, or the caller's."""
        if w is None or (isinstance(w, str) and w in self._named_networks):
            if w_ids is not None or standardize is not None:
                raise ValueError("w_ids= and standardize= apply only to a matrix given as w=.")
            own = self.networks or self.error_networks
            chosen = own if w is None else {w: self._named_networks[w]}
            if not chosen:
                raise WeightsError("The model has no weights. Give some as w=.")
        else:
            chosen = self._in_sample(align_networks(w, w_ids, standardize, self.layout))
        return add_networks(list(chosen.values()))

    @property
    def _named_networks(self) -> dict[str, Network]:
        errors = self.error_networks.items()
        return self.networks | {f"w_error[{k}]" if k in self.networks else k: v for k, v in errors}

    def notes(self) -> list[str]:
        """What a summary must say about the sample and the weights."""
        notes = [f"Formula: {' '.join(self.formula.split())}"] if self.formula else []
        if self.lost:
            lost = first_few(self.layout.periods.labels[: self.lost])
            notes.append(f"{count(self.lost, 'period')} lost to lags, for all entities: {lost}.")
        if absent := int(
            (~self.in_network[self.lost :]).sum() if self.in_network is not None else 0
        ):
            notes.append(f"Entities are out of the network in {count(absent, 'entity-period')}.")
        if not self.present.all():
            seen = (~np.isnan(self.y)).sum(axis=0)
            notes.append(
                f"Unbalanced: {count(seen.sum(), 'row')} of {count((seen > 0).sum(), 'entity')} "
                f"used, with {seen[seen > 0].min()} to {count(seen.max(), 'period')} each."
            )
        if self.entrants is not None:
            rows = count((~np.isnan(self.entrants)).sum(), "row")
            notes.append(f"{rows} without lags stay in the network, but are not fitted.")
        for name, network in self._named_networks.items():
            islands = self.entities[(network.isolated & self.present).any(axis=0)]
            listed = f"{count(len(islands), 'island')} ({first_few(islands)})"
            listed = listed if len(islands) else "no islands"
            notes.append(f"Weights {name}: {describe_scaling(network)}; {listed}.")
        return notes
