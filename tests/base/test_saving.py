"""Saved results open whole, anywhere, and bad files give a clear error."""

import io
import pickle
import pickletools
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.smpickle import load_pickle

import spreg_panel as sp
from spreg_panel._base.saving import archive

from ..data.test_periods import LABELS, relabel
from ..support import SAVED, hsar, quietly, small_panel


@pytest.mark.slow
def test_a_fresh_process_gives_the_same_output(panel, tmp_path):
    def local(values):
        return values**3

    result = hsar(*panel, "y ~ x + local(z) + slag(lag(y))", lag_groups="region").fit()
    result.save(tmp_path / "fit")
    output = "r.summary(), r.test_moran(), r.mean_group('region', jackknife=True), r.resid"
    script = f"import pickle; r = pickle.load(open('fit', 'rb')); print(({output}))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.strip() == str(eval(output, {"r": result}))
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


@pytest.mark.parametrize("kind", LABELS)
def test_labels_survive(panel, kind):
    data, w = panel
    result = sp.HSAR.from_formula(
        "y ~ x", relabel(data, LABELS[kind]).set_index(["id", "t"]), w
    ).fit()
    loaded = pickle.loads(pickle.dumps(result))
    assert list(loaded.resid.index) == list(result.resid.index)
    pd.testing.assert_frame_equal(loaded.entity_params, result.entity_params)


def test_every_way_of_loading(panel, tmp_path):
    with quietly():
        result = hsar(*panel, per_link=True, bound=0.2).fit(cov_type="analytic")
    path = tmp_path / "fit.pkl"
    result.save(path)
    for load in (sp.load, type(result).load, load_pickle):
        pd.testing.assert_frame_equal(load(str(path)).summary_frame(), result.summary_frame())
    names = [arg for _, arg, _ in pickletools.genops(path.read_bytes()) if isinstance(arg, str)]
    assert names == ["spreg_panel", "load"]


def test_format_1_opens():
    loaded = sp.load(SAVED / "hsar_format_1.pkl")
    fresh = hsar(*small_panel(periods=16), "y ~ x + lag(z)", lag_groups="region").fit()
    assert_allclose(loaded.summary_frame(), fresh.summary_frame(), rtol=1e-7)
    assert str(loaded.mean_group(by="region")) == str(fresh.mean_group(by="region"))
    assert_allclose(loaded.test_moran().statistic, fresh.test_moran().statistic)


def test_bad_files(panel, monkeypatch):
    result = hsar(*panel).fit(use_t=True)
    whole = pickle.dumps(result)
    flipped = whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:]
    for content in (b"", b"text", whole[:-200], whole[:40], flipped, pickle.dumps(pd.Series([1]))):
        with pytest.raises(ValueError, match="not a saved spreg_panel result, or it is damaged"):
            sp.load(io.BytesIO(content))
    with monkeypatch.context() as patch:
        patch.setattr(type(result._problem), "saved_format", archive.FORMAT + 1)
        newer = pickle.dumps(result)
    with pytest.raises(ValueError, match="newer release"):
        sp.load(newer)


def test_a_failed_save_leaves_the_old_file(panel, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    path = tmp_path / "fit"
    path.write_text("old")
    monkeypatch.setattr(archive.os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        hsar(*panel).fit().save(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
