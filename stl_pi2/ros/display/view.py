"""The RViz configuration, with its camera on the scenario."""

from __future__ import annotations

import yaml

from stl_pi2.ros.display.shapes import Picture
from stl_pi2.scenario.loading import config_folder
from stl_pi2.scenario.problem import Problem

_VIEW_PIXELS = (1200, 800)  # what the file's window leaves beside its panel


def rviz_config(problem: Problem) -> str:
    config = yaml.safe_load((config_folder() / "stl_pi2.rviz").read_text(encoding="utf-8"))
    low, high = Picture(problem).bounds
    x, y = ((low + high) / 2).tolist()
    scale = float((_VIEW_PIXELS / (high - low)).min())
    config["Visualization Manager"]["Views"]["Current"] |= {"X": x, "Y": y, "Scale": scale}
    return yaml.safe_dump(config)
