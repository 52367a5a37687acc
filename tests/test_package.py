"""The package as a newcomer meets it."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import spreg_panel as sp

from .support import quietly

ROOT = Path(__file__).parents[1]


def test_demo(tmp_path):
    command = [sys.executable, "-m", "spreg_panel.demo"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "-8618.776" in run.stdout
    assert run.stderr == ""


@pytest.mark.parametrize(
    "module", [sp, sp.datasets, sp.diagnostics, sp.plots, sp.simulate, sp.weights]
)
def test_nothing_is_exported_by_accident(module):
    public = {name for name in vars(module) if not name.startswith("_")}
    assert public - {"demo"} == set(module.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    matplotlib.use("agg")
    with quietly():
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for target in re.findall(r"\]\(([\w/]+\.md)", text):
        assert (page.parent / target).exists()
