"""Other ways to do the whole job. Each reports to a `Tally`, which judges all alike."""

from __future__ import annotations

import contextlib
import io
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.model_based import solutions
from benchmarks.transcription import Trajectory
from benchmarks.witnesses import smoothed
from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Request
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.logic import formula as stl
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import DoubleIntegrator
from stl_pi2.scenario.scales import scales_of
from stl_pi2.simulation.simulator import Simulator

_CMA_EPISODES = 30_000
_CMA_POPULATION, _CMA_KNOTS, _CMA_STEP, _CMA_PENALTY = 48, 11, 0.3, 10.0
_STLPY_SECONDS = 10  # it starts again until then; a solve is never cut short
_IPOPT_SAMPLES = 800  # over all guesses, of which there are at least 3


@dataclass
class Tally:
    """The best episode so far, and the processor time and episodes until one met the task."""

    problem: Problem
    cost: float = np.inf  # of episodes that meet the task
    robustness: float = -np.inf
    episodes: int = 0
    first_met: tuple[float, int] | None = None
    _started: float = field(default_factory=time.process_time)

    @property
    def seconds(self) -> float:
        return time.process_time() - self._started

    def add(self, cost: Array | float, robustness: Array | float, episodes: int) -> None:
        self.episodes += episodes
        self.robustness = max(self.robustness, float(np.max(robustness)))
        met = np.asarray(robustness) >= self.problem.min_robustness
        if met.any():
            self.cost = min(self.cost, float(np.asarray(cost)[met].min()))
            self.first_met = self.first_met or (self.seconds, self.episodes)


def with_cma(scenario: Scenario, seed: int) -> Tally:
    """Search open-loop inputs at knots, on our compiled engine, with restarts."""
    import cma

    problem, tally = scenario.problem, Tally(scenario.problem)
    simulator = Simulator(problem, scenario.plant)
    off = np.zeros((problem.grid.samples, len(problem.predicates)))
    still = np.tile(problem.start, (problem.grid.samples, 1))
    law = GuideLaw("none", 0, 0, 0, 1, 0)
    shape = (problem.steps, len(problem.input_names))
    policy = Policy(problem, law, Funnels(off, off), np.zeros(shape), still)
    knots = problem.steps if problem.steps <= 30 else _CMA_KNOTS
    at = np.linspace(0, knots - 1, problem.steps)
    basis = np.maximum(1 - np.abs(at[:, None] - np.arange(knots)), 0)
    # The penalty is linear, so that its minimum meets the task, and in the units of the cost.
    penalty = _CMA_PENALTY * problem.horizon * problem.energy_weights @ problem.input_limits**2
    penalty /= scales_of(problem).units.length
    while tally.episodes < _CMA_EPISODES:
        options = {"popsize": _CMA_POPULATION, "seed": 1 + seed + tally.episodes, "verbose": -9}
        search = cma.CMAEvolutionStrategy(np.zeros(knots * shape[1]), _CMA_STEP, options)
        while not search.stop() and tally.episodes < _CMA_EPISODES:
            points = np.array(search.ask())
            offsets = (basis @ points.T.reshape(knots, -1)).reshape(*shape, -1)
            offsets *= problem.input_limits[:, None]
            batch = simulator.run(Request(policy, len(points), (seed,), offsets))
            tally.add(batch.cost, batch.robustness, len(points))
            shortfall = np.maximum(problem.min_robustness - batch.robustness, 0)
            search.tell(list(points), (batch.cost + penalty * shortfall).tolist())
    return tally


def with_ipopt(scenario: Scenario, seed: int) -> Tally:
    """Start from random tours of the regions, since it has no search for routes of its own."""
    problem, tally = scenario.problem, Tally(scenario.problem)
    random = np.random.default_rng(seed)
    count = max(3, _IPOPT_SAMPLES // problem.grid.samples)
    for found in solutions(scenario, (planar_tour(problem, random) for _ in range(count))):
        tally.add(found.cost, problem.min_robustness - found.shortfall, 0)
    return tally


def planar_tour(problem: Problem, random: np.random.Generator) -> Trajectory:
    """Visit the regions that the task asks to be in, in a random order, with random detours."""
    length, wanted = scales_of(problem).units.length, set(problem.predicates)
    detours = random.normal(0, 0.35 * length, (len(problem.regions), 2))  # robots keep together
    states = []
    for robot in problem.robots:
        boxes = [
            region.bounds
            for region in problem.regions.values()
            if stl.Predicate(region.depth(robot.position), "") in wanted
        ]
        stops = [np.array(robot.start[:2])]
        for index in random.permutation(len(boxes)):
            centre = np.reshape(boxes[index], (2, 2)).mean(axis=1)
            detour = detours[index] + random.normal(0, 0.1 * length, 2)
            stops += [(stops[-1] + centre) / 2 + detour, centre]
        along = np.cumsum([0, *np.linalg.norm(np.diff(stops, axis=0), axis=1)])
        covered = np.linspace(0, along[-1] / random.uniform(0.6, 1), problem.grid.samples)
        path = np.column_stack([np.interp(covered, along, axis) for axis in np.transpose(stops)])
        states.append(robot.follow(path, problem.dt, backwards=False))
    return np.hstack(states), np.zeros((problem.steps, len(problem.input_names)))


def with_stlpy(scenario: Scenario, seed: int) -> Tally | None:
    """Run its SciPy solver's objective, cost minus robustness, with SLSQP from its random starts.

    Two things are mended in its favour: the last output is that of the last state, and the
    inputs have their bounds. None for a scenario that is not one double integrator: it unrolls
    time into the formula and differences each input, which is out of reach at 500 steps.
    """
    with contextlib.redirect_stdout(io.StringIO()):  # it lists the solvers that it lacks
        from stlpy.solvers.scipy.gradient_solver import ScipyGradientSolver
        from stlpy.systems import DoubleIntegrator as System

    problem, tally = scenario.problem, Tally(scenario.problem)
    if [type(robot) for robot in problem.robots] != [DoubleIntegrator] or problem.dt != 1:
        return None

    class Mended(ScipyGradientSolver):
        def forward_rollout(self, u: Array) -> tuple[Array, Array]:
            x, y = super().forward_rollout(u)
            y[:, -1] = self.sys.g(x[:, -1], u[:, -1])
            tally.episodes += 1
            return x, y

    task = _as_stlpy(smoothed(problem.positive_task, problem.min_robustness), problem, 0)
    solver = Mended(task, System(2), problem.start, problem.steps, verbose=False)
    names = problem.state_names
    curvatures = [derivative(derivative(problem.cost.running, name), name).value for name in names]
    solver.AddQuadraticCost(np.diag(curvatures) / 2, np.diag(problem.energy_weights))

    def judge(flat: Array) -> None:
        inputs = np.clip(flat, -limit, limit).reshape(2, -1)
        tally.add(*problem.score(solver.forward_rollout(inputs)[0].T, inputs.T[:-1]), -1)

    random, limit = np.random.default_rng(seed), problem.input_limits[0]
    while tally.seconds < _STLPY_SECONDS:
        guess = random.uniform(-0.2, 0.2, 2 * problem.grid.samples)
        bounds = [(-limit, limit)] * len(guess)
        minimize(solver.cost, guess, method="SLSQP", bounds=bounds, callback=judge)
    return tally


def _as_stlpy(formula: stl.Formula, problem: Problem, latest: int) -> Any:
    """Translate a formula of linear predicates, which is evaluated up to the instant `latest`."""
    from stlpy.STL import LinearPredicate, STLTree

    if isinstance(formula, stl.Predicate):
        names = problem.state_names
        slopes = [derivative(formula.term, name).value for name in names]
        offset = Function([formula.term], names)(np.zeros(len(names)))[0]
        return LinearPredicate([*slopes, 0, 0], -offset)  # its outputs end with the inputs
    if isinstance(formula, stl.Junction):
        parts = [_as_stlpy(part, problem, latest) for part in formula.parts]
        return STLTree(parts, type(formula).__name__.lower(), [0] * len(parts))
    assert isinstance(formula, stl.Windowed | stl.Until)
    first, last = problem.grid.window(formula.interval)
    last = min(last, problem.steps - latest)
    left, *right = (_as_stlpy(part, problem, latest + last) for part in formula.operands)
    if right:
        return left.until(left & right[0], first, last)  # its `until` omits the last instant
    return (left.always if isinstance(formula, stl.Always) else left.eventually)(first, last)
