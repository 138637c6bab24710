"""The RViz configuration, with its camera on the scenario."""

from __future__ import annotations

import math

import yaml

from stl_pi2.ros.display.picture import Picture
from stl_pi2.scenario.loading import config_folder
from stl_pi2.scenario.problem import Problem

_VIEW_PIXELS = (1200, 800)  # what the file's window leaves beside its panel
_ORBIT_DISTANCE, _ORBIT_PITCH = 0.95, 0.8  # in widths of the picture, and rad above the floor


def rviz_config(problem: Problem) -> str:
    config = yaml.safe_load((config_folder() / "stl_pi2.rviz").read_text(encoding="utf-8"))
    manager, picture = config["Visualization Manager"], Picture(problem)
    low, high = picture.bounds
    x, y = ((low + high) / 2).tolist()
    if picture.scene.is_spatial:
        manager["Views"]["Current"] = {
            "Class": "rviz_default_plugins/Orbit",
            "Focal Point": {"X": x, "Y": y, "Z": 0.0},
            "Distance": _ORBIT_DISTANCE * float((high - low).max()),
            "Pitch": _ORBIT_PITCH,
            "Yaw": -math.pi / 2,
        }
    else:
        scale = float((_VIEW_PIXELS / (high - low)).min())
        manager["Views"]["Current"] |= {"X": x, "Y": y, "Scale": scale}
    if problem.map is None:  # its display would warn that no map has come
        manager["Displays"] = [each for each in manager["Displays"] if each["Name"] != "Map"]
    return yaml.safe_dump(config)
