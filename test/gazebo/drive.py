"""What a robot's firmware does with a command: limit it, and ramp the wheels towards it."""

import math

from gazebo.robot import TURN_GEARING, WHEEL_SEPARATION, Robot


class Drive:
    """Like a TurtleBot 3, it keeps the last command for ever."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._target = self._wheels = (0.0, 0.0)  # m/s at the nominal rim, left and right

    def command(self, speed: float, turn_rate: float) -> None:
        if not (math.isfinite(speed) and math.isfinite(turn_rate)):
            raise ValueError(f"{self._robot.name} was commanded ({speed}, {turn_rate})")
        speed = _clip(speed, self._robot.max_speed)
        spin = _clip(turn_rate, self._robot.max_turn_rate) * WHEEL_SEPARATION / 2
        self._target = (speed - spin, speed + spin)

    def advance(self, duration: float) -> bool:
        """Ramp for `duration` seconds, and tell whether the wheel speeds changed."""
        before, target = self._wheels, self._target
        if self._robot.max_acceleration is None:
            self._wheels = target
        else:
            reach = self._robot.max_acceleration * duration
            self._wheels = tuple(
                min(max(goal, now - reach), now + reach)
                for now, goal in zip(before, target, strict=True)
            )
        return self._wheels != before

    def plugin_velocity(self) -> tuple[float, float]:
        """The speed and turn rate to ask of Gazebo's plugin.

        The plugin measures the left wheel and divides by its true radius. Multiplying by that
        wheel's scale undoes this, so that the wheels spin as if they had the nominal size.
        """
        left, right = (speed * self._robot.wheel_scale[0] for speed in self._wheels)
        return (left + right) / 2, (right - left) / (WHEEL_SEPARATION * TURN_GEARING)


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))
