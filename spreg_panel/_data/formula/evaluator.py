"""Evaluate a patsy formula with `slag`, `lag` and `diff` on a panel.

Each factor's code is rewritten before patsy sees it: columns and operator calls become private
variables, computed here. So a column may be called `lag`, and the periods lost to lags are known
from the formula rather than guessed from NaN. Patsy only ever gets complete rows, in the
caller's order, and so can neither drop a row nor spread one NaN through `center(x)`.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelDataError, WeightsError, check_integer, quoted
from ..._numerics.memory import require_memory
from ..._typing import Array
from ..index.columns import as_categories, read_column
from ..index.layout import Layout, describe_columns, get_column
from ..weights.network import Network
from .design import Design, Read, Term
from .environment import with_functions
from .pooling import is_pooled
from .safety import require_safe

# About how many copies of its regressors a fit holds at its peak.
_COPIES = 10
# Each operator's usage, and the keyword of its optional second argument.
_OPERATORS = {
    "slag": ("slag(x) or slag(x, 'name')", "name"),
    "lag": ("lag(x, k=1)", "k"),
    "diff": ("diff(x)", ""),
}
# NumPy and pandas functions whose result depends on the order of the rows.
_ORDER_METHODS = {"shift", "roll", "diff", "gradient", "pct_change", "rolling", "ewm", "expanding"}
_ORDER_METHODS |= {"cumsum", "cumprod", "cummax", "cummin", "ffill", "bfill", "interpolate"}


@dataclass(frozen=True)
class _Variable:
    """Values for every row, missing before period `lost`. `suffixes` name several columns."""

    values: Array | pd.Categorical
    reads: frozenset[Read]
    lost: int = 0
    suffixes: tuple[str, ...] = ("",)


@contextmanager
def formula_errors() -> Iterator[None]:
    try:
        yield
    except (patsy.PatsyError, SyntaxError) as error:
        raise PanelDataError(f"The formula cannot be evaluated: {error}") from error


def without_spatial_lags(term: patsy.Term) -> patsy.Term:
    """The term without its outer `slag` calls: lag(x) for slag(lag(x))."""

    def strip(node: ast.expr) -> ast.expr:
        if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) in _OPERATORS):
            return node
        node.args[0] = strip(node.args[0])
        return node.args[0] if getattr(node.func, "id", None) == "slag" else node

    codes = (ast.unparse(strip(ast.parse(f.code, mode="eval").body)) for f in term.factors)
    return patsy.Term([patsy.EvalFactor(code) for code in codes])


class _Factor(patsy.EvalFactor):
    """Runs the rewritten code under the name the user wrote."""

    def __init__(self, written: patsy.EvalFactor, code: str, inputs: dict[str, _Variable]) -> None:
        super().__init__(code, written.origin)
        self.label, self.inputs = written.name(), inputs

    def name(self) -> str:
        return self.label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Factor) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)


class _KeepNaN(patsy.NAAction):
    """Let NaN numbers through, to be reported with their cells; raise on missing categories."""

    def is_numerical_NA(self, arr: Array) -> Array:
        return np.zeros(len(arr), dtype=bool)


@dataclass
class Evaluator:
    """Evaluates formulas on one frame. `columns` collects the data it read.

    If `present` (periods, entities) is given, entities may leave the network: a spatial lag then
    runs over those that have the value and, in the current period, are present. So slag(lag(y))
    is over today's neighbours that have a past. Within lag() and diff() it runs over all that have
    the value, so lag(slag(y)) is over those of the period before.
    `learnt` keeps each design's categories and stateful transforms, with the rows that taught
    them, and `replays` applies them. A formula that is not `trusted` may only use what is safe.
    """

    data: pd.DataFrame
    layout: Layout
    networks: Mapping[str, Network]
    environment: patsy.EvalEnvironment
    present: Array | None = None
    columns: dict[str, pd.Series] = field(default_factory=dict)
    learnt: dict[tuple[str, ...], tuple[patsy.DesignInfo, "_Rows"]] = field(default_factory=dict)
    replays: bool = False
    trusted: bool = True

    def design(self, terms: Sequence[patsy.Term], first: int = 0) -> Design:
        """From the period `first` on, or later if the terms' lags need it."""
        with formula_errors():
            return self._design(terms, first)

    def _design(self, written: Sequence[patsy.Term], first: int = 0) -> Design:
        factors = {f: self._factor(f) for term in written for f in term.factors}
        terms = [patsy.Term([factors[f] for f in term.factors]) for term in written]
        inputs = {name: v for factor in factors.values() for name, v in factor.inputs.items()}
        lost = max([first, *(variable.lost for variable in inputs.values())])
        n_rows = len(self.layout.rows)
        complete = self.layout.period_of >= lost
        for variable in inputs.values():
            if (missing := pd.isna(variable.values)).any():
                complete &= ~missing.reshape(n_rows, -1).any(axis=1)
        if not terms:
            return Design(np.empty((n_rows, 0)), (), (), 0)
        if not complete.any():
            raise PanelDataError(
                f"No row has values for all of {', '.join(f.label for f in factors.values())}. "
                "Look for an empty column, or lags longer than the panel."
            )
        frame = _Rows({name: _take(v.values, complete) for name, v in inputs.items()})
        if not factors:
            return Design(np.ones((n_rows, 1)), ("Intercept",), (Term("Intercept", 0, 1),), 0)
        with np.errstate(all="ignore"):
            matrix = self._matrix(terms, frame)
        if len(matrix) != complete.sum():
            raise PanelDataError(
                "The formula uses values from outside the data that cannot be matched to its "
                "rows. Add them to the data as columns."
            )
        info = matrix.design_info
        names, described = list(info.column_names), []
        for term, span in info.term_slices.items():
            for factor in term.factors:
                names[span] = [_with_suffix(name, factor) for name in names[span]]
            reads = (r for f in term.factors for v in f.inputs.values() for r in v.reads)
            is_dummy = any(info.factor_infos[f].type == "categorical" for f in term.factors)
            described.append(Term(term.name(), span.start, span.stop, frozenset(reads), is_dummy))
        values = np.asarray(matrix)
        if not complete.all():
            values = np.full((n_rows, len(names)), np.nan)
            values[complete] = matrix
        self._require_finite(values, complete, names)
        return Design(values, tuple(names), tuple(described), lost)

    def _matrix(self, terms: list[patsy.Term], rows: "_Rows") -> patsy.DesignMatrix:
        key, keep = tuple(term.name() for term in terms), _KeepNaN(on_NA="raise")
        if self.replays:
            info, old = self.learnt[key]
            _require_not_pooled(info, old.plain(), rows.plain())
            return patsy.build_design_matrices([info], rows.labelled_as(old), keep)[0]
        namespace = with_functions(self.environment).namespace
        environment = patsy.EvalEnvironment([{"C": _categorical}, namespace])
        (info,) = patsy.design_matrix_builders([terms], lambda: iter([rows]), environment, keep)
        self.learnt[key], width = (info, rows), len(info.column_names)
        require_memory(
            (_COPIES + 10 / width) * len(self.layout.rows) * width,
            f"A model of {len(self.layout.rows):,} rows and {width:,} columns",
            "Use fixed effects in place of dummies, fewer terms, or part of the data.",
        )
        return patsy.build_design_matrices([info], rows, keep)[0]

    def _require_finite(self, values: Array, complete: Array, names: list[str]) -> None:
        finite = np.isfinite(values)
        if not finite.all() and (bad := ~finite & complete[:, None]).any():
            column = int(bad.any(axis=0).argmax())
            raise PanelDataError(
                f"{names[column]} is infinite or undefined at "
                f"{self.layout.cells(self.layout.to_grid(bad[:, column], False))}. Look for a "
                "division by zero, or the logarithm of zero or of a negative number."
            )

    def _factor(self, written: patsy.EvalFactor) -> _Factor:
        inputs: dict[str, _Variable] = {}
        tree = ast.parse(written.code, mode="eval").body
        if not self.trusted:
            require_safe(tree, self._is_column, with_functions(self.environment))
        return _Factor(written, ast.unparse(self._rewrite(tree, inputs, as_label=False)), inputs)

    def _is_column(self, name: str) -> bool:
        return name in self.data.columns or name in self.data.index.names

    def _rewrite(self, node: Any, inputs: dict[str, _Variable], as_label: bool) -> Any:
        """Replace columns and operator calls by variables, which are added to `inputs`."""
        called = getattr(node.func, "id", None) if isinstance(node, ast.Call) else None
        variable = None
        if called in _OPERATORS:
            variable = self._operator(node, as_label)
        elif called == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            variable = self._column(str(node.args[0].value), as_label)
        elif isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
            variable = self._column_named_by(node, as_label)
        if variable is not None:
            # The name spells out the code, so equal names always hold equal values.
            name = f"_v{int(as_label)}_{ast.unparse(node).encode().hex()}"
            inputs[name] = variable
            return ast.Name(name, ast.Load())
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in _ORDER_METHODS:
            raise PanelDataError(
                f"{ast.unparse(node)} would run down the rows, across entities. Use lag(x) or "
                "diff(x), or compute the column by entity first."
            )
        labelled = _label_operands(node, called)
        for attribute, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = [
                    self._rewrite(c, inputs, c in labelled) if isinstance(c, ast.AST) else c
                    for c in child
                ]
            elif isinstance(child, ast.AST) and not (attribute == "func" and called):
                setattr(node, attribute, self._rewrite(child, inputs, child in labelled))
        return node

    def _column_named_by(self, node: ast.expr, as_label: bool) -> _Variable | None:
        """A data column, or an array of the caller's with a value per row (`z`, `df.z`)."""
        root = node
        while isinstance(root, ast.Attribute | ast.Subscript):
            root = root.value
        if not isinstance(root, ast.Name):
            return None
        code = ast.unparse(node)
        # R's names, such as gdp.pc, are columns too.
        if self._is_column(code) and not isinstance(node, ast.Subscript):
            return self._column(code, as_label)
        if self._is_column(root.id):
            return None
        try:
            environment = with_functions(self.environment)
            value = environment.with_outer_namespace(vars(patsy.builtins)).eval(code)
        except NameError as error:
            if isinstance(node, ast.Subscript):
                return None
            raise PanelDataError(
                f"The formula uses {code!r}, which is neither a column nor a variable in scope. "
                f"{describe_columns(self.data, code)}"
            ) from error
        except (AttributeError, KeyError, IndexError, TypeError) as error:
            raise PanelDataError(f"The formula cannot evaluate {code}: {error!r}") from error
        has_rows = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical | list)
        if not has_rows or np.shape(value)[:1] != (len(self.data),):
            return None
        if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(self.data.index):
            raise PanelDataError(f"{code} is not indexed like the data. Add it as a column.")
        if np.ndim(value) == 1:
            return self._column(code, as_label, pd.Series(value))
        block = np.asarray(value, dtype=float)[self.layout.rows]
        suffixes = tuple(f"[{j}]" for j in range(block.shape[1]))
        return _Variable(block, frozenset([Read(code)]), suffixes=suffixes)

    def _column(self, name: str, as_label: bool, column: pd.Series | None = None) -> _Variable:
        if column is None:
            column = get_column(self.data, name, "The formula")
        column = self.columns[name] = self.layout.pick(column)
        values = as_categories(column) if as_label else read_column(column, name)
        if isinstance(values, np.ndarray):
            self.layout.require_no_infinity(values, name)
        return _Variable(values, frozenset([Read(name)]))

    def _operator(self, call: Any, as_label: bool) -> _Variable:
        operator, (usage, keyword) = call.func.id, _OPERATORS[call.func.id]
        extra = call.args[1:] + [k.value for k in call.keywords]
        misnamed = any(k.arg != keyword for k in call.keywords)
        if not call.args or len(extra) > bool(keyword) or misnamed:
            raise PanelDataError(f"{ast.unparse(call)} is not valid. Write {usage}.")
        option = self._option(extra[0], usage) if extra else None
        if operator == "slag":
            return self._slag(self.operand_of(call.args[0], as_label), option)
        # Earlier periods serve as lags whether or not their own rows can be used.
        past = self if self.present is None else replace(self, present=self.layout.has_row)
        operand = past.operand_of(call.args[0], as_label, keep_categories=operator == "lag")
        steps = 1 if option is None else option
        check_integer("k in lag(x, k)", steps, 0)
        self.layout.periods.require_even_steps(ast.unparse(call))
        # The row that holds the same entity `steps` periods earlier, or -1.
        row_of = self.layout.row_of
        earlier = np.full_like(row_of, -1)
        earlier[steps:] = row_of[: max(len(row_of) - steps, 0)]
        source = self.layout.to_rows(earlier)
        values = pd.api.extensions.take(operand.values, source, allow_fill=True)
        reads = frozenset(r._replace(lag=r.lag + int(steps)) for r in operand.reads)
        if operator == "diff":
            values, reads = operand.values - values, reads | operand.reads
        return _Variable(values, reads, operand.lost + int(steps), operand.suffixes)

    def _option(self, node: ast.expr, usage: str) -> Any:
        if not self.trusted:
            require_safe(node, lambda name: False, self.environment)
        try:
            return self.environment.eval(ast.unparse(node))
        except NameError as error:
            raise PanelDataError(f"{error} in the formula. Write {usage}.") from error

    def operand_of(
        self, node: ast.expr, as_label: bool, keep_categories: bool = False
    ) -> _Variable:
        """An operator's argument as numbers. Categories become dummies, less the first."""
        written = patsy.EvalFactor(ast.unparse(node))
        if keep_categories and isinstance(node, ast.Name):
            column = self._column_named_by(node, as_label)
            if column is not None and isinstance(column.values, pd.Categorical):
                return column
        design = self._design([patsy.INTERCEPT, patsy.Term([written])])
        if len(design.names) == 1:
            raise PanelDataError(f"{written.name()} has only one category. Drop the term.")
        suffixes = tuple(name.removeprefix(written.name()) for name in design.names[1:])
        values = design.values[:, 1] if suffixes == ("",) else design.values[:, 1:]
        return _Variable(values, design.terms[1].reads, design.lost, suffixes)

    def _slag(self, operand: _Variable, name: object) -> _Variable:
        if not self.networks:
            raise WeightsError("slag needs spatial weights, but w is None.")
        if name is None and len(self.networks) == 1:
            (name,) = self.networks
        if not isinstance(name, str) or name not in self.networks:
            names = quoted(self.networks, 10)
            raise WeightsError(f"Write slag(x, name), where name is one of {names}.")
        values = self.spatial_lag(np.asarray(operand.values), name)
        reads = frozenset(r._replace(network=name) for r in operand.reads)
        return _Variable(values, reads, operand.lost, operand.suffixes)

    def spatial_lag(self, values: Array, name: str) -> Array:
        """Of (rows, ...), by the named network."""
        return spatial_lag(self.layout, self.networks, self.present, values, name)


def spatial_lag(
    layout: Layout, networks: Mapping[str, Network], present: Array | None, values: Array, name: str
) -> Array:
    grid = layout.to_grid(values)
    network, has_value = networks[name], ~np.isnan(grid)
    if present is not None:
        network = network.among(present & has_value.reshape(*layout.shape, -1).all(2))
    return layout.to_rows(np.where(has_value, network.lag(grid), np.nan))


class _Rows(dict[str, Any]):
    """The variables handed to patsy; one-dimensional ones as Series, so their methods work."""

    def __getitem__(self, name: str) -> Any:
        values = super().__getitem__(name)
        return pd.Series(values, copy=False) if values.ndim == 1 else values

    def plain(self) -> dict[str, Array]:
        return {name: np.asarray(values) for name, values in self.items()}

    def labelled_as(self, old: "_Rows") -> "_Rows":
        """Patsy wants a Categorical to have just the learnt categories, but takes plain labels."""
        rows = _Rows()
        for name, values in self.items():
            known = old.get(name)
            if isinstance(known, pd.Categorical) and pd.Index(values).isin(known.categories).all():
                rows[name] = pd.Categorical(np.asarray(values), dtype=known.dtype)
            else:
                rows[name] = np.asarray(values)
        return rows


def _require_not_pooled(
    info: patsy.DesignInfo, old: dict[str, Array], new: dict[str, Array]
) -> None:
    for factor, learnt in info.factor_infos.items():
        if not factor.inputs or factor.code in factor.inputs:
            continue

        def term(rows: Mapping[str, Array], factor: Any = factor, state: Any = learnt.state) -> Any:
            return factor.eval(state, _Rows({name: values.copy() for name, values in rows.items()}))

        if is_pooled(term, *({name: rows[name] for name in factor.inputs} for rows in (old, new))):
            raise PanelDataError(
                f"{factor.label} depends on all the rows together, so it would take another value "
                "on new data. Refit with center(x) or standardize(x), which are remembered, or "
                "with a column computed beforehand."
            )


def _take(values: Array | pd.Categorical, rows: Array) -> Array | pd.Categorical:
    # Always a copy, since a function in the formula may change its argument.
    taken = values.copy() if rows.all() else values[rows]
    return taken.remove_unused_categories() if isinstance(taken, pd.Categorical) else taken


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Any:
    """Patsy's C, with whole floats shown as integers and without its slow loop over rows."""
    if levels is None and isinstance(data, pd.Series | np.ndarray) and data.ndim == 1:
        if data.dtype.kind == "f" and (data % 1 == 0).all():
            data = data.astype(np.int64)
        data = as_categories(data)
    return patsy.builtins.C(data, contrast, levels)


def _label_operands(node: Any, called: str | None) -> list[ast.expr]:
    """Children used as labels, not numbers: in C(x), x == 'a', x.isin(...), x.str, x.dt."""
    if called == "C":
        return node.args[:1]
    if isinstance(node, ast.Compare):
        operands = [node.left, *node.comparators]
        is_text = [isinstance(o, ast.Constant) and isinstance(o.value, str) for o in operands]
        equality = all(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops)
        return operands if any(is_text) and equality else []
    if isinstance(node, ast.Attribute) and node.attr in {"isin", "str", "dt"}:
        return [node.value]
    return []


def _with_suffix(column_name: str, factor: _Factor) -> str:
    """Rename `slag(C(region))[0]` as `slag(C(region))[T.West]`."""
    variable = factor.inputs.get(factor.code)
    if variable is None or variable.suffixes == ("",):
        return column_name
    pattern = rf"(?<![^:]){re.escape(factor.label)}(?:\[([0-9]+)\])?(?![^:])"
    return re.sub(pattern, lambda m: factor.label + variable.suffixes[int(m[1] or 0)], column_name)
