"""The borders and shapes of the 48 contiguous US states, from ``libpysal.examples``."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._data.weights.reading import read_weights


def state_table() -> pd.DataFrame:
    """Names, FIPS codes and incomes, in the order of the file of borders."""
    import libpysal

    return pd.read_csv(libpysal.examples.get_path("usjoin.csv"))


def borders(states: Sequence[str]) -> Any:
    """A row-standardised W. `states` are labels for the rows of `state_table`."""
    import libpysal

    read = read_weights(libpysal.examples.get_path("states48.gal"), None, "w")
    names = [states[int(position)] for position in read.ids]
    linked = dict(zip(names, read.matrix.tolil().rows))
    w = libpysal.weights.W({state: [names[j] for j in linked[state]] for state in states})
    w.transform = "r"
    return w


def state_shapes() -> Any:
    """A GeoDataFrame with ``STATE_NAME`` and ``STATE_ABBR``, in degrees."""
    import geopandas
    import libpysal

    shapes = geopandas.read_file(libpysal.examples.get_path("us48.shp"))
    return shapes[["STATE_NAME", "STATE_ABBR", "geometry"]].set_crs(4326)
