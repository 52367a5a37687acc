"""What belongs to the whole process: warnings, BLAS's threads, random numbers and memory."""

import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from threadpoolctl import threadpool_info, threadpool_limits

import spreg_panel as sp
from spreg_panel._numerics import memory
from spreg_panel._numerics.exponential import exponential_times
from spreg_panel._numerics.threads import one_thread

from ..fits import DATA, DURBIN, W, fit, fitted


def test_a_bootstrap_leaves_another_threads_warnings_alone():
    inside, done, calls = threading.Event(), threading.Event(), []

    def statistic(result):
        calls.append(result)
        # The first call is on the fit itself.
        if len(calls) > 1:
            warnings.warn("in the bootstrap", stacklevel=1)
            inside.set()
            done.wait(30)
        return result.params

    result = fitted("lag")
    worker = threading.Thread(target=lambda: result.bootstrap(2, statistic=statistic))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        warnings.simplefilter("error", DeprecationWarning)
        before = list(warnings.filters), warnings.showwarning
        worker.start()
        assert inside.wait(30)
        warnings.warn("beside it", sp.EstimationWarning, stacklevel=1)
        with pytest.raises(DeprecationWarning):
            warnings.warn("still an error", DeprecationWarning, stacklevel=1)
        done.set()
        worker.join()
        assert (warnings.filters, warnings.showwarning) == before
    assert [str(warning.message) for warning in seen] == ["beside it"]
    assert len(calls) == 3


def test_overlapping_limits_give_the_threads_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = counts(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_the_exponential_form_leaves_the_global_random_state_alone():
    before = np.random.get_state()  # noqa: NPY002
    fit(sp.SpatialFixedEffects, DURBIN, W, DATA, form="mess").impacts()
    after = np.random.get_state()  # noqa: NPY002
    assert np.array_equal(before[1], after[1])
    assert before[2] == after[2]


@pytest.mark.parametrize("scale", [0, 0.1, -1.5, 1.5])
def test_the_exponential(scale):
    found = exponential_times(sparse.csr_array(scale * W), np.eye(len(W)))
    expected = linalg.expm(scale * W)
    assert_allclose(found, expected, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("line", "top", "limit", "usage", "cache"),
    [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/slurm/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_the_tightest_group_counts_with_all_that_it_uses(
    tmp_path, monkeypatch, line, top, limit, usage, cache
):
    job = tmp_path / top / "slurm" / "job"
    (job / "step").mkdir(parents=True)
    for folder, most, used in ((job, 9000, 7000), (job / "step", "max", 100)):
        (folder / limit).write_text(f"{most}\n")
        (folder / usage).write_text(f"{used}\n")
        (folder / "memory.stat").write_text(f"anon 5\n{cache} 500\n")
    (tmp_path / "cgroup").write_text(f"3:cpu,cpuacct:/other\n{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    assert memory.available_bytes() == 2500


UNDER_A_DATA_LIMIT = """
import resource, psutil
from spreg_panel._numerics.memory import available_bytes
cap = psutil.Process().memory_info().data + 2 * 10**8
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
print(available_bytes())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the data segment")
def test_a_limit_on_the_data_segment_counts():
    printed = subprocess.check_output([sys.executable, "-c", UNDER_A_DATA_LIMIT])
    assert float(printed) == pytest.approx(2e8, rel=0.05)
