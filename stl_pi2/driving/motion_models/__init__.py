"""How each kind of robot follows a plan at any pace, how it stops, and where inputs take it."""

from __future__ import annotations

from stl_pi2.driving.motion_models.base import MotionModel, Setpoint
from stl_pi2.driving.motion_models.double_integrator import DoubleIntegratorModel
from stl_pi2.driving.motion_models.generic import GenericModel
from stl_pi2.driving.motion_models.integrator import IntegratorModel
from stl_pi2.driving.motion_models.unicycle import UnicycleModel
from stl_pi2.driving.tuning import Tuning

__all__ = ["MotionModel", "Setpoint", "motion_models"]

MOTION_MODELS: dict[str, type[MotionModel]] = {
    "integrator": IntegratorModel,
    "unicycle": UnicycleModel,
    "double_integrator": DoubleIntegratorModel,
}


def motion_models(tuning: Tuning) -> list[MotionModel]:
    """Return one for each robot. A model that is not listed is driven from its rates alone."""
    robots = enumerate(tuning.problem.robots)
    return [MOTION_MODELS.get(robot.model, GenericModel)(tuning, index) for index, robot in robots]
