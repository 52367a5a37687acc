"""Any smooth function of some estimates, with its derivatives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array

# In standard errors: short enough for any function that the delta method suits.
_STEP = 1e-4


def linearised(
    function: Callable[[pd.Series], Any], params: pd.Series, errors: Array
) -> tuple[pd.Series, Array]:
    """The function's labelled values, and their derivatives (values, parameters)."""
    if not callable(function):
        raise ValueError('Give a function of the estimates, such as lambda p: p["x"] / p["z"].')

    def at(shift: Array | float) -> pd.Series:
        with np.errstate(all="ignore"):
            value = function(params + shift)
        if not isinstance(value, pd.Series | Mapping):
            numbers = np.ravel(value)
            value = dict(
                zip([f"f{j}" for j in range(len(numbers))] if np.ndim(value) else ["f"], numbers)
            )
        values = pd.Series(value, dtype=float).rename(index=str)
        if not (len(values) and np.isfinite(values).all()):
            raise ValueError(
                "The function must give finite numbers at the estimates and near them, but gives "
                f"{values.to_dict()}."
            )
        return values

    values, center = at(0.0), params.to_numpy()
    derivatives = np.zeros((len(values), len(params)))
    for j in np.flatnonzero(errors > 0):
        step = np.zeros(len(params))
        step[j] = (center[j] + max(_STEP * errors[j], 1e-9 * abs(center[j]))) - center[j]
        derivatives[:, j] = (at(step).to_numpy() - at(-step).to_numpy()) / (2 * step[j])
    return values, derivatives
