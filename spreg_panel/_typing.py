"""Type aliases shared by all layers."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
Standardize: TypeAlias = Literal["row", "spectral"] | None
# These have no common base class, or come from packages that are imported late.
Matrix: TypeAlias = Any  # A NumPy array or a SciPy sparse array.
Axes: TypeAlias = Any  # matplotlib's, or an array of them.
# The caller's input, whose kind is checked as it is read.
WeightsLike: TypeAlias = Any  # Any of the kinds that `from_formula` lists, or None.
IdsLike: TypeAlias = Any  # An entity for each row of a matrix, a dict of those by name, or None.
ColumnsLike: TypeAlias = Any  # Names of columns or terms, their values by row or entity, or None.
