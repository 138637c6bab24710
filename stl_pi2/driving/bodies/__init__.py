"""How each kind of robot follows a plan at any pace, and how it stops."""

from __future__ import annotations

from stl_pi2.driving.bodies.base import Body, Target
from stl_pi2.driving.bodies.coasting import Coasting
from stl_pi2.driving.bodies.gliding import Gliding
from stl_pi2.driving.bodies.modelled import Modelled
from stl_pi2.driving.bodies.wheeled import Wheeled
from stl_pi2.driving.tuning import Tuning

__all__ = ["Body", "Target", "bodies_of"]

_BY_MODEL: dict[str, type[Body]] = {body.model: body for body in (Gliding, Wheeled, Coasting)}


def bodies_of(tuning: Tuning) -> list[Body]:
    """A model without a body of its own is driven from its rates alone."""
    robots = enumerate(tuning.problem.robots)
    return [_BY_MODEL.get(robot.model, Modelled)(tuning, index) for index, robot in robots]
