"""Run seeded replications through joblib, with the same outcome on any backend."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from typing import TypeVar

import numpy as np

from .._errors import check_integer
from .threads import one_thread

T = TypeVar("T")
_BATCH, _ATTEMPTS = 10, 4
# A task may change the warning filters, which belong to the process, so its threads take turns.
_TURN, _THREAD = threading.Lock(), threading.local()


def replicate(
    task: Callable[[np.random.Generator], T],
    replications: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> list[T]:
    """Each replication has a random stream of its own. Those lost with a worker are run again."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    check_integer("replications", replications, 1)
    check_integer("seed", seed, 0)
    streams = np.random.SeedSequence(seed).spawn(replications)
    if getattr(_THREAD, "is_replicating", False):
        return [task(np.random.default_rng(stream)) for stream in streams]
    size = min(_BATCH, 1 + replications // 50)
    done: list[T] = []
    with tqdm(total=replications, unit="rep", disable=not progress) as bar:
        for attempt in range(1, _ATTEMPTS + 1):
            starts = range(len(done), replications, size)
            jobs = (delayed(_run)(task, streams[start : start + size]) for start in starts)
            try:
                for batch in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
                    done += batch
                    bar.update(len(batch))
                break
            except Exception as error:
                is_lost = isinstance(error, BrokenExecutor | CancelledError)
                if not (is_lost or type(error).__name__ == "KilledWorker") or attempt == _ATTEMPTS:
                    raise
    return done


def _run(
    task: Callable[[np.random.Generator], T], streams: list[np.random.SeedSequence]
) -> list[T]:
    # One thread, also in a serial run: the order of a threaded sum changes its last digits.
    with _TURN, one_thread():
        _THREAD.is_replicating = True
        try:
            return [task(np.random.default_rng(stream)) for stream in streams]
        finally:
            _THREAD.is_replicating = False
