"""A table's row is a bad call, its message, and one call for each remedy that the message gives."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import spreg_panel as sp

from ..models.every_model import MODELS, panel

HSAR, FE, RE, GS, GMM, VAR, IV, DYN = MODELS
KEYS = {"entity": "id", "time": "t"}
DATA, W = panel()
_PLACE, _NOISE = (DATA.id - 1001) // 2, np.random.default_rng(5).normal(size=(2, len(DATA)))
DATA = DATA.assign(z=_NOISE[0], v=_NOISE[1], lon=_PLACE % 5, lat=_PLACE // 5, one=1)
DATA = DATA.assign(size=np.sin(_PLACE), trend=np.sin(DATA.t), era=(DATA.t - 1991) // 3)
RING = pd.DataFrame(sum(np.roll(np.eye(25), k, 1) for k in (7, -7)) / 2, W.index, W.index)
CHANGING = sp.TimeVarying({t: W if t % 2 else RING for t in range(1991, 2003)})
NEXT = DATA[DATA.t == 2002].assign(t=2003)


def model(name, formula=None, data=DATA, w=W, **options):
    usual, settings = MODELS[name]
    return getattr(sp, name).from_formula(formula or usual, data, w, **KEYS | settings | options)


def fit(*args, **options):
    return model(*args, **options).fit()


@cache
def fitted(name):
    return fit(name)


def first(periods):
    return DATA[DATA.t < 1991 + periods]


def same(found, expected):
    found, expected = (getattr(each, "params", each) for each in (found, expected))
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), atol=1e-6)
    return True


def heard(call):
    """What the call gives, and all that it says in warnings and notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join([*(str(each.message) for each in caught), _note(result)])


def _note(result):
    if isinstance(result, sp.Estimates):
        return " ".join(str(result.summary()).split())
    return result.note if isinstance(result, sp.HypothesisTest) else ""


def assert_sensible(result):
    if isinstance(result, bool | np.bool_):
        assert result
    elif isinstance(result, sp.HypothesisTests):
        assert result and all(0 <= test.pvalue <= 1 for test in result.values())
    elif hasattr(result, "pvalue") and not isinstance(result, pd.DataFrame):
        assert 0 <= result.pvalue <= 1
    elif isinstance(result, sp.BootstrapResults):
        assert np.asarray(result.draws).std(axis=0).max() > 0
    elif hasattr(result, "params"):
        assert getattr(result, "converged", True)
        assert np.isfinite(result.params).all() and result.bse.max() > 0
        # The slope in the panel is 2.
        assert result.params.get("x", 2) == pytest.approx(2, abs=0.5)
    else:
        values = np.asarray(result, float)
        assert values.size and np.isfinite(values).all()


def follows(table):
    """The test of a table: each remedy gives a sensible result, without the message."""

    @pytest.mark.parametrize("case", table)
    def test(case):
        bad, message, *remedies = table[case]
        try:
            said = heard(bad)[1]
        except (ValueError, AttributeError, NotImplementedError) as error:
            said = str(error)
        assert remedies and re.search(message, said), said
        for remedy in remedies:
            result, said = heard(remedy)
            assert not re.search(message, said), said
            assert_sensible(result)

    return test
