"""Refuse an allocation that cannot succeed, before trying it."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from .._errors import ProblemSizeError

_ALWAYS_AVAILABLE = 2**26
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the version of control groups: the files of the limit and of the usage, and the cache's names.
_GROUP_FILES = {
    1: (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
    2: ("memory.max", "memory.current", ("inactive_file", "active_file")),
}


def available_bytes() -> float:
    """Free memory, within the limits of the process and of every control group above it."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available, *_room_in_groups()]
    for limit, usage in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, limit) and (cap := process.rlimit(getattr(psutil, limit))[0]) > 0:
            room.append(cap - getattr(process.memory_info(), usage))
    return float(max(min(room), 0))


def _room_in_groups() -> Iterator[int]:
    """Containers and Slurm jobs are such groups. All their processes count, less any file cache
    that the kernel would give up."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, usage, cache = _GROUP_FILES[1 if controllers else 2]
        group = Path(path.lstrip("/"))
        for folder in (_GROUPS / controllers / each for each in (group, *group.parents)):
            most, used = _read(folder / limit).strip(), _read(folder / usage).strip()
            if most.isdigit() and used.isdigit():
                figures = dict(row.split() for row in _read(folder / "memory.stat").splitlines())
                yield int(most) - int(used) + sum(int(figures.get(name, 0)) for name in cache)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def require_memory(doubles: float, purpose: str, remedy: str) -> None:
    """Raise `ProblemSizeError` unless that many 8-byte numbers fit in memory."""
    needed = 8.0 * doubles
    if needed > _ALWAYS_AVAILABLE and needed > (available := available_bytes()):
        raise ProblemSizeError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )
