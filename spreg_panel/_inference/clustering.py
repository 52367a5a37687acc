"""Which errors may be correlated: ``cov_type`` and ``cov_kwds``, checked and tied to a panel."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from .._data.groups import entity_coordinates, group_codes
from .._data.panel import Panel
from .._errors import (
    DeficientDataError,
    UnknownOptionError,
    check_choice,
    check_integer,
    count,
    quoted,
)
from .._numerics.sphere import nearby
from .._typing import Array, ColumnsLike, Matrix

CLUSTERED = ("cluster", "driscoll-kraay", "conley")
_KEYWORDS = {
    "cluster": ("groups",),
    "driscoll-kraay": ("maxlags",),
    "conley": ("coords", "cutoff", "kernel"),
}
# Below this many groups, or independent spans under a kernel, tests reject far too often.
_FEW_GROUPS, _FEW_SPANS = 20, 10


class Clustering(NamedTuple):
    """Its fields are saved by position: add new ones last.

    `groups` holds one or two arrays of codes, as `group_codes` gives them, and `by` names them.
    After `among`, an entity that is in no group has the code -1.
    `df` are the degrees of freedom of tests. Under a kernel, `spans` counts the independent groups
    that would give as much bias.
    """

    kind: str
    use_correction: bool
    df: int
    groups: Sequence[Array] = ()
    by: str = ""
    spans: float = 0.0
    maxlags: int = 0
    coordinates: Array | None = None
    cutoff: float = 0.0
    kernel: str = "bartlett"

    @classmethod
    def by_entity(cls, n: int, name: Hashable = "entity") -> "Clustering":
        return cls("cluster", True, n - 1, [np.arange(n)[:, None]], str(name))

    def among(self, used: Array) -> "Clustering":
        """Counting only the `used` entities (n,). Its groups must be groups of entities."""
        if any((codes[used] < 0).any() for codes in self.groups):
            raise ValueError("The sample has new entities, so give cov_type= and cov_kwds= again.")
        if self.coordinates is not None:
            spans, df = _areas(self.coordinates[used], self.cutoff, self.kernel)
            return self._replace(spans=spans, df=df)
        groups = [np.full(codes.shape, -1) for codes in self.groups]
        for new, codes in zip(groups, self.groups):
            new[used, 0] = np.unique(codes[used, 0], return_inverse=True)[1]
        return self._replace(groups=groups, df=_fewest_groups(groups, [self.by] * 2) - 1)

    def correction(self, count: float) -> float:
        """The small-sample factor for that many groups, whose scores sum to zero."""
        return count / (count - 1) if self.use_correction else 1.0

    @property
    def joins_entities(self) -> bool:
        """Whether it allows for correlation between entities."""
        return self.kind != "cluster" or not all(map(is_within_entities, self.groups))

    @property
    def robust_to(self) -> str:
        """In a few words, for a table."""
        if self.kind == "driscoll-kraay":
            return f"correlation up to {count(self.maxlags, 'lag')}"
        where = f"{self.cutoff:g} km" if self.kind == "conley" else self.by
        return f"correlation within {where}"

    @property
    def description(self) -> str:
        if self.kind == "cluster":
            sizes = " and ".join(str(codes.max() + 1) for codes in self.groups)
            text = f"clustered by {self.by} ({sizes} clusters), robust to any variances and to "
            text += "any correlation within a cluster"
        elif self.kind == "conley":
            text = f"Conley's, with a {self.kernel} kernel, robust to any variances, to "
            text += f"correlation over time, and to correlation within {self.cutoff:g} km"
        else:
            text = f"Driscoll and Kraay's, with Bartlett weights and maxlags={self.maxlags}, "
            text += "robust to any variances and to any correlation that fades over time"
        return (
            f"Standard errors: {text}{'' if self.use_correction else '; no small-sample factor'}."
        )

    @property
    def is_modest(self) -> bool:
        """Whether there are enough clusters to go without a warning, but only just."""
        return self.kind == "cluster" and _FEW_GROUPS <= self.df + 1 < 2 * _FEW_GROUPS

    @property
    def groups_entities(self) -> bool:
        """Whether it is one grouping of whole entities, as the wild bootstrap needs."""
        return len(self.groups) == 1 and self.groups[0].shape[1] == 1

    def cautions(self, has_wild_bootstrap: bool) -> list[str]:
        if self.df + 1 >= (_FEW_GROUPS if self.kind == "cluster" else _FEW_SPANS):
            return []
        wild = ', or res.bootstrap(kind="wild")' * (has_wild_bootstrap and self.groups_entities)
        few, remedy = {
            "cluster": ("clusters", f"Use smaller groups{wild}"),
            "conley": ("independent areas", "Lower the cutoff"),
            "driscoll-kraay": ("independent spans of periods", "This needs a long panel"),
        }[self.kind]
        return [
            f"The standard errors rest on {self.df + 1} {few}, which is too few: they are noisy, "
            f"and tests can reject too often. {remedy}."
        ]


def is_within_entities(codes: Array) -> bool:
    """Whether no group has cells of two entities. A single row is for all of them."""
    codes = codes[codes[:, 0] >= 0]
    owner, entities = np.empty(codes.max() + 1, dtype=int), np.arange(len(codes))[:, None]
    owner[codes] = entities
    return len(codes) > 1 and bool((owner[codes] == entities).all())


def read_clustering(panel: Panel, kind: str, cov_kwds: Mapping[str, Any]) -> Clustering:
    valid = (*_KEYWORDS[kind], "use_correction")
    if unknown := [key for key in cov_kwds if key not in valid]:
        raise UnknownOptionError(
            f'Unknown option {quoted(unknown)} for cov_type="{kind}". Its options are '
            f"{', '.join(valid)}."
        )
    keywords = dict(cov_kwds)
    check_choice("use_correction", corrected := keywords.pop("use_correction", True), (True, False))
    if kind == "cluster":
        return _by_groups(panel, corrected, **keywords)
    return (_by_distance if kind == "conley" else _by_periods)(panel, corrected, **keywords)


def _by_groups(panel: Panel, corrected: bool, groups: ColumnsLike = None) -> Clustering:
    if isinstance(groups, pd.DataFrame):
        groups = [column for _, column in groups.items()]
    is_several = isinstance(groups, list | tuple) and len(groups) != len(panel.frame)
    listed = groups if is_several else [panel.entities.name if groups is None else groups]
    if len(listed) not in (1, 2):
        raise ValueError(
            f"groups lists {len(listed)} things. Give one grouping or two, such as "
            f"[{panel.entities.name!r}, {panel.periods.name!r}]."
        )
    codes, names = zip(*(group_codes(panel, each) for each in listed))
    df = _fewest_groups(codes, names) - 1
    return Clustering("cluster", corrected, df, list(codes), " and ".join(names))


def _fewest_groups(groups: Sequence[Array], names: Sequence[str]) -> int:
    sizes = [int(codes.max()) + 1 for codes in groups]
    if min(sizes) < 2:
        name = names[sizes.index(min(sizes))]
        raise DeficientDataError(
            f"All rows have the same {name}, and one cluster gives no standard errors. "
            "Use smaller groups."
        )
    return min(sizes)


def _by_periods(panel: Panel, corrected: bool, maxlags: int | None = None) -> Clustering:
    n_periods = len(panel.periods)
    if maxlags is None:
        # Newey and West's (1994) rule.
        maxlags = min(int(4 * (n_periods / 100) ** (2 / 9)), max(n_periods - 2, 0))
    check_integer("maxlags", maxlags, 0)
    if n_periods < max(maxlags + 2, 3):
        # No maxlags suits two periods. HSAR, which cannot cluster by entity, always has more.
        remedy = '. Use cov_type="cluster".'
        if n_periods >= 3:
            remedy = f" for maxlags={maxlags}. Lower it to {n_periods - 2} or less."
        raise DeficientDataError(
            f"Driscoll and Kraay's errors come from the variation over time, and {n_periods} "
            f"periods are too few{remedy}"
        )
    if maxlags:
        panel.layout.periods.require_even_steps('cov_type="driscoll-kraay"')
    weights = bartlett(n_periods, maxlags)
    spans, df = _spans(n_periods, weights.sum(), (weights**2).sum())
    return Clustering("driscoll-kraay", corrected, df, spans=spans, maxlags=int(maxlags))


def _by_distance(
    panel: Panel,
    corrected: bool,
    coords: ColumnsLike = None,
    cutoff: float | None = None,
    kernel: str = "bartlett",
) -> Clustering:
    check_choice("kernel", kernel, ("bartlett", "uniform"))
    if coords is None or not isinstance(cutoff, Real) or not 0 < float(cutoff) < np.inf:
        raise ValueError(
            'cov_type="conley" needs coords and a positive cutoff in km, as in '
            'cov_kwds={"coords": ("lon", "lat"), "cutoff": 500}.'
        )
    points, kilometres = entity_coordinates(panel, coords), float(cutoff)
    spans, df = _areas(points, kilometres, kernel)
    return Clustering("conley", corrected, df, (), "", spans, 0, points, kilometres, kernel)


def _areas(points: Array, cutoff: float, kernel: str) -> tuple[float, int]:
    """`_spans` under Conley's kernel."""
    parts = distance_weights(points, cutoff, kernel)
    spans, df = _spans(len(points), *np.sum([(k.data.sum(), k.data @ k.data) for _, k in parts], 0))
    if spans < 1.1:
        raise DeficientDataError(
            f"Nearly all entities lie within {cutoff:g} km of each other, which leaves nothing to "
            "estimate the standard errors from. Lower the cutoff."
        )
    return spans, df


def _spans(size: int, total: float, squares: float) -> tuple[float, int]:
    """From the sums of a kernel's weights and of their squares. Equal groups give G and G - 1."""
    return float(size**2 / total), max(round(size**2 / squares) - 1, 1)


def bartlett(n_periods: int, maxlags: int) -> Array:
    """(T, T): one less the gap between two periods over `maxlags` + 1, or zero."""
    return linalg.toeplitz(np.maximum(1 - np.arange(n_periods) / (maxlags + 1), 0))


def distance_weights(points: Array, cutoff: float, kernel: str) -> Iterator[tuple[slice, Matrix]]:
    """Runs of rows of the sparse (n, n) kernel."""
    for rows, weights in nearby(points, cutoff):
        weights.data = 1 - (kernel == "bartlett") * weights.data / cutoff
        yield rows, weights


def is_over_time(kind: str, groups: Sequence[Array]) -> bool:
    """Whether it tells an entity's periods apart."""
    return kind == "driscoll-kraay" or any(codes.shape[1] > 1 for codes in groups)
