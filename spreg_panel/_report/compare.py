"""Choose and format what goes into a table of several fits."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._data.formula.environment import Environment, capture
from .._data.marginal import At
from .._errors import check_choice, check_fraction, check_integer, quoted
from .cells import Block, Cell, Row
from .comparison import Comparison
from .estimates import ROBUST_TO, Column

# Ours, or another package's with labelled params, standard errors and p-values.
Result: TypeAlias = Any
_BELOW = {"se": "Standard errors", "t": "t-statistics", "p": "p-values"}
_LAST = ("spatial_", "ar.L", "ma.", "factor", "sigma2", "direct[", "indirect[", "total[")
IMPACT_KINDS, _VARIANCES = ("direct", "indirect", "total"), ("sigma2",)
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
    impacts: bool = False,
    at: At = None,
    star_variances: bool = False,
    eval_env: Environment = None,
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
        Decimal places. A number below 0.01 keeps three digits, or below 0.0001 gets an exponent.
    labels : dict, optional
        Text to show instead of a parameter's name or a row's.
    keep : list of str, optional
        The parameters to show, in this order. By default all.
    rows : dict, optional
        Further rows at the foot, with a value per column.
    title : str, optional
    impacts : bool
        Add panels with each fit's direct, indirect and total effects; if a fit has lags, for the
        short and the long run.
    at, eval_env : optional
        As in a fit's ``impacts``.
    star_variances : bool
        Give stars to variances too.

    Returns
    -------
    Comparison
        With ``as_text()``, ``as_latex()``, ``as_html()``, ``as_frame()``, ``to_docx(path)`` and
        ``to_excel(path)``. A note says if its likelihoods cannot be compared.
    """
    check_choice("below", below, (*_BELOW, None))
    check_choice("impacts", impacts, (False, True))
    check_integer("digits", digits, 0)
    if at is not None and not impacts:
        raise ValueError("at= is for impacts=True.")
    levels = sorted((0.1, 0.05, 0.01) if stars is True else stars or (), reverse=True)
    for level in levels:
        check_fraction("Each of stars", level)
    fits, style = by_name(results), _Style(below, levels, digits, star_variances, labels or {})
    columns = [_column(name, result) for name, result in fits.items()]
    tables = [estimates_frame(column.estimates) for column in columns]
    blocks = [Block("", style.rows(tables, _names(tables, keep)))]
    notes = [note for column in columns for note in column.cautions]
    if impacts:
        panels, remarks = _impact_panels(fits, at, capture(eval_env, 1))
        for heading, parts in panels.items():
            names = dict.fromkeys(name for part in parts for name in part.index)
            shown = [name for name in _as_list(keep) or names if name in names]
            blocks.append(Block(style.labels.get(heading, heading), style.rows(parts, shown)))
        notes += remarks
    known = [fact for fact in _FACTS if any(fact in column.facts for column in columns)]
    foot = {fact: [column.facts.get(fact, "") for column in columns] for fact in known}
    for name, values in (rows or {}).items():
        if isinstance(values, str) or len(values) != len(fits):
            raise ValueError(f"rows[{name!r}] needs a value for each of the {len(fits)} columns.")
        foot[name] = [style.number(v) if isinstance(v, float) else str(v) for v in values]
    cells = {name: [Cell(v, "", v[1:2].isdigit()) for v in row] for name, row in foot.items()}
    blocks.append(Block("", [(style.labels.get(name, name), row) for name, row in cells.items()]))
    notes = [
        style.legend,
        _methods(list(fits), columns),
        _incomparable(list(fits), columns),
        *notes,
    ]
    return Comparison(list(fits), [b for b in blocks if b.rows], list(filter(None, notes)), title)


@dataclass(frozen=True)
class _Style:
    below: str | None
    levels: Sequence[float]
    digits: int
    star_variances: bool
    labels: Mapping[str, str]

    @property
    def legend(self) -> str:
        key = ", ".join(f"{'*' * i} p < {level:g}" for i, level in enumerate(self.levels, 1))
        brackets = self.below and f"{_BELOW[self.below]} in brackets."
        return " ".join(filter(None, [brackets, key and f"{key}."]))

    def number(self, value: float) -> str:
        size = abs(value)
        if size >= 1e9 or 0 < size < min(1e-4, 10.0 ** (1 - self.digits)):
            return f"{value:.1e}"
        is_small = 0 < size < max(0.01, 0.5 * 10.0**-self.digits)
        decimals = max(self.digits, 2 - int(np.floor(np.log10(size)))) if is_small else self.digits
        return f"{value:.{decimals}f}"

    def rows(self, tables: Sequence[pd.DataFrame], names: Sequence[str]) -> list[Row]:
        rows: list[Row] = []
        for name in names:
            lines = [table.loc[name] if name in table.index else None for table in tables]
            # A variance of zero is on the edge of its range, where the usual test does not hold.
            has_stars = self.star_variances or not str(name).startswith(_VARIANCES)
            rows.append(
                (self.labels.get(name, name), [self._estimate(v, has_stars) for v in lines])
            )
            if self.below is not None:
                rows.append(("", [self._bracketed(line) for line in lines]))
        return rows

    def _estimate(self, line: pd.Series | None, has_stars: bool) -> Cell:
        if line is None:
            return Cell()
        stars = has_stars * sum(line["p"] < level for level in self.levels)
        return Cell(self.number(line["coef"]), "*" * stars, True)

    def _bracketed(self, line: pd.Series | None) -> Cell:
        if line is None or np.isnan(value := line[self.below]):
            return Cell()
        text = self.number(value) if self.below == "se" else f"{value:.{self.digits}f}"
        return Cell(f"({text})", "", True)


def by_name(results: Mapping[Any, Result] | Sequence[Result]) -> dict[str, Result]:
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, Sequence) else [results]
        results = {f"({i})": result for i, result in enumerate(listed, 1)}
    if not results:
        raise ValueError("There is nothing to compare. Give a dict of results by name.")
    return {str(name): result for name, result in results.items()}


def _column(name: str, result: Result) -> Column:
    if hasattr(result, "_table_column_"):
        column: Column = result._table_column_(name)
        return column
    if not isinstance(getattr(result, "pvalues", None), pd.Series):
        raise ValueError(
            f"{name} is a {type(result).__name__}, not a fit with labelled params, bse and pvalues."
        )
    facts = {"Observations": f"{int(result.nobs)}"} if hasattr(result, "nobs") else {}
    if isinstance(cov_type := getattr(result, "cov_type", None), str):
        facts[ROBUST_TO] = "nothing" if cov_type == "nonrobust" else f"as under {cov_type}"
    return Column(result, facts, [])


def headline(name: str, result: Result) -> Result:
    """What a table or a plot shows of a result: for HSAR, its mean group estimates."""
    return _column(name, result).estimates


def estimates_frame(estimates: Result) -> pd.DataFrame:
    # linearmodels has its own name for standard errors.
    params = estimates.params
    errors = estimates.bse if hasattr(estimates, "bse") else estimates.std_errors
    return pd.DataFrame(
        {"coef": params, "se": errors, "t": params / errors, "p": estimates.pvalues}
    )


def impacts_of_kind(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The rows such as direct[x], labelled x. Those for a period, direct[x][2001], keep it."""
    rows = frame[frame.index.str.startswith(f"{kind}[")]
    return rows.rename(index=lambda name: _without_brackets(name[len(kind) :]))


def _without_brackets(text: str) -> str:
    depth = np.cumsum([(character == "[") - (character == "]") for character in text])
    end = int(np.argmax(depth == 0)) if (depth == 0).any() else len(text) - 1
    return text[1:end] + text[end + 1 :]


def _impact_panels(
    fits: Mapping[str, Result], at: At, environment: Environment
) -> tuple[dict[str, list[pd.DataFrame]], list[str]]:
    """By heading, a frame for each fit; and notes."""
    found, notes, empty = [], [], pd.DataFrame(index=pd.Index([], dtype=str))
    for name, fit in fits.items():
        has_impacts = hasattr(fit, "_table_impacts_")
        by_horizon, remarks = fit._table_impacts_(at, environment) if has_impacts else ({}, [])
        # An effect that the model sets to zero is no estimate.
        frames = {horizon: estimates_frame(each) for horizon, each in by_horizon.items()}
        found.append(
            {horizon: f[(f["coef"] != 0) | (f["se"] != 0)] for horizon, f in frames.items()}
        )
        notes += [f"{name}: {remark}" for remark in remarks]
    horizons = [horizon for horizon in ("short", "long") if any(horizon in each for each in found)]
    panels = {}
    for horizon, kind in product(horizons, IMPACT_KINDS):
        heading = f"{horizon}-run " * ("long" in horizons) + f"{kind} effects"
        panels[heading.capitalize()] = [impacts_of_kind(f.get(horizon, empty), kind) for f in found]
    return panels, notes


def _methods(names: list[str], columns: list[Column]) -> str:
    """Fits of one model can differ by their method alone, also where each took its default."""
    used = {
        n: (c.facts["Model"], c.facts["Method"])
        for n, c in zip(names, columns)
        if "Method" in c.facts
    }
    models = [model for model, _ in set(used.values())]
    shown = [f'{n}, "{method}"' for n, (model, method) in used.items() if models.count(model) > 1]
    return f"Methods: {'; '.join(shown)}." if shown else ""


def _incomparable(names: list[str], columns: list[Column]) -> str:
    groups: dict[Hashable, list[str]] = {}
    for name, column in zip(names, columns):
        if column.likelihood is not None:
            groups.setdefault(column.likelihood, []).append(name)
    if len(groups) < 2:
        return ""
    sets = "; ".join(", ".join(group) for group in groups.values() if len(group) > 1)
    return (
        "Log-likelihoods and AICs are not comparable across different responses, rows, effects or "
        "methods. " + (f"They compare only within: {sets}." if sets else "No two of these compare.")
    )


def _as_list(keep: Sequence[str] | None) -> list[str]:
    return [keep] if isinstance(keep, str) else list(keep or [])


def _names(tables: Sequence[pd.DataFrame], keep: Sequence[str] | None) -> list[str]:
    names = list(dict.fromkeys(name for table in tables for name in table.index))
    if keep is None:
        return sorted(names, key=_rank)
    keep = _as_list(keep)
    if unknown := [name for name in keep if name not in names]:
        raise ValueError(
            f"keep names {quoted(unknown)}, which no result has. They have {quoted(names, 12)}."
        )
    return keep


def _rank(name: str) -> int:
    """Slopes come first, then the other parameters in the order of `_LAST`."""
    return next((i for i, stem in enumerate(_LAST) if name.startswith(stem)), -1)
