"""Coefficient tables, and what a summary says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import check_fraction
from .._inference.hypothesis import critical_value, two_sided
from . import escaping

Grid: TypeAlias = list[list[str]]
# A title, and cells of text.
Table: TypeAlias = tuple[str | None, pd.DataFrame]


def coefficient_frame(
    params: pd.Series, bse: pd.Series, alpha: float, df: int | None
) -> pd.DataFrame:
    """Estimates with tests and intervals by t with `df` degrees of freedom, or else the normal."""
    check_fraction("alpha", alpha)
    z, margin = params / bse, critical_value(alpha, df) * bse
    tests = {"coef": params, "std_err": bse, "z": z, "pvalue": two_sided(z, df)}
    return pd.DataFrame(tests | {"ci_lower": params - margin, "ci_upper": params + margin})


def number(value: float) -> str:
    """At least three significant digits, whatever the units. Nothing for NaN."""
    if np.isnan(value):
        return ""
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value:.4f}"
    return f"{value:.6f}" if 1e-4 <= abs(value) < 1 else f"{value:.3e}"


def coefficient_cells(
    params: pd.Series, bse: pd.Series, alpha: float, df: int | None
) -> pd.DataFrame:
    """`coefficient_frame` as text, under statsmodels' headings."""
    frame = coefficient_frame(params, bse, alpha, df)
    cells = frame.map(number)
    cells[["z", "pvalue"]] = frame[["z", "pvalue"]].map(lambda v: "" if np.isnan(v) else f"{v:.3f}")
    law = "z" if df is None else "t"
    headings = ["coef", "std err", law, f"P>|{law}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return cells.set_axis(headings, axis=1)


@dataclass(frozen=True)
class Report:
    """What a summary says: a title, facts, titled tables of text, and notes."""

    title: str
    facts: Mapping[str, str]
    tables: Sequence[Table]
    notes: Sequence[str]

    def renamed(self, labels: Mapping[str, str]) -> "Report":
        """With other names for some rows. A name also counts before a suffix, as in x[2001]."""

        def label(name: object) -> str:
            stem, bracket, rest = str(name).rpartition("[")
            if name in labels or stem not in labels:
                return str(labels.get(str(name), name))
            return f"{labels[stem]}{bracket}{rest}"

        return replace(self, tables=[(t, cells.rename(index=label)) for t, cells in self.tables])

    @property
    def grids(self) -> list[tuple[str | None, Grid]]:
        """The facts in two pairs of columns, and then each table with its headings and labels."""
        facts = [(f"{name}:", value) for name, value in self.facts.items()]
        height = (len(facts) + 1) // 2
        pairs = zip_longest(facts[:height], facts[height:], fillvalue=("", ""))
        grids: list[tuple[str | None, Grid]] = [(self.title, [[*a, *b] for a, b in pairs])]
        for title, cells in self.tables:
            rows = [[str(name), *row] for name, row in zip(cells.index, cells.values)]
            grids.append((title, [["", *map(str, cells.columns)], *rows]))
        return grids

    def as_latex(self) -> str:
        """For the booktabs package."""
        tables = [latex_tabular(*grid, has_header=j > 0) for j, grid in enumerate(self.grids)]
        notes = [rf"{{\footnotesize {escaping.latex(note)}\par}}" for note in self.numbered_notes]
        body = "\n\n\\medskip\n".join(tables)
        return "\n".join([r"\begin{center}", body, r"\end{center}", *notes]) + "\n"

    def as_csv(self) -> str:
        rows = [row for title, grid in self.grids for row in (*[[title]] * bool(title), *grid, [])]
        return escaping.csv_lines([*rows, *([note] for note in self.numbered_notes)])  # type: ignore[list-item]

    @property
    def numbered_notes(self) -> list[str]:
        return [f"[{i}] {note}" for i, note in enumerate(self.notes, 1)]

    def as_html(self) -> str:
        facts = pd.Series(self.facts).to_frame().to_html(header=False)
        blocks = [f"<h4>{escaping.html(self.title)}</h4>", facts]
        for title, cells in self.tables:
            blocks += [f"<h5>{escaping.html(title)}</h5>" if title else "", cells.to_html()]
        blocks += [f"<p>{escaping.html(note)}</p>" for note in self.notes]
        return "\n".join(filter(None, blocks))


def latex_tabular(title: str | None, grid: Grid, has_header: bool) -> str:
    width = len(grid[0])
    rows = [" & ".join(map(escaping.latex, row)) + r" \\" for row in grid]
    columns = "l" + "r" * (width - 1) if has_header else "lrlr"
    heading = rf"\multicolumn{{{width}}}{{c}}{{\textbf{{{escaping.latex(title or '')}}}}} \\"
    body = [rows[0], r"\midrule", *rows[1:]] if has_header else rows
    start = [rf"\begin{{tabular}}{{{columns}}}", *[heading] * bool(title), r"\toprule"]
    return "\n".join([*start, *body, r"\bottomrule", r"\end{tabular}"])
