"""A bar with the time left, for any step that turns out to be long."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

from ._tasks import shows_progress

T = TypeVar("T")

_PATIENCE = 2.0  # seconds before a bar appears
TIME_LEFT = "{l_bar}{bar}| {elapsed}, about {remaining} left"
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(progress: bool | None) -> Iterator[None]:
    """Within this, long steps show a bar or do not. None leaves that to the caller, or else to the terminal."""
    token = _wanted.set(_wanted.get() if progress is None else progress)
    try:
        yield
    finally:
        _wanted.reset(token)


class _Bar(tqdm):
    total: float

    def update(self, n: float | None = 1) -> bool | None:
        self.total = max(self.total, self.n + (n or 0) + 1)  # the total may be only a guess
        return super().update(n)


def long_step(label: str, total: float) -> tqdm:
    """A bar for about ``total`` parts of a step. Use it in a ``with`` statement, and ``update`` it after each."""
    hidden = not shows_progress(_wanted.get())
    return _Bar(
        desc=label, total=total, leave=False, disable=hidden, delay=_PATIENCE, bar_format=TIME_LEFT, smoothing=0
    )


def each_of(parts: Collection[T], label: str) -> Iterator[T]:
    """The ``parts`` of a step, one by one, under a bar if they take long."""
    if len(parts) < 2 or not shows_progress(_wanted.get()):
        yield from parts
        return
    with long_step(label, len(parts)) as bar:
        for part in parts:
            yield part
            bar.update()
