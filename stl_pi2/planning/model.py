"""A problem in the form that the planner differentiates, in units of its own scales."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, median
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.term_structure import min_pieces, summands
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.planning.optimiser.dynamics import PACE, DriftPattern, DynamicsPenalties
from stl_pi2.planning.optimiser.inverse_dynamics import InverseDynamics
from stl_pi2.planning.optimiser.penalties import Kind, Penalties, Penalty
from stl_pi2.planning.optimiser.segment_constraints import SegmentConstraints
from stl_pi2.planning.optimiser.shapes import Shapes
from stl_pi2.planning.optimiser.thin_walls import Wall, wall_of
from stl_pi2.planning.optimiser.variables import MARGIN, Variables, one_step_before
from stl_pi2.planning.witnesses import Task, task_on_grid
from stl_pi2.scenario.funnels import GivenFunnel
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.round_bodies import with_round_bodies
from stl_pi2.scenario.scales import scales_of

# Relative to a typical cost. It picks the calm one among plans of equal cost.
_CALM = 2e-3
MAX_COST_RATIO = 10.0  # of a cost to the cost scale: the most that the penalty weights suit
_USUAL_MARGIN = 0.2  # of the predicates' range, where the cost rewards robustness
GREATEST_MARGIN = 100.0  # in usual margins; it bounds the reward of a task that nothing limits
_FULL_FLEET = 4  # robots; more get less each, so that the work grows only with their number


class Rows(NamedTuple):
    """All penalties of the objective, and where each sort is among them, in this order."""

    penalties: Penalties
    dynamics: DynamicsPenalties
    pieces: slice  # of the literals, at knots
    segments: slice
    limits: slice
    margin: slice  # none, or its two bounds and its staying the same
    defects: slice
    preferences: slice  # none, or the pieces again
    running: slice
    reward: slice  # none, or one for the margin
    efforts: slice


class PlanningModel:
    """A literal is a predicate that has to reach some level.

    They are the task's predicates, then those of the settling cost, then one for each funnel of
    the user's that has a firm lower bound.
    """

    def __init__(self, problem: Problem, funnels: Mapping[int, GivenFunnel]) -> None:
        self.problem = problem
        self.scales = scales_of(problem)
        cost = problem.cost
        count = len(problem.predicates)
        self.settling = None
        if cost.settling is not None and cost.settling_weight:
            self.settling = positive_form(cost.settling, problem.grid)
        self.settling_predicates = [] if self.settling is None else predicates(self.settling)
        bounds = {i: given.floor if given.adapt else given.lower for i, given in funnels.items()}
        self.funnel_bounds = {i: curve for i, curve in bounds.items() if np.isfinite(curve).all()}
        self.literals = [
            predicate.term
            for predicate in problem.predicates
            + self.settling_predicates
            + [problem.predicates[index] for index in self.funnel_bounds]
        ]
        # Routes are sought among positions, where a body has no heading.
        self.route_literals = [with_round_bodies(problem.robots, term) for term in self.literals]
        others = self.scales.range_of(self.literals[count:])
        self.literal_scales = np.concatenate([self.scales.predicates, others])
        self._robot_of = {
            name: index
            for index, robot in enumerate(problem.robots)
            for name in robot.state_names + robot.input_names
        }
        self.literal_robots = [self.robots_in(term) for term in self.literals]
        wanted = {predicate.term: i for i, predicate in enumerate(problem.predicates)}
        self.opposites = [(i, wanted[-term]) for term, i in wanted.items() if -term in wanted]
        self.typical_inputs = self.scales.inputs
        self.usual_margin = _USUAL_MARGIN * (median(self.scales.predicates) if count else 1.0)
        self.variables = Variables(problem, [*self.literals, cost.running], self.usual_margin)
        self.size = self.variables.size
        self._shapes = Shapes(self.variables, problem.horizon)
        self.segments = SegmentConstraints(problem, self._shapes, self.literal_scales)
        pieces = [(i, piece) for i, term in enumerate(self.literals) for piece in min_pieces(term)]
        self.owners = np.array([owner for owner, _ in pieces], dtype=int)
        self._pieces = [self._literal_penalty(Kind.AT_LEAST, *piece) for piece in pieces]
        self.fit_inputs = InverseDynamics(problem, self.variables.lifted)
        self._describe_cost()
        self.fleet_share = min(_FULL_FLEET / len(problem.robots), 1.0)
        self._rows: dict[tuple[DriftPattern, bool], Rows] = {}
        self._measures: dict[tuple[int, ...], Penalties] = {}
        self._tasks: dict[int, Task] = {}

    def expecting(self, cost: float) -> PlanningModel:
        """Return a model for a task that may cost this much.

        The cost scale is a guess. Far above it, breaking a constraint would look like a bargain.
        """
        if not MAX_COST_RATIO * self.cost_scale < cost < np.inf:
            return self
        model = copy.copy(self)
        model.cost_scale = cost / MAX_COST_RATIO
        model.input_weights = self.input_weights * (self.cost_scale / model.cost_scale)
        return model

    def affordable(self, count: int) -> int:
        """Return how many of `count` candidates to try. In a large fleet, luck evens out."""
        return min(count, max(2, round(count * self.fleet_share)))

    @property
    def reads_only_places(self) -> bool:
        """Whether the task reads no variable but the robots' positions, not even the time."""
        return self.scales.named <= {
            a.name for robot in self.problem.robots for a in robot.position
        }

    def robots_in(self, term: Term) -> frozenset[int]:
        """Return the indices of the robots whose states or inputs a term reads."""
        return frozenset(self._robot_of[name] for name in term.variables if name in self._robot_of)

    @cached_property
    def walls(self) -> dict[int, Wall]:
        """The literals that fail in a thin strip, by their index."""
        count = len(self.problem.predicates) if len(self.scales.landmarks) else 0
        sized = zip(self.route_literals[:count], self.literal_scales, strict=False)
        walls = (wall_of(self.problem, term, scale) for term, scale in sized)
        return {literal: wall for literal, wall in enumerate(walls) if wall}

    @cached_property
    def _literal_function(self) -> Function:
        return Function(self.literals, self.problem.state_names, self.problem.input_names)

    def literal_values(
        self, states: Array, inputs: Array | None = None, time: Array | float | None = None
    ) -> Array:
        """Return (literals, ...) for (states, ...). By default the inputs are zero."""
        idle = np.zeros(len(self.problem.input_names))
        return self._literal_function(states, idle if inputs is None else inputs, time=time)

    def task_on(self, steps: int) -> Task:
        """Return the task with its windows counted in the knots of a grid of so many steps."""
        if steps not in self._tasks:
            self._tasks[steps] = task_on_grid(
                self.problem, self.settling, len(self.funnel_bounds), steps
            )
        return self._tasks[steps]

    def obstacles(self, steps: int) -> Array:
        """Say for each literal whether it is one robot's own, and has to hold at every knot."""
        own = np.array([len(robots) == 1 for robots in self.literal_robots], dtype=bool)
        return self.task_on(steps).fixed.all(axis=1) & own

    def _literal_penalty(self, kind: Kind, literal: int, term: Term) -> Penalty:
        raised = self.variables.has_margin and literal < len(self.problem.predicates)
        return Penalty(kind, term - MARGIN if raised else term, self.literal_scales[literal])

    def measures(self, literals: tuple[int, ...]) -> Penalties:
        """Return penalties whose excess is how far each of these literals is below its level."""
        if literals not in self._measures:
            whole = [self._literal_penalty(Kind.EQUAL, i, self.literals[i]) for i in literals]
            self._measures[literals] = Penalties(self._shapes, whole)
        return self._measures[literals]

    def rows(self, pattern: DriftPattern, prefers: bool) -> Rows:
        """Return all penalties, for a drift with this sparsity."""
        if (pattern, prefers) not in self._rows:
            self._rows[pattern, prefers] = self._describe_rows(
                DynamicsPenalties(self.problem, self.variables, pattern), prefers
            )
        return self._rows[pattern, prefers]

    def _describe_rows(self, dynamics: DynamicsPenalties, prefers: bool) -> Rows:
        sized = zip(self.segments.constraints, self.segments.units, strict=True)
        segments = [Penalty(Kind.THROUGHOUT, segment.term, unit) for segment, unit in sized]
        parts = [part for part in summands(self.problem.cost.running) if part is not ZERO]
        running = [Penalty(Kind.REWARD, -part, 1.0) for part in parts]
        margin = []
        reward = []
        unit = self.usual_margin
        if self.variables.has_margin:
            change = (MARGIN - one_step_before(MARGIN.name)) * PACE
            margin = [Penalty(Kind.AT_LEAST, side, unit) for side in (MARGIN, -MARGIN)]
            margin.append(Penalty(Kind.EQUAL, change, unit / self.scales.duration))
            reward = [Penalty(Kind.REWARD, MARGIN, 1.0)]
        sorts = self._pieces, segments, dynamics.limits, margin, dynamics.defects
        soft = self._pieces if prefers else []
        penalties: list[Penalty] = []
        slices = []
        for sort in (*sorts, soft, running, reward, dynamics.efforts):
            slices.append(slice(len(penalties), len(penalties) + len(sort)))
            penalties += sort
        screened = len(self._pieces) + len(segments)
        return Rows(Penalties(self._shapes, penalties, screened), dynamics, *slices)

    def _describe_cost(self) -> None:
        problem = self.problem
        cost = self.problem.cost
        rate = float(problem.energy_weights @ self.typical_inputs**2) / 2
        if cost.running is not ZERO:
            rate += 0.1 * float(self.scales.range_of([cost.running])[0])
        timed = self.scales.duration * (rate + cost.settling_weight / 2)
        self.cost_scale = timed + cost.robustness * self.usual_margin or 1.0
        used = self.typical_inputs
        if cost.settling_weight or cost.robustness or cost.running is not ZERO:
            # These may pay for full inputs, however long the horizon. Calm must not outweigh them.
            used = np.maximum(used, problem.input_limits)
        calm = _CALM / self.scales.duration / len(problem.input_names) / used**2
        energy = problem.energy_weights / self.cost_scale
        self.input_weights = np.maximum(energy, calm)

    def levels(self, margins: Array, settle_rate: float, bounded: bool = True) -> Array:
        """Return what each literal must reach, (literals, samples).

        `margins` come on top. They build up at `settle_rate` per second, as deviations do.
        """
        problem = self.problem
        levels = np.zeros((len(self.literals), problem.grid.samples))
        levels[: len(problem.predicates)] = problem.min_robustness
        for row, curve in enumerate(
            self.funnel_bounds.values(), len(levels) - len(self.funnel_bounds)
        ):
            levels[row] = curve if bounded else -1e3 * self.literal_scales[row]
        return levels + margins[:, None] * np.minimum(1, settle_rate * problem.grid.times)
