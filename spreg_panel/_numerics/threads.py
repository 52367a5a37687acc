"""Limit BLAS to one thread where more only get in each other's way."""

from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from threading import Lock
from typing import TypeAlias

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a thread pool; below this order, waking them costs more than it saves.
_SMALL = 1000
Threads: TypeAlias = AbstractContextManager[object]


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _OneThread:
    """The limit belongs to the process, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_THREAD = _OneThread()


def one_thread() -> Threads:
    return _ONE_THREAD


def threads_for(order: int) -> Threads:
    """The right number of threads for dense work on matrices of this order."""
    return one_thread() if order < _SMALL else nullcontext()
