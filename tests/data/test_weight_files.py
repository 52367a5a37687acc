"""Weights in the files and frames that researchers keep."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_panel as sp

from ..county_panel import DISTANCE, IDS, LINKS, N, W, as_frame, assert_same, fit, panel
from ..support import quietly

SHUFFLE = np.random.default_rng(2).permutation(N)
STATA = W.set_axis([f"m{i}" for i in IDS], axis=1)
EDGES = pd.DataFrame(IDS[np.argwhere(LINKS)], columns=["focal", "neighbor"]).assign(weight=0.25)


def gwt(path, ids=IDS, values=LINKS / 4, links=LINKS, header=f"0 {N} layer ID\n"):
    rows = "".join(f"{ids[i]} {ids[j]} {values[i, j]}\n" for i, j in zip(*links.nonzero()))
    path.write_text(header + rows)
    return path


def by_libpysal(path, kind=None):
    w = libpysal.weights.full2W(W.to_numpy(), IDS.tolist())
    file = libpysal.io.open(str(path), "w", kind)
    file.write(w)
    file.close()


def stata_text(path):
    path.write_text(f"{N}\n" + W.iloc[SHUFFLE, SHUFFLE].to_csv(sep=" ", header=False))


LABELLED = {
    "plain.gwt": gwt,
    "titles.gwt": lambda p: gwt(p, header="ID NID WEIGHT\n"),
    "both.GWT": lambda p: gwt(p, header=f"0 {N} my layer ID\norigin destination weight\n"),
    "field.txt": lambda p: gwt(p, header="FIPS\n"),
    "triples.dat": lambda p: gwt(p, header=""),
    "w.swm": by_libpysal,
    "stata.txt": stata_text,
    "both.csv": W.iloc[SHUFFLE].to_csv,
    "header.csv": lambda p: W.iloc[SHUFFLE, SHUFFLE].to_csv(p, index=False),
    "rows.csv": lambda p: W.iloc[SHUFFLE, SHUFFLE].to_csv(p, header=False),
    "european.csv": lambda p: W.rename_axis("id").to_csv(p, sep=";", decimal=","),
    "unicode.txt": lambda p: W.to_csv(p, sep="\t", encoding="utf-16"),
    "from_r.txt": lambda p: W.add_prefix("X").to_csv(p, sep=" ", index_label=False, quoting=2),
    "title.csv": lambda p: p.write_text(f"Weights,,\n\n{STATA.to_csv()}\nSource: ours\n"),
    "counted.csv": lambda p: STATA.reset_index(names="id").to_csv(p),
    "edges.csv": lambda p: EDGES.to_csv(p, index=False),
    "counted_edges.csv": lambda p: EDGES[["neighbor", "focal", "weight"]].to_csv(p),
    "labels.xlsx": lambda p: W.iloc[SHUFFLE].to_excel(p, startrow=2, startcol=1),
    "first.dta": lambda p: STATA.reset_index(names="fips").to_stata(p, write_index=False),
    "last.dta": lambda p: STATA.assign(id=IDS).to_stata(p, write_index=False),
}
UNLABELLED = {
    "bare.csv": lambda p: W.to_csv(p, header=False, index=False),
    "names.csv": lambda p: STATA.to_csv(p, index=False),
    "bare.txt": lambda p: np.savetxt(p, W),
    "bare.xlsx": lambda p: W.to_excel(p, header=False, index=False),
    "spatwmat.dta": lambda p: STATA.to_stata(p, write_index=False),
    "w.mtx": lambda p: scipy.io.mmwrite(p, sparse.coo_matrix(W)),
    "dense.mat": lambda p: scipy.io.savemat(p, {"W": W.to_numpy(), "n": N, "ids": IDS}),
    "sparse.mat": lambda p: scipy.io.savemat(p, {"W": sparse.csc_matrix(W)}),
}


def written(folder, name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    (LABELLED | UNLABELLED)[name](folder / name)
    return folder / name


@pytest.mark.parametrize("name", LABELLED)
def test_files_with_ids(tmp_path, name):
    path = written(tmp_path, name)
    assert_same(fit(w=path))
    pd.testing.assert_frame_equal(as_frame(sp.weights.read(path)), W, check_names=False)


@pytest.mark.parametrize("name", UNLABELLED)
def test_files_without_ids(tmp_path, name):
    path = written(tmp_path, name)
    with pytest.raises(sp.WeightsError, match=r"no ids of its own.*w_ids="):
        fit(w=path)
    assert_same(fit(w=path, w_ids=IDS))
    assert_same(fit(w=sp.weights.read(path, ids=IDS)))


def test_statas_list_of_neighbours(tmp_path):
    by_libpysal(tmp_path / "w.txt", "stata_text")
    assert_same(fit(w=tmp_path / "w.txt", standardize="row"))


def test_distances_in_a_gwt_file(tmp_path):
    path = gwt(tmp_path / "w.gwt", values=DISTANCE)
    for call in (lambda: fit(w=path, standardize="row"), lambda: sp.weights.read(path)):
        with pytest.warns(sp.PanelWarning, match="may be distances"):
            call()
    inverse = LINKS / (DISTANCE + np.eye(N))
    for values, right in (
        ("weights", LINKS * DISTANCE),
        ("binary", LINKS),
        ("inverse_distance", inverse),
    ):
        assert_allclose(as_frame(sp.weights.read(path, values=values)), right)
    gwt(path, values=DISTANCE * (IDS != 9))
    assert_allclose(as_frame(sp.weights.read(path, values="binary")), LINKS)
    with pytest.raises(sp.WeightsError, match="same place"):
        sp.weights.read(path, values="inverse_distance")


@pytest.mark.parametrize("first", [1, 1001])
def test_two_orders_are_never_guessed_between(tmp_path, first):
    ids = SHUFFLE + first
    path, names = gwt(tmp_path / "w.gwt", ids), IDS + 5000
    data = panel().eval("id = id + 5000")
    with pytest.raises(sp.WeightsError, match=r"could follow either.*ids=\{"):
        fit(data=data, w=path, w_ids=names)
    assert_same(fit(data=data, w=sp.weights.read(path, ids=dict(zip(ids, names)))))
    for listed in (ids, np.sort(ids)):
        assert_same(fit(data=panel().assign(id=np.tile(ids, 10)), w=path, w_ids=listed))


def test_a_gwt_file_with_names_and_an_island(tmp_path):
    links, names = LINKS & (IDS != 9) & (IDS != 9)[:, None], np.array([f"New {i}" for i in IDS])
    path = gwt(tmp_path / "w.gwt", np.char.replace(names, " ", "_"), links=links)
    data, right = panel().assign(id=np.tile(names, 10)), pd.DataFrame(links / 4, names, names)
    with quietly():
        assert_same(fit(data=data, w=path), fit(data=data, w=right))
    with pytest.warns(sp.PanelWarning, match="1 island that it does not name"):
        sp.weights.read(path)
    assert sp.weights.read(path, ids=names).isolates.tolist() == ["New 9"]


def test_a_diagonal_is_refused_and_can_be_dropped(tmp_path):
    kernel, eye = W + np.eye(N), np.eye(N, dtype=bool)
    path = gwt(tmp_path / "w.kwt", values=kernel.to_numpy(), links=LINKS | eye)
    for w in (path, kernel, kernel.iloc[SHUFFLE], W.mask(eye, np.inf)):
        with pytest.raises(sp.WeightsError, match=r"sp.weights.drop_diagonal\(w\)"):
            fit(w=w)
        assert_same(fit(w=sp.weights.drop_diagonal(w)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.json", "{}", "not of a kind that is read"),
        ("w.shp", "", "contiguity"),
        ("w.csv", "", "it is empty"),
        ("w.csv", "1,2,3,4,5,6\n1,2,3,4,5,6\n", "neither a square matrix"),
        ("w.csv", "0,1,2,3,4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n", "ids or weights"),
        ("w.gwt", "2\nNew York Ohio 1\n", "header|'_' for a space"),
        *((f"w.{kind}", "damaged", "not a valid") for kind in ("mat", "mtx", "dta", "swm", "xlsx")),
    ],
)
def test_files_that_cannot_be_read(tmp_path, name, content, message):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    (tmp_path / name).write_text(content)
    with pytest.raises(sp.WeightsError, match=message):
        sp.weights.read(tmp_path / name)


@pytest.mark.parametrize("stem", ["m", "V", "area_", ""])
def test_columns_that_only_count(stem):
    counted = [f"{stem}{i}" if stem else i for i in IDS]
    frame = W.iloc[SHUFFLE, SHUFFLE].set_axis(counted, axis=1)
    assert_same(fit(w=frame))
    assert_same(
        fit(
            w=frame.set_axis(range(N), axis=1).set_axis(frame.index + 100),
            data=panel().eval("id = id + 100"),
        )
    )
    with quietly():
        assert_same(fit(w=frame.reset_index(drop=True), w_ids=IDS[SHUFFLE]))
    # Here the numbers are the ids.
    assert_same(fit(w=W.set_axis(counted, axis=1).iloc[SHUFFLE]))
    assert_same(
        fit(w=W.set_axis(counted, axis=1).iloc[:, SHUFFLE].reset_index(drop=True), w_ids=IDS)
    )


def test_columns_that_may_count_or_name():
    order = np.arange(N)
    far = np.unravel_index(DISTANCE.argmax(), DISTANCE.shape)
    order[list(far)] = far[::-1]
    counted, named = W.iloc[order, order].set_axis(IDS, axis=1), W.iloc[order]
    for frame in (counted, named):
        with pytest.raises(sp.WeightsError, match="numbered in different orders"):
            fit(w=frame)
    assert_same(fit(w=counted.to_numpy(), w_ids=counted.index))
    assert_same(fit(w=named.sort_index().sort_index(axis=1)))


def test_ids_shifted_by_one_are_not_to_be_dropped(tmp_path):
    path = gwt(tmp_path / "w.gwt", IDS - 1)
    with pytest.raises(sp.WeightsError, match=r"its own \+1.*w_ids=") as error:
        fit(w=path)
    assert "drop" not in str(error.value)
    assert_same(fit(w=path, w_ids=IDS))
    with pytest.warns(sp.PanelWarning, match="If your entities count from 1"):
        fit(data=panel().query("id < 60"), w=path)
