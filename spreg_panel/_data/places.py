"""Longitudes and latitudes, from columns or from shapes."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._errors import PanelDataError, first_few, quoted
from .._typing import Array


def require_longitude_first(columns: Sequence[Hashable]) -> None:
    names = [str(name) for name in columns]
    if names[0].lower().startswith("lat") or names[1].lower().startswith(("lon", "lng")):
        raise PanelDataError(f"coords is {quoted(names)}, but longitude comes first. Swap them.")


def require_degrees(points: Array, entities: pd.Index) -> None:
    if (outside := ~(np.abs(points) <= (360, 90)).all(axis=1)).any():
        raise PanelDataError(
            f"coords are not a longitude and a latitude in degrees for "
            f"{first_few(entities[outside])}. Put longitude first; for projected coordinates, "
            "give shapes with their crs, as from "
            "geopandas.GeoSeries.from_xy(data.x, data.y, crs=...)."
        )


def centres_in_degrees(shapes: pd.Series) -> pd.DataFrame:
    import geopandas

    centres = geopandas.GeoSeries(shapes)
    if centres.crs is None:
        raise PanelDataError(
            "The shapes in coords have no crs, so their units are unknown. Set it, as in "
            ".set_crs(4326) for degrees."
        )
    centres = centres.to_crs(4326)
    if not (centres.geom_type == "Point").all():
        # An equal-area projection of the world, since degrees are not lengths.
        centres = centres.to_crs(6933).centroid.to_crs(4326)
    return pd.DataFrame({"lon": centres.x, "lat": centres.y})
