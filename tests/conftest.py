import gc

import pytest
from threadpoolctl import threadpool_limits

from .support import small_panel


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    # The tests' matrices are small; threads only slow them down.
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def frozen_imports():
    # statsmodels collects garbage in some calls, which is slow with so many modules loaded.
    gc.freeze()


@pytest.fixture
def panel():
    return small_panel()
