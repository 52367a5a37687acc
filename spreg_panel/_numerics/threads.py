"""Limit BLAS to one thread where more only get in each other's way."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TypeAlias

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a thread pool; below this order, waking them costs more than it saves.
_SMALL = 1000
Threads: TypeAlias = AbstractContextManager[object]


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Threads:
    return _controller().limit(limits=1, user_api="blas")


def threads_for(order: int) -> Threads:
    """The right number of threads for dense work on matrices of this order."""
    return one_thread() if order < _SMALL else nullcontext()
