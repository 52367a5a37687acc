"""The parts of a table of several fits."""

from collections.abc import Sequence
from typing import NamedTuple

from . import escaping


class Cell(NamedTuple):
    text: str = ""
    stars: str = ""
    is_number: bool = False

    @property
    def latex(self) -> str:
        text = escaping.latex(self.text, self.is_number)
        return text + (rf"\rlap{{$^{{{self.stars}}}$}}" if self.stars else "")

    @property
    def html(self) -> str:
        return escaping.html(self.text) + (f"<sup>{self.stars}</sup>" if self.stars else "")


Row = tuple[str, Sequence[Cell]]


class Block(NamedTuple):
    """Rows between two rules. The `heading` may be empty."""

    heading: str
    rows: Sequence[Row]
