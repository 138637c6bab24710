"""Routes on maps, round polygons and over boxes, judged by the pixels where there are any."""

import numpy as np
import pytest
import yaml
from sample_maps import boxes, save_map

import stl_pi2
from benchmarks import map_fleet, map_trips
from benchmarks.pixels import Pixels
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.floor_map import FloorMap
from stl_pi2.planning.witnesses import Node
from stl_pi2.scenario.loading import parse_scenario

# A wall of one cell from side to side, with a door of 0.3 m low down and one of 0.6 m high up.
DOORS = (0, 3, 0, 4), (3.05, 6, 0, 4), (2, 4, 0.4, 0.7), (2, 4, 3.2, 3.8)


def robot(start, **more):
    return {"model": "integrator", "start": start, "max_speed": 1} | more


def scenario(**document):
    return parse_scenario(yaml.safe_dump({"horizon": 20, "dt": 0.1} | document, sort_keys=False))


def floor_of(**document):
    """Return the floor map, and a node for each predicate by its text."""
    problem = scenario(**document).problem
    model = PlanningModel(problem, {})
    levels = model.levels(np.zeros(len(model.literals)), 1.0)
    objective = Objective(model, Conditions(Drift.zero(problem), levels, problem.input_limits), 40)
    nodes = {
        predicate.text: Node(type(predicate), literal=index, literals=frozenset([index]))
        for index, predicate in enumerate(problem.predicates)
    }
    return FloorMap(objective, 0), nodes


def route(floor, index, goal, *avoiding):
    cell, miss = floor.target(index, frozenset([goal, *avoiding]))
    assert miss == 0
    return floor.points[floor.paths(cell, frozenset(avoiding)).walk(floor.starts[index])]


def length(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def test_each_robot_takes_the_nearest_door_that_it_fits(tmp_path):
    file = save_map(tmp_path, boxes(6, 4, *DOORS))
    robots = {"a": robot([1, 0.5], radius=0.14), "b": robot([1, 1.2], radius=0.16)}
    task = " and ".join(f"eventually dist({name}, [5, 0.5]) <= 0.03" for name in robots)
    floor, nodes = floor_of(map=str(file), robots=robots, task=task)
    pixels = Pixels(file)
    for index, (name, own) in enumerate(robots.items()):
        way = route(floor, index, list(nodes.values())[index], nodes[f"clear({name}, map)"])
        assert pixels.least_clearance(way) >= own["radius"]
        shortest = pixels.shortest_way(np.array(own["start"]), way[-1], own["radius"])
        assert shortest <= length(way) <= 1.1 * shortest
        assert (way[:, 1].max() > 3) == (name == "b")


def test_a_region_that_bars_a_door_sends_the_route_to_another(tmp_path):
    floor, nodes = floor_of(
        map=str(save_map(tmp_path, boxes(6, 4, *DOORS))),
        robots={"a": robot([1, 0.5], radius=0.1)},
        regions={"bar": {"box": {"x": [3.02, 3.03], "y": [0, 1]}}},
        task="eventually a.x >= 5 and always outside(a, bar)",
    )
    assert route(floor, 0, *nodes.values())[:, 1].max() > 3


def test_a_moving_goal_is_routed_to_where_it_is_then(tmp_path):
    floor, nodes = floor_of(
        map=str(save_map(tmp_path, boxes(6, 4, *DOORS))),
        robots={"a": robot([1, 0.5], radius=0.1)},
        regions={"cart": {"circle": {"center": [5, "1 + t/10"], "radius": 0.3}}},
        task="eventually inside(a, cart)",
    )
    cart, walls = nodes.values()
    assert floor.robot_of(cart) is None and floor.robot_of(floor.frozen(cart, 10.0)) == 0
    assert np.hypot(*(route(floor, 0, floor.frozen(cart, 10.0), walls)[-1] - [5, 2])) <= 0.3


def test_the_way_out_of_a_thin_polygon_is_its_opening():
    cup = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, 0.99], [0.99, 0.99], [0.99, -0.99], [-1, -0.99]]
    floor, nodes = floor_of(
        robots={"a": robot([0, 0])},
        regions={"cup": {"polygon": cup}},
        task="eventually dist(a, [3, 0]) <= 0.2 and always outside(a, cup)",
    )
    assert route(floor, 0, *nodes.values())[:, 0].min() < -0.95


@pytest.mark.parametrize(("top", "goes_over"), [(1.0, True), (9.0, False)])
def test_a_drone_goes_over_a_low_box_and_round_a_tall_one(top, goes_over):
    floor, nodes = floor_of(
        robots={"a": robot([0, 0, 0.5])},
        regions={"crate": {"box": {"x": [1.5, 2.5], "y": [-2, 2], "z": [-9, top]}}},
        task="eventually dist(a, [4, 0, 0.5]) <= 0.5 and always outside(a, crate)",
    )
    way = route(floor, 0, *nodes.values())
    assert (np.abs(way[:, 1]).max() < 1.5) == goes_over


def test_robots_with_the_same_obstacles_share_their_paths():
    robots = {"a": robot([0, 0]), "b": robot([0, 1])}
    task = "eventually a.x >= 4 and always (outside(a, rock) and outside(b, rock))"
    regions = {"rock": {"circle": {"center": [2, 0], "radius": 1}}}
    floor, nodes = floor_of(robots=robots, regions=regions, task=task)
    one, other = (frozenset([nodes[f"outside({name}, rock)"]]) for name in robots)
    assert floor.paths(7, one) is floor.paths(7, other)


def test_the_judge_of_the_benchmarks_knows_a_way_round_a_corner(tmp_path):
    pixels = Pixels(save_map(tmp_path, ~boxes(6, 4, (3, 6, 0, 2))))
    start, goal = np.array([2.5, 0.5]), np.array([5, 2.5])
    assert pixels.shortest_way(start, goal, 0.5) == pytest.approx(3.5 + np.pi / 4, rel=3e-3)
    assert pixels.shortest_way(start, goal, 1.1) == np.inf
    assert pixels.least_clearance(np.array([start, goal])) == 0
    assert pixels.least_clearance(np.array([[2, 2], [3, 3]])) == pytest.approx(0.5**0.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.0, 0.22])
def test_a_trip_round_walls_of_one_cell_costs_little_more_than_the_least(tmp_path, radius):
    walls = boxes(8, 4, (2, 2.05, 0, 3), (4, 4.05, 1, 4), (6, 6.05, 0, 1.7), (6, 6.05, 2.25, 4))
    pixels, ends = Pixels(save_map(tmp_path, ~walls)), np.array([[1, 0.5], [7, 0.5]])
    trip = map_trips.trip_between(pixels, *ends, radius, np.random.default_rng(0))
    outcome = map_trips.attempt(pixels, trip)
    assert outcome.met and -0.01 < outcome.excess < 0.1


@pytest.mark.slow
def test_two_robots_pass_in_a_corridor_with_one_lay_by(tmp_path):
    assert map_fleet.pass_in_a_corridor(tmp_path, 1)[0]


@pytest.mark.slow
def test_a_drone_keeps_to_the_doors_of_a_turned_map(tmp_path):
    file = save_map(tmp_path, boxes(6, 4, *DOORS), origin=[0, 0, np.pi / 2])
    drone = robot([-0.5, 1, 0.3], radius=0.2)
    task = "eventually dist(a, [-0.5, 5, 2]) <= 0.2"
    run = stl_pi2.learn(scenario(map=str(file), robots={"a": drone}, task=task))
    x, y = run.verdict.states[:, :2].T
    unturned = Pixels(save_map(tmp_path, boxes(6, 4, *DOORS)))
    assert run.satisfied and unturned.least_clearance(np.column_stack([y, -x])) >= 0.2 - 1e-9


@pytest.mark.slow
def test_the_first_search_reaches_the_sharp_corner_of_a_polygon():
    run = stl_pi2.learn(
        scenario(
            robots={"a": robot([0, 0])},
            regions={"goal": {"polygon": [[2, 1], [4, 1.2], [4, 2]]}},
            task="eventually inside(a, goal)",
            min_robustness=0.03,
        )
    )
    assert run.history[1].robustness == pytest.approx(0.03, abs=1e-3)
