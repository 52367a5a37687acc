"""Read each regressor as lags and spatial lags of a variable: slag(lag(x)) is W times last x."""

import ast
import re
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .formula.design import Read, Term
from .panel import Panel


@dataclass(frozen=True)
class LagOperator:
    """Regressor `column` is the product of the `networks` times a sum of past values of `variable`.

    `over_time[k]` is the weight on the value k periods back.
    """

    column: int
    variable: str
    networks: tuple[str, ...]
    over_time: Array


@dataclass(frozen=True)
class RegressorLags:
    """The columns by variable, and those that are the response's `own` past.

    `without_effect` says why other variables have no single effect. `nonlinear` lists the terms
    that depend on the response in any other way.
    """

    by_variable: dict[str, list[LagOperator]]
    own: list[LagOperator]
    without_effect: dict[str, str]
    nonlinear: list[str]


def read_lag_operators(panel: Panel) -> RegressorLags:
    own: list[LagOperator] = []
    operators: dict[str, list[LagOperator]] = {}
    inputs: dict[str, frozenset[str]] = {}
    without_effect: dict[str, str] = {}
    nonlinear = []
    response = _normalized(panel.y_name)
    for term in panel.terms:
        if not term.reads or panel.is_entity_mean(term) or _is_constant(panel, term):
            continue
        variable, networks, over_time = split_operators(term, response)
        # Centring leaves the effect of a change as it is.
        variable = re.sub(r"^center\((.*)\)$", r"\1", variable) if _parse(variable) else variable
        if variable == response:
            own.append(LagOperator(term.start, variable, networks, over_time))
        elif term.lags_of(panel.response):
            nonlinear.append(term.name)
        else:
            suffixes = [n.removeprefix(term.name) for n in panel.x_names[term.start : term.stop]]
            if reason := _why_without_effect(term, variable, suffixes, panel.formula is not None):
                without_effect[variable] = reason
            else:
                for column, suffix in enumerate(suffixes, term.start):
                    operator = LagOperator(column, variable + suffix, networks, over_time)
                    operators.setdefault(variable, []).append(operator)
            inputs[variable] = frozenset(read.column for read in term.reads)
    for variable in operators:
        others = (v for v in inputs if v != variable and inputs[variable] <= inputs[v])
        if other := next(others, None):
            without_effect[variable] = f"it also enters through {other}"
    by_variable: dict[str, list[LagOperator]] = {}
    for variable in (v for v in operators if v not in without_effect):
        for operator in operators[variable]:
            by_variable.setdefault(operator.variable, []).append(operator)
    return RegressorLags(by_variable, own, without_effect, nonlinear)


def response_lag_operator(panel: Panel, name: str, column: int) -> LagOperator | None:
    """The operator for a term with that name, if it is a lag of the response."""
    response = _normalized(panel.y_name)
    term = Term(name, 0, 0, frozenset([Read("", 1, "?")]))
    variable, networks, over_time = split_operators(term, response)
    is_own = variable == response and not networks
    return LagOperator(column, variable, (), over_time) if is_own else None


def _is_constant(panel: Panel, term: Term) -> bool:
    return term.stop == term.start + 1 and not np.ptp(panel.x[:, :, term.start][panel.present])


def _parse(code: str) -> ast.expr | None:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None


def _normalized(code: str) -> str:
    return code if (node := _parse(code)) is None else ast.unparse(node)


def split_operators(term: Term, response: str) -> tuple[str, tuple[str, ...], Array]:
    """The term's variable, its networks from the outside in, and its lag polynomial."""
    node, networks, over_time = _parse(term.name), [], np.ones(1)
    # durbin= also lags what is no Python, such as x:z.
    outer = re.fullmatch(r"slag\((.*?)(, '[^']*')?\)", term.name)
    if node is None and outer and all(read.network for read in term.reads):
        return outer[1], (str(next(iter(term.reads)).network),), over_time
    if node is None or not any(read.lag or read.network for read in term.reads):
        return _normalized(term.name), (), over_time
    while isinstance(node, ast.Call) and ast.unparse(node) != response:
        operator = getattr(node.func, "id", None)
        options = node.args[1:] + [k.value for k in node.keywords]
        is_literal = all(isinstance(option, ast.Constant) for option in options)
        if operator not in ("slag", "lag", "diff") or not is_literal:
            break
        given = [ast.literal_eval(option) for option in options]
        if operator == "slag":
            networks += given or [next(read.network for read in term.reads if read.network)]
        elif operator == "lag":
            over_time = np.pad(over_time, (given[0] if given else 1, 0))
        else:
            over_time = np.convolve(over_time, [1.0, -1.0])
        node = node.args[0]
    return ast.unparse(node), tuple(networks), over_time


def _why_without_effect(term: Term, variable: str, suffixes: list[str], from_formula: bool) -> str:
    if not (from_formula and suffixes):
        return ""
    if (node := _parse(variable)) is None:
        return "it is an interaction"
    calls = (getattr(n.func, "id", None) for n in ast.walk(node) if isinstance(n, ast.Call))
    if {"slag", "lag", "diff"} & set(calls):
        return "it is a function of a lag or a spatial lag"
    if len(suffixes) > 1 and not (term.is_dummy or suffixes[0].startswith("[T.")):
        return "it is a polynomial or a spline"
    return ""
