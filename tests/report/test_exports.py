"""Every export keeps users' text as text."""

import csv
import io
import shutil
import subprocess
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pytest

import spreg_panel as sp

from ..county_panel import fit, panel
from ..models.every_model import MODELS, baseline

LABELS = ["!", "<b>x</b>", 'low, "mid"', "50% & $_#", "a\\b{^~", "\u03bb\u2082 \u2264 1", "[*"]
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)"]


@cache
def labelled():
    data = panel().assign(g=np.resize(LABELS, 600)).rename(columns={"y": "<i>y"})
    return fit("Q('<i>y') ~ x + z + g", data)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_html():
    result = labelled()
    for source in (
        result.summary(),
        result.summary2(),
        result.summary().tables[1],
        sp.compare(result),
        result.impacts().summary(),
    ):
        page = Page(source.as_html())
        assert not page.tags & {"b", "i"}
        assert all(label in page.text for label in LABELS[1:])
    assert "b" not in Page(result.summary2()._repr_html_()).tags


def test_csv():
    result = labelled()
    summary = result.summary(
        title=FORMULAS[0], yname=FORMULAS[1], xname={"x": FORMULAS[2], "z": FORMULAS[3]}
    )
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    cells = {cell for row in rows for cell in row}
    assert {f"g[T.{label}]" for label in LABELS[1:]} | {f"'{text}" for text in FORMULAS} <= cells
    assert f"{result.params['z']:.4f}" in cells and result.params["z"] < 0
    assert all(row in rows for row in csv.reader(io.StringIO(summary.tables[1].as_csv())))


def latex_sources():
    results = [labelled(), *map(baseline, MODELS)]
    sources = [each.as_latex() for r in results for each in (r.summary(), r.summary2())]
    sources += [
        labelled().impacts().summary().as_latex(),
        labelled().summary().tables[1].as_latex_tabular(),
    ]
    return [*sources, sp.compare(results, title="50% of y_1").as_latex()]


def test_latex_has_no_bare_special_character():
    for source in latex_sources():
        plain = source.replace("\\_", "").replace("\\%", "").replace("\\#", "").replace("$_2$", "")
        assert not set(plain) & set("_%#<>|~")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_latex_compiles(tmp_path):
    body = "\n\\clearpage\n".join(latex_sources())
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}\n", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-800:]
