"""How a robot's inputs become a Twist, and how odometry becomes its state, as terms."""

from __future__ import annotations

from dataclasses import dataclass

from stl_pi2.errors import suggest
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.terms import ZERO, Term, apply, substitute, variable
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_term
from stl_pi2.scenario.robots import Robot

POSE_KEYS = ("x", "y", "z", "yaw")
TWIST_KEYS = ("linear_x", "linear_y", "linear_z", "angular_z")
_ODOMETRY = {key: variable(f"odometry:{key}") for key in (*POSE_KEYS, *TWIST_KEYS)}
POSE_NAMES = [_ODOMETRY[key].name for key in POSE_KEYS]
TWIST_NAMES = [_ODOMETRY[key].name for key in TWIST_KEYS]
YAW = _ODOMETRY["yaw"]
HEADING_KEY = "theta"  # of the built-in models


@dataclass(frozen=True)
class TwistMapping:
    """`twist` has a term for each of TWIST_KEYS, of the robot's states and inputs and of YAW.

    `odometry` has a term for each state, of POSE_NAMES and TWIST_NAMES. None stands for a state
    that only the commands tell, such as a steering angle.
    """

    twist: tuple[Term, ...]
    odometry: tuple[Term | None, ...]


def _turned(x: Term, y: Term, sign: float) -> tuple[Term, Term]:
    cos, sin = apply("cos", YAW), sign * apply("sin", YAW)
    return cos * x - sin * y, sin * x + cos * y


def built_in_mapping(robot: Robot, look_ahead: float, max_turn_rate: float) -> TwistMapping:
    """Command the rates of the position and the heading, as the base's own frame has them."""
    inputs = [variable(name) for name in robot.input_names]
    rates = dict(zip(robot.state_keys, robot.rates(inputs), strict=True))
    if HEADING_KEY in rates:
        unturned = {f"{robot.name}.{HEADING_KEY}": ZERO}
        forward, sideways = (substitute(rates[axis], unturned) for axis in "xy")
    else:
        forward, sideways = _turned(rates["x"], rates["y"], sign=-1.0)
    turn = rates.get(HEADING_KEY, ZERO)
    if look_ahead:
        turn = sideways / look_ahead
        excess = apply("max", 1.0, apply("abs", turn) / max_turn_rate)
        forward, sideways, turn = forward / excess, ZERO, turn / excess
    velocity = _turned(_ODOMETRY["linear_x"], _ODOMETRY["linear_y"], sign=1.0)
    measured = {
        "x": _ODOMETRY["x"] + look_ahead * apply("cos", YAW),
        "y": _ODOMETRY["y"] + look_ahead * apply("sin", YAW),
        "z": _ODOMETRY["z"],
        HEADING_KEY: YAW,
        "vx": velocity[0],
        "vy": velocity[1],
        "vz": _ODOMETRY["linear_z"],
    }
    return TwistMapping(
        twist=(forward, sideways, rates.get("z", ZERO), turn),
        odometry=tuple(measured[key] for key in robot.state_keys),
    )


def read_mapping(twist: Entry, odometry: Entry | None, robot: Robot) -> TwistMapping:
    """Read what `ros.models` says of one of the user's models."""
    keys = (*robot.state_keys, *robot.input_keys)
    own = {key: variable(f"{robot.name}.{key}") for key in keys}
    commands = {
        key: substitute(read_term(item, Vocabulary(keys)), own)
        for key, item in twist.fields((), TWIST_KEYS).items()
    }
    if not commands:
        raise twist.error(f"give at least one of {', '.join(TWIST_KEYS)}")
    measured = {axis: _ODOMETRY[axis] for axis in "xyz"}
    for key, item in odometry.named().items() if odometry else ():
        if key not in robot.state_keys:
            raise item.error(f"unknown state '{key[:40]}'{suggest(key, robot.state_keys)}")
        measured[key] = substitute(read_term(item, Vocabulary(_ODOMETRY)), _ODOMETRY)
    for key in robot.state_keys:
        commanded = any(own[key].name in term.variables for term in commands.values())
        if key not in measured and not commanded:
            raise (odometry or twist).error(
                f"nothing gives the state '{key}': add it to 'odometry', as in {{{key}: yaw}}, or "
                f"leave out 'twist' to send the state and the inputs as arrays"
            )
    return TwistMapping(
        twist=tuple(commands.get(key, ZERO) for key in TWIST_KEYS),
        odometry=tuple(measured.get(key) for key in robot.state_keys),
    )
