"""Several sets of estimates side by side, as text, LaTeX, HTML, a frame or an office file."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import pandas as pd

from . import escaping, office
from .cells import Block, Cell, Row


def _latex_row(row: Row) -> str:
    label, cells = row
    return " & ".join([escaping.latex(label), *(cell.latex for cell in cells)]) + r" \\"


@dataclass(frozen=True, repr=False)
class Comparison:
    """A table from `compare`. The constructor is not part of the interface.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> fit = sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> table = sp.compare({"RE": fit}, keep=["x"], digits=2)
    >>> table.as_frame()["RE"].tolist()[:2]
    ['0.96***', '(0.09)']
    """

    _columns: Sequence[str]
    _blocks: Sequence[Block]
    _notes: Sequence[str]
    _title: str | None
    _note_width: ClassVar[int] = 90

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled blocks as plain lists of rows.
        blocks = [each if isinstance(each, Block) else Block("", each) for each in state["_blocks"]]
        vars(self).update(state, _blocks=blocks)

    @property
    def _rows(self) -> list[Row]:
        return [row for block in self._blocks for row in self._with_heading(block)]

    def _with_heading(self, block: Block) -> list[Row]:
        heading: Row = block.heading, [Cell()] * len(self._columns)
        return [heading] * bool(block.heading) + list(block.rows)

    def as_frame(self) -> pd.DataFrame:
        """The cells as text. The row under each estimate has an empty label."""
        cells = [[cell.text + cell.stars for cell in row] for _, row in self._rows]
        return pd.DataFrame(cells, [label for label, _ in self._rows], list(self._columns))

    def as_text(self) -> str:
        """Plain text in aligned columns."""
        room = max(1, *(len(cell.stars) for _, row in self._rows for cell in row))

        def padded(cell: Cell) -> str:
            # A closing bracket hangs into the room for the stars, so that the digits line up.
            return cell.text + cell.stars.ljust(room - (cell.is_number and cell.text.endswith(")")))

        header = ("", [Cell(name) for name in self._columns])
        sections: list[Sequence[Row]] = [[header], *map(self._with_heading, self._blocks)]
        blocks = [[[label, *map(padded, row)] for label, row in block] for block in sections]
        widths = [max(map(len, column)) for column in zip(*chain(*blocks))]

        def line(row: list[str]) -> str:
            return "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])

        total = sum(widths) + 2 * len(self._columns)
        bodies = ["\n".join(line(row).rstrip() for row in block) for block in blocks]
        table = f"\n{'-' * total}\n".join(bodies)
        notes = (textwrap.fill(note, max(total, self._note_width)) for note in self._notes)
        return "\n".join(filter(None, [self._title, "=" * total, table, "=" * total, *notes]))

    def as_latex(self, label: str | None = None) -> str:
        """A tabular for the booktabs package; within a table if there is a title or a `label`."""
        count = len(self._columns)
        header = ("", [Cell(name) for name in self._columns])
        note_cell, blocks = rf"\multicolumn{{{count + 1}}}{{l}}", [_latex_row(header)]
        for heading, rows in self._blocks:
            first = [rf"{note_cell}{{\emph{{{escaping.latex(heading)}}}}} \\"] * bool(heading)
            blocks.append("\n".join([*first, *map(_latex_row, rows)]))
        # A long note would widen the table.
        notes = [line for note in self._notes for line in textwrap.wrap(note, self._note_width)]
        lines = [
            rf"\begin{{tabular}}{{l*{{{count}}}{{c@{{\hspace{{2em}}}}}}}}",
            r"\toprule",
            "\n\\midrule\n".join(blocks),
            r"\bottomrule",
            *(rf"{note_cell}{{\footnotesize {escaping.latex(note)}}} \\" for note in notes),
            r"\end{tabular}",
        ]
        if self._title or label:
            caption = rf"\caption{{{escaping.latex(self._title or '')}}}"
            caption += rf"\label{{{label}}}" if label else ""
            lines = [r"\begin{table}", r"\centering", caption, *lines, r"\end{table}"]
        return "\n".join(lines) + "\n"

    def as_html(self) -> str:
        """An HTML table."""
        lines = ['<table style="border-collapse: collapse; text-align: center">']
        lines += [f"<caption>{escaping.html(self._title)}</caption>"] if self._title else []
        names = "".join(f"<th>{escaping.html(name)}</th>" for name in self._columns)
        lines.append(f"<thead><tr><th></th>{names}</tr></thead>")
        span = f'colspan="{len(self._columns) + 1}" style="text-align: left"'
        for heading, rows in self._blocks:
            lines.append('<tbody style="border-top: 1px solid; border-bottom: 1px solid">')
            lines += [f"<tr><td {span}><em>{escaping.html(heading)}</em></td></tr>"] * bool(heading)
            for label, row in rows:
                cells = "".join(f"<td>{cell.html}</td>" for cell in row)
                lines.append(
                    f'<tr><th style="text-align: left">{escaping.html(label)}</th>{cells}</tr>'
                )
            lines.append("</tbody>")
        notes = "<br>".join(map(escaping.html, self._notes))
        return "\n".join([*lines, f"<tfoot><tr><td {span}>{notes}</td></tr></tfoot>", "</table>"])

    def to_docx(self, path: office.File) -> None:
        """Write a Word document with the table, laid out as in a journal. It needs python-docx."""
        office.write_docx(path, self._title, self._columns, self._blocks, self._notes)

    def to_excel(self, path: office.File) -> None:
        """Write an Excel workbook with the table, every cell as text. It needs openpyxl."""
        office.write_excel(path, self._title, self._columns, self._blocks, self._notes)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
