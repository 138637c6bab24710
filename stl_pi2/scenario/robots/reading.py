"""Reads an entry of `robots`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stl_pi2.errors import suggest
from stl_pi2.scenario.document import Entry, read_document
from stl_pi2.scenario.regions import Polygon
from stl_pi2.scenario.robots import MODELS, Robot
from stl_pi2.scenario.robots.custom import Custom
from stl_pi2.scenario.robots.footprint import Footprint

if TYPE_CHECKING:
    from stl_pi2.scenario.robots.dynamics import Dynamics

_ROS_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")
_INPUTS_TRIED = 8
_BODY_KEYS = ("radius", "footprint")
_MAY_BE_ZERO = ("radius", "max_reverse_speed")


def read_robot(name: str, entry: Entry, own_models: Mapping[str, Dynamics]) -> Robot:
    if not _ROS_NAME.fullmatch(name):
        raise entry.error(
            "ROS cannot use this name in a topic: use ASCII letters and digits, starting with a "
            "letter, with single underscores between them"
        )
    any_key = {key for model in MODELS.values() for key in (*model.limit_keys, *model.option_keys)}
    chosen = entry.fields(("model",), ("start", *_BODY_KEYS, *any_key))["model"]
    if dynamics := own_models.get(chosen.text()):
        fields = entry.fields(("model", "start"), _BODY_KEYS)
        start = fields["start"].numbers(len(dynamics.states))
        robot = Custom(name, start, dynamics=dynamics, **_options(fields))
        _check_rates(robot, fields["start"])
        return _with_sound_body(robot, fields)
    if chosen.text().lower() not in MODELS:
        hint = suggest(chosen.text(), [*MODELS, *own_models])
        raise chosen.error(f"unknown value '{chosen.text()[:40]}'{hint}")
    model = MODELS[chosen.text().lower()]
    fields = entry.fields(("model", "start", *model.limit_keys), (*_BODY_KEYS, *model.option_keys))
    start = model.full_start(fields["start"].numbers(*model.start_lengths))
    if "max_reverse_speed" in fields:
        fields["max_reverse_speed"].number(most=fields["max_speed"].number(above=0))
    return _with_sound_body(model(name, start, **_options(fields)), fields)


def _with_sound_body(robot: Robot, fields: Mapping[str, Entry]) -> Robot:
    if robot.radius and not robot.position:
        raise fields["radius"].error("a radius needs a position: states named x and y")
    if robot.footprint and "radius" in fields:
        raise fields["footprint"].error("give a footprint or a radius, not both")
    if robot.footprint and (len(robot.position) != 2 or robot.heading_index is None):
        raise fields["footprint"].error(
            "a footprint needs a robot in the plane with a heading: states named x, y and theta "
            "(or yaw, heading or psi), and no z; otherwise give a radius"
        )
    return robot


def _read_footprint(entry: Entry) -> Footprint:
    if isinstance(entry.content, str) and entry.text().startswith("["):  # Nav2 has it in quotes
        entry = read_document(entry.text(), entry.origin, entry.path, lines=False)
    for corner in entry.items():
        corner.numbers(2)  # a region's corners may also move
    return Footprint(tuple(map(tuple, Polygon.read(entry).solid().outline.tolist())))


def _check_rates(robot: Custom, start: Entry) -> None:
    """Refuse a start from which no input gives a first step."""
    inputs = np.array([np.linspace(low, high, _INPUTS_TRIED) for low, high in robot.input_bounds])
    states = np.tile(np.array(robot.start)[:, None], _INPUTS_TRIED)
    rates = robot.dynamics.rates_at(states, inputs, 0.0)
    for key, values in zip(robot.state_keys, rates, strict=True):
        if not np.isfinite(values).any():
            raise start.error(f"the model's rate of '{key}' is not a finite number at this start")


def _options(fields: Mapping[str, Entry]) -> dict[str, Any]:
    def read(key: str, entry: Entry) -> float | str | Footprint:
        if key == "footprint":
            return _read_footprint(entry)
        if key == "limit_on":
            return entry.choice(("norm", "axis"))
        return entry.number(least=0) if key in _MAY_BE_ZERO else entry.number(above=0)

    return {key: read(key, item) for key, item in fields.items() if key not in ("model", "start")}
