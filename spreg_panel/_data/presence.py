"""Which rows leave the network under ``unbalanced="exit"``, and which only lack their lags.

The masks are (periods, entities).
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from .._typing import Array
from .formula.design import Design, Term
from .index.columns import is_blank
from .index.layout import Layout


def incomplete(layout: Layout, designs: Iterable[Design], lost: int) -> Array:
    """The rows after the `lost` periods in which a value is missing."""
    missing = np.isnan(sum(design.values.sum(axis=1) for design in designs))
    return layout.to_grid(missing & (layout.period_of >= lost), False)


def follows_absence(layout: Layout, lost: int) -> Array:
    """Whether a row is absent in the `lost` periods before."""
    absent = np.zeros(layout.shape, dtype=bool)
    for k in range(1, lost + 1):
        absent[k:] |= ~layout.has_row[:-k]
    return absent


def has_current_values(
    layout: Layout, terms: Iterable[Term], columns: Mapping[str, pd.Series]
) -> Array:
    """The rows that have all that the `terms` read in the same period."""
    known = np.ones(len(layout.rows), dtype=bool)
    for name in {read.column for term in terms for read in term.reads if not read.lag}:
        if name in columns:
            known &= ~is_blank(columns[name])
    return layout.to_grid(known, False)
