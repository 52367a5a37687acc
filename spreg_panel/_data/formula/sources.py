"""The two ways to give a model its data: a formula with a frame, or arrays."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelDataError, quoted
from ..._typing import Array, ColumnsLike
from ..index.columns import numeric_column
from ..index.frames import as_pandas
from ..index.layout import Layout
from ..weights.network import Networks
from .design import Design, Read, Term
from .evaluator import Evaluator, formula_errors, without_spatial_lags
from .spelling import spelling_hints, surprises

# Lists of terms that a model may take beside its formula. The first two mark regressors.
_MARKS, _OTHERS = ("endogenous", "predetermined"), ("instruments", "scale")
# The data columns that were read, by name.
Columns: TypeAlias = dict[str, pd.Series]


class Evaluated(NamedTuple):
    """`marked` holds the terms under each of `_MARKS`, and `columns` the data read."""

    response: Design
    regressors: Design
    marked: dict[str, tuple[Term, ...]]
    scale: Design
    columns: Columns


@dataclass(frozen=True)
class FormulaSource:
    data: pd.DataFrame
    entity: Hashable
    time: Hashable
    subset: ColumnsLike
    formula: str
    environment: patsy.EvalEnvironment
    lists: Mapping[str, ColumnsLike] = field(default_factory=dict)
    trusted: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_pandas(self.data))

    @property
    def listed(self) -> dict[str, list[str]]:
        return {role: terms for role, given in self.lists.items() if (terms := _as_names(given))}

    def _listed(self, role: str) -> list[patsy.Term]:
        """The terms of a list, after an intercept so that categories lose their first."""
        if (terms := _as_names(self.lists.get(role))) is None:
            raise PanelDataError(f"With a formula, {role}= lists terms, as in 'a + b' or ['a'].")
        with formula_errors():
            return patsy.ModelDesc.from_formula(" + ".join(terms)).rhs_termlist if terms else []

    def sides(self) -> tuple[list[patsy.Term], list[patsy.Term]]:
        if not isinstance(self.formula, str):
            raise PanelDataError("formula must be text, such as 'y ~ x + slag(x)'.")
        with self._with_hints(), formula_errors():
            description = patsy.ModelDesc.from_formula(self.formula)
        if not description.lhs_termlist:
            raise PanelDataError(f"The formula {self.formula!r} has no response. Write 'y ~ x'.")
        return description.lhs_termlist, description.rhs_termlist

    @contextmanager
    def _with_hints(self) -> Iterator[None]:
        try:
            yield
        except PanelDataError as error:
            if hints := spelling_hints(self.formula, list(self.data.columns)):
                raise PanelDataError(f"{error}\n{hints.strip()}") from error
            raise

    def cautions(self, regressors: Design) -> list[str]:
        """Where the formula hardly means what its author did."""
        return surprises(self.formula, [term.name for term in regressors.terms if term.is_dummy])

    def evaluate(
        self, layout: Layout, networks: Networks, present: Array | None, first: int
    ) -> Evaluated:
        evaluator = Evaluator(
            self.data, layout, networks, self.environment, present, trusted=self.trusted
        )
        left, right = self.sides()
        with self._with_hints():
            response, regressors = evaluator.design(left), evaluator.design(right, first)
        marked: dict[str, tuple[Term, ...]] = dict.fromkeys(_MARKS, ())
        absent = []
        for role in _MARKS:
            for written in filter(lambda term: term.factors, self._listed(role)):
                term = evaluator.design([patsy.INTERCEPT, written]).terms[1]
                marked[role] += (term,)
                if not any(regressor.lags_of(term) for regressor in regressors.terms):
                    absent.append(written)
        if absent:
            # A marked term that no regressor is built on is a regressor itself.
            right = list(dict.fromkeys([*right, *absent]))
            regressors = evaluator.design(right, first)
        scale = evaluator.design(self._listed("scale"))
        return Evaluated(response, regressors, marked, scale, evaluator.columns)

    def instruments(
        self, layout: Layout, networks: Networks, present: Array | None, columns: Columns, own: bool
    ) -> tuple[Design, Design]:
        """The caller's instruments; and if `own`, the regressors with their spatial lags undone."""
        evaluator = Evaluator(
            self.data, layout, networks, self.environment, present, columns, trusted=self.trusted
        )
        marks = [term for role in _MARKS for term in self._listed(role)]
        inner = dict.fromkeys(map(without_spatial_lags, [*self.sides()[1], *marks] if own else []))
        return evaluator.design(self._listed("instruments")), evaluator.design(list(inner))

    def part(self, names: Collection[str], layout: Layout, networks: Networks) -> Design:
        """Those of the regressors' terms, by themselves, so that others' lags lose them no row."""
        evaluator = Evaluator(
            self.data, layout, networks, self.environment, layout.has_row, trusted=self.trusted
        )
        terms = [term for term in self.sides()[1] if term.factors and term.name() in names]
        return evaluator.design([patsy.INTERCEPT, *terms])


def _as_names(given: ColumnsLike) -> list[str] | None:
    """None if `given` is neither absent, nor text, nor a list of texts."""
    if given is None or isinstance(given, str):
        return [given] if given else []
    is_list = isinstance(given, list | tuple) and all(isinstance(item, str) for item in given)
    return list(given) if is_list else None


class ArraySource:
    """`endog` and `exog` with a row per observation. No intercept is added."""

    formula = subset = None

    def __init__(
        self,
        endog: ColumnsLike,
        exog: ColumnsLike,
        entity: ColumnsLike,
        time: ColumnsLike,
        lists: Mapping[str, ColumnsLike],
    ) -> None:
        # Marks are names in exog, or else further columns of it.
        marks = {role: _as_names(lists.get(role)) for role in _MARKS}
        if texts := [role for role in _OTHERS if _as_names(lists.get(role))]:
            raise PanelDataError(f"With arrays, {texts[0]}= takes the columns themselves.")
        given = {"endog": endog, "exog": exog, "entity": entity, "time": time}
        given |= {role: lists.get(role) for role in (*_MARKS, *_OTHERS) if marks.get(role) is None}
        arrays = {
            k: as_pandas(v) for k, v in given.items() if v is not None and not isinstance(v, str)
        }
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
        prefixes = {"endog": "y", "exog": "x", "endogenous": "d", "predetermined": "p"}
        frames = {
            role: _named(arrays.get(role, np.empty((len(index), 0))), index, prefix)
            for role, prefix in (prefixes | {"instruments": "z", "scale": "s"}).items()
        }
        self._names = {role: list(frame) for role, frame in frames.items()}
        for role in _MARKS:
            self._names["exog"] += self._names[role]
            self._names[role] = marks[role] or self._names[role]
            if unknown := set(self._names[role]) - set(self._names["exog"]):
                raise PanelDataError(f"{role}= names {quoted(unknown)}, which exog does not have.")
        self.data = pd.concat(frames.values(), axis=1)
        if not self.data.columns.is_unique:
            raise PanelDataError(f"The names of the arrays repeat: {quoted(self.data.columns)}.")
        self.entity, self.time = self._key(entity, "entity"), self._key(time, "time")

    @property
    def listed(self) -> dict[str, list[str]]:
        return {role: names for role, names in self._names.items() if names}

    def _key(self, values: ColumnsLike, role: str) -> Hashable:
        if values is None or isinstance(values, str):
            return values
        if np.ndim(values) != 1:
            raise PanelDataError(f"{role} must hold one label per row.")
        name = str(getattr(values, "name", None) or role)
        name += "_id" * (name in self.data.columns)
        self.data[name] = pd.Series(values).array
        return name

    def evaluate(
        self, layout: Layout, networks: Networks, present: Array | None, first: int
    ) -> Evaluated:
        columns: Columns = {}
        response = self._design("endog", layout, columns)
        regressors = self._design("exog", layout, columns)
        scale = self._design("scale", layout, columns)
        marked = {
            role: tuple(term for term in regressors.terms if term.name in self._names[role])
            for role in _MARKS
        }
        return Evaluated(response, regressors, marked, scale, columns)

    def instruments(
        self, layout: Layout, networks: Networks, present: Array | None, columns: Columns, own: bool
    ) -> tuple[Design, Design]:
        outside = self._design("instruments", layout, columns)
        return outside, self._design("exog" if own else "", layout, columns)

    def part(self, names: Collection[str], layout: Layout, networks: Networks) -> Design:
        return plain_design(self.data, [x for x in self._names["exog"] if x in names], layout, {})

    def _design(self, role: str, layout: Layout, columns: Columns) -> Design:
        return plain_design(self.data, self._names.get(role, []), layout, columns)


def plain_design(data: pd.DataFrame, names: list[str], layout: Layout, columns: Columns) -> Design:
    """Numeric columns as they stand, which are also added to `columns`."""
    values = np.empty((len(layout.rows), len(names)))
    for j, name in enumerate(names):
        columns[name] = layout.pick(data[name])
        values[:, j] = numeric_column(columns[name], name)
        layout.require_no_infinity(values[:, j], name)
    terms = (Term(name, j, j + 1, frozenset([Read(name)])) for j, name in enumerate(names))
    return Design(values, tuple(names), tuple(terms), 0)


def _named(values: ColumnsLike, index: pd.Index, prefix: str) -> pd.DataFrame:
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
