"""A report as statsmodels' two kinds of summary. Their own exports do not escape text."""

import textwrap
from typing import Any

import numpy as np
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from . import escaping
from .tables import Grid, Report, latex_tabular

_WIDTH = 78


def as_summary(report: Report) -> Summary:
    titles, grids = zip(*report.grids)
    grids = ([[a, b, "  " + c, d] for a, b, c, d in grids[0]], *grids[1:])
    widths = [np.array([[len(cell) for cell in row] for row in grid]).max(0) for grid in grids]
    total = max(_WIDTH, *(w.sum() + 2 * len(w) for w in widths))
    summary = _Summary(report)
    for grid, width, title in zip(grids, widths, titles):
        # Spread the spare room, so that all tables are equally wide.
        spare, extra = divmod(total - width.sum() - len(width) + 1, len(width))
        width = width + spare + (np.arange(len(width)) < extra)
        has_header = grid is not grids[0]
        style = {"colwidths": width.tolist(), "colsep": " ", "table_dec_below": "="}
        style |= (
            {"data_aligns": "r", "header_align": "r"} if has_header else {"data_aligns": "lrlr"}
        )
        table = _Table(*_parts(grid, has_header), title, txt_fmt=style)
        table.source = title, grid, has_header
        summary.tables.append(table)
    if report.notes:
        options: dict[str, Any] = {"subsequent_indent": "    ", "break_on_hyphens": False}
        summary.add_extra_txt([textwrap.fill(n, total, **options) for n in report.numbered_notes])
    return summary


def as_summary2(report: Report) -> summary2.Summary:
    summary = _Summary2(report)
    summary.add_title(report.title)
    summary.add_dict({f"{name}:": value for name, value in report.facts.items()})
    for position, (title, cells) in enumerate(report.tables, 1):
        summary.add_df(cells)
        if title:
            summary.add_text(f"Table {position}: {title}.")
    for note in report.notes:
        summary.add_text(note)
    return summary


def _parts(grid: Grid, has_header: bool) -> tuple[Grid, list[str] | None, list[str] | None]:
    """The body, the headings and the labels of the rows."""
    if not has_header:
        return grid, None, None
    return [row[1:] for row in grid[1:]], grid[0][1:], [row[0] for row in grid[1:]]


class _Table(SimpleTable):
    source: tuple[str | None, Grid, bool]

    def as_html(self, **style: Any) -> str:
        title, grid, has_header = self.source
        escaped = [list(map(escaping.html, row)) for row in grid]
        plain = SimpleTable(*_parts(escaped, has_header), escaping.html(title or ""))
        return str(plain.as_html(**style))

    def as_latex_tabular(self, center: bool = True, **style: Any) -> str:
        tabular = latex_tabular(*self.source)
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular

    def as_csv(self, **style: Any) -> str:
        title, grid, _ = self.source
        return escaping.csv_lines([[title], *grid] if title else grid)


class _Exports:
    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report

    def as_html(self) -> str:
        return self._report.as_html()

    def as_csv(self) -> str:
        return self._report.as_csv()


class _Summary(_Exports, Summary):
    """Keeps each table's own title and rules in plain text."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled a method of the report.
        self.__dict__.update(state, _report=state.get("_report") or state["_as_html"].__self__)

    def as_text(self) -> str:
        blocks = [table.as_text() for table in self.tables]
        return "\n\n".join(blocks + [self.extra_txt] * bool(self.extra_txt))

    def as_latex(self) -> str:
        return self._report.as_latex()


class _Summary2(_Exports, summary2.Summary):
    def as_latex(self, label: str = "") -> str:
        caption = rf"\caption{{{escaping.latex(self._report.title)}}}"
        caption += rf"\label{{{label}}}" if label else ""
        return f"\\begin{{table}}\n{caption}\n{self._report.as_latex()}\\end{{table}}\n"
