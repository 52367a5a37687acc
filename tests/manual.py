"""Run the manual's examples, and rewrite the outputs and figures that its pages show.

Usage: python -m tests.manual [PAGE ...], by default for all pages. A text block directly after a
python block is what that prints, and an image directly after either is what it draws.
"""

import io
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image, ImageOps

from .support import quietly

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)"
    r"(?:\n*```text\n(?P<shown>.*?)```\n)?"
    r"(?P<picture>\n*!\[[^\]]*\]\((?P<image>[\w/]+\.png)\))?",
    re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")


def examples(text: str) -> Iterator[tuple[re.Match, str]]:
    """Each example and what it printed, with its figure still open. They share their variables."""
    plt.switch_backend("agg")
    variables: dict = {}
    for example in EXAMPLE.finditer(text):
        # pandas would fit its tables to the terminal.
        wide = pd.option_context("display.width", 120, "display.max_columns", 20)
        try:
            with quietly(), wide, redirect_stdout(io.StringIO()) as printed:
                # esda 2.9 announces a change of a default that Moran_Local does not let one set.
                warnings.filterwarnings("ignore", "The alternative hypothesis", DeprecationWarning)
                exec(example["code"], variables)
            yield example, printed.getvalue()
        finally:
            plt.close("all")


def agree(shown: str, printed: str) -> bool:
    """The same words, but for the length of rules, and one unit in a decimal's last place."""
    first, second = (
        NUMBER.sub(r" \1 ", re.sub(r"([-=])\1{3,}", r"\1", text)).split()
        for text in (shown, printed)
    )
    return len(first) == len(second) and all(map(_is_same_word, first, second))


def _is_same_word(shown: str, printed: str) -> bool:
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    unit = Decimal(10) ** int(Decimal(shown).as_tuple().exponent)
    return abs(Decimal(shown) - Decimal(printed)) <= unit


def save_picture(target: Path) -> None:
    """Of the Word file of that name, if the example wrote one; else of the open figure."""
    name = target.stem
    if Path(f"{name}.docx").exists():
        convert = ["soffice", "--headless", "--convert-to", "pdf", f"{name}.docx"]
        subprocess.run(convert, check=True, capture_output=True)
        draw = ["pdftoppm", "-png", "-singlefile", "-r", "100", f"{name}.pdf", name]
        subprocess.run(draw, check=True)
    else:
        plt.savefig(f"{name}.png", dpi=100, bbox_inches="tight")
    image = Image.open(f"{name}.png").convert("RGB")
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 10, "white")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def refresh(page: Path) -> None:
    text, parts, end = page.read_text(encoding="utf-8"), [], 0
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for example, printed in examples(text):
            lines = "\n".join(line.rstrip() for line in printed.splitlines()).strip("\n")
            output = f"\n```text\n{lines}\n```\n" if lines else ""
            parts += [text[end : example.end("block")], output, example["picture"] or ""]
            end = example.end()
            if example["image"]:
                save_picture(page.parent / example["image"])
    if (new := "".join([*parts, text[end:]])) != text:
        page.write_text(new, encoding="utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
