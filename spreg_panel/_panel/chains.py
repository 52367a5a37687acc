"""Read each regressor as lags and spatial lags of a variable: slag(lag(x)) is W times last x."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .design import Read, Term
from .panel import Panel


@dataclass(frozen=True)
class Chain:
    """Regressor `column` is the product of the `networks` times a sum of past values of `variable`.

    `over_time[k]` is the weight on the value k periods back.
    """

    column: int
    variable: str
    networks: tuple[str, ...]
    over_time: Array

    def matrix(self, matrices: Mapping[str, Matrix], present: Array) -> Matrix:
        product = sparse.diags_array(present.astype(float), format="csr")
        for name in self.networks:
            product = product @ matrices[name]
        return product


@dataclass(frozen=True)
class Chains:
    """The columns by variable, and those that are the response's `own` past.

    `tangled` says why other variables have no single effect. `nonlinear` lists the terms that
    depend on the response in any other way.
    """

    by_variable: dict[str, list[Chain]]
    own: list[Chain]
    tangled: dict[str, str]
    nonlinear: list[str]


def read_chains(panel: Panel) -> Chains:
    own: list[Chain] = []
    found: dict[str, list[Chain]] = {}
    inputs: dict[str, frozenset[str]] = {}
    tangled: dict[str, str] = {}
    nonlinear = []
    response = _normal(panel.y_name)
    for term in panel.terms:
        # Mundlak's means are part of the effects.
        is_mean = term.name.startswith("mean(") and term.name not in (panel.formula or term.name)
        if not term.reads or is_mean or _is_constant(panel, term):
            continue
        variable, networks, over_time = _peel(term, response)
        # Centring leaves the effect of a change as it is.
        variable = re.sub(r"^center\((.*)\)$", r"\1", variable) if _parse(variable) else variable
        if variable == response:
            own.append(Chain(term.start, variable, networks, over_time))
        elif term.lags_of(panel.response):
            nonlinear.append(term.name)
        else:
            suffixes = [n.removeprefix(term.name) for n in panel.x_names[term.start : term.stop]]
            for column, suffix in enumerate(suffixes, term.start):
                if reason := _why_tangled(term, variable, suffixes, panel.formula is not None):
                    tangled[variable] = reason
                else:
                    chain = Chain(column, variable + suffix, networks, over_time)
                    found.setdefault(variable, []).append(chain)
            inputs[variable] = frozenset(read.column for read in term.reads)
    for variable in found:
        others = (v for v in inputs if v != variable and inputs[variable] <= inputs[v])
        if other := next(others, None):
            tangled[variable] = f"it also enters through {other}"
    by_variable: dict[str, list[Chain]] = {}
    for variable in (v for v in found if v not in tangled):
        for chain in found[variable]:
            by_variable.setdefault(chain.variable, []).append(chain)
    return Chains(by_variable, own, tangled, nonlinear)


def own_chain(panel: Panel, name: str, column: int) -> Chain | None:
    """The chain for a term with that name, if it is a lag of the response."""
    response = _normal(panel.y_name)
    variable, networks, over_time = _peel(Term(name, 0, 0, frozenset([Read("", 1, "?")])), response)
    return Chain(column, variable, (), over_time) if variable == response and not networks else None


def _is_constant(panel: Panel, term: Term) -> bool:
    return term.stop == term.start + 1 and not np.ptp(panel.x[:, :, term.start])


def _parse(code: str) -> ast.expr | None:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None


def _normal(code: str) -> str:
    return code if (node := _parse(code)) is None else ast.unparse(node)


def _peel(term: Term, response: str) -> tuple[str, tuple[str, ...], Array]:
    """Take the operators off a term, from the outside in."""
    node, networks, over_time = _parse(term.name), [], np.ones(1)
    if node is None or not any(read.lag or read.network for read in term.reads):
        return _normal(term.name), (), over_time
    while isinstance(node, ast.Call) and ast.unparse(node) != response:
        operator, options = (
            getattr(node.func, "id", None),
            node.args[1:] + [k.value for k in node.keywords],
        )
        if operator not in ("slag", "lag", "diff") or not all(
            isinstance(o, ast.Constant) for o in options
        ):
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


def _why_tangled(term: Term, variable: str, suffixes: list[str], from_formula: bool) -> str:
    if not from_formula:
        return ""
    if (node := _parse(variable)) is None:
        return "it is an interaction"
    calls = (getattr(n.func, "id", None) for n in ast.walk(node) if isinstance(n, ast.Call))
    if {"slag", "lag", "diff"} & set(calls):
        return "it is a function of a lag or a spatial lag"
    if len(suffixes) > 1 and not (term.is_dummy or suffixes[0].startswith("[T.")):
        return "it is a polynomial or a spline"
    return ""
