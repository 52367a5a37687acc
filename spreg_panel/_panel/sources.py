"""The two ways to give a model its data: a formula with a frame, or arrays."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Evaluated(NamedTuple):
    """`endogenous` are the terms so marked; `columns` the data that everything was made from."""

    response: Design
    regressors: Design
    endogenous: tuple[Term, ...]
    instruments: Design
    columns: dict[str, pd.Series]


@dataclass(frozen=True)
class FormulaSource:
    data: pd.DataFrame
    entity: Hashable
    time: Hashable
    subset: Any
    formula: str
    environment: patsy.EvalEnvironment
    endogenous: Any = None
    instruments: Any = None

    def evaluate(
        self, layout: Layout, networks: Mapping[str, Network], present: Array | None
    ) -> Evaluated:
        lists = []
        for role, given in (("endogenous", self.endogenous), ("instruments", self.instruments)):
            if (terms := _as_names(given)) is None:
                raise PanelDataError(
                    f"With a formula, {role}= lists terms, as in 'a + b' or ['a']."
                )
            lists.append(" + ".join(terms))
        evaluator = Evaluator(self.data, layout, networks, self.environment, present)
        response, regressors, marked, instruments = evaluator.evaluate(self.formula, *lists)
        return Evaluated(response, regressors, marked.terms, instruments, evaluator.columns)


def _as_names(given: Any) -> list[str] | None:
    """None if `given` is neither absent, nor text, nor a list of texts."""
    if given is None or isinstance(given, str):
        return [given] if given else []
    is_list = isinstance(given, list | tuple) and all(isinstance(item, str) for item in given)
    return list(given) if is_list else None


class ArraySource:
    """`endog` and `exog` with a row per observation. No intercept is added."""

    formula = subset = None

    def __init__(
        self, endog: Any, exog: Any, entity: Any, time: Any, endogenous: Any, instruments: Any
    ) -> None:
        marked = _as_names(endogenous)
        if isinstance(instruments, str):
            raise PanelDataError("With arrays, instruments= takes the columns themselves.")
        given = {"endog": endog, "exog": exog, "entity": entity, "time": time}
        given |= {"endogenous": endogenous if marked is None else None, "instruments": instruments}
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
        self._endog, exog, more, self._instruments = (
            _named(arrays.get(role, np.empty((len(index), 0))), index, prefix)
            for role, prefix in (
                ("endog", "y"),
                ("exog", "x"),
                ("endogenous", "d"),
                ("instruments", "z"),
            )
        )
        self._exog, self._marked = pd.concat([exog, more], axis=1), marked or list(more)
        if unknown := set(self._marked) - set(self._exog):
            raise PanelDataError(f"endogenous= names {quoted(unknown)}, which exog does not have.")
        self.data = pd.concat([self._endog, self._exog, self._instruments], axis=1)
        if not self.data.columns.is_unique:
            raise PanelDataError(f"The names of the arrays repeat: {quoted(self.data.columns)}.")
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
        columns = {
            name: self.data[name].iloc[layout.rows]
            for name in [*self._endog, *self._exog, *self._instruments]
        }
        designs = []
        for names in (list(self._endog), list(self._exog), list(self._instruments)):
            values = np.empty((len(layout.rows), len(names)))
            for j, name in enumerate(names):
                values[:, j] = numeric_column(columns[name], name)
                layout.require_no_infinity(values[:, j], name)
            terms = (Term(name, j, j + 1, frozenset([Read(name)])) for j, name in enumerate(names))
            designs.append(Design(values, tuple(names), tuple(terms), 0))
        marked = tuple(term for term in designs[1].terms if term.name in self._marked)
        return Evaluated(designs[0], designs[1], marked, designs[2], columns)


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
