"""A formula from a file computes columns, and does nothing else."""

import operator  # noqa: F401
import os  # noqa: F401
import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path  # noqa: F401

import numpy as np
import pandas as pd  # noqa: F401
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats  # noqa: F401

import spreg_panel as sp
from spreg_panel._base.saving import archive

from ..county_panel import baseline, fit, panel

RATE, BY_YEAR = 2.0, dict(zip(range(2000, 2010), np.linspace(1, 2, 10)))


def deflate(values, by=RATE):
    return values / by


third = partial(deflate, by=3)


@pytest.mark.parametrize(
    "term",
    [
        "np.log(p) + log(p + 1) + I(z**2) + Q('wx')",
        "C(year > 2004, Treatment(True)) + bs(z, df=4) + center(p)",
        "deflate(z) + I(p * RATE) + third(wx) + lag(z, k=int(RATE))",
        "special.expit(z) + stats.norm.cdf(wx) + np.where(z > 0, np.pi, 0)",
        "I(z * year.map(BY_YEAR)) + p.clip(0, 2) + wx.apply(deflate) + slag(abs(z))",
    ],
)
def test_usual_formulas_and_the_callers_names_work(term):
    result = fit(f"y ~ x + {term}")
    again = pickle.loads(pickle.dumps(result))
    assert_allclose(again.predict(panel()), result.predict(panel()))
    assert f"Formula: y ~ x + {term}" in " ".join(str(again.summary()).split())


def edited(term, **columns):
    result = baseline()
    old = result._panel
    frame = old.frame.assign(**columns)
    problem = replace(result._problem, panel=replace(old, formula=f"y ~ x + {term}", frame=frame))
    return sp.load(archive.pack(problem, result._solution))


@pytest.mark.parametrize(
    "term",
    [
        "open('made', 'w')",
        "os.mkdir('made')",
        "Path('made').touch()",
        "__import__('os').mkdir('made')",
        "np.savetxt('made', x)",
        "pd.Series(x).to_csv('made')",
        "x.to_csv('made')",
        "x.apply('to_csv', args=('made',))",
        "x.astype(str).map(os.mkdir)",
        "deflate.__globals__['os'].mkdir('made')",
        "I([open('made', 'w') for _ in (1,)])",
        "I((lambda: open('made', 'w'))())",
        "Q('op' + 'en')('made', 'w')",
        "lag(x, os.mkdir('made'))",
        'slag(eval(\'open("made", "w")\'))',
        "max(['made'], key=os.mkdir)",
        "partial(open, 'made', 'w')",
        "stats.stats.np.savetxt('made', x)",
    ],
)
def test_an_edited_formula_runs_no_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for result in (edited(term), edited(term, os=1.0, open=1.0, eval=1.0)):
        with pytest.raises(sp.PanelDataError, match="not known to be safe"):
            result.predict(panel())
    assert not list(tmp_path.iterdir())


def test_the_caller_may_trust_a_formula():
    result = fit("y ~ x + operator.neg(z)")
    again = pickle.loads(pickle.dumps(result))
    with pytest.raises(sp.PanelDataError, match="pass eval_env=0"):
        again.predict(panel())
    assert_allclose(again.predict(panel(), eval_env=0), result.predict(panel()))
