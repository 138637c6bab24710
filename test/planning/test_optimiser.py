import threading

import numpy as np
import pytest

from stl_pi2.logic.parser import parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.tables import Table
from stl_pi2.logic.term_structure import Curvature, curvature, summands
from stl_pi2.logic.terms import OPERATIONS, TIME, apply, constant, lookup, total, variable
from stl_pi2.planning import kernel
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift, RadialBasis, TermBasis
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser import compiled_assembly
from stl_pi2.planning.optimiser.assembly import NumpyAssembler
from stl_pi2.planning.optimiser.gauss_newton import assess, optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.optimiser.penalties import (
    ConstraintCache,
    Kind,
    Penalties,
    Penalty,
    Subproblem,
)
from stl_pi2.planning.optimiser.shapes import Shapes
from stl_pi2.planning.routing.dijkstra import Graph
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.stopping import CutShort, watched_by

EVERYTHING = """
horizon: 2
dt: 0.1
models:
  crane:
    states: [x, v, swing, rate]
    inputs: {push: [-0.5, 3]}
    rates: [v, push + 0.1*t*asin(tanh(v)), rate*acos(0.5*cos(x)),
      -9.81*sin(swing) - push*cos(swing)]
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: unicycle, start: [1, 1, 0.5], max_speed: 1, max_turn_rate: 2}
  c: {model: double_integrator, start: [2, 0, 1], max_acceleration: 1, limit_on: norm}
  d: {model: integrator, start: [0, 2], max_speed: 1, max_acceleration: 2}
  hoist: {model: crane, start: [0, 0, 0, 0]}
regions:
  goal: {box: {x: [1, 2], y: [1, 2]}}
  walker: {circle: {center: [0.5 + 0.3*t, 1], radius: 0.4}}
  bay: {polygon: [[0, 0], [1, 0.2], [0.5, 0.6], [0.4, 1.5]]}
task: >
  eventually inside(a, goal) and always dist(b, c) >= 1 and eventually dist(a, b) <= 0.2
  and always (outside(d, walker) and outside(b, bay) and (a.x <= 0.8 or a.y >= 1.1))
  and eventually t >= 1
  and always[0.5, 2] hoist.push*hoist.v <= 0.3 and eventually exp(hoist.x)^1.5 >= 9
cost: {energy: 1, running: 1 + c.vx^2 + t*hoist.push^2 - cos(hoist.swing), robustness: 0.5}
"""

FLEET = """
horizon: 6
dt: 0.25
robots:
  a: {model: integrator, start: [0, 0], max_speed: 2}
  b: {model: integrator, start: [4, 0.1], max_speed: 2}
  c: {model: integrator, start: [2, 2], max_speed: 2}
  d: {model: double_integrator, start: [2.1, -2], max_acceleration: 2}
  e: {model: integrator, start: [9, 9], max_speed: 2}
task: >
  always all(dist(p, q) >= 0.6 for p, q in robots) and always[6, 6]
  all(dist(r, g) <= 0.1 for r, g in zip(robots, [[4, 0], [0, 0], [2, -2], [2, 2], [8, 9]]))
"""

LINE = """
horizon: 4
dt: 0.1
robots:
  a: {model: integrator, start: [0, 0], max_speed: 2}
task: always[4, 4] a.x >= 2
"""


def objective_for(problem, steps=None, drift=None):
    model = PlanningModel(problem, {})
    levels = model.levels(np.zeros(len(model.literals)), 1.0)
    conditions = Conditions(drift or Drift.zero(problem), levels, problem.input_limits)
    return Objective(model, conditions, steps or problem.steps)


def mixed_drift(problem):
    drift, random = Drift.zero(problem), np.random.default_rng(0)
    drift.constant[1], drift.matrix[0, 3], drift.matrix[3, 0], drift.matrix[1, 0] = 0.1, 0.2, 0.3, 1
    centres = np.tile(np.linspace(-1, 3, 5), (2, 1))
    bumps = RadialBasis(np.array([0, 1]), np.array([0, 1]), centres, random.normal(size=(2, 5, 5)))
    speed = problem.state_names.index("hoist.v")
    push = len(problem.start) + problem.input_names.index("hoist.push")
    terms, columns = (parse_term("v*u"),), np.array([speed, push])
    gain = TermBasis(np.array([speed]), columns, ("v", "u"), terms, np.array([[0.3]]))
    return Drift(drift.constant, drift.matrix, (bumps, gain))


def scattered(steps):
    """Return a merit with every sort of penalty, and trajectories that break most of them."""
    problem = parse_scenario(EVERYTHING).problem
    objective, random = (
        objective_for(problem, steps, mixed_drift(problem)),
        np.random.default_rng(2),
    )
    states = random.normal(1, 0.5, (objective.model.size, 3, steps + 1))
    shifts = random.uniform(0, 0.01, (3, objective.rows.penalties.count, steps + 1))
    needed = objective.choose(states, 10.0)[0]
    return objective, objective.merit(needed, 10.0, objective.constraint_cache(3), shifts), states


def straight(objective, ends):
    start = objective.model.problem.start
    return np.linspace(start, ends, objective.steps + 1, axis=1)[:, None]


def solved(scenario, overrides, ends=None):
    problem = parse_scenario(scenario, overrides=overrides).problem
    objective = objective_for(problem)
    guess = straight(objective, problem.start if ends is None else ends)
    plan = optimise(objective, guess, (1e2, 1e3, 1e4, 1e5, 1e5, 1e5), 30, tolerance=1e-7)
    states, inputs = plan.states[: len(problem.start), 0].T, plan.inputs[:, 0].T
    return states, inputs, *problem.score(states, inputs)


@pytest.mark.parametrize("steps", [5, 20])
def test_the_gradient_equals_finite_differences(steps):
    objective, merit, states = scattered(steps)
    which, direction = np.arange(3), np.random.default_rng(3).normal(size=states.shape)
    direction[..., 0] = 0
    curves = objective.discretisation.curves(states, with_jacobian=True)
    with np.errstate(all="ignore"):
        gradient = (
            NumpyAssembler(merit.subproblem)
            .system(states, curves, which, np.ones(3))[0]
            .reshape(3, steps, -1)
        )
    up, down = (merit.evaluate(states + h * direction, which).merit for h in (1e-5, -1e-5))
    slope = np.einsum("bkj,jbk->b", gradient, direction[..., 1:])
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-3)  # worst points are inexact


needs_compiler = pytest.mark.skipif(kernel.library() is None, reason="no C compiler")


@needs_compiler
@pytest.mark.parametrize("steps", [1, 5, 20])
def test_the_compiled_assembly_equals_numpy(steps):
    objective, merit, states = scattered(steps)
    which, damping = np.array([2, 0, 1]), np.array([0.01, 1, 100])
    curves = objective.discretisation.curves(states, with_jacobian=True)
    twins = NumpyAssembler(merit.subproblem), compiled_assembly.assembler_for(merit.subproblem)
    with np.errstate(all="ignore"):
        values = [twin.evaluate(states, curves, which, 3) for twin in twins]
        moves = [twin.step(states, curves, which, damping, damping**0.5 / 100) for twin in twins]
    for expected, found in [*zip(*values, strict=True), *zip(*moves, strict=True)]:
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-7)


@needs_compiler
def test_each_operation_and_its_slope_are_compiled_as_in_numpy():
    x, y, random = variable("a.x"), variable("a.y"), np.random.default_rng(0)
    terms = [lookup(Table(random.normal(size=(4, 5))), 4 * x - 1, 5 * y - 1), constant(2), TIME]
    for name, function in OPERATIONS.items():
        operands = {"select": 3, "reciprocal": 1}.get(name) or getattr(function, "nin", 0)
        if operands:
            first = x - 0.5 if name in ("abs", "select", "asin", "acos") else x
            terms.append(apply(name, *(first, y, x * y)[:operands]))
    shapes = Shapes(PlanningModel(parse_scenario(LINE).problem, {}).variables, 4.0)
    penalties = Penalties(shapes, [Penalty(Kind.EQUAL, term, 1.0) for term in terms])
    states, times = random.uniform(0.1, 1.4, (2, 1, 20)), np.arange(20.0)[None, None]
    subproblem = Subproblem(
        penalties,
        numbers=penalties.numbers,
        levels=np.zeros((len(terms), 20)),
        on=np.ones((1, len(terms), 20), dtype=bool),
        weights=np.ones((1, len(terms))),
        cache=ConstraintCache(penalties, 1, 20),
    )
    expected = Function(terms, ["a.x", "a.y"])(states[:, 0], time=times[0, 0])
    twins, first = (
        (NumpyAssembler(subproblem), compiled_assembly.assembler_for(subproblem)),
        np.arange(1),
    )
    for twin in twins:
        assert -twin.evaluate(states, times, first, 0).excess[0] == pytest.approx(expected)
    plain, compiled = (twin.step(states, times, first, np.ones(1), np.ones(1))[0] for twin in twins)
    assert compiled == pytest.approx(plain)


@needs_compiler
@pytest.mark.parametrize("steps", [8, 24])
def test_passing_over_far_pairs_changes_no_plan(steps, monkeypatch):
    objective = objective_for(parse_scenario(FLEET).problem, steps)
    guess = straight(objective, [4, 0, 0, 0, 2, -2, 2, 2, 0, 0, 8, 9])
    compiled = optimise(objective, guess, (1e3, 1e4, 1e4), 6)
    monkeypatch.setattr(kernel, "library", lambda: None)
    plain = optimise(objective, guess, (1e3, 1e4, 1e4), 6)
    assert compiled.states == pytest.approx(plain.states, abs=1e-4)
    assert compiled.shortfall.max() < 1e-2


@needs_compiler
def test_neither_threads_nor_scarce_memory_change_a_plan(monkeypatch):
    objective, _, states = scattered(20)
    monkeypatch.setenv("STL_PI2_THREADS", "1")
    alone = optimise(objective, states, (1e2, 1e2), 4)
    monkeypatch.setenv("STL_PI2_THREADS", "2")
    monkeypatch.setattr(compiled_assembly, "_LEAST_SHARE", 1)
    monkeypatch.setattr(compiled_assembly, "_FIRST_MEMORY", 128)
    monkeypatch.setattr(compiled_assembly, "_kept", threading.local())
    assert np.array_equal(optimise(objective, states, (1e2, 1e2), 4).states, alone.states)


@needs_compiler
def test_the_compiled_paths_equal_scipys(monkeypatch):
    random = np.random.default_rng(0)
    pairs = np.argwhere(np.triu(random.random((200, 200)) < 0.015, 1))
    graph = Graph(pairs.T, 200)
    weights = graph.weighed(random.uniform(0.1, 9, len(pairs)))
    distance, following = graph.paths(weights, pairs[0, 0])
    monkeypatch.setattr(kernel, "library", lambda: None)
    expected = graph.paths(weights, pairs[0, 0])
    assert distance == pytest.approx(expected[0])
    assert np.array_equal(following, expected[1])
    assert 0 < np.isinf(distance).sum() < 100


def test_a_fleet_shares_its_shapes():
    def groups(count):
        robots = {
            f"r{i}": {"model": "integrator", "start": [i, 1], "max_speed": 1} for i in range(count)
        }
        task = (
            "always all(dist(a, b) >= 0.5 for a, b in robots) and all(F r.y >= 2 for r in robots)"
        )
        problem = parse_scenario(LINE, overrides={"robots": robots, "task": task}).problem
        return len(objective_for(problem).rows.penalties.groups)

    assert groups(12) == groups(3)


def test_an_acceleration_limit_counts_from_the_start():
    overrides = {"robots.a.max_acceleration": 0.3}
    _, inputs, _, robustness = solved(LINE, overrides)
    changes = np.diff(inputs[:, 0], prepend=0) / 0.1
    assert changes[0] == pytest.approx(0.3, rel=1e-3)
    assert np.abs(changes).max() <= 0.3001
    assert robustness == pytest.approx(0, abs=1e-4)


def test_a_formula_may_limit_an_input_for_a_time():
    _, inputs, cost, _ = solved(LINE, {"task": "G[4,4] a.x >= 2 and G[0,1.9] a.ux <= 0.2"})
    assert inputs[:, 0] == pytest.approx([0.2] * 20 + [0.8] * 20, abs=1e-3)
    assert cost == pytest.approx(2 * 0.2**2 + 2 * 0.8**2, rel=1e-3)


def test_a_clause_of_a_state_and_an_input_holds_to_the_end_of_each_step():
    states, inputs, _, _ = solved(LINE, {"task": "G[4,4] a.x >= 2 and G a.x + a.ux <= 2.2"})
    assert (states[1:, 0] + inputs[:, 0]).max() == pytest.approx(2.2, abs=1e-4)
    assert (states[1:-1, 0] + inputs[:-1, 0]).max() == pytest.approx(2.2, abs=1e-4)


def test_the_reward_buys_margin_until_it_costs_as_much():
    # The cost (2 + ρ)²/4 - 1.5ρ is least at ρ = 1.
    *_, cost, robustness = solved(LINE, {"cost": {"energy": 1, "robustness": 1.5}})
    assert (robustness, cost) == pytest.approx((1, 0.75), abs=2e-3)


def test_a_reward_alone_gives_the_greatest_margin():
    overrides = {
        "task": "eventually (2 <= a.x <= 3) and always a.y <= 4",
        "cost": {"robustness": 1},
    }
    assert solved(LINE, overrides, ends=[2, 0])[3] == pytest.approx(0.5, abs=1e-3)


def test_a_model_keeps_its_lopsided_bounds_and_its_timed_rates():
    model = {"states": ["q"], "inputs": {"u": [-0.1, 0.6]}, "rates": ["u*(t - 1)"]}
    overrides = {
        "models": {"m": model},
        "robots": {"a": {"model": "m", "start": [0]}},
        "task": "always[4, 4] a.q >= 2.4",
    }
    states, inputs, _, robustness = solved(LINE, overrides)
    assert (inputs.min(), inputs.max()) == pytest.approx((-0.1, 0.6), abs=1e-4)
    assert np.diff(states[:, 0]) == pytest.approx(
        0.1 * inputs[:, 0] * (np.arange(0.5, 40) / 10 - 1), abs=1e-6
    )
    assert robustness == pytest.approx(0, abs=1e-4)


WALLS = {
    "a box": "outside(a, wall)",
    "an or": "abs(a.x - 1.02) >= 0.01 or abs(a.y) >= 1",
    "a moving one": "abs(a.x - 1.02 - 0.001*t) >= 0.01 or abs(a.y) >= 1",
}


@pytest.mark.parametrize("steps", [8, 40])
@pytest.mark.parametrize("condition", WALLS.values(), ids=WALLS)
def test_a_route_goes_round_a_thin_wall_and_never_hops_it(condition, steps):
    overrides = {
        "regions": {"wall": {"box": {"x": [1.01, 1.03], "y": [-1, 1]}}},
        "task": f"always[4, 4] dist(a, [2, 0]) <= 0.01 and always ({condition})",
    }
    objective = objective_for(parse_scenario(LINE, overrides=overrides).problem, steps)
    through = straight(objective, [2, 0])
    cache = through + np.array([0, 2.0])[:, None, None] * np.sin(np.linspace(0, np.pi, steps + 1))
    plan = optimise(objective, cache, (1e2, 1e3, 1e4), 30)
    x, y = plan.states[:, 0]
    assert np.interp(1.02, x, y) == pytest.approx(1, abs=0.01)
    assert plan.merit[0] < 10 < 1000 < assess(objective, through, 1e4).merit[0]


def test_a_descent_can_be_cut_short():
    def stop(_):
        raise CutShort

    with watched_by(stop), pytest.raises(CutShort):
        solved(LINE, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x - y/3", Curvature.AFFINE),
        ("1 - sqrt((x - 1)^2 + y^2 + 4)", Curvature.CONCAVE),
        ("-2*min(x, 1 - abs(y))", Curvature.CONVEX),
        ("x*y", Curvature.UNKNOWN),
        ("abs(abs(x) - 1)", Curvature.UNKNOWN),
        ("x^2 - y^2", Curvature.UNKNOWN),
    ],
)
def test_bending_claims_only_what_it_can_prove(text, expected):
    assert curvature(parse_term(text)) is expected


def test_summands_add_up_to_the_term():
    term, points = (
        parse_term("2*(x^2 - (y - x*y)*3) - -x"),
        np.random.default_rng(0).normal(size=(2, 9)),
    )
    assert len(summands(term)) == 4
    parts, whole = Function([total(summands(term)), term], "xy")(points)
    assert parts == pytest.approx(whole)
