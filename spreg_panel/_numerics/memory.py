"""Refuse an allocation that cannot succeed, before trying it."""

from pathlib import Path

import psutil

from .._errors import ProblemSizeError

_ALWAYS_AVAILABLE = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """Free memory, within the container's and the process's limits."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            room.append(int(limit) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(cap - used.vms)
    return float(min(room))


def require_memory(doubles: float, purpose: str, remedy: str) -> None:
    """Raise `ProblemSizeError` unless that many 8-byte numbers fit in memory."""
    needed = 8.0 * doubles
    if needed > _ALWAYS_AVAILABLE and needed > (available := available_bytes()):
        raise ProblemSizeError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )
