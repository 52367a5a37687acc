"""Use two cores where the work splits, and one BLAS thread where more get in each other's way."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from threading import Lock, current_thread
from typing import TypeAlias, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the libraries are listed)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a thread pool; below this order, waking them costs more than it saves.
_SMALL = 1000
# Each worker holds its own blocks, so more would multiply the memory.
MOST_WORKERS, _WORKER = 2, "spreg_panel"
Threads: TypeAlias = AbstractContextManager[object]
T = TypeVar("T")
U = TypeVar("U")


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


@cache
def _cores() -> int:
    return int(cpu_count())


def _workers() -> int:
    """joblib's own workers, and users who share a machine, set OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(MOST_WORKERS, _cores(), int(limit) if limit.isdigit() else MOST_WORKERS)


def in_threads(function: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
    """The results in order, so that sums of them do not depend on the number of cores.

    The function runs outside the caller's context: it must not ask for traces, or warn.
    """
    if len(items) < 2 or current_thread().name.startswith(_WORKER) or (workers := _workers()) < 2:
        yield from map(function, items)
        return
    with one_thread(), ThreadPoolExecutor(workers, _WORKER) as pool:
        pending: deque[Future[U]] = deque()
        for item in items:
            try:
                pending.append(pool.submit(function, item))
            except RuntimeError as error:
                raise MemoryError("There is no room for a thread.") from error
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
