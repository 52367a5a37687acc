"""The two ways to give a model its data: a formula with a frame, or arrays."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._errors import PanelDataError, quoted
from .._typing import Array
from .columns import numeric_column
from .design import Design, Read, Term
from .formula import Evaluator
from .layout import Layout
from .network import Network

# The response, the regressors, and the data columns they were made from.
Evaluated = tuple[Design, Design, dict[str, pd.Series]]


@dataclass(frozen=True)
class FormulaSource:
    data: pd.DataFrame
    entity: Hashable
    time: Hashable
    subset: Any
    formula: str
    environment: patsy.EvalEnvironment

    def evaluate(
        self, layout: Layout, networks: Mapping[str, Network], present: Array | None
    ) -> Evaluated:
        evaluator = Evaluator(self.data, layout, networks, self.environment, present)
        return *evaluator.evaluate(self.formula), evaluator.columns


class ArraySource:
    """`endog` and `exog` with a row per observation. No intercept is added."""

    formula = subset = None

    def __init__(self, endog: Any, exog: Any, entity: Any, time: Any) -> None:
        given = {"endog": endog, "exog": exog, "entity": entity, "time": time}
        arrays = {k: v for k, v in given.items() if v is not None and not isinstance(v, str)}
        if "endog" not in arrays or not all(1 <= np.ndim(v) <= 2 for v in arrays.values()):
            raise PanelDataError(
                "endog, exog, entity and time must be arrays with a row per observation. For a "
                "formula and a frame, use from_formula."
            )
        if len({len(v) for v in arrays.values()}) > 1:
            sizes = ", ".join(f"{name} has {len(v)}" for name, v in arrays.items())
            raise PanelDataError(f"The arrays must have the same number of rows: {sizes}.")
        indexes = {k: v.index for k, v in arrays.items() if isinstance(v, pd.Series | pd.DataFrame)}
        index = next(iter(indexes.values()), pd.RangeIndex(len(endog)))
        if not all(index.equals(other) for other in indexes.values()):
            raise PanelDataError(f"The indexes of {', '.join(indexes)} differ. Align them first.")
        self._endog = _named(endog, index, "y")
        self._exog = _named(np.empty((len(index), 0)) if exog is None else exog, index, "x")
        self.data = pd.concat([self._endog, self._exog], axis=1)
        if not self.data.columns.is_unique:
            raise PanelDataError(
                f"The names of endog and exog repeat: {quoted(self.data.columns)}."
            )
        self.entity, self.time = self._key(entity, "entity"), self._key(time, "time")

    def _key(self, values: Any, role: str) -> Hashable:
        if values is None or isinstance(values, str):
            return values
        if np.ndim(values) != 1:
            raise PanelDataError(f"{role} must hold one label per row.")
        name = str(getattr(values, "name", None) or role)
        name += "_id" * (name in self.data.columns)
        self.data[name] = pd.Series(values).array
        return name

    def evaluate(
        self, layout: Layout, networks: Mapping[str, Network], present: Array | None
    ) -> Evaluated:
        columns = {name: self.data[name].iloc[layout.rows] for name in [*self._endog, *self._exog]}
        designs = []
        for names in (list(self._endog), list(self._exog)):
            values = np.empty((len(layout.rows), len(names)))
            for j, name in enumerate(names):
                values[:, j] = numeric_column(columns[name], name)
                layout.require_no_infinity(values[:, j], name)
            terms = (Term(name, j, j + 1, frozenset([Read(name)])) for j, name in enumerate(names))
            designs.append(Design(values, tuple(names), tuple(terms), 0))
        return designs[0], designs[1], columns


def _named(values: Any, index: pd.Index, prefix: str) -> pd.DataFrame:
    """A frame under its own names, or else statsmodels' defaults: y; const, x1, x2, ..."""
    if isinstance(values, pd.DataFrame) or getattr(values, "name", None) is not None:
        return pd.DataFrame(values).rename(columns=str)
    # pandas reads the masked entries of a masked array as NaN.
    frame = pd.DataFrame(np.asanyarray(values), index=index)
    names: list[str] = []
    for _, column in frame.items():
        is_constant = prefix == "x" and "const" not in names and (column == 1).all()
        names.append("const" if is_constant else f"{prefix}{len(set(names) - {'const'}) + 1}")
    return frame.set_axis(["y"] if names == ["y1"] else names, axis=1)
