"""The package as a newcomer meets it."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import spreg_panel as sp

from .manual import EXAMPLE, PAGES, ROOT, agree, examples, refresh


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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_examples_in_the_docs_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for example, printed in examples(text):
        if (shown := example["shown"]) is not None:
            assert agree(shown, printed), f"See python -m tests.manual. It prints:\n{printed}"
        if image := example["image"]:
            assert plt.get_fignums() or Path(f"{Path(image).stem}.docx").exists()
    for target in re.findall(r"\]\(([\w/]+\.(?:md|png))", text):
        assert (page.parent / target).exists()
    for target in re.findall(r"benchmarks/results/\w+\.md", text):
        assert (ROOT / target).exists()


def test_the_tutorial_opens_with_a_short_core():
    core = EXAMPLE.search((ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
    assert len(core["code"].splitlines()) <= 15


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("x  (0.123)\n=====", "x (0.124)\n======", True),
        ("-0.000 1.2e-05", "0.000 1.3e-05", True),
        ("0.123", "0.125", False),
        ("0.123", "-0.123", False),
        ("1.2e-05", "1.2e-06", False),
        ("48 states", "47 states", False),
        ("direct 0.1", "total 0.1", False),
        ("0.1", "0.1 0.2", False),
    ],
)
def test_outputs_agree_to_the_digits_shown(shown, printed, expected):
    assert agree(shown, printed) is expected


def test_refreshing_a_page_rewrites_only_its_outputs(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nprint(2)\n```\n\n```text\n{}\n```\n\nProse.\n\n```text\nOther\n```\n"
    page.write_text(text.format(1))
    refresh(page)
    assert page.read_text() == text.format(2)
