"""Time and peak memory of one call, in a process of its own."""

import multiprocessing
import platform
import resource
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Measurement:
    """Median seconds, the whole process's peak memory, and what the call returned."""

    seconds: float
    gigabytes: float
    value: Any


def measure(prepare: Callable[[], Callable[[], Any]], repeats: int = 1) -> Measurement:
    """`prepare` does the imports and builds the input; the call it returns is timed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, prepare, repeats).result()


def _run(prepare: Callable[[], Callable[[], Any]], repeats: int) -> Measurement:
    warnings.simplefilter("ignore")
    call, seconds = prepare(), []
    for _ in range(repeats):
        start = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - start)
    return Measurement(statistics.median(seconds), _peak_bytes() / 1e9, value)


def _peak_bytes() -> int:
    # On Linux, getrusage would also count the parent's memory from before this process began.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return f"{psutil.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"


def compare(own: Measurement, peer: Measurement) -> str:
    return (
        f"ours {own.seconds:.2f} s and {own.gigabytes:.2f} GB, peer {peer.seconds:.2f} s and "
        f"{peer.gigabytes:.2f} GB, ratios {peer.seconds / own.seconds:.1f} and "
        f"{peer.gigabytes / own.gigabytes:.1f}"
    )
