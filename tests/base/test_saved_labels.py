"""Whatever a fit takes as ids, periods or columns comes back from its file."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._base.saving import archive, labels

from ..county_panel import IDS, W, assert_same, baseline, fit, panel
from ..support import SAVED

ZONES = [tz.gettz("Europe/Rome"), tz.tzutc(), tz.tzoffset("X", -7200), tz.tzlocal(), "Asia/Kolkata"]
ZONES.append(datetime.timezone(datetime.timedelta(hours=3), "Ours"))
YEARS = pd.date_range("2000-07-01", periods=10, freq=pd.DateOffset(years=1))
PERIODS = [YEARS.tz_localize(zone) for zone in ZONES]
PERIODS += [
    pd.period_range("2000", periods=10, freq=unit)
    for unit in ("Y", pd.offsets.YearEnd(month=6), "Q", "h", "15min")
]


def reopened(result, folder):
    result.save(folder / "fit.pkl")
    return sp.load(folder / "fit.pkl")


@pytest.mark.parametrize("periods", PERIODS, ids=lambda index: str(index.dtype)[-12:])
def test_periods(tmp_path, periods):
    data = panel().assign(year=periods.repeat(60), unused=periods[0])
    again = reopened(fit(data=data, effects="both"), tmp_path)
    assert list(map(str, again.time_effects.index)) == list(map(str, periods))
    assert_allclose(again.predict(data), again.predict())


@pytest.mark.parametrize(
    "kind", [Decimal, lambda i: uuid.UUID(int=i), lambda i: b"id%d" % i, np.float16]
)
def test_ids(tmp_path, kind):
    ids = [kind(int(i)) for i in IDS]
    data = panel().assign(id=ids * 10, x=lambda d: d.x.astype("float16"), unused=np.float16(1))
    result = fit(data=data, w=W.to_numpy(), w_ids=ids)
    again = reopened(result, tmp_path)
    assert again.entity_effects.index.tolist() == sorted(ids)
    assert_allclose(again.predict(data), result.predict())


def test_decimal_ids_match_whole_numbers():
    assert_same(fit(data=panel().assign(id=lambda d: d.id.map(Decimal))))


@pytest.mark.parametrize(
    ("state", "first"),
    [
        ({"kind": "period", "freq": "A-DEC"}, "1970"),
        ({"kind": "period", "freq": "H"}, "1970-01-01 00:00"),
        ({"kind": "period", "freq": "15T"}, "1970-01-01 00:00"),
        (
            {"kind": "zoned", "zone": "tzfile('/usr/share/zoneinfo/Europe/Rome')"},
            "1970-01-01 01:00:00+01:00",
        ),
        ({"kind": "zoned", "zone": "tzoffset(None, -3600)"}, "1969-12-31 23:00:00-01:00"),
        ({"kind": "zoned", "zone": "pytz.FixedOffset(60)"}, "1970-01-01 01:00:00+01:00"),
        ({"kind": "zoned", "zone": "tzlocal()"}, "1970-01-01 00:00:00+00:00"),
        ({"kind": "array", "values": np.ones(1, np.float16)}, "1.0"),
    ],
)
def test_forms_that_the_first_release_wrote(state, first):
    arrays = {"ordinals": np.zeros(1, np.int64), "utc": np.zeros(1, "datetime64[ns]")}
    assert str(labels.restore_values(arrays | state)[0]) == first


def test_a_file_that_would_not_open_does_not_replace_the_old_one(tmp_path, monkeypatch):
    reopened(baseline(), tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(archive, "panel_state", lambda panel: {})
        with pytest.raises(ValueError, match="nothing was written"):
            baseline().save(tmp_path / "fit.pkl")
    assert_same(sp.load(tmp_path / "fit.pkl"))


@pytest.mark.parametrize("name", ["annual", "hourly", "dateutil", "float16"])
def test_files_that_the_first_release_could_not_open(name):
    """They were written under pandas 2.1, from the first 16 places with ring weights."""
    result = sp.load(SAVED / "unopenable" / f"{name}.pkl")
    ring = np.roll(np.eye(16), 1, axis=1) / 2
    data = panel().query("id <= 16 and year < 2004")
    data = data.assign(x=data.x.astype("float16" if name == "float16" else float))
    expected = fit(data=data, w=ring + ring.T, w_ids=IDS[:16])
    assert_same(result, expected)
    assert_allclose(result.predict(), expected.predict())
