"""Collect one thread's warnings, and leave those of other threads alone.

`warnings.catch_warnings` cannot do that: its filters and its list belong to the whole process.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_LOCK, _THREAD = threading.Lock(), threading.local()


class Record(list[type[Warning]]):
    """The categories of some warnings, and their `messages`."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []


def _record() -> Record | None:
    return getattr(_THREAD, "record", None)


class _WhileRecording(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return _record() is not None


class _Recorded(Warning, metaclass=_WhileRecording):
    """A filter for this category matches every warning of a recording thread, and no other."""


class _Router:
    """Stands in for `warnings.showwarning`, while any of its `users` is recording."""

    def __init__(self, before: Callable[..., None]) -> None:
        self.before, self.users = before, 0

    def __call__(self, message: Warning | str, category: type[Warning], *where: Any) -> None:
        if (record := _record()) is None:
            self.before(message, category, *where)
        else:
            record.append(category)
            record.messages.append(str(message))


@contextmanager
def recorded_warnings() -> Iterator[Record]:
    """Gives this thread's warnings, which are not shown."""
    with _LOCK:
        shown: Any = warnings.showwarning
        router: Any = shown if isinstance(shown, _Router) else _Router(shown)
        router.users, warnings.showwarning = router.users + 1, router
        warnings.simplefilter("always", _Recorded)
    outer, _THREAD.record = _record(), Record()
    try:
        yield _THREAD.record
    finally:
        _THREAD.record = outer
        with _LOCK:
            router.users -= 1
            if not router.users and warnings.showwarning is router:
                warnings.showwarning = router.before
                with suppress(ValueError):
                    warnings.filters.remove(("always", None, _Recorded, None, 0))  # type: ignore[attr-defined]
