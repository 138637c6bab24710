"""Footprints, judged by plain polygon geometry that shares nothing with the product's."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_maps import boxes, save_map

import stl_pi2
from stl_pi2.drawing.scene import scene_of
from stl_pi2.errors import InputError
from stl_pi2.logic.parser import parse_formula
from stl_pi2.replaying import drive_simulated
from stl_pi2.ros.gazebo.world import world_sdf
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.robots.footprint import Footprint

CART = [[0.9, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.9, -0.2]]
FORK = [[-0.3, -0.3], [0.8, -0.3], [0.8, -0.1], [0.3, -0.1], [0.3, 0.1], [0.8, 0.1], [0.8, 0.3]]
FORK += [[-0.3, 0.3]]
FORKLIFT = [[2.4, 0.5], [-0.4, 0.5], [-0.4, -0.5], [2.4, -0.5]]
OVERHANG = 0.015
UNICYCLE = {"model": "unicycle", "start": [0, 0, 0], "max_speed": 1, "max_turn_rate": 2}
PLAIN = {"horizon": 8, "dt": 0.1, "task": "eventually a.x >= 1"}


def scenario(**keys):
    return parse_scenario(yaml.safe_dump(PLAIN | keys))


def placed(corners, x, y, heading):
    return (np.array(corners) @ [1, 1j]) * np.exp(1j * heading) + x + 1j * y


def rectangle(left, right, bottom, top):
    return placed([[left, bottom], [right, bottom], [right, top], [left, top]], 0, 0, 0)


def to_polygon(points, polygon):
    """Return the distances from complex points; 0 inside, by the winding number."""
    starts, ends = polygon - points[:, None], np.roll(polygon, -1) - points[:, None]
    nearest = starts + (ends - starts) * np.clip((-starts / (ends - starts)).real, 0, 1)
    inside = np.abs(np.angle(ends * starts.conj()).sum(axis=1)) > 1
    return np.where(inside, 0, np.abs(nearest).min(axis=1))


def between(a, b):
    """Exact for polygons that are apart; the points along the edges show an overlap."""
    edges = [np.linspace(p, np.roll(p, -1), 60).ravel() for p in (a, b)]
    return min(to_polygon(edges[0], b).min(), to_polygon(edges[1], a).min())


@settings(max_examples=25)
@given(st.lists(st.floats(0.15, 0.7), min_size=3, max_size=12), st.floats(0.4, 1))
def test_the_discs_cover_any_polygon_and_barely_stick_out(radii, squash):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    corners = np.transpose([radii * np.cos(angles), squash * np.sin(angles) * radii])
    x, y, radius = Footprint(tuple(map(tuple, corners))).discs.T
    polygon = corners @ [1, 1j]
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (4000, 2)) @ [1, 1j]
    points = np.append(points, np.linspace(polygon, np.roll(polygon, -1), 300))
    covered = (np.abs(points[:, None] - (x + 1j * y)) - radius).min(axis=1)
    true = to_polygon(points, polygon)
    assert (covered <= true + 1e-9).all()
    assert (np.maximum(covered, 0) >= true - OVERHANG - 1e-9).all()


@pytest.mark.parametrize(("corners", "most"), [(CART, 16), (FORKLIFT, 24)])
def test_few_discs_are_needed(corners, most):
    (robot,) = scenario(robots={"a": UNICYCLE | {"footprint": corners}}).problem.robots
    assert len(robot.discs) <= most


@pytest.mark.parametrize("corners", [CART, FORK])
def test_clear_is_of_the_true_outline(corners):
    robots = {
        "a": UNICYCLE | {"footprint": corners},
        "b": UNICYCLE | {"footprint": CART, "start": [5, 5, 0]},
        "c": UNICYCLE | {"radius": 0.2, "start": [-5, 5, 0]},
    }
    wedge = [[0, 0], [1, 0.1], [1, -0.1]]
    regions = {
        "crate": {"box": {"x": [0, 0.5], "y": [0, 0.3]}},
        "post": {"circle": {"center": [0, 0], "radius": 0.05}},
        "wedge": {"polygon": wedge},
    }
    problem = scenario(robots=robots, regions=regions).problem
    states = np.random.default_rng(1).uniform(-1, 1, (40, 9)) * np.tile([1.3, 1.3, 7], 3)
    truths = {
        "a, crate": lambda a, _: between(a, rectangle(0, 0.5, 0, 0.3)),
        "wedge, a": lambda a, _: between(a, placed(wedge, 0, 0, 0)),
        "a, post": lambda a, _: to_polygon(np.zeros(1), a)[0] - 0.05,
        "a, [0.1, 0]": lambda a, _: to_polygon(np.array([0.1]), a)[0],
        "b, a": lambda a, state: between(a, placed(CART, *state[3:6])),
        "a, c": lambda a, state: to_polygon(state[None, 6:8] @ [1, 1j], a)[0] - 0.2,
    }
    for pair, truth in truths.items():
        formula = parse_formula(f"clear({pair})", problem.vocabulary)
        found = np.maximum(problem.signals(formula, states).over_time(formula), 0)
        true = np.maximum([truth(placed(corners, *state[:3]), state) for state in states], 0)
        assert (found <= true + 1e-9).all() and (found >= true - OVERHANG - 1e-9).all(), pair
        assert true.max() > 0.3
    assert {"clear(a, b)", "clear(a, c)"} <= {part.text for part in problem.predicates}


def test_radii_and_gaps_in_the_bodys_frame():
    (robot,) = scenario(robots={"a": UNICYCLE | {"footprint": str(CART)}}).problem.robots
    assert robot.inscribed_radius == pytest.approx(0.2)
    assert robot.circumscribed_radius == pytest.approx(np.hypot(0.9, 0.2))
    assert robot.body_gaps(np.array([[0.8, 0], [0, 0.5]])) == pytest.approx([-0.1, 0.3])


@pytest.mark.parametrize(
    ("robot", "message"),
    [
        (UNICYCLE | {"radius": 0.2}, "a footprint or a radius, not both"),
        ({"model": "integrator", "start": [0, 0], "max_speed": 1}, "with a heading"),
        (UNICYCLE | {"footprint": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "crosses itself"),
        (UNICYCLE | {"footprint": [[0, 0], [1, 1]]}, "found 2"),
        (UNICYCLE | {"footprint": [[0, 0], ["t", 1], [1, 0]]}, "expected a finite number"),
        (UNICYCLE | {"footprint": 0.3}, "expected a list"),
    ],
)
def test_a_bad_footprint_is_refused_by_name(robot, message):
    with pytest.raises(InputError, match=f"robots.a.footprint.*{re.escape(message)}"):
        scenario(robots={"a": {"footprint": CART} | robot})


def on_floor(folder, walls, **keys):
    save_map(folder, ~boxes(12, 9, *walls))
    (folder / "task.yaml").write_text(yaml.safe_dump(PLAIN | {"map": "floor.yaml"} | keys))
    return stl_pi2.load_scenario(folder / "task.yaml")


def test_a_start_with_the_nose_in_a_wall_is_refused(tmp_path):
    robots = {"a": UNICYCLE | {"footprint": CART, "start": [1, 1, 0]}}
    with pytest.raises(InputError, match="robots.a.start.*footprint touches a wall"):
        on_floor(tmp_path, [(1.8, 2, 0, 2)], robots=robots)


SHELF = (5.5, 6.5, 0, 5)
ACKERMANN = {
    "states": ["x", "y", "theta"],
    "inputs": {"v": 1, "steer": 0.9},
    "weights": {"v": 1, "steer": 0.01},
    "rates": ["v*cos(theta)", "v*sin(theta)", "v*tan(steer)/1.6"],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("robot", "corners", "walls"),
    [
        ({"model": "truck"}, FORKLIFT, [SHELF, (3, 8, 6.7, 7)]),
        # The door is narrower than the circle round the cart.
        (UNICYCLE, CART, [(5.8, 6.2, 0, 4), (5.8, 6.2, 4.7, 9)]),
    ],
    ids=["between_two_shelves", "through_a_door"],
)
def test_the_true_outline_keeps_clear_of_the_map(tmp_path, robot, corners, walls):
    run = stl_pi2.learn(
        on_floor(
            tmp_path,
            walls,
            horizon=30,
            dt=0.25,
            models={"truck": ACKERMANN},
            robots={"a": robot | {"footprint": corners, "start": [4, 2, 1.57]}},
            task="always[29,30] dist(a, [8, 3.5]) <= 0.3",
            min_robustness=0.05,
            learning={"searches": 1, "routes": 4},
        )
    )

    def least_gap(states):
        outlines = [placed(corners, *state) for state in states]
        return min(between(outline, rectangle(*wall)) for outline in outlines for wall in walls)

    assert run.satisfied and 0.05 <= least_gap(run.verdict.states) < 0.085
    driven = drive_simulated(run)
    assert driven.verdict.satisfied and least_gap(driven.states) >= 0.05


def test_it_is_drawn_and_built_as_it_is():
    loaded = scenario(robots={"a": UNICYCLE | {"footprint": CART, "start": [1, 2, 0.7]}})
    outline = scene_of(loaded.problem).bodies[0].outline(loaded.problem.start) @ [1, 1j]
    assert np.sort_complex(outline) == pytest.approx(np.sort_complex(placed(CART, 1, 2, 0.7)))
    shell = ElementTree.fromstring(world_sdf(loaded)).find(".//collision[@name='shell']")
    assert shell.findtext("geometry/box/size").split()[:2] == ["1.2", "0.4"]
    assert shell.findtext("pose").split()[:2] == ["0.3", "0"]
