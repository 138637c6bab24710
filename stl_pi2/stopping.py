"""Lets long work be watched and cut short. Its loops call `poll`, many times a second."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Watcher = Callable[[str], None]

_watcher: contextvars.ContextVar[Watcher | None] = contextvars.ContextVar("watcher", default=None)


class CutShort(BaseException):
    """Raised by a watcher to end the work. Like Ctrl-C, it is not an error to handle on the way."""


def poll(doing: str = "") -> None:
    """Give the watcher a turn. `doing` names a new stage of the work, for progress lines."""
    if watcher := _watcher.get():
        watcher(doing)


@contextlib.contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Watch the work of this thread. A worker thread needs `contextvars.copy_context().run`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
