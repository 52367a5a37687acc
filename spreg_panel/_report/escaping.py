"""Keep users' text as text in every export."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from html import escape

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)


def _greek(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('MBDA', 'MDA')}")


_LATEX = (
    {character: "\\" + character for character in "_%&#${}"}
    | {_greek(name): f"$\\{name}$" for name in _GREEK.split()}
    | {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)}
    | {"\u2212": "$-$", "\u2264": r"$\leq$", "\u2265": r"$\geq$", "\n": " ", "\r": " "}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as options of the line break before them.
        "[": "{[}",
        "*": "{*}",
    }
)
_NUMBER = re.compile(r"[+-]?[0-9]+\.?[0-9]*(e[+-]?[0-9]+)?|-inf")


def latex(text: str, is_number: bool = False) -> str:
    """A number gets a true minus sign."""
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return escaped.replace("-", "$-$") if is_number or _NUMBER.fullmatch(text) else escaped


def html(text: str) -> str:
    return escape(text)


def csv_lines(rows: Iterable[Iterable[str]]) -> str:
    """Quoted where needed. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(cell: str) -> str:
        is_formula = cell.lstrip().startswith(tuple("=+-@")) and not _NUMBER.fullmatch(cell)
        return "'" * is_formula + cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(guarded, row) for row in rows)
    return out.getvalue()


def xml_safe(text: str) -> str:
    """Office files cannot hold control characters, so a mark stands for each."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", text)
