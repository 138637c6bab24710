"""The description of one robot: by default, the size and limits of a TurtleBot 3 Burger."""

import json
from dataclasses import asdict, dataclass
from typing import NamedTuple

WHEEL_RADIUS = 0.033  # m
WHEEL_SEPARATION = 0.16  # m
# Gazebo's plugin takes the turn rate as an angle, so only up to π rad/s. It measures the wheels'
# separation between their joints, which are put this much farther out along the axle.
TURN_GEARING = 4.0


class Pose(NamedTuple):
    """A pose in the world frame, in m and rad."""

    x: float
    y: float
    yaw: float


@dataclass(frozen=True)
class Robot:
    """A differential-drive robot.

    `wheel_scale` is the true radius of the (left, right) wheel over the radius that the drive
    assumes: (0.9, 0.9) makes the robot 10% slow, and (0.97, 1.03) makes it veer to the left.
    An acceleration limit of None lets the wheels change speed at once.
    """

    name: str
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)
    wheel_scale: tuple[float, float] = (1.0, 1.0)
    max_speed: float = 0.22  # m/s
    max_turn_rate: float = 2.84  # rad/s
    max_acceleration: float | None = None  # m/s², at the rim of each wheel
    radius: float = 0.1  # m, of the body

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Robot":
        fields = json.loads(text).items()
        return cls(**{key: tuple(v) if isinstance(v, list) else v for key, v in fields})
