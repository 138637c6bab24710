"""The `learning` section: every hyperparameter, with its default and its valid range."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stl_pi2.scenario.document import Entry

GUIDES = ("improved", "isotropic", "simple", "none")


def _setting(default: Any, read: Callable[[Entry], Any]) -> Any:
    return dataclasses.field(default=default, metadata={"read": read})


def _number(default: float | None, **bounds: float) -> Any:
    return _setting(default, lambda entry: entry.number(**bounds))


def _integer(default: int | None, **bounds: float) -> Any:
    return _setting(default, lambda entry: entry.integer(**bounds))


def _per_input(entry: Entry) -> tuple[float, ...]:
    entries = entry.items() if isinstance(entry.content, list) else [entry]
    return tuple(item.number(least=0, most=1e6) for item in entries)


@dataclass(frozen=True)
class Settings:
    """docs/method.md describes each. None leaves the choice to the method."""

    iterations: int = _integer(50, least=0, most=1e6)
    samples: int | None = _integer(None, least=2, most=1e6)
    max_episodes: int | None = _integer(None, least=1)
    percentile: float = _number(0.5, above=0, most=1)
    sharpness: float = _number(3.0, above=0)
    tolerance: float | None = _number(None, least=0)
    verification_episodes: int = _integer(1000, least=20, most=1e6)

    guide: str = _setting("improved", lambda entry: entry.choice(GUIDES))
    gain_slope: float = _number(0.8, least=0)
    gain_step: float = _number(2.4, least=0)
    gain_steepness: float = _number(24.0, least=0, most=500)
    regulariser: float = _number(0.05, above=0)
    turn_emphasis: float = _number(5.0, least=0, most=100)

    adapt: bool = _setting(True, Entry.flag)
    adaptation_rate: float = _number(0.2, least=0, most=1)
    adaptation_target: float = _number(0.8, above=0, most=1)
    adaptation_keeps: str = _setting("upper", lambda entry: entry.choice(("upper", "width")))
    adaptation_clips: bool = _setting(True, Entry.flag)

    covariance: tuple[float, ...] = _setting((2e-4,), _per_input)
    min_covariance: tuple[float, ...] = _setting((2e-7,), _per_input)
    nesterov: bool = _setting(True, Entry.flag)
    penalty_start: float = _number(0.5, least=0)
    penalty_end: float = _number(5000.0, least=0)
    penalty_power: float = _number(3.0, above=0, most=10)

    using: str = _setting("both", lambda entry: entry.choice(("both", "planner", "pi2")))
    exploration: tuple[float, ...] = _setting((0.1,), _per_input)
    routes: int = _integer(18, least=1, most=1000)
    searches: int = _integer(5, least=1, most=100)
    tracking_gain: float | None = _number(None, least=0)


def read_settings(entry: Entry, input_count: int) -> Settings:
    readers = {field.name: field.metadata["read"] for field in dataclasses.fields(Settings)}
    values = {}
    for key, item in entry.fields((), readers).items():
        values[key] = readers[key](item)
        if isinstance(values[key], tuple) and len(values[key]) not in (1, input_count):
            raise item.error(f"give one number, or one for each of the {input_count} inputs")
    return Settings(**values)
