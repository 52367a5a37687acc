"""Let long computations report their steps, if the caller asks."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_BAR: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def progress() -> Iterator[None]:
    """Within this ``with`` block, fits and forecasts show their steps on standard error."""
    from tqdm import tqdm

    with tqdm(unit=" steps", bar_format="{desc}{n} steps in {elapsed}") as bar:
        token = _BAR.set(bar)
        try:
            yield
        finally:
            _BAR.reset(token)


def tick(stage: str) -> None:
    if (bar := _BAR.get()) is not None:
        bar.set_description(stage, refresh=False)
        bar.update()
