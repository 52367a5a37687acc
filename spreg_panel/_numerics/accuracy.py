"""Whether traces may be estimated, and how closely. Outside any `allowing` block they are exact."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Traces: TypeAlias = Literal["auto", "exact"]


@dataclass
class Accuracy:
    """`repeats` is the number of periods in which a trace counts: its error adds up over them,
    while a score's standard deviation grows only by their root.

    `probes` becomes the most that an estimate took, and `kept` holds the latest solvers that gave
    standard errors, whose work impacts and tests can use again.
    """

    traces: Traces
    repeats: float = 1.0
    probes: int = 0
    kept: deque[object] = field(default_factory=lambda: deque(maxlen=2))


_CURRENT: ContextVar[Accuracy | None] = ContextVar("accuracy", default=None)


@contextmanager
def allowing(accuracy: Accuracy) -> Iterator[Accuracy]:
    token = _CURRENT.set(accuracy)
    try:
        yield accuracy
    finally:
        _CURRENT.reset(token)
        note_probes(accuracy.probes)


def allowed() -> Accuracy | None:
    """The current accuracy, if it allows estimates."""
    current = _CURRENT.get()
    return current if current is not None and current.traces == "auto" else None


def note_probes(count: int) -> None:
    if (current := _CURRENT.get()) is not None:
        current.probes = max(current.probes, count)


def keep(solver: object) -> None:
    if (current := _CURRENT.get()) is not None and solver not in current.kept:
        current.kept.append(solver)
