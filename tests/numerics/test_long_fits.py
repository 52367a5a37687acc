"""Memory limits, progress and interruption."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._numerics import roots

from ..fits import fitted

UNDER_A_CAP = """
import resource, sys, psutil, spreg_panel as sp
from benchmarks import networks, panels
w = panels.grid_weights(200, 200)
data, friends = panels.simulated(w, 10, "lag"), networks.friends(40_000)
cap = getattr(psutil.Process().memory_info(), sys.argv[2]) + 25 * 10**7
resource.setrlimit(getattr(resource, sys.argv[1]), (cap, cap))
for model, formula, weights, how in (
    (sp.GS2SLS, "y ~ x1 + x2 + slag(x1)", w, {}),
    (sp.SpatialRandomEffects, "y ~ C(entity % 500)", w, {}),
    (sp.SpatialFixedEffects, "y ~ x1", friends, {"traces": "exact"}),
):
    try:
        model.from_formula(formula, data, weights, entity="entity", time="time").fit(**how)
    except sp.ProblemSizeError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on a process's memory")
@pytest.mark.parametrize("limit", [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_under_a_cap_on_memory_fits_say_what_they_need(limit):
    command = [sys.executable, "-c", UNDER_A_CAP, *limit]
    lines = subprocess.check_output(command, text=True, cwd=Path(__file__).parents[2]).splitlines()
    assert len(lines) == 3
    assert all("needs about" in line and "MB is available. " in line for line in lines)


def test_progress_is_shown_on_request(capsys):
    model = fitted("lag").model
    model.fit(cov_type="robust")
    assert capsys.readouterr().err == ""
    with sp.progress():
        model.fit(cov_type="robust")
    assert "Solving: " in capsys.readouterr().err


def test_an_interrupted_fit_leaves_the_model_usable(monkeypatch):
    result = fitted("both, two-way")
    with monkeypatch.context() as patch:
        patch.setattr(roots, "tick", lambda _: signal.raise_signal(signal.SIGINT))
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt), sp.progress():
            result.model.fit(cov_type="robust")
        signal.signal(signal.SIGINT, handler)
    assert_allclose(result.model.fit(cov_type="robust").params, result.params)
