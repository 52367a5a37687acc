"""Tables with impacts, in every form."""

from functools import cache

import docx
import openpyxl
import pytest

import spreg_panel as sp

from ..county_panel import baseline, fit, panel
from ..support import quietly

HOSTILE = ["=1+1", "<w:b/>&amp;", "#N/A", "007"]


@cache
def fits():
    with quietly():
        return {
            "Lag": baseline(),
            "Durbin": fit(durbin=True),
            "Dynamic": fit(model=sp.DynamicSpatialPanel),
        }


def test_impacts_stand_in_panels_under_each_fit():
    frame = sp.compare(fits(), impacts=True, below=None, stars=False).as_frame()
    assert list(frame) == list(fits())
    for horizon in ("short", "long"):
        for kind in ("direct", "indirect", "total"):
            row = frame.iloc[
                list(frame.index).index(f"{horizon.capitalize()}-run {kind} effects") + 1
            ]
            right = fits()["Dynamic"].impacts(horizon=horizon).params[f"{kind}[x]"]
            assert (row.name, row["Dynamic"]) == ("x", f"{right:.3f}")
            assert bool(row["Lag"]) == (horizon == "short")
    static = sp.compare(
        [fit("y ~ x * z")], impacts=True, at={"z": 0.0}, keep=["x"], labels={"x": "X"}
    )
    assert [name for name in static.as_frame().index if name][:3] == ["X", "Direct effects", "X"]
    assert 'at="average"' in " ".join(str(sp.compare([fit("y ~ x * z")], impacts=True)).split())


def test_likelihoods_that_cannot_be_compared_are_marked():
    def notes(*results):
        return " ".join(str(sp.compare(results)).split())

    assert "comparable" not in notes(baseline(), fit(durbin=True), fit(spatial="error"))
    with quietly():
        others = (
            fit(effects="both"),
            fit("I(2 * y) ~ x"),
            fit("y ~ lag(x)"),
            baseline().refit(method="qml"),
        )
        others += (fit(model=sp.SpatialRandomEffects).refit(method="ml"),)
    for other in others:
        assert "compare only within: (1), (3)." in notes(baseline(), other, fit(durbin=True))


def test_variances_have_no_stars_and_small_numbers_keep_their_digits():
    result = fit(data=panel().eval("y = y / 30"))
    cell = sp.compare(result).as_frame().loc["sigma2", "(1)"]
    assert float(cell) == pytest.approx(result.params["sigma2"], rel=5e-3)
    assert sp.compare(result, star_variances=True).as_frame().loc["sigma2", "(1)"] == f"{cell}***"


@cache
def hostile_table():
    labels = {"x": HOSTILE[0], "z": HOSTILE[1], "spatial_lag": "a\x07b"}
    results = dict(zip(HOSTILE[2:], fits().values()))
    return sp.compare(
        results, impacts=True, labels=labels, title=HOSTILE[0], rows={"@x": ["=A1", "+1"]}
    )


def expected_cells():
    frame = hostile_table().as_frame().rename(index={"a\x07b": "a\ufffdb"})
    return [["", *frame], *([name, *row] for name, row in frame.iterrows())]


def test_word(tmp_path):
    hostile_table().to_docx(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    (table,) = document.tables
    for row, expected in zip(table.rows, expected_cells(), strict=True):
        is_heading = expected[0].endswith("effects")
        assert [cell.text for cell in row.cells] == (expected[:1] * 3 if is_heading else expected)
    assert document.paragraphs[0].text == HOSTILE[0]
    assert table.cell(1, 1).paragraphs[0].runs[1].font.superscript


def test_excel(tmp_path):
    hostile_table().to_excel(tmp_path / "table.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "table.xlsx").active.iter_rows())
    assert {cell.data_type for row in rows for cell in row if cell.value} == {"s"}
    assert [[cell.value or "" for cell in row] for row in rows[1:-1]] == expected_cells()


def test_notes_say_what_else_sets_columns_apart():
    sample = sp.simulate.random_effects(30, 4, seed=0)
    late = sample.data.assign(y=sample.data.y + 100).iloc[2:]
    with quietly():
        model = sp.SpatialRandomEffects.from_formula("y ~ x", sample.data, sample.w)
        fixed = sp.SpatialFixedEffects.from_formula("y ~ x", late, sample.w, unbalanced="exit")
        fits = {"A": model.fit(), "B": model.fit("ml"), "C": fixed.fit()}
    text = " ".join(sp.compare(fits).as_text().split())
    assert 'Methods: A, "gm"; B, "ml".' in text
    assert "C: the spatial lag depends on the response's origin" in text
    assert "Methods" not in sp.compare([fits["A"], fits["C"]]).as_text()


def test_the_impacts_of_hsar_are_not_called_as_robust_as_its_means():
    sample = sp.simulate.hsar(8, 60, seed=0)
    with quietly():
        fit = sp.HSAR.from_formula(sample.formula, sample.data, sample.w).fit()
    text = " ".join(sp.compare([fit], impacts=True).as_text().split())
    assert "the impacts have the fit's own standard errors, robust to non-normality" in text
