"""Objects other than fits, as `pickle` wrote them under the first release's private addresses."""

import pickle

import spreg_panel as sp

from ..support import SAVED


def test_they_open_and_print_as_they_did():
    stored = pickle.loads((SAVED / "first_release.objects").read_bytes())
    assert len(stored) == 12
    for content, shown in stored.values():
        value = pickle.loads(content)
        assert type(value) is getattr(sp, type(value).__name__, sp.simulate.Sample)
        if isinstance(value, sp.ImpulseResponses):
            assert value.stderr().shape == value.irfs.shape
        elif not isinstance(value, sp.simulate.Sample):
            assert repr(value).split() == shown.split()


def test_a_pickled_summary():
    summary = pickle.loads((SAVED / "first_release.summary").read_bytes())
    assert "spatial_lag" in str(summary)
    assert r"spatial\_lag" in summary.as_latex()
