"""A start or a goal that the map rules out gets one message, and nothing else is refused."""

import numpy as np
import pytest
from sample_maps import boxes, save_map

from stl_pi2 import InputError
from stl_pi2.scenario.loading import parse_scenario

SCENARIO = """\
map: floor.yaml
horizon: 40
dt: 0.1
robots:
  r: {model: unicycle, start: [0.5, 0.5, 0], max_speed: 0.5, max_turn_rate: 2, radius: 0.2}
regions:
  goal: {circle: {center: [1.5, 1.5], radius: 0.1}}
  sealed: {circle: {center: [5, 1], radius: 0.2}}
task: eventually inside(r, goal)
min_robustness: 0.02
"""
CENTER = "regions.goal.circle.center"
RING = [[0.3 * z.real, 0.3 * z.imag] for z in np.exp(2j * np.pi * np.arange(150) / 150)]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Three rooms in a row. Doors of 0.2 and 0.35 m lead to the second, and none to the third."""
    folder = tmp_path_factory.mktemp("map")
    rooms = (0.1, 2, 0.1, 2), (2.05, 4, 0.1, 2), (4.05, 5.9, 0.1, 2)
    greys = 254 * boxes(6, 3, *rooms, (1.9, 2.1, 0.4, 0.6), (1.9, 2.1, 1.35, 1.7))
    greys[boxes(6, 3, (0, 6, 2.5, 3))] = 205
    save_map(folder, greys)
    return lambda overrides: parse_scenario(SCENARIO, str(folder / "task.yaml"), overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"robots.r.start": [2.02, 1, 0]}, r"robots.r.start: \(2.02, 1\) is in a wall"),
        ({"robots.r.start": [2.02, 1, 0], "robots.r.radius": 0}, "is in a wall"),
        ({"robots.r.start": [1, 2.8, 0]}, "is in unknown space"),
        ({"robots.r.start": [-3, 1, 0]}, "outside the map, which spans x from 0 to 6 and y from 0"),
        ({"robots.r.start": [1.85, 1, 0]}, "is 0.15 m from a wall.*radius is 0.2 m"),
        ({CENTER: [1, 2.25]}, r"yaml:9: task: the goal 'inside\(r, goal\)', at .* is in a wall"),
        ({CENTER: [1, 2.75]}, "is in unknown space"),
        ({CENTER: [1500, 1500]}, r"at \(1500, 1500\), is outside the map"),
        ({CENTER: [1, 1.95]}, "too near a wall of the map: r has to keep 0.22 m away"),
        ({CENTER: [5, 1]}, "is walled off"),
        ({CENTER: [5, 1], "robots.r.radius": 0, "min_robustness": 0}, "is walled off"),
        ({CENTER: [3, 1]}, r"too narrow.* 0.35 m wide at \(2\.?\d*, 1\.5\d\), and r needs 0.44 m"),
        ({CENTER: [3, 1], "robots.r.radius": 0.16}, "too narrow"),
        ({"task": "eventually (r.x >= 4.5 and r.y <= 1)"}, "is walled off"),
        ({"task": "r.y <= 5 until[0,30] always[1,2] inside(r, sealed)"}, "is walled off"),
        ({"task": "eventually inside(r, sealed) or eventually r.x >= 5"}, "alternatives"),
        ({"regions.goal": {"polygon": [[4.5, 0.5], [5.5, 0.6], [5, 1], [5, 1.6]]}}, "walled off"),
        ({"regions.goal": {"polygon": np.add(RING, [5, 1]).round(5)}}, "walled off"),
        ({"regions.goal": {"polygon": (np.divide(RING, 2) + [1, 2.25]).round(5)}}, "in a wall"),
        ({"regions.goal": {"box": {"x": [1, 2], "y": [2.1, 2.4], "z": [-1, 1]}}}, "in a wall"),
        ({CENTER: [[0, 4.5, 1], [9, 5.5, 1]]}, "is walled off"),
    ],
)
def test_a_mistake_is_named(load, overrides, message):
    with pytest.raises(InputError, match=message):
        load(overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {CENTER: [3, 1], "robots.r.radius": 0.15},
        {CENTER: [5, 1], "between_samples": "false"},
        {CENTER: [[0, 5, 1], [30, 1, 1]]},
        {CENTER: [1.013, 1.009], "regions.goal.circle.radius": 0.021},
        {CENTER: [2.2, 1], "regions.goal.circle.radius": 0.5},
        {"task": "eventually inside(r, sealed) or eventually inside(r, goal)"},
        {"task": "always (inside(r, goal) -> eventually inside(r, sealed))"},
        {"task": "eventually always[5,6] inside(r, sealed)"},
        {"task": "always outside(r, sealed)"},
        {"regions.goal": {"polygon": (np.divide(RING, 10) + [1.5, 1.5]).round(6)}},
    ],
)
def test_what_can_be_met_is_let_through(load, overrides):
    assert load(overrides).problem.map is not None


def test_a_goal_that_holds_nowhere_is_not_blamed_on_the_map(load):
    assert load({"regions.goal.circle.radius": 0.001}).problem.map is not None


def test_a_map_that_restrains_no_robot_is_warned_of(load, caplog):
    placeless = {
        "models.m": {"states": ["px", "py"], "inputs": {"u": 1, "v": 1}, "rates": ["u", "v"]},
        "robots.r": {"model": "m", "start": [1, 1]},
    }
    load(placeless | {"task": "always clear([r.px, r.py], map)"})
    assert "keeps no robot" not in caplog.text
    load(placeless | {"task": "eventually r.px >= 5"})
    assert "keeps no robot off its walls" in caplog.text


def test_walls_that_touch_at_corners_stop_a_point(tmp_path):
    save_map(tmp_path, ~np.eye(40, dtype=bool)[::-1])
    point = {"robots.r.radius": 0, "min_robustness": 0}
    with pytest.raises(InputError, match="walled off"):
        parse_scenario(SCENARIO, str(tmp_path / "task.yaml"), point)
