"""Spatial weights in the panel's entity order, for every period."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import PanelWarning, WeightsError, check_choice, count, first_few, quoted, warn
from ..._numerics.spectrum import spectral_radius
from ..._processes.filters import stack_periods
from ..._typing import Array, IdsLike, Matrix, Standardize, WeightsLike
from ..index.ids import as_index, is_numbering, locate
from ..index.layout import Layout
from .matching import in_entity_order, require_links_kept
from .reading import TimeVarying, by_period, read_weights

_SPARSE_PARTS = ("indptr", "indices", "data")


@dataclass(frozen=True)
class Network:
    """Distinct (n, n) sparse `matrices`, and which of them holds in each period.

    `divisor` is what standardize="spectral" divided a single matrix by.
    """

    matrices: tuple[Matrix, ...]
    matrix_of: Array
    standardize: Standardize
    divisor: float | None = None

    @property
    def is_fixed(self) -> bool:
        return len(self.matrices) == 1

    def only_matrix(self, purpose: str) -> Matrix:
        if not self.is_fixed:
            raise WeightsError(
                f"{purpose} needs weights that stay the same over time. Give one matrix."
            )
        return self.matrices[0]

    def spans(self) -> Iterator[tuple[Matrix, Array]]:
        """Each distinct matrix, with the periods in which it holds."""
        for position, matrix in enumerate(self.matrices):
            yield matrix, np.flatnonzero(self.matrix_of == position)

    def lag(self, grid: Array) -> Array:
        """The spatial lag of a (periods, entities, ...) array."""
        lagged = np.empty(grid.shape)
        for matrix, periods in self.spans():
            block = np.moveaxis(grid[periods], 1, 0)
            product = matrix @ block.reshape(len(block), -1)
            lagged[periods] = np.moveaxis(product.reshape(block.shape), 0, 1)
        return lagged

    @property
    def isolated(self) -> Array:
        """(periods, entities): true where an entity has no neighbour."""
        return np.array([np.diff(matrix.indptr) == 0 for matrix in self.matrices])[self.matrix_of]

    @property
    def row_sums(self) -> Array:
        """(periods, entities)."""
        return np.array([m @ np.ones(m.shape[1]) for m in self.matrices])[self.matrix_of]

    def among(self, present: Array) -> "Network":
        """Without the links of entities that are absent (periods, entities), standardised anew."""
        if present.all():
            return self
        keys = np.column_stack([self.matrix_of, present])
        distinct, matrix_of = np.unique(keys, axis=0, return_inverse=True)
        matrices = []
        for key in distinct:
            keep = sparse.diags_array(key[1:].astype(float))
            cut = sparse.csr_array(keep @ self.matrices[key[0]] @ keep)
            cut.eliminate_zeros()
            matrices.append(standardized(cut, self.standardize))
        return Network(tuple(matrices), matrix_of.ravel(), self.standardize)

    def previous(self) -> "Network":
        """The network of the period before; in the first period, no links."""
        empty = sparse.csr_array(self.matrices[0].shape)
        matrix_of = np.append(len(self.matrices), self.matrix_of[:-1])
        return replace(self, matrices=(*self.matrices, empty), matrix_of=matrix_of)

    def during(self, periods: slice | Array) -> "Network":
        used, matrix_of = np.unique(self.matrix_of[periods], return_inverse=True)
        return replace(self, matrices=tuple(self.matrices[i] for i in used), matrix_of=matrix_of)


Networks: TypeAlias = Mapping[str, Network]


def during(networks: Networks, first: int) -> dict[str, Network]:
    """From the period `first` on."""
    return {name: network.during(slice(first, None)) for name, network in networks.items()}


def add_networks(networks: Sequence[Network]) -> Network:
    keys = np.column_stack([network.matrix_of for network in networks])
    distinct, matrix_of = np.unique(keys, axis=0, return_inverse=True)
    parts = ([net.matrices[i] for net, i in zip(networks, key)] for key in distinct)
    return Network(tuple(sum(rest, first) for first, *rest in parts), matrix_of.ravel(), None)


def as_operators(networks: Sequence[Network]) -> list[Matrix]:
    """The matrices for a spatial filter: (n, n) if all are fixed, or else all (nT, nT)."""
    if all(network.is_fixed for network in networks):
        return [network.matrices[0] for network in networks]
    return [stack_periods([net.matrices[i] for i in net.matrix_of]) for net in networks]


def align_networks(
    w: WeightsLike,
    w_ids: IdsLike,
    standardize: Standardize,
    layout: Layout,
    role: str = "w",
    fitted: pd.Index | None = None,
) -> dict[str, Network]:
    """The caller's weights by name. A single matrix goes under `role`. For a prediction, links to
    the `fitted` entities must not be cut."""
    check_choice("standardize", standardize, (None, "row", "spectral"))
    named = dict(w) if isinstance(w, Mapping) else {role: w}
    if not named or not all(isinstance(name, str) for name in named):
        raise WeightsError(
            f"A dict for {role} maps names (text) to matrices. For weights that change over "
            "time, use TimeVarying({period: w}); for lists of neighbours, libpysal.weights.W."
        )
    networks = {}
    for name, one in named.items():
        ids = w_ids.get(name) if isinstance(w_ids, Mapping) else w_ids
        label = role if name == role else f"{role}[{name!r}]"
        networks[name] = _align(one, ids, standardize, layout, label, fitted)
    return networks


def _align(
    w: WeightsLike,
    w_ids: IdsLike,
    standardize: Standardize,
    layout: Layout,
    label: str,
    fitted: pd.Index | None,
) -> Network:
    periods = layout.periods.labels
    if isinstance(w, TimeVarying):
        given, keys = list(by_period(w).values()), as_index(by_period(w))
        positions = locate(periods, keys)
        if (positions < 0).any():
            raise WeightsError(
                f"{label} has no weights for the periods {quoted(periods[positions < 0])}; its "
                f"keys are {quoted(keys)}. Give weights for every period, labelled as in the data."
            )
        sources = [(given[i], f"{label} for {period}") for i, period in zip(positions, periods)]
    else:
        sources = [(w, label)] * len(periods)

    has_row = layout.has_row
    identities = np.array([id(source) for source, _ in sources])
    matrices: list[Matrix] = []
    matrix_of = np.zeros(len(periods), dtype=np.int64)
    surplus: dict[Hashable, None] = {}
    for identity in dict.fromkeys(identities):
        span = np.flatnonzero(identities == identity)
        source, name = sources[span[0]]
        read = read_weights(source, w_ids, name)
        matrix, unused = in_entity_order(read, layout, has_row[span].max(axis=0), name)
        if fitted is not None:
            require_links_kept(read, unused, fitted, name)
        surplus.update(dict.fromkeys(unused))
        matrix_of[span] = _position(standardized(matrix, standardize), matrices)
    if not any(matrix.nnz for matrix in matrices):
        raise WeightsError(f"{label} is all zeros: it links none of the entities in the data.")
    if surplus:
        advice = "" if standardize else ' Pass standardize="row" if its rows should sum to one.'
        if is_numbering(read.ids, in_order=False) and locate(pd.Index([0]), unused)[0] >= 0:
            advice += (
                " Its rows count from 0. If your entities count from 1, each now has the wrong "
                "neighbours: pass w_ids=."
            )
        warn(
            f"{label} has {count(len(surplus), 'entity')} not in the data ({first_few(surplus)}), "
            f"so it was cut down to the others.{advice}",
            PanelWarning,
        )
    is_divided = standardize == "spectral" and len(set(identities)) == 1
    divisor = float(matrix.data[0] / matrices[0].data[0]) if is_divided else None
    return Network(tuple(matrices), matrix_of, standardize, divisor)


def _position(matrix: Matrix, matrices: list[Matrix]) -> int:
    """Where `matrix` is in the list, adding it if it is new."""
    for position, other in enumerate(matrices):
        if all(np.array_equal(getattr(other, a), getattr(matrix, a)) for a in _SPARSE_PARTS):
            return position
    matrices.append(matrix)
    return len(matrices) - 1


def standardized(matrix: Matrix, how: str | None) -> Matrix:
    """Each row divided by its absolute sum ("row"), or all by the spectral radius."""
    if how is None or not matrix.nnz:
        return matrix
    scaled = matrix.copy()
    if how == "row":
        scaled.data /= np.repeat(abs(matrix) @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    elif (radius := spectral_radius(matrix)) > 0:
        scaled.data /= radius
    else:
        raise WeightsError(
            'The weights have no cycle, so all their eigenvalues are zero. Use standardize="row".'
        )
    return scaled


def _sums_of_linked_rows(network: Network) -> Array:
    return np.hstack([(m @ np.ones(m.shape[1]))[np.diff(m.indptr) > 0] for m in network.matrices])


def has_unit_rows(network: Network) -> bool:
    return bool(np.abs(_sums_of_linked_rows(network) - 1).max() < 1e-6)


def describe_scaling(network: Network) -> str:
    """The scaling as found in the row sums, whatever the caller's object claimed."""
    sums = _sums_of_linked_rows(network)
    if has_unit_rows(network):
        scaling = "row-standardised"
    else:
        binary = all((matrix.data == 1).all() for matrix in network.matrices)
        scaling = f"{'binary, ' * binary}row sums from {sums.min():.4g} to {sums.max():.4g}"
    applied = f'by standardize="{network.standardize}"' if network.standardize else "as given"
    return f"{scaling} ({applied}){'' if network.is_fixed else ', changing over time'}"


def are_equal(first: Network, second: Network) -> bool:
    """In every period, up to rounding."""
    pairs = (
        (first.matrices[i], second.matrices[j])
        for i, j in set(zip(first.matrix_of, second.matrix_of))
    )
    return all(abs(a - b).max() <= 1e-12 * abs(a).max() for a, b in pairs)
