import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from ros_stage import wait_until
from sample_scenes import NAMES, run_in

import stl_pi2
from stl_pi2.driving.driver import Driver
from stl_pi2.ros.display.live import Live
from stl_pi2.ros.display.picture import Picture
from stl_pi2.ros.display.shapes import filled
from stl_pi2.ros.display.view import rviz_config


def of_group(shapes, group, kind):
    return [shape for shape in shapes if (shape.group, shape.kind) == (group, kind)]


def area(outline):
    x, y = np.moveaxis(outline, -1, 0)
    return (x * np.roll(y, -1, -1) - y * np.roll(x, -1, -1)).sum(axis=-1) / 2


@given(st.lists(st.floats(0.1, 5), min_size=3, max_size=20))
def test_triangles_fill_a_concave_polygon_and_face_up(radii):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    outline = np.transpose([radii * np.cos(angles), radii * np.sin(angles)])
    areas = area(filled(outline).reshape(-1, 3, 2))
    assert areas.min() > -1e-9 and areas.sum() == pytest.approx(area(outline))


@pytest.mark.parametrize("name", NAMES)
def test_every_scene_is_drawn_within_the_cameras_view(name):
    run = run_in(name)
    picture, states = Picture(run.scenario.problem), run.verdict.states
    shapes = picture.shapes(run.policy, states, states[..., None], "title")
    shapes += Live(picture).shapes(run.policy, 1.0, states[10], None)
    points = np.concatenate([shape.points[:, :2] for shape in shapes])
    assert (picture.bounds[0] - 1e-9 <= points).all() and (points <= picture.bounds[1] + 1e-9).all()
    assert bool(of_group(shapes, "states", "strip")) == (name == "crane")
    manager = yaml.safe_load(rviz_config(run.scenario.problem))["Visualization Manager"]
    assert ("Map" in [each["Name"] for each in manager["Displays"]]) == (name == "two_rooms")
    assert manager["Views"]["Current"]["Class"].endswith("Orbit") == (name == "air")


def test_solids_and_robots_in_space_have_their_heights():
    run = run_in("air")
    picture = Picture(run.scenario.problem)
    shapes = picture.shapes(run.policy, run.verdict.states, None, "title")
    (ball,), (crate, _) = (of_group(shapes, "regions", kind) for kind in ("ball", "triangles"))
    assert (*ball.points[0], ball.size) == pytest.approx((4, 0, 1.2, 1))
    faces = crate.points.reshape(-1, 3, 3)
    assert np.linalg.det(faces).sum() / 6 == pytest.approx(1 * 2 * 0.6)  # closed, and facing out
    live = Live(picture).shapes(run.policy, 0.0, np.array([1.0, 2, 3]), None)
    (drone,) = of_group(live, "robots", "ball")
    assert (*drone.points[0], drone.size) == (1, 2, 3, 0.4)


def test_what_is_drawn_while_driving_is_what_acts():
    run = run_in("yard")
    live, state = Live(Picture(run.scenario.problem)), np.array([2.0, 1.1, 0])
    driven = live.shapes(run.policy, 2.0, state, Driver(run))
    (edge,), (walker,) = (
        of_group(driven, "safety", "segments"),
        of_group(driven, "moving regions", "triangles"),
    )
    assert np.linalg.norm(edge.points[:, :2] - [2, 2], axis=1) == pytest.approx(0.65, abs=0.01)
    assert np.linalg.norm(walker.points - [2, 2], axis=1).max() == pytest.approx(0.4)
    bare = live.shapes(run.policy, 2.0, state, None)
    assert not of_group(driven, "funnels", "segments") and not of_group(bare, "safety", "segments")
    assert of_group(bare, "funnels", "segments")
    still = Picture(run.scenario.problem, funnels=False)
    assert not of_group(
        still.shapes(run.policy, run.verdict.states, None, ""), "funnel charts", "triangles"
    )


LISTENER = """
import json, rclpy
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile

rclpy.init()
node, got = rclpy.create_node("viewer"), []
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_subscription(OccupancyGrid, "scenario_map", got.append, latched)
while not got:
    rclpy.spin_once(node, timeout_sec=0.1)
info, corner = got[0].info, got[0].info.origin.position
with open("heard.json", "w") as file:
    json.dump(
        {
            "cells": [info.height, info.width, list(got[0].data)],
            "place": [info.resolution, corner.x, corner.y],
            "frame": got[0].header.frame_id,
            "on_map": node.count_publishers("map"),
        },
        file,
    )
print("heard")
"""


@pytest.mark.slow
def test_the_map_is_published_beside_a_map_servers(stage):
    floor = stl_pi2.load_scenario("two_rooms").problem.map
    node = ["-m", "stl_pi2.cli.node", "learner", "--ros-args", "-p", "scenario:=two_rooms"]
    stage.start(*node, "-p", "watch:=true")
    listener = stage.start("-c", LISTENER)
    wait_until(lambda: "heard" in listener.output, "the map")
    heard = json.loads((stage.folder / "heard.json").read_text())
    assert heard["cells"] == [*floor.cells.shape, floor.cells.ravel().tolist()]
    assert heard["place"] == pytest.approx([floor.resolution, *floor.origin[:2]])
    assert (heard["frame"], heard["on_map"]) == ("map", 0)
