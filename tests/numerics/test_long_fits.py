"""Memory limits, progress and interruption."""

import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp
from spreg_panel._numerics import roots

from ..fits import fitted

UNDER_A_CAP = """
import resource, numpy as np, psutil, spreg_panel as sp
sample = sp.simulate.random_effects(4000, 10, seed=0)
data = sample.data.assign(gaps=sample.data.y.mask(np.arange(40000) % 7 == 0))
cap = psutil.Process().memory_info().vms + 6 * 10**8
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for model, formula, options in (
    (sp.SpatialFixedEffects, "gaps ~ x", {}),
    (sp.SpatialRandomEffects, "y ~ C(entity)", {}),
    (sp.SpatialFixedEffects, "y ~ x", {"form": "mess"}),
):
    try:
        model.from_formula(formula, data, sample.w, **options).fit()
    except sp.ProblemSizeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_under_a_cap_on_memory_fits_say_what_they_need():
    lines = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP], text=True).splitlines()
    assert len(lines) == 3
    assert all("needs about" in line and "GB is available. " in line for line in lines)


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
