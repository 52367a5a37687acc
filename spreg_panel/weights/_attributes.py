"""Weights from a column of the data."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.index.columns import as_categories, numeric_column
from .._data.index.ids import lookalikes
from .._data.index.layout import get_column
from .._errors import PanelDataError, WeightsError, first_few, quoted
from .._numerics.dense import selection, to_sparse
from ._entities import Entities
from ._graphs import Graph, as_graph, require_room_for


def similarity(data: pd.DataFrame, column: Hashable, ids: Hashable = None) -> Graph:
    """Economic distance: one over the absolute gap between two entities' means of a column.

    The means are over the values that are not missing. Such weights are exogenous only if the
    column is, so prefer values from before the sample.

    Parameters
    ----------
    data : DataFrame
        Long, or with a row per entity.
    column, ids : str
        The column to compare, and that of the ids. By default those are the (first) index.

    Examples
    --------
    >>> import pandas as pd
    >>> import spreg_panel as sp
    >>> data = pd.DataFrame({"id": ["a", "b", "c"], "gdp": [1.0, 3.0, 5.0]})
    >>> sp.weights.similarity(data, "gdp", ids="id")["a"].tolist()
    [0.5, 0.25]
    """
    entities = Entities.of(data, ids)
    values = numeric_column(get_column(entities.data, column, "column"), str(column))
    means = pd.Series(values).groupby(entities.of_row).mean().to_numpy()
    if (lacking := ~np.isfinite(means)).any():
        raise PanelDataError(
            f"{column!r} has no finite mean for {first_few(entities.ids[lacking])}. Fill it in."
        )
    order = np.argsort(means, kind="stable")
    # Means that differ only by rounding would get weights of 1e16.
    if (tied := np.diff(means[order]) <= 1e-12 * np.abs(means[order][1:])).any():
        raise WeightsError(
            f"{column!r} has equal means for {entities.pairs(order[:-1][tied], order[1:][tied])}, "
            "so their weights would be infinite. Use a column with more digits, or link entities "
            "with equal values by sp.weights.groups."
        )
    require_room_for(float(len(means)) ** 2, "Use sp.weights.groups on bands of the column.")
    gaps = np.abs(means[:, None] - means)
    np.fill_diagonal(gaps, np.inf)
    return as_graph(to_sparse(1 / gaps), entities.ids)


def groups(data: pd.DataFrame, column: Hashable, ids: Hashable = None) -> Graph:
    """A weight of one between entities with the same value of a column, such as their region.

    An entity alone in its group is an island. The arguments are those of `similarity`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spreg_panel as sp
    >>> data = pd.DataFrame({"id": ["a", "b", "c"], "region": ["north", "south", "north"]})
    >>> sp.weights.groups(data, "region", ids="id").neighbors["a"]
    ('c',)
    """
    entities = Entities.of(data, ids)
    labels = as_categories(get_column(entities.data, column, "column"))
    if twins := lookalikes(labels.remove_unused_categories().categories):
        raise PanelDataError(f"These groups look alike: {quoted(twins, 6)}. Spell each one way.")
    codes = entities.constant(labels, repr(column)).codes.astype(np.int64)
    require_room_for(float((np.bincount(codes) ** 2).sum()), "Use smaller groups.")
    members = selection(codes, codes.max() + 1)
    return as_graph(members @ members.T - sparse.eye_array(len(codes)), entities.ids)
