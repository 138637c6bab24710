import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.fleets.path_timing import CLASH, best_timing, track_of
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.moves.time_warps import evened, shifted
from stl_pi2.planning.routing.itineraries import Leg
from stl_pi2.planning.routing.pacing import even_arrivals
from stl_pi2.planning.search import begin_search
from stl_pi2.scenario.loading import parse_scenario


def leg(distance, stay=0.0, earliest=0.0, latest=100.0):
    return Leg(0, 1, frozenset(), distance, 0.0, stay, 0.0, latest, earliest, latest)


@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_even_arrivals_take_the_least_energy_within_their_windows(seed):
    random = np.random.default_rng(seed)
    lengths, stays = random.uniform(1, 3, 4), random.uniform(0, 3, 4)
    possible = (stays + random.uniform(5, 20, 4)).cumsum()
    windows = possible[:, None] + random.uniform(0, 2, (4, 2)) * [-1, 1]
    legs = [leg(d, stay, *window) for d, stay, window in zip(lengths, stays, windows, strict=True)]

    def energy(arrivals):
        return (lengths**2 / (np.diff(arrivals, prepend=0) - stays)).sum()

    arrivals = np.array(even_arrivals(legs, lengths.tolist(), 100))
    assert (arrivals >= windows[:, 0] - 1e-9).all() and (arrivals <= windows[:, 1] + 1e-9).all()
    assert energy(arrivals) <= minimize(energy, possible, bounds=windows).fun + 1e-9


def test_evening_gives_one_speed_and_keeps_events_on_knots_and_stays_as_long():
    lengths = np.array([3.0] * 4 + [1.0] * 12 + [0.0] * 6 + [2.0] * 12 + [0.0] * 6)
    places = evened(lengths, np.array([0, 16, 22, 34]), -4, np.random.default_rng(0))
    assert places[[0, 12, 18, 30, 40]] == pytest.approx([0, 16, 22, 34, 40])
    steps = np.diff(np.interp(places, np.arange(41), np.append(0, lengths.cumsum())))
    assert steps[np.r_[:12, 18:30]] == pytest.approx(2, rel=0.05)


def test_an_event_that_is_overtaken_gives_way():
    places = shifted(np.array([4, 6, 15]), 0, 0, 4, 20)
    assert places[[0, 8, 15, 20]] == pytest.approx([0, 4, 15, 20]) and (np.diff(places) > 0).all()


@pytest.mark.parametrize(("opens", "clear"), [(30, True), (40, False)])
def test_timing_waits_for_a_door_and_does_not_leap_over_it(opens, clear):
    track = track_of([leg(10, latest=40)], [np.array([[0, 0], [10, 0]])], 1, 40, 40)
    door = int(np.searchsorted(track.travelled, 5))
    taken = np.zeros((40, len(track.points)), dtype=bool)
    taken[:opens, door] = True
    cost, visited = best_timing(track, taken, 0 * track.travelled, 1.0 + 0 * track.travelled, 0.4)
    assert (cost < CLASH) == clear and visited[-1] == track.done
    assert (visited[: opens + 1] < door).all() == clear


def sketched(text):
    problem = parse_scenario(text).problem
    model = PlanningModel(problem, {})
    levels = model.levels(np.zeros(len(model.literals)), 1.0)
    conditions = Conditions(Drift.zero(problem), levels, problem.input_limits)
    return begin_search(model, conditions, 6, np.random.default_rng(0)).states


def test_each_robot_of_a_fleet_gets_its_shortest_tour_at_an_even_pace():
    robots = {f"r{i}": {"model": "integrator", "start": [0, i], "max_speed": 2} for i in range(12)}
    visits = " and ".join(f"eventually abs(r.x - {x}) <= 0.2" for x in (6, 2, 8, 4))
    states = sketched(f"horizon: 8\ndt: 0.2\nrobots: {robots}\ntask: all({visits} for r in robots)")
    assert states[::2, 0] == pytest.approx(np.tile(np.linspace(0, 7.9, 41), (12, 1)), abs=0.5)


def test_a_sketch_meets_a_moving_place_where_it_will_be():
    path = sketched("""
horizon: 10
dt: 0.25
robots: {r: {model: integrator, start: [0, 0], max_speed: 2}}
regions:
  tray: {circle: {center: [4, -4 + 0.8*t], radius: 0.4}}
  wall: {box: {x: [1.5, 2.5], y: [-5, 2]}}
task: eventually[9,9] inside(r, tray) and always outside(r, wall)
""")[:, 0]
    assert np.hypot(*(path[:, 36] - [4, 3.2])) < 0.5
    assert (path[1, np.abs(path[0] - 2) < 0.3] > 1.8).all()
