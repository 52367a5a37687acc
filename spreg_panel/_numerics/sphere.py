"""Pairs of nearby places on the Earth, from a tree and a few rows at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse, spatial

from .._typing import Array, Matrix

EARTH_RADIUS_KM = 6371.0088
_PAIRS_AT_ONCE = 2**21


def on_unit_sphere(degrees: Array) -> Array:
    """(n, 3), from longitudes and latitudes. Chords have the order of great-circle distances."""
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def nearby(degrees: Array, cutoff: float) -> Iterator[tuple[slice, Matrix]]:
    """For runs of the (n, 2) longitudes and latitudes: a sparse (run, n) matrix in coordinate form
    with the great-circle kilometres to each place within the `cutoff`, zeros included."""
    points = on_unit_sphere(degrees)
    tree, chord = spatial.KDTree(points), 2 * np.sin(min(cutoff / EARTH_RADIUS_KM, np.pi) / 2)
    counts = tree.query_ball_point(points, chord, return_length=True)
    starts = np.unique(np.cumsum(counts) // _PAIRS_AT_ONCE, return_index=True)[1]
    for start, stop in pairwise([*starts, len(points)]):
        run = spatial.KDTree(points[start:stop])
        pairs = run.sparse_distance_matrix(tree, chord, output_type="ndarray")
        distances = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(pairs["v"] / 2, 1))
        shape = stop - start, len(points)
        yield slice(start, stop), sparse.coo_array((distances, (pairs["i"], pairs["j"])), shape)
