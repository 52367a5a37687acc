"""Coefficient tables and statsmodels summaries."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._errors import check_fraction
from .._inference.hypothesis import critical_value, two_sided

_WIDTH = 78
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

    def as_summary(self) -> Summary:
        facts = [(f"{name}:", value) for name, value in self.facts.items()]
        height = (len(facts) + 1) // 2
        pairs = zip_longest(facts[:height], facts[height:], fillvalue=("", ""))
        rows = [[a, b, "  " + c, d] for (a, b), (c, d) in pairs]
        grids = [rows] + [
            [["", *cells.columns]] + [[str(i), *row] for i, row in zip(cells.index, cells.values)]
            for _, cells in self.tables
        ]
        widths = [np.array([[len(cell) for cell in row] for row in grid]).max(0) for grid in grids]
        total = max(_WIDTH, *(w.sum() + 2 * len(w) for w in widths))
        summary = _Summary(self.as_html)
        for grid, width, title in zip(grids, widths, [self.title, *(t for t, _ in self.tables)]):
            # Spread the spare room, so that all tables are equally wide.
            spare, extra = divmod(total - width.sum() - len(width) + 1, len(width))
            width = width + spare + (np.arange(len(width)) < extra)
            style = {"colwidths": width.tolist(), "colsep": " ", "table_dec_below": "="}
            if grid is rows:
                style |= {"data_aligns": "lrlr"}
                summary.tables.append(SimpleTable(rows, title=title, txt_fmt=style))
            else:
                body, stubs = [row[1:] for row in grid[1:]], [row[0] for row in grid[1:]]
                style |= {"data_aligns": "r", "header_align": "r"}
                summary.tables.append(SimpleTable(body, grid[0][1:], stubs, title, txt_fmt=style))
        if self.notes:
            summary.add_extra_txt(self._wrapped_notes(total))
        return summary

    def as_html(self) -> str:
        facts = pd.Series(self.facts).to_frame().to_html(header=False)
        blocks = [f"<h4>{escape(self.title)}</h4>", facts]
        for title, cells in self.tables:
            blocks += [f"<h5>{escape(title)}</h5>" if title else "", cells.to_html()]
        blocks += [f"<p>{escape(note)}</p>" for note in self.notes]
        return "\n".join(filter(None, blocks))

    def as_summary2(self) -> summary2.Summary:
        summary = summary2.Summary()
        summary.add_title(self.title)
        summary.add_dict({f"{name}:": value for name, value in self.facts.items()})
        for _, cells in self.tables:
            summary.add_df(cells)
        for position, (title, _) in enumerate(self.tables, 1):
            if title:
                summary.add_text(f"Table {position}: {title}.")
        for note in self.notes:
            summary.add_text(note)
        return summary

    def _wrapped_notes(self, width: int) -> list[str]:
        return [
            textwrap.fill(f"[{i}] {note}", width, subsequent_indent="    ", break_on_hyphens=False)
            for i, note in enumerate(self.notes, 1)
        ]


class _Summary(Summary):
    """Keeps each table's own title and rules in plain text, and names as text in HTML."""

    def __init__(self, as_html: Callable[[], str]) -> None:
        super().__init__()
        self._as_html = as_html

    def as_html(self) -> str:
        return self._as_html()

    def as_text(self) -> str:
        blocks = [table.as_text() for table in self.tables]
        return "\n\n".join(blocks + [self.extra_txt] * bool(self.extra_txt))
