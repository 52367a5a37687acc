"""A table of several fits in Word or Excel: rules across, none down, and notes below."""

import importlib
import os
from collections.abc import Sequence
from typing import IO, Any, TypeAlias

from .cells import Block, Cell
from .escaping import xml_safe

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
_FONT, _POINTS, _NOTE_POINTS = "Times New Roman", 10, 9
# In points: the text's width on an upright page, and about that of a character.
_PAGE, _CHARACTER = 468, 5.2


def _library(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This export needs {package}: python -m pip install {package}"
        ) from error


def _widths(columns: Sequence[str], blocks: Sequence[Block]) -> list[int]:
    """In characters. Text that is no number may wrap between words."""

    def length(cell: Cell) -> int:
        return max(map(len, f"{cell.text}{cell.stars} .".split()))

    rows = [row for block in blocks for row in block.rows]
    cells = zip(map(Cell, columns), *(cells for _, cells in rows))
    longest = max(max(map(length, column)) for column in cells)
    return [min(max(len(label) for label, _ in rows), 40) + 2] + [max(longest, 8) + 3] * len(
        columns
    )


def write_docx(
    path: File,
    title: str | None,
    columns: Sequence[str],
    blocks: Sequence[Block],
    notes: Sequence[str],
) -> None:
    docx = _library("docx", "python-docx")
    points, document = docx.shared.Pt, docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    normal, page = document.styles["Normal"], document.sections[0]
    normal.font.name, normal.font.size = _FONT, points(_POINTS)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = points(0), 1
    page.left_margin = page.right_margin = points(72)
    widths, room = [_CHARACTER * width for width in _widths(columns, blocks)], _PAGE
    if sum(widths) > room:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height, room = page.page_height, page.page_width, 648
    widths = [width * room / sum(widths) for width in widths]
    if title:
        caption = document.add_paragraph()
        caption.add_run(xml_safe(title)).bold = True
        caption.paragraph_format.space_after, caption.paragraph_format.keep_with_next = (
            points(6),
            True,
        )
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths):
        column.width = points(width)
    header = _word_row(docx, table, "", [Cell(name) for name in columns])
    _word_rule(docx, header, top=12, bottom=6)
    # The header is repeated on every page.
    header._tr.get_or_add_trPr().append(docx.oxml.OxmlElement("w:tblHeader"))  # noqa: SLF001
    for block in blocks:
        if block.heading:
            cells = table.add_row().cells
            paragraph = cells[0].merge(cells[-1]).paragraphs[0]
            paragraph.add_run(xml_safe(block.heading)).italic = True
            paragraph.paragraph_format.space_before = points(3)
            paragraph.paragraph_format.keep_with_next = True
        *_, last = [_word_row(docx, table, *row) for row in block.rows]
        _word_rule(docx, last, bottom=12 if block is blocks[-1] else 4)
    for note in notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(xml_safe(note)).font.size = points(_NOTE_POINTS)
        paragraph.paragraph_format.space_before = points(3)
    document.save(os.fspath(path) if isinstance(path, os.PathLike) else path)


def _word_row(docx: Any, table: Any, label: str, cells: Sequence[Cell]) -> Any:
    row, points = table.add_row(), docx.shared.Pt
    for j, (place, cell) in enumerate(zip(row.cells, (Cell(str(label)), *cells))):
        paragraph = place.paragraphs[0]
        paragraph.add_run(xml_safe(cell.text))
        if cell.stars:
            paragraph.add_run(cell.stars).font.superscript = True
        look = paragraph.paragraph_format
        look.space_before, look.keep_with_next = (
            points(2 if label or len(table.rows) == 1 else 0),
            bool(label),
        )
        if j:
            look.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
            # The stars hang to the right, so that the digits stay over their standard error.
            look.left_indent = points(3.3 * len(cell.stars))
    return row


def _word_rule(docx: Any, row: Any, **eighths: int) -> None:
    """python-docx has no call for borders."""
    for cell in row.cells:
        borders = docx.oxml.OxmlElement("w:tcBorders")
        for side, size in eighths.items():
            style = {"w:val": "single", "w:sz": str(size), "w:color": "000000"}
            borders.append(
                docx.oxml.OxmlElement(
                    f"w:{side}", {docx.oxml.ns.qn(k): v for k, v in style.items()}
                )
            )
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001


def write_excel(
    path: File,
    title: str | None,
    columns: Sequence[str],
    blocks: Sequence[Block],
    notes: Sequence[str],
) -> None:
    openpyxl = _library("openpyxl", "openpyxl")
    styles, book, widths = openpyxl.styles, openpyxl.Workbook(), _widths(columns, blocks)
    sheet, count = book.active, len(widths)
    sheet.title, sheet.sheet_view.showGridLines, book.properties.creator = "Table", False, None
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    for j, width in enumerate(widths, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(j)].width = width + 2
    rows = iter(range(1, 2**20))

    def add(texts: Sequence[str], size: int = _POINTS, **font: bool) -> list[Any]:
        """One text alone spans the table."""
        row = next(rows)
        cells = [sheet.cell(row, j, xml_safe(text) or None) for j, text in enumerate(texts, 1)]
        for j, cell in enumerate(cells):
            # Otherwise "=..." would be a formula, now or when the cell is next edited.
            cell.data_type, cell.number_format = "s", "@"
            cell.font = styles.Font(_FONT, size, **font)
            cell.alignment = styles.Alignment("center" if j else "left", "top", wrap_text=True)
        if len(texts) == 1:
            sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=count)
            sheet.row_dimensions[row].height = 14 * (1 + len(texts[0]) // (sum(widths) + 2 * count))
        return cells

    def rule(cells: list[Any], **sides: str) -> None:
        for cell in cells:
            cell.border = styles.Border(**{side: styles.Side(kind) for side, kind in sides.items()})

    if title:
        add([title], bold=True)
    rule(add(["", *columns]), top="medium", bottom="thin")
    for block in blocks:
        if block.heading:
            add([block.heading], italic=True)
        *_, last = [add([str(name), *(c.text + c.stars for c in row)]) for name, row in block.rows]
        rule(last, bottom="medium" if block is blocks[-1] else "thin")
    for note in notes:
        add([note], _NOTE_POINTS)
    book.save(path)
