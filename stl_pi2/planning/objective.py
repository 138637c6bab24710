"""The cost of trajectories, with the task, the limits and the dynamics as penalties.

For a trajectory on K steps of length h, with its witnesses chosen, the merit under the weight w is

    (h Σ uᵀRu + h Σ running - reward·margin) / cost scale
    + w/2 Σ max(level + margin - literal, 0)²         at each knot where the literal is needed
    + w/2 Σ max(level - least of a guard on a step, 0)²
    + 5w/2K Σ (max(load - limit, 0)² + slip²)         over the steps

with each literal in units of its range, and each load and slip in those of a typical motion
(for a load, at least a tenth of its limit).
guards.py and motion.py describe their terms. A multiplier λ adds the shift λ/w to a level, which
makes this an augmented Lagrangian.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.compiled_sums import sums_for
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import GREATEST_MARGIN, PlanningModel
from stl_pi2.planning.motion import Stepping
from stl_pi2.planning.penalties import Stage, Sums, Surroundings
from stl_pi2.planning.task_tree import IMPOSSIBLE, Witnesses

# A broken limit or slip is worse than a missed predicate: the plant would not follow the plan.
_PHYSICS = 5.0
_WALL_PRICE = 10.0  # twice the least penalty for a point in the middle of a thin wall
_HOPELESS = 1e6  # the merit of a task that no trajectory can meet


class Objective:
    """Trajectories are (rows, candidates, steps + 1), with the rows of variables.py."""

    def __init__(self, model: PlanningModel, conditions: Conditions, steps: int) -> None:
        problem = model.problem
        self.model, self.conditions, self.steps = model, conditions, steps
        self._task = model.task_on(steps)
        self.task, self.settling = self._task.root, self._task.settling
        residual = np.zeros((len(problem.start), steps))
        if conditions.residual is not None:
            travelled = np.pad(conditions.residual.cumsum(axis=1) * problem.dt, ((0, 0), (1, 0)))
            residual = np.diff(resample(travelled, steps + 1)) * steps / problem.horizon
        self.stepping = Stepping(problem, model.variables, conditions.drift, residual)
        self.step = self.stepping.step
        rows = self.rows = model.rows(self.stepping.pattern)
        self._numbers = rows.penalties.numbers_with(self.stepping.numbers)
        levels = resample(conditions.levels, steps + 1)
        self.levels = levels / model.literal_scales[:, None]

        self._row_levels = np.zeros((rows.penalties.count, steps + 1))
        self._row_levels[rows.pieces] = self.levels[model.owners]
        self._row_levels[rows.guards] = model.guards.levels(levels)
        self._row_levels[rows.limits] = rows.motion.limit_levels(conditions.input_limits)[:, None]
        self._allowed = np.ones(self._row_levels.shape, dtype=bool)
        self._allowed[rows.guards] = model.guards.allowed(steps)
        self._allowed[rows.guards.stop :, -1] = False
        if model.variables.has_margin:
            self._row_levels[rows.margin.start + 1] = -GREATEST_MARGIN
            self._allowed[rows.margin.start + 2, 0] = False  # it has no value before the start

        self._firmness = np.zeros(rows.penalties.count)  # what the penalty weight multiplies
        self._firmness[: rows.guards.stop] = 1.0
        self._firmness[rows.guards.stop : rows.slips.stop] = _PHYSICS / steps
        self._prices = np.zeros(rows.penalties.count)
        self._prices[rows.running] = self.step / model.cost_scale
        self._prices[rows.reward] = problem.cost.robustness / model.cost_scale / steps
        self._prices[rows.efforts] = 2 * self.step * model.input_weights * model.typical_inputs**2

    def completed(self, states: Array, inputs: Array | None = None) -> Array:
        """Return trajectories with all their rows, given at least the problem's states.

        Without `inputs`, (inputs, candidates, steps), they are fitted to the states.
        """
        model, variables = self.model, self.model.variables
        if len(states) == model.size and inputs is None:
            return states
        whole = np.zeros((model.size, *states.shape[1:]))
        whole[: len(states)] = states
        if len(variables.inputs):
            with np.errstate(all="ignore"):
                inputs = model.fit_inputs(self.stepping, whole) if inputs is None else inputs
            whole[variables.input_rows, :, 1:] = inputs[variables.inputs]
            whole[variables.input_rows, :, 0] = model.problem.start_inputs[variables.inputs, None]
        return whole

    def witnesses(self, states: Array, literals: tuple[int, ...] | None = None) -> Witnesses:
        """Only the given `literals` are measured, if some are given. The others seem to hold."""
        model, count = self.model, states.shape[1]
        literals = tuple(range(len(model.literals))) if literals is None else literals
        violations = np.zeros((len(model.literals), *states.shape[1:]))
        if literals:
            measures, shape = model.measures(literals), (count, len(literals))
            stage = Stage(
                measures,
                numbers=measures.numbers,
                levels=self.levels[list(literals)],
                on=np.ones((*shape, self.steps + 1), dtype=bool),
                weights=np.zeros(shape),
                surroundings=Surroundings(measures, count, self.steps + 1),
            )
            times = self.stepping.steady_curves[:1]
            excess = (
                sums_for(stage).evaluate(self.completed(states), times, np.arange(count), 0).excess
            )
            excess = np.where(np.isnan(excess), 1, excess).clip(-10, 10).swapaxes(0, 1)
            # The second term breaks ties between choices that all hold, in favour of more room.
            room = 1e-10 * np.exp(10 * np.minimum(excess, 0))
            violations[list(literals)] = np.maximum(excess, 0) ** 2 + room
        return Witnesses(violations)

    def choose(self, states: Array, weight: float) -> tuple[Array, Array]:
        """Return where each literal is needed, and the merit that the choice itself adds."""
        witnesses = self.witnesses(states, self._task.open_literals)
        violation = witnesses.meet(self._task)
        if revised := witnesses.without_contradictions(self.model.opposites):
            witnesses = revised
            violation = witnesses.meet(self._task)
        merit = np.zeros(states.shape[1])
        if self.settling is not None:
            remaining = witnesses.violation(self.settling)[:, ::-1].cumsum(axis=1)[:, ::-1]
            price = self.model.problem.cost.settling_weight / self.model.cost_scale
            waiting = price * self.step * np.append(witnesses.knots, self.steps)
            costs = np.column_stack([remaining * weight / 2, np.zeros(len(merit))]) + waiting
            settles = costs.argmin(axis=1)
            witnesses.require(self.settling, witnesses.knots >= settles[:, None])
            merit += waiting[settles]
        # Also what no literal accounts for, such as `false` or a window past the horizon.
        return witnesses.needed, merit + _HOPELESS * (violation >= IMPOSSIBLE)

    def surroundings(self, count: int) -> Surroundings:
        """Return what is known beforehand, for so many candidates."""
        around = Surroundings(self.rows.penalties, count, self.steps + 1)
        depths, model = around.depths, self.model
        for literal, wall in model.walls.items():
            depths[:, self.rows.pieces][:, model.owners == literal] = wall.depth
            depths[:, self.rows.guards][:, model.guards.alone == literal] = wall.depth
        return around

    def merit(
        self, needed: Array, weight: float, around: Surroundings, shifts: Array | None = None
    ) -> Merit:
        """Return the merit for these witnesses. A shallow wall weighs more, lest crossing pay."""
        rows, by_candidate = self.rows, needed.swapaxes(0, 1)
        on = np.repeat(self._allowed[None], len(by_candidate), axis=0)
        on[:, rows.pieces] = by_candidate[:, self.model.owners]
        on[:, rows.guards] &= self.model.guards.needed(by_candidate)
        weights = np.maximum(weight * self._firmness + self._prices, _WALL_PRICE / around.depths**2)
        stage = Stage(rows.penalties, self._numbers, self._row_levels, on, weights, around, shifts)
        return Merit(self.stepping, stage)


class Merit:
    """A smooth function of trajectories. `which` says whose witnesses each trajectory has."""

    def __init__(self, stepping: Stepping, stage: Stage) -> None:
        self._stepping, self.stage, self._sums = stepping, stage, sums_for(stage)

    def evaluate(self, states: Array, which: Array, recorded: int | None = None) -> Sums:
        """The excess is kept for the rows from `recorded` on."""
        recorded = self.stage.penalties.count if recorded is None else recorded
        curves = self._stepping.curves(states, sloped=False)
        return self._sums.evaluate(states, curves, which, recorded)

    def step(
        self, states: Array, which: Array, damping: Array, reach: Array
    ) -> tuple[Array, Array]:
        """Return the damped Gauss-Newton step, and twice the gain that it promises."""
        curves = self._stepping.curves(states, sloped=True)
        return self._sums.step(states, curves, which, damping, reach)
