"""Changes that Newton's method cannot make: other times for events, other pairings of routes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from stl_pi2.arrays import Array, resample, sample_at
from stl_pi2.planning.moves.time_warps import evened, shifted
from stl_pi2.planning.optimiser.gauss_newton import assess
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.routing.pacing import has_inertia
from stl_pi2.stopping import poll

_SCREENED_PER_KEPT, _MOST_SCREENED_OUT = 4, 20
_SCREENING_WEIGHT = 100.0
# The chances of each kind of variation, in the order in which they are drawn.
_SWAPPED, _AT_FAULT, _ALONE, _NUDGED, _EVENED = 0.3, 0.6, 0.7, 0.2, 0.3
STUBBORN = 2e-3  # of a literal's range: more than one that can be met gives way in a search
_MOST_SAVED = 0.4  # of a leg's time, by a short cut
_POINTS_ON_A_LINE = 100
_KICK = 0.12  # of the length: how far a kick moves a robot
_NOTICEABLE = 0.1  # of a mean step: a variation that moves no knot so far is none
_SAME_ROUTE = 0.15  # of a large change of each state


class Variations:
    """Makes variations of plans, and never the same one twice."""

    def __init__(self, objective: Objective, random: np.random.Generator) -> None:
        self._objective, self._random = objective, random
        self._model, self._problem = objective.model, objective.model.problem
        self._size = len(self._problem.start)
        self._tried: set[Hashable] = set()

    def of(self, plans: Plans, count: int, reach: float, kicks: int = 0) -> Array:
        """Return up to `count` promising variations of the plans, which come best first.

        An event moves by about `reach`, as a share of the horizon. `kicks` of them go aside.
        """
        random, scales = self._random, self._model.scales.states[:, None]
        # The screen cannot tell what haste is possible, nor where a kick will lead.
        bold, rivals = self._hastened(plans[:1], (count + 2) // 3), list[Array]()
        for rank in range(1, len(plans.merit)):  # a slower plan may have the better route
            if (key := ("hastened", self._key(plans, rank))) not in self._tried:
                self._tried.add(key)
                rivals += self._hastened(plans[[rank]], 2)
        bold += [(self._kicked, self._cut_short)[kick % 2](plans[:1]) for kick in range(kicks)]
        bold, count = bold + rivals, count + len(rivals)
        children = list(bold)
        for _ in range(min(count * _SCREENED_PER_KEPT, count + _MOST_SCREENED_OUT)):
            poll()
            parent = int(len(plans.merit) * random.random() ** 3)
            child = self._varied(plans, parent, reach)
            moved = np.abs(child - plans.states[: self._size, parent]) / scales
            if moved.max() > _NOTICEABLE / self._objective.steps:
                children.append(child)
        if not children:
            return plans.states[:, :0]
        screened = assess(self._objective, np.stack(children, axis=1), _SCREENING_WEIGHT)
        order = len(bold) + np.argsort(screened.merit[len(bold) :], kind="stable")
        keys = {self._key(screened, index): index for index in order[::-1]}
        new = {index: key for key, index in keys.items() if key not in self._tried}
        order, wanted = order[np.isin(order, list(new))], max(count - len(bold), 0)
        # It also misjudges changes that pay off only after optimising, so luck picks some too.
        sure = (wanted + 1) // 2
        lucky = random.permutation(order[sure : max(len(order) * 2 // 3, wanted)])
        chosen = [*order[:sure], *lucky[: wanted - sure]]
        self._tried.update(new[index] for index in chosen)
        return screened.states[:, [*range(len(bold)), *chosen]]

    def _key(self, plans: Plans, index: int) -> Hashable:
        """Trajectories with the same witnesses on the same route lead to the same plan."""
        glimpses = plans.states[: self._size, index, :: max(self._objective.steps // 4, 1)]
        route = np.floor(glimpses / (_SAME_ROUTE * self._model.scales.states[:, None]) + 0.5)
        return np.packbits(plans.needed[:, index]).tobytes(), route.tobytes()

    def _varied(self, plans: Plans, parent: int, reach: float) -> Array:
        random, problem, end = self._random, self._problem, self._objective.steps
        states, needed = plans.states[: self._size, parent], plans.needed[:, parent]
        other, fleet = int(random.integers(len(plans.merit))), len(problem.robots)
        if other != parent and fleet > 1 and random.random() < _SWAPPED:
            own, child = problem.state_slices[random.integers(fleet)], states.copy()
            child[own] = plans.states[own, other]
            return child
        size = max(1, round(abs(random.normal()) * reach * end * random.choice([0.3, 1.0])))
        size *= random.choice([-1, 1])
        robots = frozenset(range(fleet))
        timed = np.flatnonzero(needed.any(axis=1) & ~needed.all(axis=1))
        at_fault = np.flatnonzero(plans.shortfall[:, parent] > STUBBORN)
        faulty = sorted({robot for i in at_fault for robot in self._model.literal_robots[i]})
        if faulty and random.random() < _AT_FAULT:
            robots = frozenset([faulty[random.integers(len(faulty))]])
        elif len(timed) and random.random() < _ALONE:
            robots = self._model.literal_robots[random.choice(timed)]
        events = self._events(needed, robots)
        if not len(events) or random.random() < _NUDGED:
            robots = frozenset([int(random.choice(sorted(robots) or [0]))])
            knot = self._meeting(states, *robots)
            events = np.union1d(self._events(needed, robots), [knot])
            first = last = int(np.searchsorted(events, knot))
            return self._warped(states, robots, shifted(events, first, last, size, end))
        first, last = np.sort(random.integers(len(events), size=2))
        if random.random() < _EVENED:
            marks = np.append(0, events)
            marks = marks if random.random() < 0.5 else marks[first : last + 2]
            return self._evened(
                states, robots, marks, size * random.integers(2), random.uniform(0.3, 1)
            )
        last = first if random.random() < 0.5 else last
        return self._warped(states, robots, shifted(events, first, last, size, end))

    def _events(self, needed: Array, robots: frozenset[int]) -> Array:
        """Return the knots at which something begins or ends to be asked of the robots."""
        timed = np.flatnonzero(needed.any(axis=1) & ~needed.all(axis=1))
        own = needed[[i for i in timed if self._model.literal_robots[i] & robots]]
        inner = np.zeros(own.shape, dtype=bool)
        inner[:, 1:-1] = own[:, :-2] & own[:, 2:]
        return np.flatnonzero((own & ~inner).any(axis=0)[1:]) + 1

    def _meeting(self, states: Array, robot: int) -> int:
        """Return a knot at which the robot is nearest to another, or else any knot."""
        rows = self._problem.position_rows
        others = [own[:2] for index, own in enumerate(rows) if len(own) and index != robot]
        if not others or not len(rows[robot]):
            return int(self._random.integers(self._objective.steps)) + 1
        gaps = np.linalg.norm(states[np.array(others)] - states[rows[robot][:2]], axis=1)
        return int(gaps.min(axis=0)[1:].argmin()) + 1

    def _kicked(self, plan: Plans) -> Array:
        """Push one robot aside for a while, perhaps to the other side of something."""
        random, end = self._random, self._objective.steps
        robot = int(random.integers(len(self._problem.robots)))
        rows, kicked = self._problem.position_rows[robot], plan.states[: self._size, 0].copy()
        width = max(random.uniform(0.03, 0.15) * end, 1)
        bump = np.exp(-(((np.arange(1, end + 1) - random.uniform(0, end)) / width) ** 2))
        aside = _KICK * self._model.scales.states[rows] * random.normal(size=len(rows))
        kicked[rows, 1:] += aside[:, None] * bump
        return self._warped(kicked, frozenset([robot]), np.arange(end + 1.0))

    def _cut_short(self, plan: Plans) -> Array:
        """Send one robot straight from one event to the next, whatever is between, and sooner."""
        random, end = self._random, self._objective.steps
        robots = frozenset([int(random.integers(len(self._problem.robots)))])
        rows, cut = self._problem.position_rows[min(robots)], plan.states[: self._size, 0].copy()
        marks = np.union1d(self._events(plan.needed[:, 0], robots), [0, end])
        leg = int(random.integers(len(marks) - 1))
        first, last = marks[leg : leg + 2]
        sooner = min(int(random.random() * _MOST_SAVED * (last - first) + 0.5), last - first - 1)
        cut = sample_at(cut, shifted(marks[1:], leg, leg, -sooner, end))
        last -= sooner
        line = np.linspace(cut[:, first], cut[:, last], _POINTS_ON_A_LINE, axis=1)
        if not self._problem.between_samples:  # a step may then jump over what is in the way
            line = line[:, self._is_open(line, first, min(robots))]
        cut[rows, first : last + 1] = resample(line[rows], last - first + 1)
        return self._warped(cut, robots, np.arange(end + 1.0))

    def _is_open(self, line: Array, knot: int, robot: int) -> Array:
        """Say which states keep the robot's own lasting conditions. The first and last count."""
        model, objective = self._model, self._objective
        own = np.array([robots == {robot} for robots in model.literal_robots], dtype=bool)
        lasting = model.task_on(objective.steps).fixed[:, knot] & own
        values = model.literal_values(line, time=knot * objective.step)
        kept: Array = np.logical_and.reduce(values[lasting] >= 0, axis=0)
        kept[[0, -1]] = True
        return kept

    def _hastened(self, plan: Plans, count: int) -> list[Array]:
        """Where time has a price, return the plan at one speed, and done sooner or later."""
        objective, problem = self._objective, self._problem
        if objective.settling is None:
            return []
        states, needed = plan.states[: self._size, 0], plan.needed[:, 0]
        robots = frozenset(range(len(problem.robots)))
        settled = needed[list(objective.settling.literals)].any(axis=0)
        settles = int(settled.argmax()) if settled.any() else objective.steps
        if not settles:
            return []
        events = self._events(needed, robots)
        marks = np.array([0, *events[events < settles], settles])
        least, children = self._fewest_steps(plan, settles), []
        # With inertia, the slowing for each turn has to stay.
        evenness = 0.0 if any(has_inertia(r, problem.horizon) for r in problem.robots) else 1.0
        for share in (np.arange(count, 0, -1) - self._random.random(count)) / count:
            sooner = round(share * (settles - least) + self._random.uniform(-1.5, 1))
            children.append(self._evened(states, robots, marks, -sooner, evenness))
        return children

    def _fewest_steps(self, plan: Plans, settles: int) -> int:
        """Return about how soon the robots could do the same at their limits."""
        problem, least = self._problem, 0
        loads = np.abs(plan.inputs[:, 0, :settles]) / problem.input_limits[:, None]
        parts = zip(problem.robots, problem.position_rows, problem.input_slices, strict=True)
        for robot, rows, own in parts:
            if has_inertia(robot, problem.horizon):  # half the time takes four times the input
                shares = np.sqrt(np.nan_to_num(loads[own].max(axis=0)).clip(max=1))
                least = max(least, int(shares.sum()))
            length = np.linalg.norm(np.diff(plan.states[rows, 0, : settles + 1]), axis=0).sum()
            while least < settles and robot.reach(least * self._objective.step) < length:
                least += 1
        return least

    def _evened(
        self, states: Array, robots: frozenset[int], marks: Array, later: int, power: float
    ) -> Array:
        """The fastest robot sets the pace. A `power` below 1 evens it only in part."""
        lengths = np.zeros(self._objective.steps)
        for robot in robots:
            path = states[self._problem.position_rows[robot]]
            lengths = np.maximum(lengths, np.linalg.norm(np.diff(path), axis=0))
        places = evened(lengths**power, marks, later, self._random)
        return self._warped(states, robots, places)

    def _warped(self, states: Array, robots: frozenset[int], places: Array) -> Array:
        warped = states.copy()
        for index in robots:
            part, robot = self._problem.state_slices[index], self._problem.robots[index]
            warped[part] = robot.retimed(sample_at(states[part], places).T, self._objective.step).T
        return warped
