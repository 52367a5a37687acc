"""What every estimator takes and gives: plain functions turn a problem into a solution."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._data.model_weights import ModelWeights
from .._data.panel import Panel
from .._data.weights.network import Network
from .._errors import count
from .._inference.clustering import Clustering, is_over_time
from .._inference.serial_correlation import SerialTest
from .._numerics.accuracy import Accuracy, Traces, allowing
from .._numerics.memory import explaining_shortage, require_memory
from .._numerics.threads import Threads, threads_for
from .._processes.absorbing import Absorber
from .._processes.process import Specification
from .._typing import Array, IdsLike, Standardize, WeightsLike

# For a field of a solution that can be worked out again from the others.
NOT_SAVED = {"saved": False}


@dataclass(frozen=True, eq=False)
class PanelProblem(ABC):
    """What is to be estimated. A model adds its options as fields, under their public names, and
    derives its arrays from them and the panel in cached properties."""

    # The model's class, and its name in saved files.
    model_name: ClassVar[str]
    # The oldest format that holds all its options.
    saved_format: ClassVar[int] = 1
    # Options that came later, each with the format that holds other values than its default.
    later_options: ClassVar[dict[str, int]] = {}
    # The oldest format in which it may have absent rows or missing responses.
    incomplete_format: ClassVar[int] = 5
    # Its own covariances, beside the clustered ones.
    cov_types: ClassVar[tuple[str, ...]] = ("robust", "nonrobust")
    # Why its errors cannot be clustered over time, if they cannot.
    not_over_time: ClassVar[str] = ""
    # What to do if unequal variances bias its spatial coefficients.
    bias_remedy: ClassVar[str] = (
        'SpatialFixedEffects with method="heteroskedastic" has no such bias.'
    )
    # The numbers that a fit holds at its peak for each cell, and the further ones for each of its
    # variables. Factors, probes and instruments ask for their own room.
    footprint: ClassVar[tuple[float, float]] = (10, 4)
    panel: Panel

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which the model's constructor poses this problem on a `Panel`."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @property
    def needed_format(self) -> int:
        """The oldest format that holds its options as they are set."""
        later = [self.later_options.get(name, 1) for name in self.saved_options]
        incomplete = self.incomplete_format * bool(np.isnan(self.panel.y).any())
        return max(self.saved_format, 4 * bool(self.panel.absorbed), incomplete, *later)

    @property
    def saved_options(self) -> dict[str, Any]:
        """Without the `later_options` that are at their defaults, which older releases lack."""
        defaults = {field.name: field.default for field in fields(self)}
        return {
            name: value
            for name, value in self.options.items()
            if name not in self.later_options or value != defaults[name]
        }

    @classmethod
    def migrated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """The options that pose the problem of a file from before `saved_format`."""
        return options

    @property
    def k(self) -> int:
        """The number of regressors."""
        return len(self.panel.x_names)

    @cached_property
    def weights(self) -> ModelWeights:
        return ModelWeights.of(self.panel, getattr(self, "spatial", "lag"))

    @cached_property
    def specification(self) -> Specification:
        return self.weights.specification(len(self.panel.periods))

    @property
    def units(self) -> Array:
        """The scale of each spatial and serial coefficient."""
        return self.specification.units

    @abstractmethod
    def names(self, method: str | None = None) -> list[str]:
        """The parameters that a method reports; by default, the default method."""

    def check_clustering(self, kind: str, groups: Sequence[Array]) -> None:
        """Raise if this covariance is not valid for the model. `groups` are as in `Clustering`."""
        if self.not_over_time and is_over_time(kind, groups):
            what = "Groups that change over time are" if groups else f'cov_type="{kind}" is'
            raise ValueError(
                f"{what} not valid for {self.model_name}: {self.not_over_time} Use "
                'cov_type="cluster" with groups of entities, or "conley".'
            )

    def require_room(self) -> None:
        (periods, n), (fixed, each) = self.panel.present.shape, self.footprint
        require_memory(
            n * periods * (fixed + each * (self.k + 1)),
            f"Fitting {n:,} entities over {periods:,} periods",
            "Free some memory, or use fewer entities, periods or terms.",
        )

    @cached_property
    def absorber(self) -> Absorber:
        """For a model with `effects`, on the observed cells, entity by entity."""
        panel = self.panel
        weights = ~np.isnan(panel.y) * (
            1.0 if panel.sample_weights is None else panel.sample_weights
        )
        return Absorber(panel.effect_codes(self.options["effects"]), weights.T.ravel())

    def absorbed_notes(self) -> list[str]:
        notes, panel = [], self.panel
        if panel.absorbed:
            levels = (
                f"{name} ({len(np.unique(codes[panel.present])):,} levels)"
                for name, codes in panel.absorbed.items()
            )
            rank = self.absorber.rank
            notes.append(
                f"Absorbed: {', '.join(levels)}. All effects take {rank:,} degrees of freedom."
            )
        return notes

    def singleton_notes(self) -> list[str]:
        alone = self.absorber.singletons.reshape(self.panel.y.shape[::-1]).T
        cells = self.panel.cells(alone)
        note = (
            f"{count(alone.sum(), 'singleton')}, alone in a level of some effect: {cells}. They "
            "stay in the network, but their own responses say nothing about the coefficients."
        )
        return [note] * bool(alone.any())

    def lost_share(self, clustering: Clustering | None) -> float:
        """The share of the cells that effects take, less those that lie within the clusters."""
        panel, cells = self.panel, 1.0 * ~np.isnan(self.panel.y.T.ravel())
        codes = panel.effect_codes(self.options["effects"])
        groups = (
            []
            if clustering is None
            else [np.broadcast_to(g, panel.y.shape[::-1]).ravel() for g in clustering.groups]
        )
        if clustering is not None and not groups:
            groups = panel.effect_codes("entity")[:1]
        every = self.absorber
        inside = [each for each in codes if any(every.is_within(each, group) for group in groups)]
        return (every.rank - max(Absorber(inside, cells).rank - 1, 0)) / cells.sum()

    def threads(self) -> Threads:
        """The number of threads that suits it."""
        return threads_for(0)

    @contextmanager
    def working(self, traces: Traces, repeats: float = 0.0) -> Iterator[Accuracy]:
        """The context of a fit, and of all that follows from it. See `Accuracy`."""
        accuracy = Accuracy(traces, max(len(self.panel.periods), repeats))
        with self.threads(), explaining_shortage(), allowing(accuracy):
            yield accuracy

    def test_network(self, w: WeightsLike, w_ids: IdsLike, standardize: Standardize) -> Network:
        """The weights for a test on the residuals."""
        return self.panel.test_network(w, w_ids, standardize)


@dataclass(frozen=True, kw_only=True)
class PanelSolution:
    """What an estimator found. A model adds its own fields: arrays, numbers, text and named tuples.

    `at_bound` and `weak` hold a flag per parameter. `covariance` is None if it is too large to
    write out, and `repaired` if it was not positive. `covariance_warning` is what checking a
    default found. A fit with lags of the response keeps its `serial_test`. `corrects_tests` says
    that its tests allow for a small sample by default; a saved fit keeps the tests that it had.
    `traces` holds for its impacts and tests too, and `probes` is the most that an estimate took.
    """

    # The fields that repeat arguments of `fit`, beside the method and the covariance type.
    arguments: ClassVar[tuple[str, ...]] = ("maxiter", "tol")
    params: Array
    method: str
    cov_type: str = ""
    converged: bool
    iterations: int
    llf: float | None
    at_bound: Array
    weak: Array
    covariance: Array | None = None
    clustering: Clustering | None = None
    use_t: bool = False
    repaired: bool = False
    covariance_warning: str = ""
    serial_test: SerialTest | None = None
    corrects_tests: bool = False
    traces: Traces = "exact"
    probes: int = 0

    @property
    def needed_format(self) -> int:
        """The oldest format that holds it."""
        return 2 if self.clustering or self.use_t else 1

    @property
    def fit_options(self) -> dict[str, Any]:
        """The keywords that repeat this fit."""
        names = "method", "cov_type", "use_t", "traces", *self.arguments
        return {name: getattr(self, name) for name in names} | {"cov_kwds": self.clustering}


P = TypeVar("P", bound=PanelProblem)
S = TypeVar("S", bound=PanelSolution)
