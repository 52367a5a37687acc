"""The package as a newcomer meets it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import spreg_panel as sp

from .support import quietly

ROOT = Path(__file__).parents[1]
LAYERS = ["_typing", "_errors", "_progress", "_linalg", "_inference", "_panel", "_report", "_base"]


def test_demo(tmp_path):
    command = [sys.executable, "-m", "spreg_panel.demo"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "-8618.776" in run.stdout
    assert run.stderr == ""


@pytest.mark.parametrize("module", [sp, sp.datasets, sp.diagnostics, sp.plots, sp.simulate])
def test_nothing_is_exported_by_accident(module):
    public = {name for name in vars(module) if not name.startswith("_")}
    assert public - {"demo"} == set(module.__all__)


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS[3:], 3):
        for path in (ROOT / "spreg_panel" / layer).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == 2:
                    assert node.module.split(".")[0] in LAYERS[:rank], path


def test_no_model_imports_another():
    models = {path.parent.name for path in ROOT.glob("spreg_panel/*/results.py")} - {"_base"}
    assert len(models) == 7
    for path in (path for model in models for path in (ROOT / "spreg_panel" / model).glob("*.py")):
        assert set(re.findall(r"from \.\.(\w+)", path.read_text(encoding="utf-8"))) <= set(
            LAYERS
        ), path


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
