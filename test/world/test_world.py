"""What the World keeps of scans, grids, tracks and signals, as a task's terms read it."""

import gc
import math
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.errors import InputError
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.formula import Predicate
from stl_pi2.logic.parser import parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import closed, has_readings
from stl_pi2.logic.terms import tables_in, variable
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.surroundings import with_sensed_region
from stl_pi2.simulation.lidar import Lidar
from stl_pi2.world import World

SITE = """
horizon: 10
dt: 0.1
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.2}
regions:
  desk: {circle: {center: [4, 0], radius: 0.5}}
  clutter: {sensed: {}}
  people: {tracked: {radius: 0.25}}
signals: {call: false, battery: 1.0}
predicates: {low: battery < 0.2}
task: >
  always (call or low -> eventually[0,6] inside(bot, desk))
  and always (clear(bot, people) <= 1 -> bot.v <= 0.3) and eventually bot.x >= 1
min_robustness: 0.05
"""
LIDAR = Lidar(beams=360, field_of_view=1.5 * math.pi)


def site(**overrides):
    return parse_scenario(SITE, overrides=overrides).problem


def value(world, text, x=0.0, y=0.0, time=0.0):
    problem = world.problem
    term = parse_term(text, problem.open_vocabulary)
    live = world.bind(problem.with_task(Predicate(term, text))).task.term
    return Function([live], problem.state_names)(np.array([x, y, 0.0]), time=time)[0]


def scan(world, discs, pose=(0, 0, 0)):
    ranges = LIDAR.scan(pose, discs=np.reshape(discs, (-1, 3)))
    world.update_scan("clutter", 0.0, pose, LIDAR.angles, ranges)


def test_a_learner_sees_the_task_without_what_only_sensors_tell():
    problem = site()
    assert str(problem.task) == "eventually (bot.x >= 1)"
    assert has_readings(problem.open_task)
    for region in ("clutter", "people"):
        assert f"always clear(bot, {region})" in str(problem.open_task)
    assert "inside(bot, desk)" in str(site(**{"signals.battery": 0.1}).task)


def test_a_problem_with_no_sensed_region_can_be_given_one():
    plain = site(regions="{obstacles: {circle: {center: [4, 0], radius: 1}}}", task="true")
    sensing = with_sensed_region(plain, ["bot"])
    assert sensing.task is plain.task and sensing.surroundings.sensed == ("obstacles_",)
    assert "always clear(bot, obstacles_)" in str(sensing.open_task)


def test_an_obstacle_is_kept_while_hidden_and_forgotten_when_seen_through():
    world = World(site())
    wall, box = (9, 0, 3), (3, 0, 0.3)
    scan(world, [wall, box])
    assert value(world, "clear(bot, clutter)") == pytest.approx(2.5, abs=0.01)
    scan(world, [wall, (1, 0, 0.3)])
    scan(world, [wall], pose=(0, 0, math.pi))  # both are behind the sensor
    assert value(world, "clear(bot, clutter)", x=2.2) == pytest.approx(0.3, abs=0.01)
    scan(world, [wall])
    assert value(world, "clear(bot, clutter)") == pytest.approx(5.8, abs=0.01)


@pytest.mark.parametrize("blind", [math.nan, -math.inf, 0.0])
def test_only_a_beam_that_got_through_clears(blind):
    world = World(site())
    scan(world, [3, 0, 0.3])
    world.update_scan("clutter", 0.1, (0, 0, 0), LIDAR.angles, np.full(360, blind))
    assert value(world, "clear(bot, clutter)") == pytest.approx(2.5, abs=0.01)
    world.update_scan("clutter", 0.2, (-20, 0, 0), LIDAR.angles, np.full(360, math.inf))
    assert len(world.obstacles("clutter"))  # it is beyond what this sensor has ever reached
    world.update_scan("clutter", 0.3, (0, 0, 0), LIDAR.angles, np.full(360, math.inf))
    assert not len(world.obstacles("clutter"))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_after_any_earlier_scans_the_nearest_gap_is_the_true_one(seed):
    random = np.random.default_rng(seed)
    world = World(site())
    lidar = Lidar(beams=720)
    for _ in range(4):
        bearings, distances = random.uniform(0, math.tau, 6), random.uniform(1, 4, 6)
        discs = np.column_stack(
            [distances * np.cos(bearings), distances * np.sin(bearings), np.full(6, 0.3)]
        )
        pose = (0, 0, random.uniform(-9, 9))
        world.update_scan("clutter", 0.0, pose, lidar.angles, lidar.scan(pose, discs=discs))
    assert value(world, "clear(bot, clutter)") == pytest.approx(distances.min() - 0.5, abs=0.02)


def test_noisy_scans_of_one_place_fill_no_more_memory():
    world, lidar = World(site()), Lidar(noise=0.02)
    counts = []
    for _ in range(300):
        ranges = lidar.scan((0, 0, 0), discs=np.array([[2, 0, 1.0]]))
        world.update_scan("clutter", 0.0, (0, 0, 0), lidar.angles, ranges)
        counts.append(len(world.obstacles("clutter")))
    assert max(counts) < 2.1 * 0.16 / 0.04**2  # the cells within 4 σ of the visible arc


def test_the_planners_field_of_an_earlier_scan_is_not_kept_alive():
    world, fields = World(site()), []
    for distance in (2, 3):
        scan(world, [distance, 0, 0.3])
        gap = world.sensed["clutter"].cloud.gap_term(variable("x"), variable("y"))
        derivative(gap, "x")
        fields.append(weakref.ref(tables_in([gap])[0]))
    gc.collect()
    assert fields[0]() is None and fields[1]() is not None


def test_a_turned_grid_replaces_what_it_covers():
    world = World(site())
    scan(world, [[-0.5, 2, 0.2], [5, 0, 0.2]])
    cells = np.zeros((30, 40), dtype=bool)
    cells[10, 20] = True
    world.update_grid("clutter", 0.0, (0, 0, math.pi / 2), 0.1, cells)
    points = world.obstacles("clutter")
    assert points[points[:, 0] < 4] == pytest.approx(np.array([[-1.05, 2.05]]))
    assert (points[:, 0] > 4).any()


def test_people_are_predicted_and_are_no_clutter():
    world = World(site())
    for time in (0.0, 0.1, 0.2):
        world.update_tracks("people", time, {"ann": (3, time), 7: (-5, 0)})
    assert value(world, "clear(bot, people)", x=3, y=2, time=1.2) == pytest.approx(0.8 - 0.45)
    ranges = LIDAR.scan((0, 0, 0), discs=np.array([[3, 0.2, 0.25]]))
    world.update_scan("clutter", 0.2, (0, 0, 0), LIDAR.angles, ranges)
    assert not len(world.obstacles("clutter"))
    world.update_tracks("people", 0.3, {7: (0, 9)})  # one has left, and the other is mistaken
    assert value(world, "clear(bot, people)", time=2) == pytest.approx(9 - 0.45)


def test_robots_do_not_take_each_other_for_clutter():
    other = "{model: integrator, start: [2, 0], max_speed: 1, radius: 0.3}"
    world = World(site(**{"robots.other": other}))
    scan(world, [[2, 0, 0.3], [0, 0.35, 0.1]])
    assert np.abs(world.obstacles("clutter")).max() < 0.5


def test_only_what_is_well_inside_the_outline_is_taken_for_the_robot_itself():
    long = "{model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, footprint: %s}"
    world = World(
        site(**{"robots.bot": long % "[[0.9, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.9, -0.2]]"})
    )
    cells = np.zeros((10, 10), dtype=bool)
    cells[[0, 5], 5] = True
    world.update_grid("clutter", 0.0, (0, 0, 0), 0.1, cells)
    world.update_scan("clutter", 0.0, (0, 0, 0), [0.0], [0.15])
    assert world.obstacles("clutter") == pytest.approx(np.array([[0.55, 0.55]]))


def test_someone_beside_an_obstacle_does_not_erase_it():
    world = World(site())
    scan(world, [2, 0, 0.1])
    world.update_tracks("people", 0.0, {"ann": (2.35, 0)})
    scan(world, [[2, 0, 0.1], [2.35, 0, 0.25]])
    assert world.obstacles("clutter")[:, 0].min() == pytest.approx(1.9, abs=0.02)


def test_a_signal_counts_from_its_time_and_a_short_press_reaches_a_sample():
    world = World(site())
    world.update_signal("battery", 2.0, 0.5)
    assert [value(world, "battery", time=t) for t in (1.9, 2.0, 9.0)] == [1.0, 0.5, 0.5]
    live = world.bind(world.problem)
    for press in range(500):
        world.update_signal("call", 3.01 + press * 1e-4, press % 2 == 0)
    calls = live.predicate_values(np.zeros((4, 3)), times=np.array([3.0, 3.1, 3.2, 3.3]))[:, 0]
    assert (calls < 0).tolist() == [False, True, False, False]
    assert "desk" not in str(closed(live.task))
    world.update_signal("call", 4.0, True)
    assert "desk" in str(closed(live.task))


@pytest.mark.parametrize(
    "method, arguments, message",
    [
        ("scan", ("cluter", 0, (0, 0, 0), [0], [1]), "unknown sensed region 'cluter'.*clutter"),
        ("scan", ("clutter", 0, (0, 0), [0], [1]), "pose must be 3"),
        ("scan", ("clutter", 0, (0, 0, 0), [0, 1], [1]), "each of its 2 angles"),
        ("scan", ("clutter", None, (0, 0, 0), [0], [1]), "time must be"),
        ("grid", ("clutter", 0, (0, 0, 0), 0, [[1]]), "resolution"),
        ("tracks", ("people", 0, [(1, 2)]), "id: "),
        ("tracks", ("people", 0, {4: (1, math.nan)}), "track 4"),
        ("signal", ("battery", 0, math.nan), "'battery' must be a finite number"),
        ("signal", ("call", 0, "no"), "'call' must be true or false"),
    ],
)
def test_bad_input_is_named(method, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(World(site()), f"update_{method}")(*arguments)


@pytest.mark.parametrize(
    "key, text, message",
    [
        ("signals.desk", "1", "signals.desk.*has this name already"),
        ("signals.call", "maybe", "expected true or false"),
        ("regions.people", "{tracked: {radius: 0}}", "radius"),
        ("regions.people", "{tracked: {}, sensed: {}}", "not both"),
        ("regions.people", "{traked: {}}", "tracked"),
        ("task", "always battery", "expected a condition"),
    ],
)
def test_a_bad_scenario_is_named(key, text, message):
    with pytest.raises(InputError, match=message):
        site(**{key: text})
