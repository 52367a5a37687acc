"""Work on a large array a few columns at a time, to bound memory and stay in the cache."""

import numpy as np

from .._typing import Array


def blocks(count: int, height: int, budget: int = 2**21) -> list[slice]:
    """Split `count` columns of that height into runs of about `budget` numbers."""
    width = max(1, budget // max(height, 1))
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def unit_columns(order: int, block: slice) -> Array:
    """Some consecutive columns of the identity matrix."""
    return np.eye(order, block.stop - block.start, -block.start)
