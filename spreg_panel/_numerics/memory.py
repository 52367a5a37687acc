"""Refuse an allocation that cannot succeed, before trying it."""

from collections.abc import Iterator
from contextlib import contextmanager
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


def fits_in_memory(doubles: float) -> bool:
    """Whether that many 8-byte numbers do."""
    return 8.0 * doubles <= _ALWAYS_AVAILABLE or 8.0 * doubles <= available_bytes()


def require_memory(doubles: float, purpose: str, remedy: str) -> None:
    """Raise `ProblemSizeError` unless that many 8-byte numbers fit in memory."""
    if not fits_in_memory(doubles):
        raise ProblemSizeError(
            f"{purpose} needs about {_amount(8.0 * doubles)} of memory, and "
            f"{_amount(available_bytes())} is available. {remedy}"
        )


@contextmanager
def explaining_shortage(
    remedy: str = "Free some memory, or use fewer entities, periods or terms.",
) -> Iterator[None]:
    """Give an allocation that fails after all the same error as one that was foreseen."""
    try:
        yield
    except ProblemSizeError:
        raise
    except MemoryError as error:
        room = _amount(available_bytes())
        raise ProblemSizeError(f"The memory ran out, with {room} available. {remedy}") from error


def _amount(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"
