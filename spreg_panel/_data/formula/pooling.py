"""Find terms whose value in a row depends on the other rows, such as a z-score or a quantile."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array

Inputs = Mapping[str, Array]


def is_pooled(term: Callable[[Inputs], Any], old: Inputs, new: Inputs) -> bool:
    """Whether `term` is another function on the `new` rows than it was on the fit's.

    It is the same one if the rows are the fit's, or if all rows together give each its own value.
    """
    if np.array_equal(np.sort(_hashes(old)), np.sort(_hashes(new))):
        return False
    together = _values(term({name: np.concatenate([old[name], new[name]]) for name in old}))
    apart = [_values(term(rows)) for rows in (old, new)]
    if any(part.shape[1:] != together.shape[1:] for part in apart):
        return True
    expected = np.concatenate(apart)
    if together.dtype.kind != "f" or expected.dtype.kind != "f":
        return not (expected == together).all()
    scale = np.abs(apart[0]).max()
    return not np.allclose(together, expected, rtol=1e-10, atol=1e-12 * scale, equal_nan=True)


def _hashes(rows: Inputs) -> Array:
    frame = pd.concat(
        [pd.DataFrame(rows[name]) for name in sorted(rows)], axis=1, ignore_index=True
    )
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _values(result: Any) -> Array:
    """Patsy's C wraps its values."""
    return np.asarray(result.data if hasattr(result, "contrast") else result)
