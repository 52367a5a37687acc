"""Weights from shapes or coordinates."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from .._data.index.columns import numeric_column
from .._data.index.layout import get_column
from .._data.places import centres_in_degrees, require_degrees, require_longitude_first
from .._errors import (
    PanelDataError,
    PanelWarning,
    WeightsError,
    check_choice,
    check_integer,
    first_few,
    warn,
)
from .._numerics.sphere import nearby, on_unit_sphere
from .._typing import Array, Matrix
from ._entities import Entities
from ._graphs import Graph, as_graph, require_room_for

Coords = Sequence[Hashable] | None


def contiguity(where: Any, ids: Hashable = None, kind: Literal["queen", "rook"] = "queen") -> Graph:
    """A weight of one between polygons that touch.

    Parameters
    ----------
    where : GeoDataFrame
        Long, or with a row per entity.
    ids : str, optional
        The column of the ids. By default they are the (first) index.
    kind : {"queen", "rook"}
        Whether a shared corner is enough, or it takes a shared edge.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> import spreg_panel as sp
    >>> states = geopandas.read_file(libpysal.examples.get_path("us48.shp"))
    >>> sp.weights.contiguity(states, ids="STATE_NAME").neighbors["Maine"]
    ('New Hampshire',)
    """
    import libpysal.graph

    check_choice("kind", kind, ("queen", "rook"))
    entities = Entities.of(where, ids)
    shapes = _shapes(entities, "Give a GeoDataFrame of polygons.")
    if not shapes.geom_type.str.endswith("Polygon").all():
        raise PanelDataError("Contiguity needs polygons. For points, use nearest or distance.")
    links = libpysal.graph.Graph.build_contiguity(shapes, rook=kind == "rook").adjacency
    ends = tuple(links.index.get_level_values(side).to_numpy() for side in (0, 1))
    return as_graph(sparse.csr_array((links.to_numpy(), ends), (len(shapes),) * 2), entities.ids)


def nearest(where: Any, k: int, ids: Hashable = None, *, coords: Coords = None) -> Graph:
    """A weight of one for each entity's `k` nearest others. The links need not be mutual.

    Parameters
    ----------
    where : GeoDataFrame, or a DataFrame with `coords`
        Long, or with a row per entity. Polygons count at their centroids.
    k : int
    ids : str, optional
        The column of the ids. By default they are the (first) index.
    coords : (str, str), optional
        The columns of the longitude and the latitude.

    Examples
    --------
    >>> import pandas as pd
    >>> import spreg_panel as sp
    >>> towns = pd.DataFrame({"lon": [0, 1, 3], "lat": [50, 50, 50]}, ["a", "b", "c"])
    >>> sp.weights.nearest(towns, 1, coords=("lon", "lat")).neighbors
    {'a': ('b',), 'b': ('a',), 'c': ('b',)}
    """
    check_integer("k", k, 1)
    entities = Entities.of(where, ids)
    places, n = _places(entities, coords), len(entities.ids)
    if k >= n:
        raise WeightsError(f"With {n} entities, k must be at most {n - 1}.")
    _require_apart(places, entities)
    distances, found = places.tree.query(places.tree.data, k + 2)
    if (tied := distances[:, -1] <= distances[:, -2] * (1 + 1e-10)).any():
        warn(
            f"For {first_few(entities.ids[tied])}, the last of the {k} nearest is no nearer than "
            "the next, so the choice between them is arbitrary. Use another k, or "
            'sp.weights.distance with decay="none" and a cutoff.',
            PanelWarning,
        )
    ends = np.arange(n).repeat(k), found[:, 1:-1].ravel()
    return as_graph(sparse.csr_array((np.ones(n * k), ends), (n, n)), entities.ids)


def distance(
    where: Any,
    ids: Hashable = None,
    decay: Literal["inverse", "exponential", "none"] = "inverse",
    power: float = 1,
    cutoff: float | None = None,
    *,
    coords: Coords = None,
) -> Graph:
    """Weights that fall with the distance d between two entities.

    Longitudes and latitudes give great-circle kilometres. Projected shapes keep the units of
    their crs, usually metres.

    Parameters
    ----------
    where, ids, coords
        As in `nearest`.
    decay : {"inverse", "exponential", "none"}
        The weight is ``d ** -power``, ``exp(-power * d)`` or one.
    power : float
    cutoff : float, optional
        The longest distance that gives a link.

    Examples
    --------
    >>> import pandas as pd
    >>> import spreg_panel as sp
    >>> towns = pd.DataFrame({"lon": [0, 1, 3], "lat": [0, 0, 0]}, ["a", "b", "c"])
    >>> w = sp.weights.distance(towns, cutoff=250, coords=("lon", "lat"))
    >>> (1 / w["b"]).round().tolist()
    [111.0, 222.0]
    """
    check_choice("decay", decay, ("inverse", "exponential", "none"))
    for name, value in (("power", power), ("cutoff", 1 if cutoff is None else cutoff)):
        if not isinstance(value, Real) or not float(value) > 0:
            raise ValueError(f"{name} must be a positive number, not {value!r}.")
    entities = Entities.of(where, ids)
    places = _places(entities, coords)
    if decay == "inverse":
        _require_apart(places, entities)
    links = places.within(np.inf if cutoff is None else cutoff)
    if not links.nnz:
        raise WeightsError(f"No two entities are within {cutoff:g} {places.unit}. Raise cutoff=.")
    lengths = links.data
    if decay == "inverse":
        links.data = lengths ** -float(power)
    else:
        links.data = np.exp(-power * lengths * (decay == "exponential"))
    has_links = np.diff(links.indptr) > 0
    if (lost := has_links & (links @ np.ones(len(has_links)) < 1e-100)).any():
        raise WeightsError(
            f"All the weights of {first_few(entities.ids[lost])} are zero to rounding, as "
            f"distances are in {places.unit}. Lower power=, as to {1 / np.median(lengths):.1g}."
        )
    return as_graph(links, entities.ids)


class _Places(NamedTuple):
    """`points` (n, 2) are in degrees if the `unit` is km, and else on a plane."""

    points: Array
    tree: spatial.KDTree
    unit: str

    def within(self, cutoff: float) -> Matrix:
        """The distances up to `cutoff` between different entities, zeros included."""
        n = len(self.points)
        if cutoff == np.inf:
            require_room_for(float(n) ** 2, "Give a cutoff=.")
        if self.unit == "km":
            runs = [(r.start + d.row, d.col, d.data) for r, d in nearby(self.points, cutoff)]
            rows, columns, lengths = map(np.concatenate, zip(*runs))
        else:
            pairs = self.tree.sparse_distance_matrix(self.tree, cutoff, output_type="ndarray")
            rows, columns, lengths = pairs["i"], pairs["j"], pairs["v"]
        other = rows != columns
        return sparse.csr_array((lengths[other], (rows[other], columns[other])), (n, n))


def _shapes(entities: Entities, remedy: str) -> Any:
    """A GeoSeries with one for each entity, numbered from zero."""
    import geopandas

    data = entities.data
    names = [name for name, dtype in data.dtypes.items() if dtype.name == "geometry"]
    if not names:
        raise PanelDataError(f"The data have no shapes. {remedy}")
    shapes = geopandas.GeoSeries(data.geometry if hasattr(data, "crs") else data[names[0]])
    entities.constant(shapes.to_wkb().mask(shapes.is_empty).to_numpy(), "The shape")
    return shapes.iloc[entities.first_rows].reset_index(drop=True)


def _places(entities: Entities, coords: Coords) -> _Places:
    usage = "Give the columns of longitude and latitude, as in coords=('lon', 'lat')."
    if coords is not None:
        if isinstance(coords, str) or len(coords) != 2:
            raise PanelDataError(f"coords cannot be read. {usage}")
        require_longitude_first(coords)
        columns = (numeric_column(get_column(entities.data, c, "coords="), str(c)) for c in coords)
        points = np.column_stack([entities.constant(v, repr(c)) for v, c in zip(columns, coords)])
    elif (shapes := _shapes(entities, usage)).crs is not None and shapes.crs.is_geographic:
        points = centres_in_degrees(shapes).to_numpy()
    else:
        points = pd.DataFrame(shapes.centroid.get_coordinates()).to_numpy()
        if shapes.crs is None and (np.abs(points) <= (360, 90)).all():
            warn(
                "The shapes have no crs, so distances are taken on a plane, in their own units. If "
                "those are degrees, use .set_crs(4326) to get kilometres; if not, set their crs.",
                PanelWarning,
            )
        unit = "the shapes' units" if shapes.crs is None else shapes.crs.axis_info[0].unit_name
        return _Places(points, spatial.KDTree(points), unit)
    require_degrees(points, entities.ids)
    return _Places(points, spatial.KDTree(on_unit_sphere(points)), "km")


def _require_apart(places: _Places, entities: Entities) -> None:
    # Up to rounding, since longitudes of -180 and 180 are the same.
    pairs = places.tree.query_pairs(1e-13 * np.abs(places.tree.data).max(), output_type="ndarray")
    if len(pairs):
        raise WeightsError(
            f"These entities are at the same place: {entities.pairs(*pairs.T)}. Correct their "
            'coordinates, or use sp.weights.distance with decay="exponential" or "none".'
        )
