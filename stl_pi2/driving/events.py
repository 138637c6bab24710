"""What happened during a driven episode, for its folder and its report."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Literal

Kind = Literal["waited", "restrained", "avoided", "blocked", "replanned", "paused", "lost"]

_SAME_STRETCH = 0.25  # s; a shorter gap between like events is not worth a reader's attention
_MOST_EVENTS = 1000


@dataclass(frozen=True)
class Event:
    """A stretch of the episode's real time, in seconds. No `robots` means all of them."""

    kind: Kind
    start: float
    end: float
    robots: tuple[str, ...] = ()
    detail: str = ""  # the clause, or the reason

    def __str__(self) -> str:
        when = f"from {self.start:.2f} to {self.end:.2f} s"
        if self.end == self.start:
            when = f"at {self.start:.2f} s"
        who = f" ({', '.join(self.robots)})" if self.robots else ""
        return f"{self.kind} {when}{who}{': ' if self.detail else ''}{self.detail}"


class EventLog:
    """Joins like events that follow each other into stretches, and keeps only the latest."""

    def __init__(self) -> None:
        self.events: list[Event] = []

    def note(self, event: Event) -> None:
        key = event.kind, event.robots, event.detail
        for index in reversed(range(len(self.events))) if event.kind != "replanned" else ():
            earlier = self.events[index]
            if (earlier.kind, earlier.robots, earlier.detail) == key:
                if event.start - earlier.end < _SAME_STRETCH:
                    self.events[index] = dataclasses.replace(earlier, end=event.end)
                    return
                break
        self.events.append(event)
        del self.events[:-_MOST_EVENTS]
