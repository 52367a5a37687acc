"""US state incomes."""

from typing import Any

import numpy as np
import pandas as pd

from ._states import borders, state_table

# The regions of the Bureau of Economic Analysis, by state FIPS code.
_REGIONS = {
    "New England": (9, 23, 25, 33, 44, 50),
    "Mideast": (10, 24, 34, 36, 42),
    "Great Lakes": (17, 18, 26, 39, 55),
    "Plains": (19, 20, 27, 29, 31, 38, 46),
    "Southeast": (1, 5, 12, 13, 21, 22, 28, 37, 45, 47, 51, 54),
    "Southwest": (4, 35, 40, 48),
    "Rocky Mountain": (8, 16, 30, 49, 56),
    "Far West": (6, 32, 41, 53),
}


def us_income() -> tuple[pd.DataFrame, Any]:
    """Income per head in the 48 contiguous US states, 1930 to 2009.

    The figures are the Bureau of Economic Analysis's, as distributed in ``libpysal.examples``.

    Returns
    -------
    data : pandas.DataFrame
        ``state``, ``year``, ``region``, ``income`` (current dollars) and ``growth`` (100 times
        the change in log income since the year before).
    w : libpysal.weights.W
        Shared borders, by state name, row-standardised.
    """
    wide = state_table()
    states = wide.pop("Name").tolist()
    region_of = {code: region for region, codes in _REGIONS.items() for code in codes}
    regions = wide.pop("STATE_FIPS").map(region_of)
    income, years = wide.to_numpy(dtype=float), wide.columns.astype(int)[1:]
    data = pd.DataFrame(
        {
            "state": np.repeat(states, len(years)),
            "year": np.tile(years, len(states)),
            "region": np.repeat(regions.to_numpy(), len(years)),
            "income": income[:, 1:].ravel(),
            "growth": 100 * np.diff(np.log(income)).ravel(),
        }
    )
    return data, borders(states)
