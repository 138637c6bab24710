import dataclasses
import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from ros_stage import wait_until
from sample_scenes import NAMES, run_in
from scipy.ndimage import binary_dilation

import stl_pi2
from stl_pi2.drawing.walls import Walls
from stl_pi2.driving.driver import Driver
from stl_pi2.ros.display.live import Live
from stl_pi2.ros.display.picture import Picture
from stl_pi2.ros.display.shapes import filled, walls_shape
from stl_pi2.ros.display.trace import Trace
from stl_pi2.ros.display.view import rviz_config
from stl_pi2.scenario.maps.occupancy import FREE


def of_group(shapes, group, kind):
    return [shape for shape in shapes if (shape.group, shape.kind) == (group, kind)]


def trace_of(problem, *states, time=1.0):
    trace = Trace()
    for when, state in zip(np.linspace(time, 0, len(states))[::-1], states, strict=True):
        trace.add(when, state, problem.predicate_values(state[None], None, when)[0])
    return trace


def on_screen(problem, points):
    """Return where RViz's camera shows points: -1 to 1 across and up the view."""
    view = yaml.safe_load(rviz_config(problem))["Visualization Manager"]["Views"]["Current"]
    if "Scale" in view:
        return (points[:, :2] - [view["X"], view["Y"]]) * view["Scale"] / [610, 455]
    pitch, yaw = view["Pitch"], view["Yaw"]
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.cross([0, 0, 1], back) / np.cos(pitch)
    eye = [view["Focal Point"][axis] for axis in "XYZ"] + view["Distance"] * back
    offsets = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]) - eye
    seen = offsets @ np.transpose([right, np.cross(back, right)]) / -(offsets @ back)[:, None]
    return seen / np.tan(np.pi / 8) / [1220 / 910, 1]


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
    shapes = picture.setting("title") + picture.episode(run.policy, states, states[..., None])
    trace = trace_of(picture.problem, *states[:11])
    shapes += Live(picture).shapes(run.policy, 1.0, trace, None, last=False)
    points = np.concatenate([np.pad(s.points, [(0, 0), (0, 3)])[:, :3] for s in shapes])
    assert np.abs(on_screen(picture.problem, points)).max() <= 1 + 1e-9
    assert bool(of_group(shapes, "states", "strip")) == (name == "crane")
    manager = yaml.safe_load(rviz_config(run.scenario.problem))["Visualization Manager"]
    assert ("Map" in [each["Name"] for each in manager["Displays"]]) == (name == "two_rooms")
    assert [each["Name"] for each in manager["Displays"] if each["Enabled"]] == ["Scene", "Live"]
    assert manager["Views"]["Current"]["Class"].endswith("Orbit") == (name == "air")


def test_the_walls_are_drawn_where_the_map_has_them():
    floor = stl_pi2.load_scenario("two_rooms").problem.map
    floor = dataclasses.replace(floor, origin=(1.0, -2.0, 0.7))
    faces = walls_shape(Walls(floor)).points.reshape(-1, 3, 2)
    rows, columns = np.floor(floor.to_grid(*faces.mean(axis=1).T)).astype(int)
    assert (floor.cells[rows, columns] != FREE).all() and area(faces).min() > 0
    rim = binary_dilation(floor.cells == FREE) & (floor.cells != FREE)
    assert area(faces).sum() >= rim.sum() * floor.resolution**2


def test_solids_and_robots_in_space_have_their_heights():
    run = run_in("air")
    picture = Picture(run.scenario.problem)
    shapes = picture.setting("title")
    (ball,), (crate, _) = (of_group(shapes, "regions", kind) for kind in ("ball", "triangles"))
    assert (*ball.points[0], ball.size) == pytest.approx((4, 0, 1.2, 1))
    faces = crate.points.reshape(-1, 3, 3)
    assert np.linalg.det(faces).sum() / 6 == pytest.approx(1 * 2 * 0.6)  # closed, and facing out
    trace = trace_of(picture.problem, np.array([1.0, 2, 3]))
    live = Live(picture).shapes(run.policy, 1.0, trace, None, last=False)
    (drone,) = of_group(live, "robots", "ball")
    assert (*drone.points[0], drone.size) == (1, 2, 3, 0.4)


def test_in_space_the_charts_are_seen_square_and_the_title_above_the_scene():
    run = run_in("air")
    problem = run.scenario.problem
    picture = Picture(problem)
    setting = picture.setting("title")
    frame = of_group(picture.episode(run.policy, run.verdict.states), "funnel charts", "strip")[0]
    corners = on_screen(problem, frame.points)
    assert np.abs(np.diff(corners, axis=0)).min(axis=1) == pytest.approx([0] * 4, abs=1e-9)
    solids = of_group(setting, "regions", "triangles")
    right, top = on_screen(problem, np.concatenate([s.points for s in solids])).max(axis=0)
    (title,) = of_group(setting, "captions", "text")
    assert right < corners[:, 0].min() and top < on_screen(problem, title.points)[0, 1]


def test_the_measured_path_and_robustness_are_drawn_over_the_learnt_ones():
    run = run_in("yard")
    picture, states = Picture(run.scenario.problem), np.array([[0, 0, 0], [-9.0, 0, 0], [1, 1, 0]])
    trace = trace_of(picture.problem, *states, time=8.0)  # astray, and beyond the horizon
    picture.episode(run.policy, run.verdict.states, trace=trace)
    live = Live(picture).shapes(run.policy, 8.0, trace, None, last=True)
    (trail,) = of_group(live, "measured", "strip")
    assert trail.points[:, :2] == pytest.approx(states[:, :2])
    curve, panel = of_group(live, "measured robustness", "strip")[0], picture.panel(0)
    shares, (bottom, top) = (curve.points - panel.corner) / panel.size, picture.charts[0].bounds[2:]
    assert shares[:, 0] == pytest.approx([0, 0.5, 1])
    assert bottom + shares[:, 1] * (top - bottom) == pytest.approx(
        -np.array([3, 12, np.hypot(2, 0.5)])
    )


@pytest.mark.parametrize("count", [1, 300, 301, 302, 5001])
def test_a_trace_stays_short_and_even_and_ends_at_the_newest_sample(count):
    trace = Trace()
    for time in range(count):
        trace.add(time, np.zeros(1), np.zeros(1))
    times = trace.arrays()[0]
    assert min(count, 150) <= len(times) <= 300 and (times[0], times[-1]) == (0, count - 1)
    assert len(set(np.diff(times)[:-1])) <= 1


def test_what_is_drawn_while_driving_is_what_acts():
    run = run_in("yard")
    problem = run.scenario.problem
    still, trace = Picture(problem, funnels=False), trace_of(problem, np.array([2.0, 1.1, 0]))
    driven = Live(still).shapes(run.policy, 2.0, trace, Driver(run), last=False)
    (edge,), (walker,) = (
        of_group(driven, "safety", "segments"),
        of_group(driven, "moving regions", "triangles"),
    )
    assert np.linalg.norm(edge.points[:, :2] - [2, 2], axis=1) == pytest.approx(0.65, abs=0.01)
    assert np.linalg.norm(walker.points - [2, 2], axis=1).max() == pytest.approx(0.4)
    bare = Live(Picture(problem)).shapes(run.policy, 2.0, trace, None, last=False)
    assert not of_group(driven, "funnels", "segments") and not of_group(bare, "safety", "segments")
    assert of_group(bare, "funnels", "segments")
    assert not of_group(still.episode(run.policy, run.verdict.states), "funnel charts", "triangles")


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
