"""The entities of a frame that is long, or has a row for each."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.index.columns import as_categories, is_blank
from .._data.index.frames import as_pandas
from .._data.index.ids import lookalikes
from .._data.index.layout import READ_AS_MISSING, get_column
from .._errors import PanelDataError, first_few, quoted
from .._typing import Array


@dataclass(frozen=True)
class Entities:
    """`ids` are sorted, and `of_row` holds each row's position among them."""

    data: Any
    ids: pd.Index
    of_row: Array

    @classmethod
    def of(cls, data: Any, ids: Hashable) -> "Entities":
        """Without a column of `ids`, they are the index, or its first level."""
        data = as_pandas(data)
        if isinstance(data, pd.Series) and data.dtype.name == "geometry":
            data = data.to_frame()
        if not isinstance(data, pd.DataFrame):
            raise PanelDataError(f"Give a DataFrame or a GeoDataFrame, not {type(data).__name__}.")
        labels = data.index.get_level_values(0) if ids is None else get_column(data, ids, "ids=")
        labels = pd.Series(np.asarray(labels))
        if (blank := is_blank(labels)).any():
            raise PanelDataError(
                f"The id is missing in the rows labelled {first_few(data.index[blank])}. Fill it "
                f"in, or drop those rows. {READ_AS_MISSING}"
            )
        coded = as_categories(labels)
        if twins := lookalikes(coded.categories):
            raise PanelDataError(f"These ids look alike: {quoted(twins, 6)}. Spell each one way.")
        if len(coded.categories) < 2:
            raise PanelDataError("Weights need at least two entities. Check ids=.")
        return cls(data, coded.categories, coded.codes.astype(np.int64))

    @property
    def first_rows(self) -> Array:
        return np.unique(self.of_row, return_index=True)[1]

    def constant(self, values: Any, what: str) -> Any:
        """Of `values` by row, each entity's, which must be there and never change."""
        codes = pd.factorize(values)[0]
        for bad, problem, remedy in (
            (codes < 0, "is missing for", "Fill it in."),
            (
                codes != codes[self.first_rows][self.of_row],
                "changes within",
                "Give the rows of one period, or one row for each entity.",
            ),
        ):
            if bad.any():
                names = first_few(self.ids[np.unique(self.of_row[bad])])
                raise PanelDataError(f"{what} {problem} {names}. {remedy}")
        return values[self.first_rows]

    def pairs(self, first: Array, second: Array) -> str:
        """Name some, given their positions."""
        names = (f"({self.ids[i]}, {self.ids[j]})" for i, j in zip(first[:5], second[:5]))
        return first_few(names, total=len(first))
