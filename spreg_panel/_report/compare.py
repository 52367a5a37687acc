"""Choose and format what goes into a table of several fits."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._errors import check_choice, check_fraction, check_integer, quoted
from .comparison import Cell, Comparison, Row
from .estimates import ROBUST_TO

# Ours, or another package's with labelled params, standard errors and p-values.
Result: TypeAlias = Any
_BELOW = {"se": "Standard errors", "t": "t-statistics", "p": "p-values"}
_LAST = ("spatial_", "ma.", "factor", "sigma2", "direct[", "indirect[", "total[")
_FACTS = ("Effects", "Entities", "Periods", "Observations", "Log-likelihood", "AIC", ROBUST_TO)


def compare(
    results: Mapping[str, Result] | Sequence[Result],
    *,
    below: Literal["se", "t", "p"] | None = "se",
    stars: Sequence[float] | bool = (0.1, 0.05, 0.01),
    digits: int = 3,
    labels: Mapping[str, str] | None = None,
    keep: Sequence[str] | None = None,
    rows: Mapping[str, Sequence[object]] | None = None,
    title: str | None = None,
) -> Comparison:
    """Set fits, mean group estimates and impacts side by side, for a paper.

    Parameters
    ----------
    results : dict by column name, or list
        Anything with labelled ``params``, ``bse`` and ``pvalues``, statsmodels' results too. An
        HSAR fit shows its mean group estimates.
    below : {"se", "t", "p", None}
        What stands in brackets under each estimate.
    stars : sequence of float, or False
        The p-values that earn one more star each.
    digits : int
        Decimal places. A number that would round to zero is written with an exponent.
    labels : dict, optional
        Text to show instead of a parameter's name or a row's.
    keep : list of str, optional
        The parameters to show, in this order. By default all.
    rows : dict, optional
        Further rows at the foot, with a value per column.
    title : str, optional

    Returns
    -------
    Comparison
        With ``as_text()``, ``as_latex()``, ``as_html()`` and ``as_frame()``.
    """
    check_choice("below", below, (*_BELOW, None))
    check_integer("digits", digits, 0)
    levels = sorted((0.1, 0.05, 0.01) if stars is True else stars or (), reverse=True)
    for level in levels:
        check_fraction("Each of stars", level)
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, Sequence) else [results]
        results = {f"({i})": result for i, result in enumerate(listed, 1)}
    if not results:
        raise ValueError("There is nothing to compare. Give a dict of results by name.")
    tables, facts, cautions = zip(*(_read(str(name), result) for name, result in results.items()))
    names = _names(tables, keep)

    def number(value: float) -> str:
        is_lost = 0 < abs(value) < 0.5 * 10.0**-digits or abs(value) >= 1e9
        return f"{value:.1e}" if is_lost else f"{value:.{digits}f}"

    def starred(line: pd.Series) -> Cell:
        return Cell(number(line["coef"]), "*" * sum(line["p"] < p for p in levels), True)

    def bracketed(line: pd.Series) -> Cell:
        text = f"{line[below]:.{digits}f}" if below == "p" else number(line[below])
        return Cell() if np.isnan(line[below]) else Cell(f"({text})", "", True)

    estimates: list[Row] = []
    for name in names:
        lines = [table.loc[name] if name in table.index else None for table in tables]
        estimates.append((name, [Cell() if line is None else starred(line) for line in lines]))
        if below is not None:
            estimates.append(("", [Cell() if line is None else bracketed(line) for line in lines]))
    known = [fact for fact in _FACTS if any(fact in each for each in facts)]
    foot = {fact: [each.get(fact, "") for each in facts] for fact in known}
    for name, values in (rows or {}).items():
        if isinstance(values, str) or len(values) != len(results):
            raise ValueError(
                f"rows[{name!r}] needs a value for each of the {len(results)} columns."
            )
        foot[name] = [number(v) if isinstance(v, float) else str(v) for v in values]
    summary = [(name, [Cell(v, "", v[1:2].isdigit()) for v in row]) for name, row in foot.items()]
    shown, filled = labels or {}, [block for block in (estimates, summary) if block]
    blocks = [[(shown.get(name, name), cells) for name, cells in block] for block in filled]
    key = ", ".join(f"{'*' * i} p < {level:g}" for i, level in enumerate(levels, 1))
    legend = " ".join(filter(None, [below and f"{_BELOW[below]} in brackets.", key and f"{key}."]))
    notes = [note for note in (legend, *(c for each in cautions for c in each)) if note]
    return Comparison([str(name) for name in results], blocks, notes, title)


def _read(name: str, result: Result) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The estimates, the facts, and what a reader must be told."""
    if hasattr(result, "_table_column_"):
        result, facts, cautions = result._table_column_(name)
    elif isinstance(getattr(result, "pvalues", None), pd.Series):
        facts = {"Observations": f"{int(result.nobs)}"} if hasattr(result, "nobs") else {}
        if isinstance(cov_type := getattr(result, "cov_type", None), str):
            facts[ROBUST_TO] = "nothing" if cov_type == "nonrobust" else f"as under {cov_type}"
        cautions = []
    else:
        raise ValueError(
            f"{name} is a {type(result).__name__}, not a fit with labelled params, bse and pvalues."
        )
    # linearmodels has its own name for standard errors.
    params, errors = result.params, result.bse if hasattr(result, "bse") else result.std_errors
    columns = {"coef": params, "se": errors, "t": params / errors, "p": result.pvalues}
    return pd.DataFrame(columns), facts, cautions


def _names(tables: Sequence[pd.DataFrame], keep: Sequence[str] | None) -> list[str]:
    names = list(dict.fromkeys(name for table in tables for name in table.index))
    if keep is None:
        return sorted(names, key=_rank)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if unknown := [name for name in keep if name not in names]:
        raise ValueError(
            f"keep names {quoted(unknown)}, which no result has. They have {quoted(names, 12)}."
        )
    return keep


def _rank(name: str) -> int:
    """Slopes come first, then the other parameters in the order of `_LAST`."""
    return next((i for i, stem in enumerate(_LAST) if name.startswith(stem)), -1)
