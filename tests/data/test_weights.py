"""Every kind of weights gives the same fit, matched by id."""

import copy

import libpysal.graph
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_panel as sp

from ..support import NAMES, hsar, quietly

ORDER = [3, 0, 5, 1, 4, 2]


def as_w(frame):
    rows = {i: row[row != 0] for i, row in frame.iterrows()}
    neighbors = {i: list(row.index) for i, row in rows.items()}
    weights = {i: list(row) for i, row in rows.items()}
    return libpysal.weights.W(neighbors, weights, id_order=list(frame.index), silence_warnings=True)


def as_graph(frame):
    return libpysal.graph.Graph.from_W(as_w(frame))


def estimates(data, w, **options):
    return hsar(data, w, "y ~ x + slag(z)", **options).fit().params.to_numpy()


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, as_w, as_graph, lambda f: f[NAMES], lambda f: {"only": f}]
)
def test_labelled_weights_in_any_order(panel, convert):
    data, w = panel
    shuffled = convert(w.iloc[ORDER, ORDER])
    assert_allclose(estimates(data.sample(frac=1, random_state=0), shuffled), estimates(data, w))


@pytest.mark.parametrize(
    "convert", [np.array, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array, pd.DataFrame]
)
def test_matrices_without_ids(panel, convert):
    data, w = panel
    matrix = convert(w.iloc[ORDER, ORDER].to_numpy())
    assert_allclose(estimates(data, matrix, w_ids=w.index[ORDER]), estimates(data, w))
    with pytest.raises(sp.WeightsError, match="w_ids="):
        hsar(data, matrix)
    with pytest.raises(sp.WeightsError, match="w_ids="):
        hsar(data.assign(id=data.id.map(NAMES.index) + 1), matrix)


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
def test_files_with_an_island(panel, tmp_path, suffix):
    data, w = panel
    data["id"] = data.id.map(NAMES.index) + 1001
    w = pd.DataFrame(1.0 * (w.to_numpy() > 0), range(1001, 1007), range(1001, 1007))
    w.loc[1003] = w[1003] = 0.0
    lines = ["0 6 map FIPS"]
    for i, row in w.iloc[ORDER].iterrows():
        others = [f"0{j}" for j in row.index[row > 0]]
        gal, gwt = [f"0{i} {len(others)}", " ".join(others)], [f"0{i} {j} 1" for j in others]
        lines += gal if suffix == ".gal" else gwt
    path = tmp_path / f"w{suffix}"
    path.write_text("\n".join(lines) + "\n")
    with quietly():
        assert_allclose(estimates(data, path), estimates(data, w))
        assert_allclose(estimates(data, str(path)), estimates(data, as_graph(w)))
    path.write_text("not weights")
    with pytest.raises(sp.WeightsError, match="not a valid"):
        hsar(data, path)


@pytest.mark.parametrize(
    ("in_data", "in_w"),
    [
        (lambda i: 1001 + i, lambda i: f"0{1001 + i}"),
        (lambda i: f"0{1001 + i}", lambda i: 1001.0 + i),
        (lambda i: NAMES[i], lambda i: f" {NAMES[i].upper()} "),
        (lambda i: f"Z\u00fcrich {i}", lambda i: f"Zu\u0308rich {i}"),
    ],
)
def test_ids_that_differ_only_in_form(panel, in_data, in_w):
    data, w = panel
    ids = [in_w(i) for i in range(6)]
    relabelled = pd.DataFrame(w.to_numpy(), ids, ids).iloc[ORDER, ORDER]
    renamed = data.assign(id=data.id.map(NAMES.index).map(in_data))
    assert_allclose(estimates(renamed, relabelled), estimates(data, w))


def test_loose_matches_must_be_one_to_one(panel):
    data, w = panel
    with pytest.raises(sp.WeightsError, match="look alike: 'ASH', 'ash'"):
        hsar(data, w, w_ids=["ASH", "ash", *NAMES[2:]])


def test_entities_missing_on_either_side(panel):
    data, w = panel
    cut = w.drop(index="Fir", columns="Fir")
    with pytest.raises(sp.WeightsError, match="lacks 1 entity of the data: 'Fir'"):
        hsar(data, cut)
    fewer = data[data.id != "Fir"]
    with pytest.warns(sp.PanelWarning, match=r"1 entity not in the data \(Fir\)"):
        actual = estimates(fewer, w, standardize="row")
    assert_allclose(actual, estimates(fewer, cut.div(cut.sum(axis=1), axis=0)))


def test_spectral_scaling_and_the_summary(panel):
    data, w = panel
    binary = 1.0 * (w > 0.25)
    radius = np.abs(np.linalg.eigvals(binary)).max()
    assert_allclose(
        estimates(data, binary, standardize="spectral"), estimates(data, binary / radius)
    )
    assert "binary, row sums from" in str(hsar(data, binary).fit().summary())
    assert "row-standardised (as given)" in str(hsar(data, w).fit().summary())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: w + np.diag([0, 1, 0, 0, 0, 0]), "non-zero diagonal in the rows of Birch"),
        (lambda w: w.mask(w == w.loc["Elm", "Fir"]), "NaN or infinite weights in the rows of Elm"),
        (lambda w: w.iloc[:, :5], "square"),
        (lambda w: w.to_numpy()[:, :5], "square"),
        (lambda w: 0 * w, "all zeros"),
        (lambda w: w.rename(columns={"Elm": "Yew"}), "'Elm' of w have no column"),
        (lambda w: None, "NoneType"),
        (lambda w: "absent.gal", "not an existing"),
        (lambda w: {1971: w}, "TimeVarying"),
        (lambda w: sp.TimeVarying({1971: w}), "no weights for the periods 1972"),
    ],
)
def test_bad_weights(panel, spoil, message):
    data, w = panel
    with pytest.raises(sp.WeightsError, match=message):
        hsar(data, spoil(w))


def test_time_varying_weights_that_do_not_vary(panel):
    data, w = panel
    by_period = sp.TimeVarying({str(t): w.iloc[ORDER, ORDER] for t in data.t.unique()})
    assert_allclose(estimates(data, by_period), estimates(data, w))


def test_inputs_are_neither_changed_nor_shared(panel):
    data, frame = panel
    w, matrix = as_w(1.0 * (frame > 0)), sparse.csr_array(3 * frame.to_numpy())
    before = data.copy(), copy.deepcopy(w.weights), matrix.toarray()
    model = hsar(data, {"a": w, "b": matrix}, w_ids=NAMES, standardize="row")
    with quietly():
        expected = model.fit().mean_group(by="region", drop_at_bound=False)["north"].params
    pd.testing.assert_frame_equal(data, before[0])
    assert (w.weights, w.transform) == (before[1], "O")
    assert (matrix.toarray() == before[2]).all()
    data.loc[:, "y"], data.loc[:, "region"], matrix.data[:], w.transform = 0.0, "x", 0.0, "v"
    with quietly():
        again = model.fit().mean_group(by="region", drop_at_bound=False)["north"].params
    assert again.equals(expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.gal", "2\na 1\nb\nb 1\n", "b declares 1 neighbours and lists 0"),
        ("w.gal", "2\na 2\nb b\nb 1\na\n", "listed twice"),
        ("w.gal", "3\na 1\nb\nb 1\na\n", "declares 3 entities and lists 2"),
        ("w.gal", "2\na 1\nc\nb 1\na\n", "neighbour c has no entry"),
        ("w.gwt", "2\na b 0,5\n", "'0,5'"),
    ],
)
def test_damaged_files(panel, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(sp.WeightsError, match=message):
        hsar(panel[0], tmp_path / name)


def test_a_gwt_file_without_header_in_any_line_order(panel, tmp_path):
    data, w = panel
    lines = [
        f"{i + 1} {j + 1} {float(w.iloc[i, j])!r}" for j, i in zip(*np.nonzero(w.to_numpy().T))
    ]
    (tmp_path / "w.gwt").write_text("\n".join(lines), encoding="utf-8-sig")
    assert_allclose(estimates(data, tmp_path / "w.gwt", w_ids=NAMES), estimates(data, w))


def test_likely_mistakes_with_ids_are_pointed_out(panel):
    data, w = panel
    shuffled = w.iloc[ORDER, ORDER]
    with pytest.warns(sp.PanelWarning, match="already has these ids, in another order"):
        hsar(data, shuffled, w_ids=NAMES)
    mixed = hsar(data, {"a": shuffled, "b": w.T.to_numpy()}, w_ids={"b": NAMES})
    assert_allclose(mixed.fit().params, hsar(data, {"a": w, "b": w.T}).fit().params)
    from_one = data.assign(id=data.id.map(NAMES.index) + 1).query("id < 6")
    with pytest.warns(sp.PanelWarning, match="If your entities count from 1"):
        hsar(from_one, w.to_numpy())
