import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.logic.parser import parse_formula, parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.term_structure import min_pieces
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.scenario.loading import parse_scenario

MIXED = """
horizon: 2
dt: 0.1
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: unicycle, start: [1, 1, 0.5], max_speed: 1, max_turn_rate: 2}
  c: {model: double_integrator, start: [2, 0], max_acceleration: 1}
regions:
  goal: {box: {x: [1, 2], y: [1, 2]}}
task: eventually inside(a, goal) and always dist(b, c) >= 1 and eventually dist(a, b) <= 0.2
cost: {energy: 1, running: c.vx^2}
"""


def objective_for(problem, drift, steps):
    model = PlanningModel(problem, {})
    levels = model.levels(np.zeros(len(model.literals)), 1.0)
    return Objective(model, Conditions(drift, levels, problem.input_limits), steps)


def wavy_drift(problem):
    states = np.random.default_rng(0).uniform(-0.9, 2.5, (len(problem.start), 3000))
    rates = np.zeros(states.shape)
    rates[0], rates[3] = 0.3 * np.sin(states[1]), 0.1 * (states[0] - states[3])
    return fit_drift(problem, np.vstack([states, rates]), 0.0)


def test_the_drift_fit_recovers_coupling_and_currents():
    problem = parse_scenario(MIXED).problem
    states = np.random.default_rng(1).uniform(-0.5, 2, (len(problem.start), 50))
    rates = wavy_drift(problem).rates(states)
    assert rates[0] == pytest.approx(0.3 * np.sin(states[1]), abs=0.01)
    assert rates[3] == pytest.approx(0.1 * (states[0] - states[3]), abs=1e-6)


WALLED = {
    "regions.wall": {"box": {"x": [0.98, 1.02], "y": [-3, 3]}},
    "task": "eventually inside(a, goal) and always outside(a, wall) and always dist(b, c) >= 1",
}


@pytest.mark.parametrize(
    ("condition", "half_width"),
    [
        ("outside(a, wall)", 0.02),
        ("abs(dist(a, [1, 1]) - 0.5) >= 0.03", 0.03),
        ("(a.x + a.y - 1)^2 >= 0.0018", 0.03),
        ("dist(a, [1, 0]) >= 0.02", None),
        ("abs(a.x - 1) >= 0.4", None),
        ("a.x <= 2.05", None),
        ("abs(a.x - b.x) >= 0.02", None),
    ],
)
def test_only_long_thin_obstacles_are_walls(condition, half_width):
    task = f"eventually inside(a, goal) and always {condition}"
    model = PlanningModel(parse_scenario(MIXED, overrides=WALLED | {"task": task}).problem, {})
    found = [wall.half_width * model.scales.units.length for wall in model.walls.values()]
    assert found == pytest.approx([half_width] if half_width else [], rel=0.25)


@pytest.mark.parametrize(
    ("text", "count"),
    [("min(x, y) - 1", 2), ("1 - abs(x)", 2), ("2 - max(x, -y)", 2), ("1 - (abs(x) + abs(y))", 4)],
)
def test_pieces_have_the_term_as_their_minimum(text, count):
    term, points = parse_term(text), np.random.default_rng(0).normal(size=(2, 50))
    pieces = Function(min_pieces(term), "xy")(points)
    assert len(pieces) == count
    assert pieces.min(axis=0) == pytest.approx(Function([term], "xy")(points)[0])


windows = st.sampled_from(["[0,0.3]", "[0.2,0.5]", "[0.4,0.4]", "[0.1,inf]", ""])
formulas = st.recursive(
    st.sampled_from(["a.x >= -1", "a.y <= 1", "b.x >= 0"]),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("{}{} ({})".format, st.sampled_from("GF"), windows, inner)
        | st.builds("({}) until{} ({})".format, inner, windows, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=60)
@given(formulas, st.sampled_from(["", "F[0.1,0.1]"]), st.integers(0, 1000))
def test_the_witnesses_hold_exactly_when_the_task_does(formula, later, seed):
    world = parse_scenario(MIXED).problem  # loading would refuse a start that breaks the task
    problem = dataclasses.replace(world, task=parse_formula(f"{later} ({formula})"))
    objective = objective_for(problem, Drift.zero(problem), problem.steps)
    shape = len(problem.start), 20, problem.grid.samples
    states = np.random.default_rng(seed).choice([-1.5, -0.5, 0.5, 1.5], shape)
    needed, penalty = objective.choose(states, 1.0)
    broken = (needed & (objective.model.literal_values(states) < 0)).any(axis=(0, 2))
    robustness = problem.signals(problem.task, states.transpose(2, 0, 1)).robustness(problem.task)
    assert np.array_equal(broken | (penalty > 0), robustness < 0)
