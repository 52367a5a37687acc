"""The simulation designs and the Monte Carlo runner."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_panel as sp

DESIGN = partial(sp.simulate.hsar, 5, 60)


def fit(sample, **options):
    return sp.HSAR.from_formula(sample.formula, sample.data, sample.w).fit(**options)


def test_hsar_design():
    sample = sp.simulate.hsar(6, 50_000, connections=2, errors="chi2", sigma2=4.0, seed=0)
    y, x = (sample.data[name].unstack().to_numpy() for name in "yx")
    a, b, psi = (sample.params.filter(like=f"{k}[").to_numpy()[:, None] for k in ("pt", "x", "lag"))
    errors = (y - a - b * x - psi * (sample.w @ y)).ravel()
    assert_allclose([errors.mean(), errors.std(), stats.skew(errors)], [0, 2, 2], atol=0.05)
    assert x.var() == pytest.approx(1, abs=0.02)
    assert_allclose(sample.w.toarray()[:2], [[0, 1, 0, 0, 0, 0], [0.5, 0, 0.5, 0, 0, 0]])
    assert (sample.params["spatial_lag"], sample.params["sigma2"]) == (0.4, 4.0)


def test_results_do_not_depend_on_the_workers():
    serial, parallel = (
        sp.monte_carlo(DESIGN, fit, 12, seed=7, n_jobs=jobs, progress=False) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(serial.draws, parallel.draws, check_exact=True)
    assert not serial.draws.equals(sp.monte_carlo(DESIGN, fit, 12, seed=8, progress=False).draws)


def test_the_summary_by_hand(capsys):
    values = iter([1.0, 2.0, 6.0])

    def estimator(sample):
        return SimpleNamespace(params=pd.Series({"x": next(values)}), bse=pd.Series({"x": 1.0}))

    row = sp.monte_carlo(DESIGN, estimator, 3).summary_frame().loc["x"]
    errors = np.array([0.5, 1.5, 5.5])
    expected = [0.5, 2.5, errors.std(ddof=1), np.sqrt((errors**2).mean()), 1, 1 / 3, 3, 0, 0]
    assert_allclose(row, expected)
    assert "3/3" in capsys.readouterr().err


def test_failures_are_counted():
    def fragile(sample):
        if sample.data.x.iloc[0] > 0:
            raise np.linalg.LinAlgError("singular")
        return fit(sample)

    estimators = {"fragile": fragile, "stopped": partial(fit, maxiter=1), "sound": fit}
    with pytest.warns(sp.EstimationWarning, match="fits failed"):
        results = sp.monte_carlo(DESIGN, estimators, 10, progress=False)
    reasons = results.failures.groupby("estimator").reason.agg(["first", "size"])
    assert reasons.loc["stopped"].tolist() == ["did not converge", 10]
    assert reasons.loc["fragile", "first"] == "LinAlgError: singular"
    table = results.summary_frame()
    assert (table.fits + table.failed == 10).all()
    assert f"{results.n_failed} failed fits" in str(results)
    with pytest.warns(sp.EstimationWarning, match="2 of 2 fits failed"):
        assert "did not converge" in str(sp.monte_carlo(DESIGN, estimators["stopped"], 2))
