"""What a simulated lidar sees of the plant, of people and of other robots."""

import numpy as np
import pytest
from sample_surroundings import scenario_with

from stl_pi2.simulation.sensors import SimulatedSensors

FORKLIFT = "[[1, 0.2], [-0.5, 0.2], [-0.5, -0.2], [1, -0.2]]"


def sensors_of(overrides):
    scenario = scenario_with({"plant.lidar.beams": 4} | overrides)
    return SimulatedSensors(scenario.problem, scenario.plant.environment, [0]), scenario.problem


def range_ahead(overrides, time=0.0, height=0.0):
    sensors, problem = sensors_of(overrides)
    seen = sensors.observe(time, problem.start, {0: np.array([0, 0, height, 0.0])})
    return seen.scans[0][2]


@pytest.mark.parametrize(
    ("shape", "height", "expected"),
    [
        ("{box: {x: [2, 3], y: [-1, 1], z: [0.7, 0.8]}}", 0.0, np.inf),
        ("{box: {x: [2, 3], y: [-1, 1], z: [0.7, 0.8]}}", 0.75, 2),
        ("{sphere: {center: [3, 0, 1], radius: 0.5}}", 1.3, 2.6),
        ("{polygon: [[3, 1], [4, 0], [1, -1]]}", 5.0, 2),
        ("{circle: {center: [4 - t, 0], radius: 0.5}}", 0.0, 2.5),
    ],
)
def test_a_lidar_sees_each_shape_in_its_own_plane(shape, height, expected):
    assert range_ahead({"plant.obstacles.crate": shape}, 1.0, height) == pytest.approx(expected)


def test_it_sees_people_while_they_are_there():
    walk = {"plant.tracks.people.ann": "[[1, 4, 0], [3, 2, 0]]"}
    assert [range_ahead(walk, time) for time in (0, 2, 4)] == [np.inf, 2.75, np.inf]


def test_it_sees_another_robots_outline_and_not_its_own():
    limits = "max_speed: 1, max_turn_rate: 1"
    other = f"{{model: unicycle, start: [3, 0, {np.pi}], {limits}, footprint: {FORKLIFT}}}"
    assert range_ahead({"robots.lift": other}) == pytest.approx(2)


def test_sensors_keep_their_rate_whatever_the_step():
    sensors, _ = sensors_of({"plant.lidar.rate": 4})
    assert sum(sensors.is_due(0.1 * step) for step in range(100)) == 40
