"""A released default keeps its numbers, in a new fit and in one that was saved."""

import pickle

import numpy as np
import pytest

from ..support import quietly
from .released_fits import CASES, RECORD, fit, numbers


def assert_as_released(result, case):
    found = numbers(result, case)
    with np.load(RECORD) as record:
        released = {key: record[key] for key in record if key.startswith(f"{case}: ")}
    assert len(released) >= 8
    for key, expected in released.items():
        # A number near zero is held to the size of the others in its column.
        floor = 1e-3 * np.nanmax(np.abs(expected), axis=0, initial=0)
        gaps = np.abs(found[key] - expected) - 1e-8 * (np.abs(expected) + floor)
        assert np.array_equal(np.isnan(found[key]), np.isnan(expected)), key
        assert not (gaps > 0).any(), key


@pytest.mark.parametrize("case", CASES)
def test_numbers_are_those_released(case):
    with quietly():
        result = fit(case)
        assert_as_released(result, case)
        loaded = pickle.loads(pickle.dumps(result))
        assert str(loaded.summary()) == str(result.summary())
