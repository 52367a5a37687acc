"""Formulas as users of R and Stata write them: what to say where patsy reads them otherwise."""

import ast
import re
from collections.abc import Collection, Iterator

import patsy
from patsy.parse_formula import parse_formula

_NAME = r"[^\W\d]\w*"
# Each pattern of a formula that has failed, and our spelling.
_FOREIGN = {
    rf"([\w.]+|{_NAME}\([\w.]+\))\s*\^\s*([\d.]+)": r"I(\1**\2)",
    r"(?<![\w.])(?:as\.)?factor\(([^()]*)\)": r"C(\1)",
    rf"(?<![\w.])ib?\d*\.({_NAME})": r"C(\1)",
    rf"(?<![\w.])c\.({_NAME})": r"\1",
    rf"(?<![\w.])[Ll]\.({_NAME})": r"lag(\1)",
    rf"(?<![\w.])[Ll](\d+)\.({_NAME})": r"lag(\2, \1)",
    rf"(?<![\w.])[Dd]\.({_NAME})": r"diff(\1)",
    r"(?<![\w.])poly\((\w+),\s*2[^()]*\)": r"\1 + I(\1**2)",
    r"(?<![\w.])ifelse\(": r"np.where(",
    r"`([^`]+)`": r"Q('\1')",
    r"##": "*",
    r"(?<!#)#(?!#)": ":",
}


def spelling_hints(formula: str, columns: Collection[object]) -> str:
    """For the end of an error's message."""
    hints = [
        f"For {found[0]}, write {found.expand(ours)}."
        for pattern, ours in _FOREIGN.items()
        for found in re.finditer(pattern, formula)
        if found[0] not in columns
    ]
    outside = re.sub(r"\([^()]*\)", "", formula)
    if "|" in outside:
        hints.append(
            'Leave out the part from "|" on: in the models that have them, effects are an '
            'option, as in effects="entity" or effects="both", and so are instruments.'
        )
    if re.search(r"[~+]\s*\.\s*($|[+-])", outside):
        hints.append('List the regressors: "." does not stand for the other columns.')
    for name in map(str, columns):
        is_plain = all(part.isidentifier() for part in name.split("."))
        if (
            not is_plain
            and len(name) > 2
            and re.search(rf"(?<![\w'\"`]){re.escape(name)}", formula)
        ):
            hints.append(f"For the column {name}, write Q({name!r}).")
    return "".join(f" {hint}" for hint in dict.fromkeys(hints))


def surprises(formula: str, dummies: Collection[str]) -> list[str]:
    """Where the formula is valid, but hardly means what its author did. `dummies` are terms."""
    found = list(_in_operators(parse_formula(formula), dummies))
    description = patsy.ModelDesc.from_formula(formula)
    for term in (*description.lhs_termlist, *description.rhs_termlist):
        for factor in term.factors:
            found += _sums_in_lags(ast.parse(factor.code, mode="eval"))
    return list(dict.fromkeys(found))


def _factors(text: str) -> set[str]:
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    return {factor.name() for term in terms for factor in term.factors}


def _text(node: patsy.infix_parser.ParseNode) -> str:
    """The origin of a node leaves out brackets at its ends, so it is put together again."""
    if not node.args:
        return str(node.token.extra)
    parts = [f"({_text(each)})" if each.args else _text(each) for each in node.args]
    return f" {node.type} ".join(parts) if len(parts) > 1 else node.type + parts[0]


def _in_operators(node: patsy.infix_parser.ParseNode, dummies: Collection[str]) -> Iterator[str]:
    for child in node.args:
        yield from _in_operators(child, dummies)
    if len(node.args) != 2 or node.type in ("~", "+"):
        return
    left, right = map(_text, node.args)
    first, second = _factors(left), set() if node.type == "**" else _factors(right)
    if node.type == "**" and len(first) == 1 and right != "1":
        yield f"{left}**{right} means just {left}. For the power, write I({left}**{right})."
    elif node.type in ("*", ":") and len(first) == 1 and first == second:
        yield f"{left}{node.type}{right} means just {left}. For the square, write I({left}**2)."
    elif node.type == "/" and len(first) == len(second) == 1 and not first & set(dummies):
        yield (
            f"{left}/{right} means {left} + {left}:{right}: write that if you want it. For the "
            f"ratio, write I({left} / {right})."
        )
    elif node.type == "-" and second and not first & second:
        last = _text(node.args[0].args[-1]) if node.args[0].type == "+" else left
        yield (
            f"'- {right}' removes a term that is not there. For the difference, write "
            f"I({last} - {right})."
        )


def _sums_in_lags(tree: ast.AST) -> Iterator[str]:
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        operator = getattr(call.func, "id", None)
        if operator not in ("slag", "lag", "diff") or not call.args:
            continue
        parts = _summands(call.args[0])
        if len(parts) > 1 and not any(isinstance(part, ast.Constant) for part in parts):
            rest = "".join(f", {ast.unparse(each)}" for each in (*call.args[1:], *call.keywords))
            apart = " + ".join(f"{operator}({ast.unparse(part)}{rest})" for part in parts)
            whole = f"{operator}(I({ast.unparse(call.args[0])}){rest})"
            yield (
                f"{ast.unparse(call)} is one regressor, with one coefficient for the sum. For one "
                f"each, write {apart}; for the sum, {whole}."
            )


def _summands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _summands(node.left) + _summands(node.right)
    return [node]
