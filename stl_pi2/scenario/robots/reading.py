"""Reads an entry of `robots`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stl_pi2.errors import suggest
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.robots import MODELS, Robot
from stl_pi2.scenario.robots.custom import Custom

if TYPE_CHECKING:
    from stl_pi2.scenario.robots.dynamics import Dynamics

_ROS_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")
_INPUTS_TRIED = 8


def read_robot(name: str, entry: Entry, own_models: Mapping[str, Dynamics]) -> Robot:
    if not _ROS_NAME.fullmatch(name):
        raise entry.error(
            "ROS cannot use this name in a topic: use ASCII letters and digits, starting with a "
            "letter, with single underscores between them"
        )
    any_key = {key for model in MODELS.values() for key in (*model.limit_keys, *model.option_keys)}
    chosen = entry.fields(("model",), ("start", "radius", *any_key))["model"]
    if dynamics := own_models.get(chosen.text()):
        fields = entry.fields(("model", "start"), ("radius",))
        start = fields["start"].numbers(len(dynamics.states))
        robot = Custom(name, start, dynamics=dynamics, **_options(fields))
        if robot.radius and not robot.position:
            raise fields["radius"].error("a radius needs a position: states named x and y")
        _check_rates(robot, fields["start"])
        return robot
    if chosen.text().lower() not in MODELS:
        hint = suggest(chosen.text(), [*MODELS, *own_models])
        raise chosen.error(f"unknown value '{chosen.text()[:40]}'{hint}")
    model = MODELS[chosen.text().lower()]
    fields = entry.fields(("model", "start", *model.limit_keys), ("radius", *model.option_keys))
    start = model.full_start(fields["start"].numbers(*model.start_lengths))
    return model(name, start, **_options(fields))


def _check_rates(robot: Custom, start: Entry) -> None:
    """Refuse a start from which no input gives a first step."""
    inputs = np.array([np.linspace(low, high, _INPUTS_TRIED) for low, high in robot.input_bounds])
    states = np.tile(np.array(robot.start)[:, None], _INPUTS_TRIED)
    rates = robot.dynamics.rates_at(states, inputs, 0.0)
    for key, values in zip(robot.state_keys, rates, strict=True):
        if not np.isfinite(values).any():
            raise start.error(f"the model's rate of '{key}' is not a finite number at this start")


def _options(fields: Mapping[str, Entry]) -> dict[str, Any]:
    def read(key: str, entry: Entry) -> float | str:
        if key == "limit_on":
            return entry.choice(("norm", "axis"))
        return entry.number(least=0) if key == "radius" else entry.number(above=0)

    return {key: read(key, item) for key, item in fields.items() if key not in ("model", "start")}
