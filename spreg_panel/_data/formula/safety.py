"""Refuse what a formula from a file could do beyond computing a column.

It may use operators, columns, the caller's variables, known mathematical functions, and functions
from the caller's own code. Everything that is not listed here is refused.
"""

import ast
import builtins
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelDataError

_SYNTAX = (
    *(ast.Constant, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Subscript),
    *(ast.Slice, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.keyword, ast.expr_context),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)
_STATISTICS = "mean median std var sum min max quantile"
_ATTRIBUTES = set(
    f"{_STATISTICS} abs add astype between cat clip codes contains day div dt endswith eq fillna "
    "ge get groupby gt iloc isin isna le len loc lower lt map mask month mul ne notna pow quarter "
    "rank replace round slice startswith str strip sub T to_numpy upper values where year".split()
)
_NAMED = {
    builtins: "abs bool float int len list max min pow range round sorted str sum tuple",
    np: f"{_STATISTICS} arange around array asarray clip column_stack digitize float64 full_like "
    "int64 interp isin linspace nan_to_num nanmean nanmedian nanstd ones_like percentile polyval "
    "round select vander where zeros_like",
    pd: "Categorical Series cut isna notna qcut to_numeric",
    patsy.builtins: " ".join(name for name in patsy.builtins.__all__ if name != "Q"),
}
_FUNCTIONS = [getattr(module, name) for module, names in _NAMED.items() for name in names.split()]
_MODULES = ["math", "statistics", "numpy.polynomial"]
_MODULES += ["scipy.interpolate", "scipy.special", "scipy.stats"]
_DATA = object()


def require_safe(
    tree: ast.expr, is_column: Callable[[str], bool], environment: patsy.EvalEnvironment
) -> None:
    names = environment.with_outer_namespace(vars(patsy.builtins) | vars(builtins)).namespace
    _Checker(is_column, names).check(tree)


@dataclass(frozen=True)
class _Checker:
    is_column: Callable[[str], bool]
    names: Any

    def check(self, node: ast.AST) -> None:
        if isinstance(node, ast.Name | ast.Attribute):
            if not self.is_column(ast.unparse(node)):
                self._check_name(node)
        elif isinstance(node, ast.Call):
            self._check_function(node)
            for argument in (*node.args, *node.keywords):
                self.check(argument)
        elif isinstance(node, _SYNTAX):
            for part in ast.iter_child_nodes(node):
                self.check(part)
        else:
            raise _refusal(node)

    def _check_function(self, call: ast.Call) -> None:
        function, first = call.func, next(iter(call.args), None)
        if isinstance(function, ast.Name):
            is_quote = function.id == "Q" and isinstance(first, ast.Constant)
            # A name that is called is never read as a column.
            if not is_quote and function.id not in ("slag", "lag", "diff"):
                _Checker(lambda name: False, self.names).check(function)
        elif not isinstance(function, ast.Attribute):
            raise _refusal(function)
        elif function.attr != "apply":
            self._check_name(function)
        # Given a text, apply would call the method of that name.
        elif self._value(function.value) is not _DATA or not callable(first and self._value(first)):
            raise _refusal(function)

    def _check_name(self, node: ast.expr) -> None:
        value = self._value(node)
        if isinstance(value, ModuleType) or (callable(value) and not _is_safe(value)):
            raise _refusal(node)

    def _value(self, node: ast.expr) -> Any:
        """What a dotted name stands for; `_DATA` if it starts from a column or a computed value."""
        if isinstance(node, ast.Name):
            if node.id.startswith("__"):
                raise _refusal(node)
            return _DATA if self.is_column(node.id) else self.names.get(node.id, _DATA)
        if not isinstance(node, ast.Attribute):
            self.check(node)
            return _DATA
        owner = self._value(node.value)
        if node.attr.startswith("_") or (owner is _DATA and node.attr not in _ATTRIBUTES):
            raise _refusal(node)
        value = getattr(owner, node.attr, _DATA)
        is_plain = callable(value) or value is _DATA or isinstance(value, ModuleType | float | None)
        if isinstance(owner, ModuleType) and not (is_plain or _is_own(owner)):
            raise _refusal(node)
        return value


def _is_safe(function: Any) -> bool:
    if isinstance(function, np.ufunc | np.poly1d) or any(function is known for known in _FUNCTIONS):
        return True
    if isinstance(function, partial | np.vectorize):
        return _is_safe(function.func if isinstance(function, partial) else function.pyfunc)
    owner = getattr(function, "__self__", None)
    if isinstance(owner, pd.Series | pd.DataFrame | np.ndarray | dict):
        return function.__name__ in _ATTRIBUTES
    if type(function).__module__ == "pandas.core.indexing":
        return True
    module = str(getattr(function, "__module__", None) or "builtins")
    if any(f"{module}.".startswith(f"{name}.") for name in _MODULES):
        return True
    return module not in sys.modules or _is_own(sys.modules[module])


def _is_own(module: ModuleType) -> bool:
    """Whether it is neither part of Python nor of an installed library."""
    name, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    if name == "__main__" or name in sys.stdlib_module_names or name == "spreg_panel":
        return name == "__main__"
    folders = Path(file or sysconfig.get_path("purelib")).parts
    return not {"site-packages", "dist-packages"} & set(folders)


def _refusal(node: ast.AST) -> PanelDataError:
    return PanelDataError(
        f"The formula of this loaded result uses {ast.unparse(node)}, which is not known to be "
        "safe to run. Read the formula in its summary. If you trust it, pass eval_env=0."
    )
