"""The RViz configuration, with its camera on the scenario."""

from __future__ import annotations

import math

import yaml

from stl_pi2.ros.display.board import PITCH
from stl_pi2.ros.display.picture import Picture
from stl_pi2.scenario.loading import config_folder
from stl_pi2.scenario.problem import Problem

_VIEW_PIXELS = (1200, 800)  # what the file's window leaves beside its panel


def rviz_config(problem: Problem, takes_goals: bool = False) -> str:
    config = yaml.safe_load((config_folder() / "stl_pi2.rviz").read_text(encoding="utf-8"))
    manager, picture = config["Visualization Manager"], Picture(problem)
    if picture.board is not None:
        manager["Views"]["Current"] = {
            "Class": "rviz_default_plugins/Orbit",
            "Focal Point": dict(zip("XYZ", picture.board.focus.tolist(), strict=True)),
            "Distance": picture.board.distance,
            "Pitch": PITCH,
            "Yaw": -math.pi / 2,
        }
    else:
        low, high = picture.bounds
        x, y = ((low + high) / 2).tolist()
        scale = float((_VIEW_PIXELS / (high - low)).min())
        manager["Views"]["Current"] |= {"X": x, "Y": y, "Scale": scale}
    needed = {"Map": problem.map is not None, "Plant": bool(problem.surroundings)}
    manager["Displays"] = [each for each in manager["Displays"] if needed.get(each["Name"], True)]
    if takes_goals:
        manager["Tools"].append({"Class": "rviz_default_plugins/SetGoal"})
    return yaml.safe_dump(config)
