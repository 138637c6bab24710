"""Robot models: the known part of the dynamics. List a new model in MODELS."""

from stl_pi2.scenario.robots.base import Robot, Units
from stl_pi2.scenario.robots.double_integrator import DoubleIntegrator
from stl_pi2.scenario.robots.integrator import Integrator
from stl_pi2.scenario.robots.unicycle import Unicycle

MODELS: dict[str, type[Robot]] = {
    model.model: model for model in (Integrator, Unicycle, DoubleIntegrator)
}

__all__ = ["MODELS", "DoubleIntegrator", "Integrator", "Robot", "Unicycle", "Units"]
