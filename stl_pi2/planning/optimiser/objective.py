"""The merit function: a trajectory's cost, with the task, limits and dynamics as penalties.

For a trajectory on steps of h seconds, with its witnesses chosen, the merit under the weight w is

    (h Σ uᵀRu + h Σ running - reward·margin) / cost scale
    + w/2 Σ max(level + margin - literal, 0)²         at each knot where the literal is needed
    + w/2 Σ max(level - least of a literal on a step, 0)²       the segment constraints
    + 5wh/2T Σ (max(load - limit, 0)² + defect²)      over the steps, for a task of T seconds

It has no unit: each literal is in units of its range, and each load and collocation defect in those
of a typical motion (for a load, at least a tenth of its limit). segment_constraints.py and
dynamics.py describe their terms. A multiplier λ adds the shift λ/w to a level, which makes this an
augmented Lagrangian.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.conditions import Conditions, Preferences
from stl_pi2.planning.model import GREATEST_MARGIN, PlanningModel
from stl_pi2.planning.optimiser.compiled_assembly import assembler_for
from stl_pi2.planning.optimiser.dynamics import Discretisation
from stl_pi2.planning.optimiser.penalties import ConstraintCache, Evaluation, Subproblem
from stl_pi2.planning.witnesses import IMPOSSIBLE, Witnesses

# A broken limit or defect is worse than a missed predicate: the plant would not follow the plan.
_PHYSICS = 5.0
_WALL_PRICE = 10.0  # twice the least penalty for a point in the middle of a thin wall
_HOPELESS = 1e6  # the merit of a task that no trajectory can meet


class Objective:
    """Trajectories are (rows, candidates, steps + 1), with the rows of variables.py."""

    def __init__(self, model: PlanningModel, conditions: Conditions, steps: int) -> None:
        problem = model.problem
        self.model = model
        self.conditions = conditions
        self.steps = steps
        self._task = model.task_on(steps)
        self.task = self._task.root
        self.settling = self._task.settling
        residual = np.zeros((len(problem.start), steps))
        if conditions.residual is not None:
            travelled = np.pad(conditions.residual.cumsum(axis=1) * problem.dt, ((0, 0), (1, 0)))
            residual = np.diff(resample(travelled, steps + 1)) * steps / problem.horizon
        self.discretisation = Discretisation(problem, model.variables, conditions.drift, residual)
        self.step = self.discretisation.step
        rows = self.rows = model.rows(self.discretisation.pattern, bool(conditions.preferences))
        self._numbers = rows.penalties.numbers_with(self.discretisation.numbers)
        levels = resample(conditions.levels, steps + 1)
        self.levels = levels / model.literal_scales[:, None]

        self._row_levels = np.zeros((rows.penalties.count, steps + 1))
        self._row_levels[rows.pieces] = self.levels[model.owners]
        self._row_levels[rows.segments] = model.segments.levels(levels)
        self._row_levels[rows.limits] = rows.dynamics.limit_levels(conditions)[:, None]
        self._allowed = np.ones(self._row_levels.shape, dtype=bool)
        self._allowed[rows.segments] = model.segments.allowed(steps)
        self._allowed[rows.segments.stop :, -1] = False
        if model.variables.has_margin:
            self._row_levels[rows.margin.start + 1] = -GREATEST_MARGIN
            self._allowed[rows.margin.start + 2, 0] = False  # it has no value before the start

        self._firmness = np.zeros(rows.penalties.count)  # what the penalty weight multiplies
        self._firmness[: rows.segments.stop] = 1.0
        self._firmness[rows.segments.stop : rows.defects.stop] = (
            _PHYSICS * self.step / model.scales.duration
        )
        self._prices = np.zeros(rows.penalties.count)
        self._prices[rows.running] = self.step / model.cost_scale
        self._prices[rows.reward] = problem.cost.robustness / model.cost_scale / steps
        self._prices[rows.efforts] = 2 * self.step * model.input_weights * model.typical_inputs**2
        if conditions.preferences:
            self._prefer(conditions.preferences)

    def _prefer(self, preferences: Preferences) -> None:
        model, rows = self.model, self.rows.preferences
        samples = np.linspace(0, model.problem.steps, self.steps + 1).round().astype(int)
        others = 0, len(model.literals) - len(preferences.prices)
        levels = np.pad(preferences.levels[:, samples], (others, (0, 0)), constant_values=-np.inf)
        levels = (levels / model.literal_scales[:, None])[model.owners]
        self._allowed[rows] = np.isfinite(levels)
        self._row_levels[rows] = np.where(self._allowed[rows], levels, 0.0)
        prices = np.pad(preferences.prices, others) * model.literal_scales**2
        self._prices[rows] = 2 * prices[model.owners] * model.problem.steps / self.steps

    def completed(self, states: Array, inputs: Array | None = None) -> Array:
        """Return trajectories with all their rows, given at least the problem's states.

        Without `inputs`, (inputs, candidates, steps), they are fitted to the states.
        """
        model = self.model
        variables = self.model.variables
        if len(states) == model.size and inputs is None:
            return states
        whole = np.zeros((model.size, *states.shape[1:]))
        whole[: len(states)] = states
        if len(variables.inputs):
            with np.errstate(all="ignore"):
                inputs = model.fit_inputs(self.discretisation, whole) if inputs is None else inputs
            whole[variables.input_rows, :, 1:] = inputs[variables.inputs]
            whole[variables.input_rows, :, 0] = model.problem.start_inputs[variables.inputs, None]
        return whole

    def witnesses(self, states: Array, literals: tuple[int, ...] | None = None) -> Witnesses:
        """Only the given `literals` are measured, if some are given. The others seem to hold."""
        model = self.model
        count = states.shape[1]
        literals = tuple(range(len(model.literals))) if literals is None else literals
        violations = np.zeros((len(model.literals), *states.shape[1:]))
        if literals:
            measures = model.measures(literals)
            shape = (count, len(literals))
            subproblem = Subproblem(
                measures,
                numbers=measures.numbers,
                levels=self.levels[list(literals)],
                on=np.ones((*shape, self.steps + 1), dtype=bool),
                weights=np.zeros(shape),
                cache=ConstraintCache(measures, count, self.steps + 1),
            )
            times = self.discretisation.steady_curves[:1]
            excess = (
                assembler_for(subproblem)
                .evaluate(self.completed(states), times, np.arange(count), 0)
                .excess
            )
            excess = np.where(np.isnan(excess), 1, excess).clip(-10, 10).swapaxes(0, 1)
            # The second term breaks ties between choices that all hold, in favour of more room.
            room = 1e-10 * np.exp(10 * np.minimum(excess, 0))
            violations[list(literals)] = np.maximum(excess, 0) ** 2 + room
        return Witnesses(violations, self.conditions.whole_stops)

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

    def constraint_cache(self, count: int) -> ConstraintCache:
        """Return what is known beforehand, for so many candidates."""
        cache = ConstraintCache(self.rows.penalties, count, self.steps + 1)
        depths = cache.depths
        model = self.model
        for literal, wall in model.walls.items():
            depths[:, self.rows.pieces][:, model.owners == literal] = wall.depth
            depths[:, self.rows.segments][:, model.segments.alone == literal] = wall.depth
        return cache

    def merit(
        self, needed: Array, weight: float, cache: ConstraintCache, shifts: Array | None = None
    ) -> Merit:
        """Return the merit for these witnesses. A shallow wall weighs more, lest crossing pay."""
        rows = self.rows
        by_candidate = needed.swapaxes(0, 1)
        on = np.repeat(self._allowed[None], len(by_candidate), axis=0)
        on[:, rows.pieces] = by_candidate[:, self.model.owners]
        on[:, rows.segments] &= self.model.segments.needed(by_candidate)
        weights = np.maximum(weight * self._firmness + self._prices, _WALL_PRICE / cache.depths**2)
        subproblem = Subproblem(
            rows.penalties, self._numbers, self._row_levels, on, weights, cache, shifts
        )
        return Merit(self.discretisation, subproblem)


class Merit:
    """A smooth function of trajectories. `which` says whose witnesses each trajectory has."""

    def __init__(self, discretisation: Discretisation, subproblem: Subproblem) -> None:
        self._discretisation = discretisation
        self.subproblem = subproblem
        self._assembler = assembler_for(subproblem)

    def evaluate(self, states: Array, which: Array, recorded: int | None = None) -> Evaluation:
        """The excess is kept for the rows from `recorded` on."""
        recorded = self.subproblem.penalties.count if recorded is None else recorded
        curves = self._discretisation.curves(states, with_jacobian=False)
        return self._assembler.evaluate(states, curves, which, recorded)

    def step(
        self, states: Array, which: Array, damping: Array, reach: Array
    ) -> tuple[Array, Array]:
        """Return the damped Gauss-Newton step, and its Newton decrement -gᵀd."""
        curves = self._discretisation.curves(states, with_jacobian=True)
        return self._assembler.step(states, curves, which, damping, reach)
