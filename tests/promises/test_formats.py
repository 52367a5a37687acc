"""A file has the oldest format that can hold it, so that no release misreads one."""

import io
import json
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._base.saving import archive

from ..models.every_model import fit, panel
from ..support import SAVED, quietly

DATA, W = panel()
LATE, LEAVING = DATA.iloc[2:], {"unbalanced": "exit", "standardize": "row"}
FE, RE = "SpatialFixedEffects", "SpatialRandomEffects"


def written(result):
    packed = archive.pack(result._problem, result._solution)
    with quietly():
        assert_allclose(sp.load(packed).summary_frame(), result.summary_frame(), rtol=1e-12)
    return json.loads(np.load(io.BytesIO(packed))["state"].tobytes())


@pytest.mark.parametrize(
    ("name", "data", "options", "expected"),
    [
        (FE, LATE, LEAVING, 1),
        (RE, DATA, {}, 1),
        (FE, DATA, {"ar": 1}, 5),
        (RE, DATA, {"effects": "independent"}, 5),
        *((name, LATE, LEAVING, 5) for name in ("HSAR", RE, "GS2SLS", "NetworkGMM")),
    ],
)
def test_the_format_of_a_fit(name, data, options, expected):
    state = written(fit(name, data, W, **options))
    assert state["format"] == expected
    assert ("ar" in state["options"]) == ("ar" in options)


@pytest.mark.parametrize(("ar", "expected"), [(0, 4), (1, 5)])
def test_decimal_ids_never_lower_the_format(ar, expected):
    data, w = DATA.assign(id=DATA.id.map(Decimal)), W.rename(index=Decimal, columns=Decimal)
    assert written(fit(FE, data, w, ar=ar))["format"] == expected


def test_a_file_of_format_5_opens():
    options = LEAVING | {"spatial": "error", "effects": "independent", "ar": 1}
    loaded, fresh = sp.load(SAVED / "random_effects_format_5.pkl"), fit(RE, LATE, W, **options)
    assert_allclose(loaded.summary_frame(), fresh.summary_frame(), rtol=1e-5, atol=1e-7)
    assert_allclose(loaded.predict(), fresh.predict(), atol=1e-6)
