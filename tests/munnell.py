"""Munnell's panel of state output: Produc and usaww in R."""

from functools import cache

import libpysal
import numpy as np
from linearmodels.datasets import munnell

FORMULA = "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + UNEMP"
GAL = libpysal.examples.get_path("states48.gal")


@cache
def _load():
    return munnell.load()


def load(missing=False):
    """The data, and the keywords that match them to `GAL`. `missing` hides 83 responses."""
    data = _load().copy()
    states = list(dict.fromkeys(data.STATE))
    if missing:
        position = data.STATE.astype(object).map(states.index)
        data["GSP"] = np.where((7 * position + 3 * (data.YR - 1970)) % 10 == 0, np.nan, data.GSP)
    return data, {"entity": "STATE", "time": "YR", "w_ids": states, "standardize": "row"}
