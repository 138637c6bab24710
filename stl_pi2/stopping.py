"""Lets long work be watched and cut short. Its loops call `poll`, many times a second."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Watcher = Callable[[str], None]

# What a learner polls with, in the middle of an iteration, once its policy has met the task.
VERIFIED = "a policy is verified"

_watchers: contextvars.ContextVar[tuple[Watcher, ...]] = contextvars.ContextVar(
    "watchers", default=()
)


class CutShort(BaseException):
    """Raised by a watcher to end the work. Like Ctrl-C, it is not an error to handle on the way."""


def poll(doing: str = "") -> None:
    """Give the watchers a turn. `doing` names a new stage of the work, for progress lines."""
    for watcher in _watchers.get():
        watcher(doing)


@contextlib.contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Add a watcher of this thread's work; with None, nothing watches it.

    A worker thread needs `contextvars.copy_context().run`.
    """
    token = _watchers.set(() if watcher is None else (*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)
