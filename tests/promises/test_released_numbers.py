"""A released default keeps its numbers, in a new fit and in one that was saved."""

import pickle
import zipfile
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_panel as sp
from spreg_panel._numerics import routes

from ..support import SAVED, quietly
from .released_fits import CASES, RECORD, fit, numbers

# The options that give the estimator of format 1, where the default has since been corrected.
LEVELS = {"center": False, "instrument_lags": 0, "intercept": False}
CORRECTED = {case: LEVELS for case in CASES if case.startswith("network")}
CORRECTED |= {case: {"center": False} for case in CASES if case.startswith("var")}
CORRECTED["network, factor"] = LEVELS | {"effects": "time"}
CORRECTED["var, constrained"] = {"center": False, "initial": "unrestricted"}
# These were recorded with the error of a finite difference, so the dense route stands in for them.
DIFFERENCED = {"fixed, sparse: moran", "random, sparse: moran", "dynamic, sparse: covariance"}


def assert_as_released(result, case):
    found = numbers(result, case)
    with np.load(RECORD) as record:
        released = {key: record[key] for key in record if key.startswith(f"{case}: ")}
    assert len(released) >= 8
    for key in DIFFERENCED & released.keys():
        with patch.object(routes, "_DENSE_ORDER", 10**4):
            dense = numbers(fit(case), case)[key]
        assert_allclose(dense, released[key], rtol=1e-6, atol=1e-10)
        released[key] = dense
    for key, expected in released.items():
        # A number near zero is held to the size of the others in its column.
        floor = 1e-3 * np.nanmax(np.abs(expected), axis=0, initial=0)
        gaps = np.abs(found[key] - expected) - 1e-8 * (np.abs(expected) + floor)
        assert np.array_equal(np.isnan(found[key]), np.isnan(expected)), key
        assert not (gaps > 0).any(), key


@pytest.mark.parametrize("case", [case for case in CASES if case not in CORRECTED])
def test_numbers_are_those_released(case):
    with quietly():
        result = fit(case)
        assert_as_released(result, case)
        loaded = pickle.loads(pickle.dumps(result))
        assert str(loaded.summary()) == str(result.summary())


def saved(case):
    with zipfile.ZipFile(SAVED / "corrected_since_format_1.zip") as files:
        return sp.load(files.read(case))


@pytest.mark.parametrize("case", CORRECTED)
def test_a_corrected_estimator_keeps_its_files_and_its_old_form(case):
    with quietly():
        again = pickle.loads(pickle.dumps(saved(case)))
        assert_as_released(again, case)
        assert str(again.summary()) == str(saved(case).summary())
        refitted = fit(case, **CORRECTED[case])
    assert_allclose(refitted.params, again.params, rtol=1e-7, atol=1e-8)
    assert_allclose(refitted.bse, again.bse, rtol=1e-7)


def test_a_saved_fit_keeps_its_uncorrected_tests():
    with quietly():
        old, new = saved("sections").test_homogeneity(), fit("sections").test_homogeneity()
    assert old.pvalue == pytest.approx(stats.chi2.sf(new.statistic, new.df))
    assert new.pvalue > old.pvalue
