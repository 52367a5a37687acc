"""The bootstrap, and replications on processes and on a cluster."""

import os
import signal
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import spreg_panel as sp

from ..fits import DATA, DYNAMIC, FE, W, fit, fitted
from ..support import quietly


def simulated(model, sample, *method, **options):
    with quietly():
        return model.from_formula(sample.formula, sample.data, sample.w, **options).fit(*method)


FITS = {
    "hsar": lambda: simulated(sp.HSAR, sp.simulate.hsar(8, 150, seed=0)),
    "fixed": lambda: fit(
        FE, "y ~ x + z", W, DATA.assign(y=DATA.y.mask(DATA.index % 37 == 0)), ma=1
    ),
    "random": lambda: simulated(
        sp.SpatialRandomEffects, sp.simulate.random_effects(150, 4, seed=0), spatial="error"
    ),
    "wild": lambda: simulated(
        sp.GS2SLS,
        sp.simulate.cross_sections(300, neighbors=4, heteroskedastic=True, seed=0),
        "heteroskedastic",
    ),
    "network": lambda: simulated(sp.NetworkGMM, sp.simulate.network(200, 4, time_lag=0.4, seed=0)),
    "dynamic": lambda: simulated(sp.DynamicSpatialPanel, sp.simulate.dynamic(40, 25, seed=0)),
    "vector": lambda: simulated(sp.SpatialPanelVAR, sp.simulate.panel_var(150, 6, seed=0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FITS)
def test_the_draws_keep_the_fitted_dependence(kind):
    result = FITS[kind]()
    found = result.bootstrap(40)
    assert found.n_failed == 0
    assert ((found.draws.mean() - result.params).abs() < result.bse).all()
    assert (found.bse / result.bse).between(0.55, 1.6).all()


def test_intervals_and_derived_estimates():
    result = fitted("lag")
    found = result.bootstrap(39, statistic=lambda refit: refit.impacts("x"))
    original = result.impacts("x")
    ratios = (found.draws - original.params) / found.draws_bse
    assert_allclose(found.conf_int()[0], original.params - ratios.max() * original.bse)
    assert_allclose(found.conf_int(method="percentile")[1], found.draws.max())
    with pytest.raises(ValueError, match="at least 199"):
        found.conf_int(0.01)
    plain = result.bootstrap(39, statistic=lambda refit: refit.impacts("x").params.iloc[0])
    assert_allclose(plain.conf_int().iloc[0], found.conf_int(method="percentile").iloc[0])


def test_regressors_that_respond_to_the_errors_are_refused():
    with pytest.raises(sp.IdentificationError, match="how z would respond"):
        fit(sp.NetworkGMM, DYNAMIC, W, predetermined="z", max_lags=1).bootstrap(5)


def estimator(sample, folder=None, parent=None):
    """With a `folder`, the first worker to see a sample with a high first value dies."""
    assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
    if folder and os.getpid() != parent and sample.data.y.iloc[0] > 2:
        try:
            (folder / "killed").touch(exist_ok=False)
        except FileExistsError:
            pass
        else:
            os.kill(os.getpid(), signal.SIGKILL)
    return sp.HSAR.from_formula(sample.formula, sample.data, sample.w).fit()


def simulate(folder=None, **options):
    dying = partial(estimator, folder=folder, parent=os.getpid())
    found = sp.monte_carlo(partial(sp.simulate.hsar, 5, 40), dying, 24, progress=False, **options)
    assert found.n_failed == 0
    assert folder is None or (folder / "killed").exists()
    return found.draws


@pytest.mark.slow
def test_processes_give_the_serial_numbers_also_if_one_is_killed(tmp_path):
    pd.testing.assert_frame_equal(simulate(tmp_path, n_jobs=2), simulate(), check_exact=True)
    serial, parallel = (fitted("dynamic").bootstrap(6, n_jobs=jobs).draws for jobs in (1, 2))
    assert np.array_equal(serial, parallel)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::DeprecationWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
def test_dask_gives_the_serial_numbers_also_if_a_worker_is_killed(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster),
        joblib.parallel_config("dask"),
    ):
        draws, resampled = simulate(tmp_path, n_jobs=-1), fitted("dynamic").bootstrap(6, n_jobs=-1)
    pd.testing.assert_frame_equal(draws, simulate(), check_exact=True)
    assert np.array_equal(resampled.draws, fitted("dynamic").bootstrap(6).draws)
