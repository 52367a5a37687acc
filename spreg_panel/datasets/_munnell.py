"""Munnell's panel of public capital and output."""

from typing import Any

from ._states import borders, state_shapes, state_table


def munnell(shapes: bool = False) -> tuple[Any, Any]:
    """Output and capital in the 48 contiguous US states, 1970 to 1986 (Munnell, 1990).

    The panel comes from linearmodels (the ``data`` extra), and the map from libpysal.

    Parameters
    ----------
    shapes : bool
        Give a GeoDataFrame, with each state's outline in all its rows.

    Returns
    -------
    data : pandas.DataFrame
        ``state``, ``year``, ``gsp`` (gross state product), ``pcap`` (public capital) and its parts
        ``hwy``, ``water`` and ``util``, ``pc`` (private capital), ``emp`` (employment) and
        ``unemp`` (the unemployment rate in percent). The names are those of plm's ``Produc``.
    w : libpysal.weights.W
        Shared borders, by state name, row-standardised.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.munnell()
    >>> data.shape, w.neighbors["Maine"]
    ((816, 10), ['New Hampshire'])
    """
    try:
        from linearmodels.datasets import munnell as source
    except ImportError as error:
        raise ImportError(
            "This panel needs linearmodels: python -m pip install linearmodels"
        ) from error
    outlines, data = state_shapes(), source.load()
    names = data.pop("ST_ABB").map(outlines.set_index("STATE_ABBR")["STATE_NAME"])
    data = data.rename(columns=str.lower).rename(columns={"yr": "year", "p_cap": "pcap"})
    data = data.assign(state=names)
    if shapes:
        geometry = outlines.set_index("STATE_NAME").geometry.loc[names]
        data = type(outlines)(data, geometry=geometry.array)
    return data, borders(state_table()["Name"].tolist())
