"""The CD test and the exponent of cross-sectional dependence, on a column of a long frame."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._data.index.frames import as_pandas
from .._data.index.layout import Layout, lay_out
from .._data.index.variables import variable_grid
from .._data.weights.network import add_networks, align_networks
from .._errors import PanelDataError, check_fraction, check_integer
from .._inference.cross_dependence import dependence_exponent
from .._inference.hypothesis import HypothesisTest
from .._inference.residual_tests import cross_dependence_test, require_variation
from .._report.estimates import Estimates
from .._typing import Array, IdsLike, WeightsLike


def pesaran_cd(
    data: pd.DataFrame | pd.Series,
    column: Hashable = None,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    w: WeightsLike = None,
    w_ids: IdsLike = None,
) -> HypothesisTest:
    """Pesaran's (2004, 2015) CD test of weak cross-sectional dependence.

    Parameters
    ----------
    data : pandas.DataFrame, or a Series indexed by (entity, time)
        In an unbalanced panel each pair of entities uses the periods it shares, if three or more.
    column : str
        The variable to test, for a DataFrame.
    entity, time : str, optional
        Columns or index levels. By default a two-level index is read as (entity, time).
    w, w_ids : optional
        Weights, as in a model's ``from_formula``: use only the pairs of entities that they link.
    """
    values, layout, name = _read(data, column, entity, time, complete=False)
    network = None
    if w is not None:
        network = add_networks(list(align_networks(w, w_ids, None, layout).values()))
    return cross_dependence_test(values, layout.entities, name, network)


def cd_exponent(
    data: pd.DataFrame | pd.Series,
    column: Hashable = None,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    components: int = 4,
    size: float = 0.1,
) -> Estimates:
    """The exponent of cross-sectional dependence (Bailey, Kapetanios and Pesaran, 2016).

    About ``n ** exponent`` entities load on a common factor, so 1 is strong dependence. It is
    identified only above 1/2: use it after `pesaran_cd` has rejected.

    Parameters
    ----------
    data, column, entity, time
        As in `pesaran_cd`, for a balanced panel. Each entity's series is standardised.
    components : int
        Principal components removed to measure the idiosyncratic noise.
    size : float
        Family-wise size of the tests that pick the entities which load on the factor.

    Returns
    -------
    Estimates
        With the one parameter ``exponent``.
    """
    check_integer("components", components, 1)
    check_fraction("size", size)
    values, layout, name = _read(data, column, entity, time, complete=True)
    entities = layout.entities
    if len(values) < 10 or min(values.shape) <= components + 1:
        raise PanelDataError(
            f"The exponent needs ten periods, and more than {components + 1} entities and periods."
        )
    require_variation(values, entities, name)
    exponent, error = dependence_exponent(values, components, size)
    notes = ["The exponent is identified only above 0.5, where the CD test rejects."]
    facts = {"Variable": name, "No. Entities": str(len(entities)), "No. Periods": str(len(values))}
    params, title = pd.Series({"exponent": exponent}), "Exponent of cross-sectional dependence"
    return Estimates(params, np.array([[error**2]]), values.size, title, facts, notes)


def _read(
    data: pd.DataFrame | pd.Series,
    column: Hashable,
    entity: Hashable,
    time: Hashable,
    complete: bool,
) -> tuple[Array, Layout, str]:
    if isinstance(data, pd.Series):
        column = "the series" if data.name is None else data.name
        data = data.to_frame(column)
    data = as_pandas(data)
    layout = lay_out(data, entity, time)
    return variable_grid(data, layout, column, complete), layout, str(column)
